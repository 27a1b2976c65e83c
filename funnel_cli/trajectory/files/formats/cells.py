"""From cells of text and arrays of any type to numbers."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.files.tables import (
    MAX_ARRAYS,
    MAX_ROWS,
    Table,
    require_few,
    require_small,
)

_NUMBER = re.compile(r"[+-]?((\d+([.,]\d+|\.)?|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.I)
# With separators of thousands and a different decimal mark, which leaves no doubt.
_GROUPED = re.compile(r"[+-]?\d{1,3}(?P<group>[.,' ’])\d{3}((?P=group)\d{3})*(?!(?P=group))[.,]\d+")
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLING = str.maketrans("−–－\u00a0\u202f．", "---  .")
# A time of day, with any date before it and any zone after it.
CLOCK = re.compile(
    r"\s*(?P<date>\d[\w/.-]{5,11}[T _]+|\d+ days?,? |(\w{1,9},? ){2,3}\d{4},? )?"
    r"(?P<hours>\d{1,4}):(?P<minutes>\d\d)(:(?P<seconds>\d\d([.,]\d{1,12})?))?"
    r" ?(?P<zone>Z|UTC|[+-]\d\d(:?\d\d)?)?\s*"
)


def _plain(cell: str) -> str:
    cell = cell.strip().strip("'")
    cell = cell if cell.isascii() else cell.translate(_SPELLING)
    grouped = _GROUPED.fullmatch(cell)
    return cell.replace(grouped["group"], "") if grouped else cell


def numbers_in(cells: Sequence[str]) -> int:
    """How many of the first cells are numbers or times of day."""
    return sum(bool(_NUMBER.fullmatch(_plain(c)) or CLOCK.fullmatch(c)) for c in cells[:200])


def values_of(cells: np.ndarray) -> Array:
    """NaN for what is not a number, or could be either of two numbers."""
    try:
        return cells.astype(float)
    except ValueError:
        texts = [_plain(cell) for cell in cells.flat]
    numbers = {text for text in texts if _NUMBER.fullmatch(text)}
    certain = [text for text in numbers if not _THOUSANDS_OR_DECIMAL.fullmatch(text)]
    commas, dots = (sum(mark in text for text in certain or numbers) for mark in ",.")
    other_mark = "." if commas > dots else "," if dots else "?"
    value = {
        text: float(text.lower().replace(",", ".").replace("d", "e"))
        for text in numbers
        if not (other_mark in text and _THOUSANDS_OR_DECIMAL.fullmatch(text))
    }
    return np.array([value.get(text, np.nan) for text in texts]).reshape(cells.shape)


def with_units(array: np.ndarray, units: object) -> np.ndarray:
    """Marked with one unit, or with one for each signal, if that is what `units` holds."""
    texts = np.ravel(np.asarray(units, dtype=object))[:MAX_ARRAYS]
    if array.dtype.kind not in "iuf" or not all(isinstance(t, str | bytes) for t in texts):
        return array
    words = tuple(word.strip() for text in texts for word in text_of(text).split(","))
    return array.astype(np.dtype(float, metadata={"units": words}))


def as_table(name: str, array: np.ndarray) -> Table | None:
    """A vector or a matrix of numbers, times or text; None for any other type."""
    array = array.reshape(len(np.atleast_1d(array)), -1)
    kind = array.dtype.kind
    if kind in "iuf":
        units = array.dtype.metadata.get("units", ()) if array.dtype.metadata else ()
        units *= min(max(array.shape), MAX_ARRAYS) if len(units) == 1 else 1
        return Table(name, array.astype(float), units=units)
    if kind == "m":
        return Table(name, array / np.timedelta64(1, "s"))
    if kind not in "MUSO":
        return None
    require_few(name, array.size, 10 * MAX_ROWS, "cells of text")
    texts = np.datetime_as_string(array) if kind == "M" else array
    cells = np.array([text_of(cell) for cell in texts.flat], dtype=object).reshape(array.shape)
    return Table(name, values_of(cells), cells=cells)


def text_of(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell[:100].decode(errors="replace")
    return "" if cell is None else str(cell)[:100]


def side_by_side(name: str, vectors: Mapping[str, Table | None]) -> Table:
    """One table of these single columns. Short ones end in blanks, and None is all blanks."""
    shape = (max((len(v.values) for v in vectors.values() if v), default=0), len(vectors))
    require_small(name, shape)
    values = np.full(shape, np.nan)
    for j, vector in enumerate(vectors.values()):
        if vector:
            values[: len(vector.values), j] = vector.values[:, 0]
    texts = {j: v.cells for j, v in enumerate(vectors.values()) if v and v.cells is not None}
    cells = values.astype(object) if texts else None
    for j, text in texts.items():
        assert cells is not None
        cells[: len(text), j] = text[:, 0]
    units = tuple(v.units[0] if v and v.units else "" for v in vectors.values())
    return Table(name, values, tuple(vectors), cells, units=units)
