"""Finds the time, each state and each input among the columns and arrays of the files."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.trajectory.sources import Container, open_source
from funnel_cli.trajectory.tables import Column, Table, listing, matches, quoted

# What optimisers call the time, the states and the inputs.
_USUAL = {
    "t": ("t", "time", "times", "ts", "tt", "tgrid", "t_s", "time_s", "timestamp", "t_nom"),
    "x": ("x", "states", "state", "xs", "x_nom", "x_opt", "x_traj"),
    "u": ("u", "inputs", "input", "controls", "control", "us", "u_nom", "u_opt", "u_traj"),
}


@dataclass(frozen=True, eq=False)
class Columns:
    t: Column | None
    x: list[Column]
    u: list[Column]


@dataclass(frozen=True, eq=False)
class Finder:
    problem: Problem

    @property
    def _timed(self) -> bool:
        """Whether the problem file gives the times."""
        options = self.problem.trajectory
        return options.dt is not None or options.duration is not None

    @property
    def _signals(self) -> tuple[str, ...]:
        return self.problem.states + self.problem.inputs

    def _given(self, signal: str | None) -> str | int | None:
        """What `columns` says of a signal, or of the time (None)."""
        columns = self.problem.trajectory.columns
        if signal is None:
            return None if "t" in self._signals else columns.get("t")
        return columns.get(signal)

    def _spellings(self, signal: str | None) -> list[str]:
        given = self._given(signal)
        if given is not None:
            return [str(given)]
        return [signal] if signal else [name for name in _USUAL["t"] if name not in self._signals]

    def _error(self, key: str, message: str) -> InputError:
        return self.problem.source.error(f"trajectory.{key}", message)

    def _by_label(self, table: Table, signal: str | None) -> int | None:
        # With a state v and an input V, neither may take the other's column for want of its own.
        taken = {s for other in self._signals if other != signal for s in self._spellings(other)}
        for name in self._spellings(signal):
            labels = [
                label if label == name or label not in taken else "" for label in table.labels
            ]
            found = matches(name, labels)
            copies = table.values.T[found]
            if any(not np.array_equal(copy, copies[0], equal_nan=True) for copy in copies):
                raise InputError(
                    f"{table.where}: columns {' and '.join(map(str, found))} (from 0) are all "
                    f"named {quoted(name)}. Give the number of one in trajectory.columns."
                )
            if found:
                return found[0]
        return None

    def _missing(self, table: Table, signal: str | None) -> InputError:
        name, key = self._spellings(signal)[0], signal or "t"
        close = get_close_matches(name, table.labels, n=1)
        remedy = f"Name the column of {key} in trajectory.columns"
        remedy += f", such as {{{key}: {quoted(close[0])}}}" if close else ""
        remedy += "" if signal else ", or give trajectory.dt or trajectory.duration"
        return self._error(
            f"columns.{key}",
            f"{table.where} has no column {quoted(name)}; it has {listing(table.labels)}. "
            f"{remedy}.",
        )

    def _column(self, table: Table, signal: str | None, position: int | None) -> Column:
        """The column that is given, else the one so named, else the one at `position`."""
        given, key, width = self._given(signal), signal or "t", table.values.shape[1]
        index = given if isinstance(given, int) else self._by_label(table, signal)
        if index is None and table.labels and (position is None or given is not None):
            raise self._missing(table, signal)
        index = position if index is None else index
        if index is None or not 0 <= index < width:
            raise self._error(
                f"columns.{key}",
                f"{table.name} has {len(table.values)} rows and {width} columns with no "
                f"{'such number' if table.labels else 'names'}, so it is not clear which holds "
                f"{key}. Give each signal's column number, from 0, in trajectory.columns"
                + (
                    "." if signal or self._timed else ", or give trajectory.dt if there is no time."
                ),
            )
        return Column(key, table, index)

    def _named(self, table: Table, signals: Sequence[str | None]) -> bool:
        return any(self._by_label(table, signal) is not None for signal in signals)

    def _from_table(self, table: Table) -> Columns:
        """Time, states and inputs side by side."""
        count, nx = len(self._signals), self.problem.nx
        numbered = any(isinstance(c, int) for c in self.problem.trajectory.columns.values())
        widths = (count + 1, count) if self._timed else (count + 1,)
        rows, width = table.values.shape
        rising = (np.diff(table.values[:, 0]) > 0).all(), (np.diff(table.values[0]) > 0).all()
        sideways = width not in widths or (not self._timed and rising == (False, True))
        if rows in widths and sideways and not table.labels and not numbered:
            table, width = table.transposed(), rows
        in_order = not table.labels and width in widths and not numbered
        if in_order:
            has_time = width > count
        else:
            has_time = self._given(None) is not None or self._named(table, [None])
        t = None
        if has_time or not self._timed:
            t = self._column(table, None, 0 if in_order else None)
        found = [
            self._column(table, signal, has_time + j if in_order else None)
            for j, signal in enumerate(self._signals)
        ]
        return Columns(t, found[:nx], found[nx:])

    def _upright(self, table: Table, signals: Sequence[str | None], count: int | None) -> Table:
        """The table with its samples in rows, given about how many there are."""
        rows, width = table.values.shape
        if table.labels:
            return table
        if count is not None and (rows in (count, count - 1)) != (width in (count, count - 1)):
            return table if rows in (count, count - 1) else table.transposed()
        if (rows == len(signals)) != (width == len(signals)):
            return table if width == len(signals) else table.transposed()
        return table if rows >= width else table.transposed()

    def _from_part(self, table: Table, signals: Sequence[str | None]) -> list[Column]:
        in_order = table.values.shape[1] == len(signals) and not self._named(table, signals)
        return [self._column(table, s, j if in_order else None) for j, s in enumerate(signals)]

    def _from_parts(self, t: Table | None, x: Table, u: Table | None) -> Columns:
        """Time, states and inputs in a table each."""
        states, inputs = self.problem.states, self.problem.inputs
        time = None
        if t is not None:
            (time,) = self._from_part(self._upright(t, [None], None), [None])
        elif self._named(x, [None]):
            time = self._column(x, None, None)
        elif not self._timed:
            raise self._error(
                "dt",
                f"{x.name} comes with no times. Give trajectory.dt or trajectory.duration, or "
                "name them in trajectory.arrays.t or trajectory.files.t.",
            )
        rows_x = self._upright(x, states, len(time.values) if time else None)
        if u is None:
            return Columns(time, self._from_part(self._settled(rows_x, states), states), [])
        rows_u = self._upright(u, inputs, len(rows_x.values))
        rows_x, rows_u = (
            self._settled(rows_x, states, _was_turned(u, rows_u)),
            self._settled(rows_u, inputs, _was_turned(x, rows_x)),
        )
        return Columns(time, self._from_part(rows_x, states), self._from_part(rows_u, inputs))

    def _settled(self, table: Table, signals: Sequence[str], turn: bool | None = None) -> Table:
        """A square array does not show its orientation, but its companion may."""
        values = table.values
        if table.labels or len(set(values.shape)) > 1 or np.array_equal(values, values.T, True):
            return table
        if turn is not None:
            return table.transposed() if turn else table
        if table.cells is not None or isinstance(self._given(signals[0]), int):
            return table
        example = ", ".join(f"{name}: {j}" for j, name in enumerate(signals))
        raise self._error(
            "columns",
            f"{table.name} is square, so it is ambiguous whether its rows or its columns are the "
            f"samples. If its rows are, say so with trajectory.columns: {{{example}}}; if not, "
            "also save it transposed.",
        )

    def _array(
        self, source: Container, key: str, names: Sequence[str], given: bool
    ) -> Table | None:
        """The one array that has one of these names."""
        found = list(dict.fromkeys(path for name in names for path in source.find(name)))
        if len(found) > 1 and names[0] not in found:
            raise self._error(
                key,
                f"{source.path} is ambiguous: each of {listing(found)} could be the one to read. "
                f"Choose with trajectory.{key}.",
            )
        if given and not found:
            raise self._error(
                key,
                f"there is no array {quoted(names[0])}; {source.contents}. "
                f"Correct trajectory.{key}.",
            )
        return source.table(found[0]) if found else None

    def _part(self, source: Container, part: str) -> Table | None:
        given = self.problem.trajectory.arrays.get(part)
        usual = self._spellings(None) if part == "t" else _USUAL[part]
        return self._array(source, f"arrays.{part}", [given] if given else usual, bool(given))

    def _unnamed(self, source: Container, part: str) -> InputError:
        what = {"t": "times", "x": "states", "u": "inputs"}[part]
        return self._error(
            "arrays",
            f"{source.contents}, and it is not clear which has the {what}. "
            f"Name it in trajectory.arrays.{part}.",
        )

    def _from_vectors(self, source: Container) -> list[Table] | None:
        """The states and the inputs, if each has a vector of its own."""
        found = []
        for signal in self._signals:
            names = self._spellings(signal)
            table = self._array(source, f"columns.{signal}", names, given=False)
            if table is None or min(table.values.shape) > 1:
                return None
            found.append(Table(table.name, table.values.reshape(-1, 1)))
        return found

    def _from_container(self, source: Container) -> Columns:
        named = self.problem.trajectory.arrays
        if len(source.arrays) == 1 and not named:
            return self._from_table(source.table(next(iter(source.arrays))))
        t = self._part(source, "t")
        vectors = None if "x" in named else self._from_vectors(source)
        if vectors and (t or self._timed):
            time = Column("t", Table(t.name, t.values.reshape(-1, 1)), 0) if t else None
            found = [Column(*pair, 0) for pair in zip(self._signals, vectors, strict=True)]
            return Columns(time, found[: self.problem.nx], found[self.problem.nx :])
        x, u = self._part(source, "x"), self._part(source, "u") if self.problem.nu else None
        if vectors or x is None or (u is None and self.problem.nu):
            raise self._unnamed(source, "t" if vectors else "x" if x is None else "u")
        return self._from_parts(t, x, u)

    def find(self) -> Columns:
        options = self.problem.trajectory
        names = [name for signal in (None, *self._signals) for name in self._spellings(signal)]
        with ExitStack() as stack:
            if options.file is not None:
                source = open_source(self.problem, "trajectory.file", options.file, names, stack)
                if isinstance(source, Container):
                    return self._from_container(source)
                return self._from_table(source)
            parts = {}
            for part, path in options.files.items():
                source = open_source(self.problem, f"trajectory.files.{part}", path, names, stack)
                parts[part] = source if isinstance(source, Table) else self._only(source, part)
        if "x" not in parts or (self.problem.nu and "u" not in parts):
            raise self._error(
                "files", "there is no trajectory. Give trajectory.file, or trajectory.files."
            )
        return self._from_parts(parts.get("t"), parts["x"], parts.get("u"))

    def _only(self, source: Container, part: str) -> Table:
        """The array of a file that holds one part of the trajectory."""
        if len(source.arrays) == 1:
            return source.table(next(iter(source.arrays)))
        table = self._part(source, part)
        if table is None:
            raise self._unnamed(source, part)
        return table


def _was_turned(stored: Table, upright: Table) -> bool | None:
    """Whether the samples were stored in columns; None if the shape is no evidence."""
    rows, width = stored.values.shape
    return None if rows == width or min(rows, width) == 1 else upright is not stored
