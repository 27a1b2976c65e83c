"""Delimited text as people save it: any separator, decimal commas, titles, comments, gaps."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.files.tables import MAX_VALUES, Table, matches

_DELIMITERS = ("\t", ";", ",", "|", " ")
# A row that starts with a spreadsheet's error, such as #DIV/0! or ####, is data and no comment.
_COMMENT = re.compile(r"\s*(?!#(N/A|[A-Z/0]+[!?]|##+[,;\t]))(#+|%+|//)")
_PREAMBLE = 200  # lines searched for the header
_NUMBER = re.compile(r"[+-]?((\d+([.,]\d+|\.)?|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.I)
# With separators of thousands and a different decimal mark, which leaves no doubt.
_GROUPED = re.compile(r"[+-]?\d{1,3}(?P<group>[.,' ’])\d{3}((?P=group)\d{3})*(?!(?P=group))[.,]\d+")
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLING = str.maketrans("−–\u00a0\u202f", "--  ")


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


def _plain(cell: str) -> str:
    cell = cell.strip().strip("'").translate(_SPELLING)
    grouped = _GROUPED.fullmatch(cell)
    return cell.replace(grouped["group"], "") if grouped else cell


def _numbers_in(cells: Sequence[str]) -> int:
    return sum(_NUMBER.fullmatch(_plain(cell)) is not None for cell in cells[:200])


def _delimiter(lines: Sequence[_Line]) -> str:
    """The separator that leaves the largest share of numbers in the body of the file."""
    body = lines[len(lines) // 2 :]
    probes = [line.text[:2000] for line in body[:: len(body) // 8 + 1]]

    def score(delimiter: str) -> float:
        rows = [_split(text, delimiter)[:200] for text in probes]
        filled = [[cell for cell in row if cell.strip()] for row in rows if len(row) > 1]
        return sum(_numbers_in(row) / len(row) for row in filled if row)

    return max(_DELIMITERS, key=score)


def _values(cells: np.ndarray) -> Array:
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


def _lines(text: str) -> list[_Line]:
    lines = []
    for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1):
        comment = _COMMENT.match(line)
        content = line[comment.end() :] if comment else line
        if content.strip(' \t,;|"\x1a\u00a0'):
            lines.append(_Line(number, content, comment is not None))
    return lines


def _labels(line: _Line, delimiter: str) -> tuple[str, ...]:
    """A header may have its own separator, as `numpy.savetxt` allows."""
    splits = (_split(line.text, d) for d in (delimiter, *_DELIMITERS))
    fields = next((s for s in splits if len(s) > 1), [line.text])
    return tuple(field.strip().strip("\"'") for field in fields)


def _known(labels: Sequence[str], wanted: Sequence[str]) -> int:
    return sum(bool(matches(name, labels)) for name in wanted)


def _header(
    lines: list[_Line], delimiter: str, wanted: Sequence[str]
) -> tuple[_Line | None, list[_Line]]:
    """The line that names the columns, if there is one, and the lines of data."""
    data = [line for line in lines if not line.comment]
    typical = _split(data[len(data) // 2].text, delimiter)
    counts = [_numbers_in(_split(line.text, delimiter)) for line in data[:_PREAMBLE]]
    start = next((i for i, n in enumerate(counts) if 2 * n > _numbers_in(typical)), 0)
    above = [line for line in lines if line.number < data[start].number][-_PREAMBLE:]

    def merit(line: _Line) -> tuple[int, bool]:
        labels = _labels(line, delimiter)
        fits = len(labels) == len(typical) and not line.comment
        return _known(labels, wanted) * (2 * len(labels) > len(typical)), fits

    header = max(reversed(above), key=merit, default=None)
    if header is None or not any(merit(header)):
        return None, data[start:]
    # Under the header only a row of units is passed over, never a damaged row of data.
    while start and data[start - 1].number > header.number and counts[start - 1]:
        start -= 1
    return header, data[start:]


def _grid(name: str, rows: list[list[str]], numbers: list[int]) -> Table:
    for row in rows:
        while row and not row[-1].strip():
            row.pop()
    width = max(map(len, rows))
    if width * len(rows) > MAX_VALUES:
        raise InputError(
            f"{name}: the table has more than {MAX_VALUES:,} cells. Keep only the rows and "
            "columns that the trajectory needs."
        )
    cells = np.array([row + [""] * (width - len(row)) for row in rows], dtype=object)
    lines = np.broadcast_to(np.array(numbers)[:, None], cells.shape)
    return Table(name, _values(cells), (), cells, lines)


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


def parse_table(text: str, name: str, wanted: Sequence[str]) -> Table:
    """The table in the text. `wanted` holds the names by which its header is recognised."""
    lines = _lines(text)
    body = [line for line in lines if not line.comment]
    delimiter = _delimiter(body)
    while body and not _numbers_in(_split(body[-1].text, delimiter)):  # a footer
        body.pop()
    if not body:
        raise InputError(
            f"{name}: the file holds no rows of numbers. Give the table of times, states and "
            "inputs that the optimiser wrote."
        )
    header, data = _header([x for x in lines if x.number <= body[-1].number], delimiter, wanted)
    rows = [_split(line.text.partition(" #")[0], delimiter) for line in data]
    numbers = [line.number for line in data]

    names = tuple(row[0].strip().strip("\"'") if row else "" for row in rows[:_PREAMBLE])
    if len(rows) == len(names) and not _numbers_in(names) and _known(names, wanted):
        by_rows = _grid(name, [row[1:] for row in rows], numbers)
        return replace(by_rows.transposed(), labels=names)
    table = _grid(name, rows, numbers)
    if header is None:
        return table
    return _with_labels(table, _labels(header, delimiter), header.number)
