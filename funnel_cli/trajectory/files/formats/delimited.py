"""Delimited text as people save it: any separator, decimal commas, titles, comments, gaps."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.trajectory.files.formats.cells import numbers_in, values_of
from funnel_cli.trajectory.files.formats.lines import (
    DELIMITERS,
    Line,
    likely_delimiter,
    lines_of,
    require_few_cells,
    split,
)
from funnel_cli.trajectory.files.tables import MAX_VALUES, Table, matches, require_few
from funnel_cli.trajectory.files.units import parse_unit

_TOTAL = re.compile(r"\W*(grand total|totals?|sum|average|mean)\b", re.I)
_REMARK = re.compile(r"\b(\w+)(?: is)?(?: in |: *| *[\[(])([^\s\d,;\])][^\s,;\])]*)")
_PREAMBLE = 200  # lines searched for the header


class NoNumbers(InputError):
    """The text holds no table at all."""


def _labels(line: Line, delimiter: str) -> tuple[str, ...]:
    """A header may have its own separator, as `numpy.savetxt` allows."""
    splits = (split(line.text, d) for d in (delimiter, *DELIMITERS))
    fields = next((s for s in splits if len(s) > 1), [line.text])
    return tuple(re.sub(r"^[#%]+ *(?=\w)", "", field.strip().strip("\"'")) for field in fields)


def _known(labels: Sequence[str], wanted: Sequence[str]) -> int:
    return sum(bool(matches(name, labels)) for name in wanted)


def _are_units(cells: Sequence[str], share: float = 0.5) -> bool:
    """Whether at least this share are known units. The only number among units is 1."""
    words = [cell for cell in cells[:200] if cell not in ("", "1", "-")]
    known = sum(parse_unit(word) is not None for word in words)
    return known > 0 and known >= share * len(words) and not numbers_in(words)


def _units(lines: Sequence[Line], delimiter: str, header: Line) -> tuple[str, ...]:
    """From a row of units, or else from remarks such as "theta in degrees"."""
    labels = _labels(header, delimiter)
    for line in lines:
        cells = _labels(replace(line, text=re.sub(r"(?i)^\s*units?:", "", line.text)), delimiter)
        share = 0 if line.number > header.number else 0.6  # a title above may hold an "s" too
        if len(labels) >= len(cells) > len(labels) / 2 and _are_units(cells, share):
            return tuple(cell.strip("[]") for cell in cells)
    remarks = (found for line in lines for found in _REMARK.findall(line.text[:2000]))
    stated = {name: unit for name, unit in remarks if parse_unit(unit)}
    return tuple(stated.get(label, "") for label in labels)


def _header(
    lines: list[Line], delimiter: str, wanted: Sequence[str]
) -> tuple[Line | None, list[Line]]:
    """The line that names the columns, if there is one, and the lines of data."""
    data = [line for line in lines if not line.comment]
    typical = split(data[len(data) // 2].text, delimiter)
    counts = [numbers_in(split(line.text, delimiter)) for line in data[:_PREAMBLE]]
    start = next((i for i, n in enumerate(counts) if 2 * n > numbers_in(typical)), 0)
    above = [line for line in lines if line.number < data[start].number][-_PREAMBLE:]

    def merit(line: Line) -> tuple[int, bool, bool]:
        labels = _labels(line, delimiter)
        fits = len(labels) == len(typical) and not line.comment
        known = _known(labels, wanted) * (2 * len(labels) > len(typical))
        known += len(labels) >= len(typical) > 2 and labels[0].lower().startswith("duration")
        known += any(label.endswith("^0") for label in labels)  # of polynomials
        return known, fits, fits and not _are_units(labels)

    header = max(reversed(above), key=merit, default=None)
    if header is None or not any(merit(header)):
        return None, data[start:]
    # Under the header only a row of units is passed over, never a damaged row of data.
    while start and data[start - 1].number > header.number and counts[start - 1]:
        if _are_units(_labels(data[start - 1], delimiter)):
            break
        start -= 1
    while data[start:-1] and _are_units(_labels(data[start], delimiter)):  # such as s,1,1,1
        start += 1
    return header, data[start:]


def _grid(name: str, rows: list[list[str]], numbers: list[int]) -> Table:
    for row in rows:
        while row and not row[-1].strip():
            row.pop()
    width = max(map(len, rows))
    require_few(name, width * len(rows), MAX_VALUES, "cells")
    cells = np.array([row + [""] * (width - len(row)) for row in rows], dtype=object)
    lines = np.broadcast_to(np.array(numbers)[:, None], cells.shape)
    return Table(name, values_of(cells), (), cells, lines)


def _with_labels(table: Table, labels: tuple[str, ...], line: int) -> Table:
    assert table.cells is not None and table.lines is not None
    rows, width = table.values.shape
    if width == len(labels) + 1 and np.array_equal(table.values[:, 0], np.arange(1, rows + 1)):
        labels = ("", *labels)  # R numbers the rows and gives that column no name
    beyond = np.flatnonzero((table.cells[:, len(labels) :] != "").any(axis=1))
    if len(beyond):
        raise InputError(
            f"{table.name}:{table.lines[beyond[0], 0]}: this row has more cells than the "
            f"{len(labels)} that line {line} names. Look for a stray separator; decimal commas "
            "need semicolons or tabs between the cells."
        )
    pad = ((0, 0), (0, max(0, len(labels) - width)))
    return Table(
        table.name,
        np.pad(table.values, pad, constant_values=np.nan),
        labels,
        np.pad(table.cells, pad, constant_values=""),
        np.pad(table.lines, pad, mode="edge"),
        line,
    )


def _by_rows(name: str, rows: list[list[str]], numbers: list[int], names: Sequence[str]) -> Table:
    """Each row is a signal's name, perhaps its unit, and its samples."""
    units = tuple("".join(row[1:2]).strip() for row in rows)
    units = units if _are_units(units) else ()
    table = _grid(name, [row[2 if units else 1 :] for row in rows], numbers)
    return replace(table.transposed(), labels=tuple(names), units=units)


