"""Delimited text as people save it: any separator, decimal commas, titles, comments, gaps."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.trajectory.files.formats.cells import numbers_in, values_of
from funnel_cli.trajectory.files.tables import MAX_ROWS, MAX_VALUES, Table, matches, require_few
from funnel_cli.trajectory.files.units import parse_unit

_DELIMITERS = ("\t", ";", ",", "|", " ")
# A row that starts with a spreadsheet's error, such as #DIV/0! or ####, is data and no comment.
_COMMENT = re.compile(r"\s*(?!#(N/A|[A-Z/0]+[!?]|##+[,;\t]))(#+|%+|//)")
_TOTAL = re.compile(r"\W*(grand total|totals?|sum|average|mean)\b", re.I)
_REMARK = re.compile(r"\b(\w+)(?: is)?(?: in |: *| *[\[(])([^\s\d,;\])][^\s,;\])]*)")
_PREAMBLE = 200  # lines searched for the header


class NoNumbers(InputError):
    """The text holds no table at all."""


@dataclass(frozen=True)
class _Line:
    number: int
    text: str
    comment: bool


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        fields = re.findall(r'"[^"]*"|\S+(?:\s+[\[(][^\])]{0,30}[\])])?', text)
        return [field.strip('"') for field in fields]
    if '"' not in text:
        return text.split(delimiter)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return text.split(delimiter)


def _delimiter(lines: Sequence[_Line]) -> str:
    """The separator that leaves the largest share of numbers in the body of the file."""
    body = lines[len(lines) // 2 :]
    probes = [line.text[:2000] for line in body[:: len(body) // 8 + 1]]

    def score(delimiter: str) -> float:
        rows = [_split(text, delimiter)[:200] for text in probes]
        filled = [[cell for cell in row if cell.strip()] for row in rows if len(row) > 1]
        return sum(numbers_in(row) / len(row) for row in filled if row)

    return max(_DELIMITERS, key=score)


def _lines(text: str, name: str) -> list[_Line]:
    require_few(name, max(text.count("\n"), text.count("\r")), 4 * MAX_ROWS, "lines")
    lines = []
    for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1):
        comment = _COMMENT.match(line)
        content = line[comment.end() :] if comment else line
        if content.strip(' \t,;|"\x1a\u00a0'):
            lines.append(_Line(number, content, comment is not None))
    return lines


def _require_small(name: str, lines: Sequence[_Line], delimiter: str) -> None:
    """Counted before anything is split, since a cell takes far more memory than its text."""
    require_few(name, sum(not line.comment for line in lines), MAX_ROWS, "rows")
    for line in (line for line in lines if len(line.text) > MAX_ROWS):
        words = sum(1 for _ in islice(re.finditer(r"\S+", line.text), 4 * MAX_ROWS)) // 3
        cells = max(words, *map(line.text.count, "\t;|"), line.text.count(delimiter.strip() or ";"))
        require_few(f"{name}:{line.number}", cells, MAX_ROWS, "cells")
    cells = sum(len(x.text.split()) if delimiter == " " else x.text.count(delimiter) for x in lines)
    require_few(name, cells, MAX_VALUES, "cells")


def _labels(line: _Line, delimiter: str) -> tuple[str, ...]:
    """A header may have its own separator, as `numpy.savetxt` allows."""
    splits = (_split(line.text, d) for d in (delimiter, *_DELIMITERS))
    fields = next((s for s in splits if len(s) > 1), [line.text])
    return tuple(re.sub(r"^[#%]+ *(?=\w)", "", field.strip().strip("\"'")) for field in fields)


def _known(labels: Sequence[str], wanted: Sequence[str]) -> int:
    return sum(bool(matches(name, labels)) for name in wanted)


def _are_units(cells: Sequence[str], share: float = 0.5) -> bool:
    """Whether at least this share are known units. The only number among units is 1."""
    words = [cell for cell in cells[:200] if cell not in ("", "1", "-")]
    known = sum(parse_unit(word) is not None for word in words)
    return known > 0 and known >= share * len(words) and not numbers_in(words)


def _units(lines: Sequence[_Line], delimiter: str, header: _Line) -> tuple[str, ...]:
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
    lines: list[_Line], delimiter: str, wanted: Sequence[str]
) -> tuple[_Line | None, list[_Line]]:
    """The line that names the columns, if there is one, and the lines of data."""
    data = [line for line in lines if not line.comment]
    typical = _split(data[len(data) // 2].text, delimiter)
    counts = [numbers_in(_split(line.text, delimiter)) for line in data[:_PREAMBLE]]
    start = next((i for i, n in enumerate(counts) if 2 * n > numbers_in(typical)), 0)
    above = [line for line in lines if line.number < data[start].number][-_PREAMBLE:]

    def merit(line: _Line) -> tuple[int, bool, bool]:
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
    lines = _lines(text, name)
    body = [line for line in lines if not line.comment]
    delimiter = delimiter or _delimiter(body)
    _require_small(name, lines, delimiter)
    while body and (
        _TOTAL.match(body[-1].text) or not numbers_in(_split(body[-1].text, delimiter))
    ):
        body.pop()
    if not body:
        raise NoNumbers(
            f"{name}: the file holds no rows of numbers. Give the table of times, states and "
            "inputs that the optimiser wrote."
        )
    header, data = _header([x for x in lines if x.number <= body[-1].number], delimiter, wanted)
    rows = [_split(line.text.partition(" #")[0], delimiter) for line in data]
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
