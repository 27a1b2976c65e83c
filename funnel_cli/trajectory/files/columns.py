"""Which column of a table holds the time, each state and each input."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from funnel_cli.trajectory.files.naming import Naming, Signal
from funnel_cli.trajectory.files.tables import Column, Table, matches

_COUNTED = re.compile(r"(\D*)(\d{1,6})\D?")


@dataclass(frozen=True, eq=False)
class Columns:
    """One way to read a file."""

    t: Column | None
    signals: list[Column]  # the states and then the inputs, less those that are missing
    steps: bool = False  # whether `t` holds the length of each step, or of all of them
    path: Mapping[str, Column] = field(default_factory=dict)  # distance and speed
    inferred: tuple[str, ...] = ()
    axis: int | None = None  # along which the arrays were a stack of iterates

    def noting(self, *sentences: str) -> "Columns":
        return replace(self, inferred=(*sentences, *self.inferred))


def _numbered(table: Table, stems: str, signals: Sequence[str]) -> list[Column]:
    """The columns x0, x1, … or x[1], x[2], …, if there is one for each and none is named."""
    unindexed = [label for label in table.labels if not re.search(r"[\[(]\d+[\])]$", label)]
    if any(matches(name, unindexed, loose=False) for name in signals):
        return []
    pattern = re.compile(rf"(?:{stems})[_ \[(]?(\d{{1,3}})[\])]?", re.I)
    found = sorted(
        (int(match[1]), j)
        for j, label in enumerate(table.labels)
        if (match := pattern.fullmatch(label))
    )
    numbers = [number for number, _ in found]
    if not any(numbers == list(range(first, first + len(signals))) for first in (0, 1)):
        return []
    return [Column(name, table, j) for name, (_, j) in zip(signals, found, strict=True)]


def _signals(naming: Naming, table: Table) -> list[Column]:
    """By name, or else under an optimiser's own numbering, which knows nothing of our names."""
    if not any(naming.given(s) is not None for s in naming.signals):
        x = _numbered(table, "x|state", naming.states)
        u = _numbered(table, "u|input|control", naming.inputs)
        if x:
            return x + (u or [naming.column(table, name) for name in naming.inputs])
    return [naming.column(table, signal) for signal in naming.signals]


def _only_counts(labels: Sequence[str]) -> bool:
    """Whether the header is x1, x2, … or Column1, Column2, …, as a bare matrix is given."""
    found = [match for label in labels if (match := _COUNTED.fullmatch(label))]
    numbers = [int(match[2]) for match in found]
    in_order = any(numbers == list(range(first, first + len(labels))) for first in (0, 1))
    return in_order and len({match[1] for match in found}) == 1


def _unheaded(table: Table, signals: Sequence[int], samples: int | None) -> Table:
    """Less a header that only numbers the samples, above one row for each signal."""
    rows, width = table.values.shape
    index = int(table.labels[:1] == ("",))
    if width - index in signals or (
        samples is not None and width - index not in (samples, samples - 1)
    ):
        return table
    if _only_counts(table.labels[index:]) and rows in signals and width > rows:
        return replace(table.without(0, index), labels=(), units=())
    counts = np.array_equal(table.values[0] - table.values[0, 0], np.arange(width))
    if table.lines is not None and not table.labels and counts and rows - 1 == max(signals) < width:
        return table.without(1, 0) if table.values[0, 0] in (0, 1) else table
    return table


def _turned(table: Table) -> str:
    return f"Read one signal from each row of {table.name}, whose header only numbers the samples."


