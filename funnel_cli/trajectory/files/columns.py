"""Which column of a table holds the time, each state and each input."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.trajectory.files.tables import Column, Table, listing, matches, quoted

_TIME_NAMES = ("t", "time", "times", "ts", "tt", "tgrid", "t_s", "time_s", "timestamp", "t_nom")

Signal = str | None  # a state or an input by name; None is the time, since a state may be named t


@dataclass(frozen=True, eq=False)
class Columns:
    t: Column | None
    x: list[Column]
    u: list[Column]


@dataclass(frozen=True, eq=False)
class Naming:
    """What the problem says about where its signals are."""

    problem: Problem

    @property
    def signals(self) -> tuple[str, ...]:
        return self.problem.states + self.problem.inputs

    @property
    def timed(self) -> bool:
        """Whether the problem file gives the times."""
        options = self.problem.trajectory
        return options.dt is not None or options.duration is not None

    def error(self, key: str, message: str) -> InputError:
        return self.problem.source.error(f"trajectory.{key}", message)

    def given(self, signal: Signal) -> str | int | None:
        columns = self.problem.trajectory.columns
        if signal is None:
            return None if "t" in self.signals else columns.get("t")
        return columns.get(signal)

    def spellings(self, signal: Signal) -> list[str]:
        given = self.given(signal)
        if given is not None:
            return [str(given)]
        return [signal] if signal else [name for name in _TIME_NAMES if name not in self.signals]

    def _by_label(self, table: Table, signal: Signal) -> int | None:
        # With a state v and an input V, neither may take the other's column for want of its own.
        taken = {s for other in self.signals if other != signal for s in self.spellings(other)}
        if signal is None:  # nor is a thrust "T [N]" the time t
            taken |= {table.labels[j] for name in taken for j in matches(name, table.labels)}
        for name in sorted(self.spellings(signal), key=lambda name: name not in table.labels):
            found = matches(name, [x if x == name or x not in taken else "" for x in table.labels])
            copies = table.values.T[found]
            if any(not np.array_equal(copy, copies[0], equal_nan=True) for copy in copies):
                raise InputError(
                    f"{table.where}: {quoted(name)} is ambiguous: it names columns "
                    f"{' and '.join(map(str, found))}, counted from 0. Give the number of one in "
                    "trajectory.columns."
                )
            if found:
                return found[0]
        return None

    def names_any(self, table: Table, signals: Sequence[Signal]) -> bool:
        return any(self._by_label(table, signal) is not None for signal in signals)

    def _not_found(self, table: Table, signal: Signal) -> InputError:
        name, key = self.spellings(signal)[0], signal or "t"
        rows, width = table.values.shape
        if isinstance(self.given(signal), int):
            cause = f"{table.name} has no column {name}: it has {width}, counted from 0"
            remedy = f"Correct trajectory.columns.{key}"
        elif table.labels:
            cause = f"{table.where} has no column {quoted(name)}; it has {listing(table.labels)}"
            remedy = f"Name the column of {key} in trajectory.columns"
            for close in get_close_matches(name, table.labels, n=1):
                remedy += f", such as {{{key}: {quoted(close)}}}"
        else:
            cause = (
                f"{table.name} has {rows} rows of {width} columns with no names, so it is "
                f"ambiguous which holds {key}"
            )
            remedy = "Give each signal's column number, from 0, in trajectory.columns"
        if signal is None and not self.timed:
            remedy += ", or give trajectory.dt or trajectory.duration if the file has no times"
        return self.error(f"columns.{key}", f"{cause}. {remedy}.")

    def column(self, table: Table, signal: Signal, position: int | None = None) -> Column:
        """The column that is given, else the one so named, else the one at `position`."""
        given = self.given(signal)
        index = given if isinstance(given, int) else self._by_label(table, signal)
        if index is None and not (table.labels and given):
            index = position
        if index is None or not 0 <= index < table.values.shape[1]:
            raise self._not_found(table, signal)
        return Column(signal or "t", table, index)

    def part(self, table: Table, signals: Sequence[Signal]) -> list[Column]:
        """The columns of a table that holds only the times, the states or the inputs."""
        in_order = table.values.shape[1] == len(signals) and not self.names_any(table, signals)
        return [self.column(table, s, j if in_order else None) for j, s in enumerate(signals)]


def _numbered(table: Table, stems: str, signals: Sequence[str]) -> list[Column]:
    """The columns x0, x1, … or x[1], x[2], …, if there is one for each and none is named."""
    unindexed = [label for label in table.labels if not re.search(r"[\[(]\d+[\])]$", label)]
    if any(matches(name, unindexed) for name in signals):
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
    states, inputs = naming.problem.states, naming.problem.inputs
    if not any(naming.given(s) is not None for s in naming.signals):
        x, u = _numbered(table, "x|state", states), _numbered(table, "u|input|control", inputs)
        if x:
            return x + (u or [naming.column(table, name) for name in inputs])
    return [naming.column(table, signal) for signal in naming.signals]


def from_table(naming: Naming, table: Table) -> Columns:
    """Time, states and inputs side by side: by name, by number, or else in that order."""
    count, nx = len(naming.signals), naming.problem.nx
    widths = (count + 1, count) if naming.timed else (count + 1,)
    numbered = any(isinstance(c, int) for c in naming.problem.trajectory.columns.values())
    rows, width = table.values.shape
    if not table.labels and not numbered and rows in widths:
        down, across = ((np.diff(t) > 0).all() for t in (table.values[:, 0], table.values[0]))
        if width not in widths or (across and not down and not naming.timed):
            table, width = table.transposed(), rows
    if not table.labels and not numbered and width in widths:
        found = [Column(name, table, width - count + j) for j, name in enumerate(naming.signals)]
        return Columns(Column("t", table, 0) if width > count else None, found[:nx], found[nx:])
    has_time = not naming.timed or naming.given(None) is not None or naming.names_any(table, [None])
    t = naming.column(table, None) if has_time else None
    found = _signals(naming, table)
    return Columns(t, found[:nx], found[nx:])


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


def from_parts(naming: Naming, t: Table | None, x: Table, u: Table) -> Columns:
    """Time, states and inputs in a table each, in either orientation."""
    states, inputs = naming.problem.states, naming.problem.inputs
    time = None
    if t is not None:
        (time,) = naming.part(_upright(t, 1, None), [None])
    elif naming.given(None) is not None or naming.names_any(x, [None]):
        time = naming.column(x, None)
    elif not naming.timed:
        raise naming.error(
            "dt",
            f"{x.name} comes with no times. Give trajectory.dt or trajectory.duration, or name "
            "them in trajectory.arrays.t or trajectory.files.t.",
        )
    rows_x = _upright(x, len(states), len(time.values) if time else None)
    rows_u = _upright(u, len(inputs), len(rows_x.values))
    return Columns(
        time,
        naming.part(_settled(naming, rows_x, states, _was_turned(u, rows_u)), states),
        naming.part(_settled(naming, rows_u, inputs, _was_turned(x, rows_x)), inputs),
    )
