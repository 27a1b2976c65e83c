"""Numbers in rows and columns, from any kind of file, that remember where they were written."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.support.arrays import Array, Indices

MAX_FILE_BYTES = 2**26
MAX_VALUES = 10_000_000  # in one array or table
MAX_SAMPLES = 100_000

_UNIT = re.compile(r"\s*(\[.*\]|\(.*\))$")
# Only base units, so that x_ref, x_dot and theta_deg are never taken for x and theta.
_BASE_UNIT = re.compile(r"(_|\s*/\s*)\(?((m|rad)((/|p|_)s(\^?2)?)?|s|sec|kg|N|Nm)\)?$")


def _folded(label: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", label).strip().casefold())


def matches(name: str, labels: Sequence[str]) -> list[int]:
    """The labels that spell the name: exactly, or else up to a unit, case and spacing."""
    bare = [_UNIT.sub("", label) for label in labels]
    for wanted, spellings in (
        (name, labels),
        (name, bare),
        (_folded(name), map(_folded, labels)),
        (_folded(name), map(_folded, bare)),
        (_folded(name), (_folded(_BASE_UNIT.sub("", label)) for label in labels)),
    ):
        if found := [i for i, label in enumerate(spellings) if label == wanted]:
            return found
    return []


def quoted(text: str) -> str:
    """Text from a file, safe and short enough for a message."""
    shown = "".join(c if c.isprintable() else "?" for c in text[:40])
    return f'"{shown}{"…" if len(text) > 40 else ""}"'


def listing(labels: Sequence[str]) -> str:
    return ", ".join(map(quoted, labels[:20])) + (", …" if len(labels) > 20 else "")


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # the file, and the array in it
    values: Array  # (rows, columns); NaN where a cell holds no number
    labels: tuple[str, ...] = ()  # of the columns
    cells: np.ndarray | None = None  # the text of `values`, in a text file
    lines: Indices | None = None  # and the line of each
    header_line: int | None = None

    @property
    def where(self) -> str:
        return self.name if self.header_line is None else f"{self.name}:{self.header_line}"

    def transposed(self) -> "Table":
        if self.cells is None or self.lines is None:
            return Table(self.name, self.values.T)
        return replace(
            self, values=self.values.T, labels=(), cells=self.cells.T, lines=self.lines.T
        )


@dataclass(frozen=True, eq=False)
class Column:
    """One signal's samples."""

    signal: str
    table: Table
    index: int

    @property
    def values(self) -> Array:
        return self.table.values[:, self.index]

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
