"""What the problem says about where its signals are, and what to tell it when they are not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.problem.wording import listed, suggestion
from funnel_cli.trajectory.files.tables import Column, Table, listing, matches, quoted
from funnel_cli.trajectory.files.untimed import times_remedy, unnamed_time

_TIME_NAMES = ("t", "time", "times", "ts", "tt", "tgrid", "t_s", "time_s", "timestamp", "t_nom")
# Tried only where none of those is there.
_OTHER_TIME_NAMES = (
    *("timestamps", "time_stamp", "time_from_start", "stamp", "header.stamp", "elapsed"),
    *("datetime", "date_time", "date", "epoch", "unix_time"),
)

Signal = str | None  # a state or an input by name; None is the time, since a state may be named t


@dataclass(frozen=True, eq=False)
class Naming:
    problem: Problem

    def _present(self, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in names if name not in self.problem.trajectory.missing)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """Those that the file is to have."""
        return self._present(self.problem.states)

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        return self._present(self.problem.inputs)

    @property
    def signals(self) -> tuple[str, ...]:
        return self.states + self.inputs

    @property
    def timed(self) -> bool:
        """Whether the problem file gives the times."""
        options = self.problem.trajectory
        return options.dt is not None or options.duration is not None or bool(options.path)

    @property
    def wanted(self) -> list[str]:
        """The names by which a header is recognised."""
        names = [name for signal in (None, *self.signals) for name in self.spellings(signal)]
        return names + [str(column) for column in self.problem.trajectory.path.values()]

    def error(self, key: str, message: str) -> InputError:
        return self.problem.source.error(f"trajectory.{key}", message)

    def given(self, signal: Signal) -> str | int | None:
        columns = self.problem.trajectory.columns
        if signal is None:
            return None if "t" in self.problem.names else columns.get("t")
        return columns.get(signal)

    def spellings(self, signal: Signal) -> list[str]:
        given = self.given(signal)
        if given is not None:
            return [str(given)]
        ours = self.problem.states + self.problem.inputs
        return [signal] if signal else [name for name in _TIME_NAMES if name not in ours]

    def _by_label(
        self, table: Table, signal: Signal, names: Sequence[str] = (), loose: bool = False
    ) -> int | None:
        # With a state v and an input V, neither may take the other's column for want of its own.
        taken = {s for other in self.signals if other != signal for s in self.spellings(other)}
        if signal is None:  # nor is a thrust "T [N]" the time t
            taken |= {table.labels[j] for name in taken for j in matches(name, table.labels)}
        for name in sorted(names or self.spellings(signal), key=lambda n: n not in table.labels):
            labels = [x if x == name or x not in taken else "?" for x in table.labels]
            found = matches(name, labels, loose)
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

    def _index(self, table: Table, signal: Signal) -> int | None:
        given = self.given(signal)
        return (
            given
            if isinstance(given, int)
            else self._by_label(table, signal, loose=bool(signal or given))
        )

    def column(self, table: Table, signal: Signal, position: int | None = None) -> Column:
        """The column that is given, else the one so named, else the one at `position`."""
        index = self._index(table, signal)
        if index is None and not (table.labels and self.given(signal)):
            index = position
        if index is None or not 0 <= index < table.values.shape[1]:
            raise self.not_found(table, signal)
        return Column(signal or "t", table, index)

    def part(self, table: Table, signals: Sequence[Signal]) -> list[Column]:
        """The columns of a table that holds only the times, the states or the inputs."""
        named = all(self._index(table, s) is not None for s in signals) or self.names_any(
            table, signals
        )
        if not named and table.values.shape[1] == len(signals):
            return [self.column(table, signal, j) for j, signal in enumerate(signals)]
        return [self.column(table, signal) for signal in signals]

    def time(self, table: Table) -> Column | None:
        """The table's column of times, if it has one."""
        if self.given(None) is not None or self.names_any(table, [None]):
            return self.column(table, None)
        if self.timed:
            return None
        others = [name for name in _OTHER_TIME_NAMES if name not in self.signals]
        found = self._by_label(table, None, loose=True)
        found = self._by_label(table, None, others, loose=True) if found is None else found
        return unnamed_time(table) if found is None else Column("t", table, found)

    def path(self, tables: Sequence[Table]) -> dict[str, Column]:
        """The columns that `trajectory.path` names."""
        found = {}
        for key, name in self.problem.trajectory.path.items():
            for table in reversed(tables):
                places = [name] if isinstance(name, int) else matches(name, table.labels)
                if places and 0 <= places[0] < table.values.shape[1]:
                    found[key] = Column(f"the {key}", table, places[0])
            if key not in found:
                has = listing(tables[0].labels) or f"{tables[0].values.shape[1]} with no names"
                raise self.error(
                    f"path.{key}",
                    f"{tables[0].where} has no column {quoted(str(name))}; it has {has}. Correct "
                    f"trajectory.path.{key}.",
                )
        return found

    def recovery(self, absent: Sequence[str]) -> str:
        """The remedy for signals that the file lacks."""
        names = ", ".join([*self.problem.trajectory.missing, *absent])
        it = "it" if len(absent) == 1 else "them"
        return f"recover {it} from the dynamics with trajectory.missing: [{names}]"

    def not_found(self, table: Table, signal: Signal) -> InputError:
        name, key = self.spellings(signal)[0], signal or "t"
        rows, width = table.values.shape
        places = {s: self._index(table, s) for s in (None, *self.signals)}
        spare = [label for j, label in enumerate(table.labels) if j not in places.values()]
        of_a_kind = self.inputs if signal in self.inputs else self.signals
        absent = [s for s in of_a_kind if places[s] is None]
        if isinstance(self.given(signal), int):
            cause = f"{table.name} has no column {name}: it has {width}, counted from 0"
            remedy = f"Correct trajectory.columns.{key}"
        elif table.labels:
            cause = f"{table.where} has no column {quoted(name)}; it has {listing(table.labels)}"
            remedy = f"{suggestion(name, spare)} Name the column of {key} in trajectory.columns"
        elif signal and width < len(kind := self.inputs if signal in self.inputs else self.states):
            cause = f"{table.name} holds only {width} of the signals {listed(kind, 'and')}"
            return self.error(
                "missing",
                f"{cause}, so some are absent. Save a file that has every signal, or list those "
                "that it lacks in trajectory.missing, to recover them from the dynamics.",
            )
        else:
            cause = (
                f"{table.name} has {rows} rows of {width} columns with no names, so it is "
                f"ambiguous which holds {key}"
            )
            remedy = "Give each signal's column number, from 0, in trajectory.columns"
        if signal is None and not self.timed:
            remedy = times_remedy(table, remedy, len(self.signals))
        elif signal and self.given(signal) is None and {*range(width)} <= {*places.values()}:
            cause = (
                cause if table.labels else f"each of the {width} columns of {table.name} is taken"
            )
            cause += f", so {listed(absent, 'and')} {'is' if len(absent) == 1 else 'are'} absent"
            remedy = f"Save a file that has every signal, or {self.recovery(absent)}"
        elif signal and self.given(signal) is None:
            remedy += ". If it is absent, " + (
                self.recovery(absent) if table.labels else "list it in trajectory.missing"
            )
        return self.error(f"columns.{key}", f"{cause}. {remedy.strip()}.")
