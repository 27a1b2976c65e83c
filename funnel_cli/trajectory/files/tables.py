"""Numbers in rows and columns, from any kind of file, that remember where they were written."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.trajectory.files.units import split_label

MAX_FILE_BYTES = 2**26
MAX_VALUES = 10_000_000  # in one array or table
MAX_SAMPLES = 100_000
MAX_ROWS = MAX_SAMPLES + 1000  # with titles and a footer
MAX_ARRAYS = 10_000  # looked at in one file
MAX_DEPTH = 32  # of lists, groups and structs
KEEP_LESS = "Keep only the rows and columns that the trajectory needs."

_UNIT = re.compile(r"\s*(\[.*\]|\(.*\))$")
# Base units come first, so that theta_rad is preferred to theta_deg. x_ref is never x.
_BASE_UNIT = re.compile(r"(_|\s*/\s*)\(?((m|rad)((/|p|_)s(\^?2)?)?|s|sec|kg|N|Nm)\)?$")
_ONLY_UNIT = re.compile(r"(deg(rees)?|°)(/.*)?|rpm|ms")


def _folded(label: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", label).strip().casefold())


@lru_cache(maxsize=2**15)
def _forms(label: str) -> tuple[str, ...]:
    """Ever less exact: with and without a unit in brackets, folded, and with no unit at all."""
    if len(label) > 200:
        return (label,) * 6
    bare, unitless = _UNIT.sub("", label), split_label(label)[0].removeprefix("field.")
    return label, bare, *map(_folded, (label, bare, _BASE_UNIT.sub("", label), unitless))


def matches(name: str, labels: Sequence[str], loose: bool = True) -> list[int]:
    """The labels that spell the name: exactly, or else up to a unit, case and spacing.

    Only a `loose` match may end in another unit, as theta_deg does, which is often a mere copy.
    """
    forms, folded = list(map(_forms, labels)), _folded(name)
    for k, wanted in enumerate((name, name, folded, folded, folded, folded)[: 5 + loose]):
        if found := [i for i, form in enumerate(forms) if form[k] == wanted]:
            return found
    return []


def quoted(text: str) -> str:
    """Text from a file, safe and short enough for a message."""
    shown = "".join(c if c.isprintable() else "?" for c in text[:40])
    return f'"{shown}{"…" if len(text) > 40 else ""}"'


def listing(labels: Sequence[str]) -> str:
    return ", ".join(map(quoted, labels[:20])) + (", …" if len(labels) > 20 else "")


def require_small(name: str, shape: Sequence[int], itemsize: int = 8) -> None:
    if math.prod(shape) * max(itemsize, 8) > 8 * MAX_VALUES:
        raise InputError(
            f"{name}: an array of shape {tuple(shape)} is beyond the limit of {MAX_VALUES:,} "
            "values. Save the trajectory with fewer samples."
        )


def require_few(name: str, count: float, most: int, things: str) -> None:
    if count > most:
        raise InputError(f"{name}: this has more than {most:,} {things}, the limit. {KEEP_LESS}")


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # the file, and the array in it
    values: Array  # (rows, columns); NaN where a cell holds no number
    labels: tuple[str, ...] = ()  # of the columns
    cells: np.ndarray | None = None  # the text of `values`, where they were text
    lines: Indices | None = None  # and the line of each, in a text file
    header_line: int | None = None
    units: tuple[str, ...] = ()  # of the first columns, where they stand apart from the labels

    @property
    def where(self) -> str:
        return self.name if self.header_line is None else f"{self.name}:{self.header_line}"

    def _rearranged(self, change: Callable[[np.ndarray], np.ndarray]) -> "Table":
        cells, lines = (None if a is None else change(a) for a in (self.cells, self.lines))
        return replace(self, values=change(self.values), cells=cells, lines=lines)

    def transposed(self) -> "Table":
        return replace(self._rearranged(np.transpose), labels=())

    def raveled(self) -> "Table":
        return self._rearranged(lambda a: a.reshape(-1, 1))

    def without(self, rows: int, columns: int) -> "Table":
        """Less its first rows and columns."""
        rest = self._rearranged(lambda a: a[rows:, columns:])
        return replace(rest, labels=self.labels[columns:], units=self.units[columns:])


# What a file holds, by name, with "/" between the levels of groups and structs. An array is read
# when it is called.
Entry = Table | Callable[[], np.ndarray]
Contents = dict[str, Entry]


@dataclass(frozen=True, eq=False)
class Column:
    """One signal's samples."""

    signal: str
    table: Table
    index: int

    @property
    def values(self) -> Array:
        return self.table.values[:, self.index]

    @property
    def unit(self) -> str:
        """As the file names it. A signal that is itself called x_mm has settled the matter."""
        label, apart = (
            "".join(texts[self.index :][:1]) for texts in (self.table.labels, self.table.units)
        )
        unit = split_label(label)[1]
        if _folded(label) == _folded(self.signal):
            return "" if unit else apart
        return apart or unit or (label if _ONLY_UNIT.fullmatch(label) else "")

    def text(self, row: int) -> str:
        cells = self.table.cells
        return str(self.values[row] if cells is None else cells[row, self.index]).strip()

    def lacks(self, row: int) -> bool:
        """Whether the cell is blank or says so, and is not a damaged number."""
        return bool(np.isnan(self.values[row])) and not any(map(str.isdigit, self.text(row)))

    def where(self, row: int) -> str:
        table = self.table
        if table.lines is None:
            return f"{table.name}, sample {row + 1}"
        return f"{table.name}:{table.lines[row, self.index]}"

    def require_finite(self, values: Array) -> Array:
        """`values`, which stand for this column's first rows."""
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            text = self.text(row)
            found = f"is {quoted(text)}, not a finite number" if text else "is missing"
            mixed = " Use one decimal mark throughout." if "," in text else ""
            raise InputError(
                f"{self.where(row)}: {self.signal} {found}. Correct the value or remove the "
                f"sample.{mixed}"
            )
        return values