def _without_numbering(table: Table) -> Table:
    """Less the 0, 1, 2, … that pandas writes above, and perhaps beside, an array of floats."""
    assert table.cells is not None
    top = [cell.strip() for cell in table.cells[0]]
    index = int(top[0] == "")
    counts = top[index:] == [str(j) for j in range(len(top) - index)]
    floats = all(re.search("[.,e]|^$", cell) for cell in table.cells[1:20, index:20].flat)
    rows = index and np.array_equal(table.values[1:, 0], np.arange(len(table.values) - 1))
    return (
        table.without(1, index) if counts and len(table.cells) > 1 and (floats or rows) else table
    )


def parse_table(text: str, name: str, wanted: Sequence[str], delimiter: str = "") -> Table:
    """The table in the text. `wanted` holds the names by which its header is recognised."""
    lines = lines_of(text, name)
    body = [line for line in lines if not line.comment]
    delimiter = delimiter or likely_delimiter(body)
    require_few_cells(name, lines, delimiter)
    while body and (_TOTAL.match(body[-1].text) or not numbers_in(split(body[-1].text, delimiter))):
        body.pop()
    if not body:
        raise NoNumbers(
            f"{name}: the file holds no rows of numbers. Give the table of times, states and "
            "inputs that the optimiser wrote."
        )
    header, data = _header([x for x in lines if x.number <= body[-1].number], delimiter, wanted)
    rows = [split(line.text.partition(" #")[0], delimiter) for line in data]
    numbers = [line.number for line in data]

    names = tuple(row[0].strip().strip("\"'") if row else "" for row in rows[:_PREAMBLE])
    if len(rows) == len(names) and not numbers_in(names) and _known(names, wanted):
        return _by_rows(name, rows, numbers, names)
    table = _grid(name, rows, numbers)
    if header is None:
        return _without_numbering(table)
    labels = _labels(header, delimiter)
    around = [x for x in lines if x.number < numbers[0] and x is not header]
    table = _with_labels(table, labels, header.number)
    units = _units(around[::-1][:_PREAMBLE], delimiter, header)
    return replace(table, units=("",) * (len(table.labels) - len(labels)) + units)
