"""The lines of a text file, and the separator that splits them into cells."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from funnel_cli.trajectory.files.formats.cells import numbers_in
from funnel_cli.trajectory.files.tables import MAX_ROWS, MAX_VALUES, require_few

DELIMITERS = ("\t", ";", ",", "|", " ")
# A row that starts with a spreadsheet's error, such as #DIV/0! or ####, is data and no comment.
_COMMENT = re.compile(r"\s*(?!#(N/A|[A-Z/0]+[!?]|##+[,;\t]))(#+|%+|//)")


@dataclass(frozen=True)
class Line:
    number: int
    text: str
    comment: bool


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        fields = re.findall(r'"[^"]*"|\S+(?:\s+[\[(][^\])]{0,30}[\])])?', text)
        return [field.strip('"') for field in fields]
    if '"' not in text:
        return text.split(delimiter)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return text.split(delimiter)


def likely_delimiter(lines: Sequence[Line]) -> str:
    """The separator that leaves the largest share of numbers in the body of the file."""
    body = lines[len(lines) // 2 :]
    probes = [line.text[:2000] for line in body[:: len(body) // 8 + 1]]

    def score(delimiter: str) -> float:
        rows = [split(text, delimiter)[:200] for text in probes]
        filled = [[cell for cell in row if cell.strip()] for row in rows if len(row) > 1]
        return sum(numbers_in(row) / len(row) for row in filled if row)

    return max(DELIMITERS, key=score)


def lines_of(text: str, name: str) -> list[Line]:
    require_few(name, max(text.count("\n"), text.count("\r")), 4 * MAX_ROWS, "lines")
    lines = []
    for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1):
        comment = _COMMENT.match(line)
        content = line[comment.end() :] if comment else line
        if content.strip(' \t,;|"\x1a\u00a0'):
            lines.append(Line(number, content, comment is not None))
    return lines


def require_few_cells(name: str, lines: Sequence[Line], delimiter: str) -> None:
    """Counted before anything is split, since a cell takes far more memory than its text."""
    require_few(name, sum(not line.comment for line in lines), MAX_ROWS, "rows")
    for line in (line for line in lines if len(line.text) > MAX_ROWS):
        words = sum(1 for _ in islice(re.finditer(r"\S+", line.text), 4 * MAX_ROWS)) // 3
        cells = max(words, *map(line.text.count, "\t;|"), line.text.count(delimiter.strip() or ";"))
        require_few(f"{name}:{line.number}", cells, MAX_ROWS, "cells")
    cells = sum(len(x.text.split()) if delimiter == " " else x.text.count(delimiter) for x in lines)
    require_few(name, cells, MAX_VALUES, "cells")