def from_table(naming: Naming, stored: Table) -> Columns:
    """Time, states and inputs side by side: by name, by number, or else in that order."""
    count = len(naming.signals)
    widths = (count + 1, count) if naming.timed else (count + 1,)
    numbered = any(isinstance(c, int) for c in naming.problem.trajectory.columns.values())
    table = stored if numbered else _unheaded(stored, widths, None)
    notes = () if table is stored else (_turned(table),)
    rows, width = table.values.shape
    named = naming.problem.trajectory.columns or any(
        matches(s, table.labels) for s in naming.signals
    )
    if width in widths and _only_counts(table.labels) and not named:
        table, order = replace(table, labels=()), ("t", *naming.signals)[-width:]
        notes = (f"Read the columns of {table.name} in the order {', '.join(order)}.",)
    if not table.labels and not numbered and rows in widths:
        down, across = ((np.diff(t) > 0).all() for t in (table.values[:, 0], table.values[0]))
        if width not in widths or (across and not down and not naming.timed):
            table, width = table.transposed(), rows
    path = naming.path([table])
    if not table.labels and not numbered and width in widths:
        found = [Column(name, table, width - count + j) for j, name in enumerate(naming.signals)]
        t = Column("t", table, 0) if width > count else None
    else:
        t = naming.time(table)
        if t is None and not naming.timed:
            raise naming.not_found(table, None)
        found = _signals(naming, table)
    return Columns(t, found, path=path, inferred=notes)


def _upright(table: Table, signals: int, samples: int | None) -> Table:
    """The table with its samples in rows."""
    if table.labels:
        return table
    rows, width = table.values.shape
    counts = () if samples is None else (samples, samples - 1)
    evidence = (
        (rows in counts, width in counts),
        (width == signals, rows == signals),
        (rows >= width, rows < width),
    )
    turn = next(sideways for upright, sideways in evidence if upright != sideways)
    return table.transposed() if turn else table


def _was_turned(stored: Table, upright: Table) -> bool | None:
    """Whether the samples were stored in columns; None if the shape is no evidence."""
    rows, width = stored.values.shape
    return None if rows == width or min(rows, width) == 1 else upright is not stored


def _settled(naming: Naming, table: Table, signals: Sequence[str], turn: bool | None) -> Table:
    """A square array does not show its orientation, but its companion may have: `turn`."""
    values = table.values
    if table.labels or len(set(values.shape)) > 1 or np.array_equal(values, values.T, True):
        return table
    if turn is not None:
        return table.transposed() if turn else table
    if table.cells is not None or isinstance(naming.given(signals[0]), int):
        return table
    example = ", ".join(f"{name}: {j}" for j, name in enumerate(signals))
    raise naming.error(
        "columns",
        f"{table.name} is square, so it is ambiguous whether its rows or its columns are the "
        f"samples. If its rows are, say so with trajectory.columns: {{{example}}}; if not, "
        "also save it transposed.",
    )


def _rows(table: Table, signals: Sequence[Signal], samples: int | None, notes: list[str]) -> Table:
    bare = _unheaded(table, [len(signals)], samples)
    if bare is table:
        return _upright(table, len(signals), samples)
    notes.append(_turned(table))
    return bare.transposed()


def from_parts(naming: Naming, t: Table | None, x: Table, u: Table | None) -> Columns:
    """Time, states and inputs in a table each, in either orientation."""
    states, inputs = naming.states, naming.inputs
    notes: list[str] = []
    time = naming.time(x) if t is None else naming.part(_rows(t, [None], None, notes), [None])[0]
    if time is None and not naming.timed:
        raise naming.error(
            "dt",
            f"{x.name} comes with no times. Give trajectory.dt or trajectory.duration, or name "
            "them in trajectory.arrays.t or trajectory.files.t.",
        )
    count = len(time.values) if time and len(time.values) > 1 else None
    rows_x = _rows(x, states, count, notes)
    if u is None or not inputs:
        found = naming.part(_settled(naming, rows_x, states, None), states)
    else:
        rows_u = _rows(u, inputs, len(rows_x.values), notes)
        found = naming.part(_settled(naming, rows_x, states, _was_turned(u, rows_u)), states)
        found += naming.part(_settled(naming, rows_u, inputs, _was_turned(x, rows_x)), inputs)
    path = naming.path([column.table for column in found])
    return Columns(time, found, path=path, inferred=tuple(notes))
