"""The sheets of an xlsx workbook, as text with tabs. No formula or macro is run."""

import datetime
import re
import warnings
import zipfile
from typing import IO, Any

import numpy as np

from funnel_cli.trajectory.files.tables import MAX_DEPTH, MAX_ROWS, MAX_VALUES, require_few

_MAX_TAGS = 4_000_000  # a cell takes four
_LAST_ROW = 2**20  # of any sheet


def _require_small(name: str, archive: zipfile.ZipFile) -> None:
    """Counted in the bytes, since parsing XML is slow and takes far more memory."""
    tags = 0
    for member in archive.infolist():
        with archive.open(member) as stream:
            xml = stream.read(member.file_size)
        if not re.match(rb"[\s\0\xbb-\xff]*<", xml):  # a picture
            continue
        tags += xml.count(b"<")
        require_few(name, tags // 4, _MAX_TAGS // 4, "cells")
        require_few(name, xml.count(b"</row>"), MAX_ROWS, "rows")
        data = np.frombuffer(xml, np.uint8)
        starts = np.flatnonzero(data[:-1] == ord("<"))
        steps = np.where(data[starts + 1] == ord("/"), -1, 1).astype(np.int32)
        slashes = np.flatnonzero((data[:-1] == ord("/")) & (data[1:] == ord(">")))
        steps[np.searchsorted(starts, slashes) - 1] = 0
        steps[np.isin(data[starts + 1], list(b"?!"))] = 0
        require_few(name, np.cumsum(steps).max(initial=0), 2 * MAX_DEPTH, "levels of nesting")


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return str(value.total_seconds())
    text = "" if value is None else " ".join(str(value)[:200].split())
    return text.replace('"', "'").replace(" #", " №")  # neither a quotation nor a comment


def _sheet_text(name: str, sheet: Any) -> str:
    """One line for each row, so that lines and rows have the same numbers."""
    sheet.reset_dimensions()  # some writers state them wrongly
    rows: dict[int, list[str]] = {}
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        cells += len(row)
        require_few(name, number, _LAST_ROW, "rows")
        require_few(name, cells, MAX_VALUES, "cells")
        if row.count(None) < len(row):
            rows[number] = list(map(_text, row))
    width = max(map(len, rows.values()), default=0)
    require_few(name, width * len(rows), MAX_VALUES, "cells")
    margin = min((next((j for j, c in enumerate(r) if c), width) for r in rows.values()), default=0)
    lines = {k: "\t".join([*row, *[""] * (width - len(row))][margin:]) for k, row in rows.items()}
    return "\n".join(lines.get(k, "") for k in range(max(rows, default=0) + 1))


def sheets(name: str, stream: IO[bytes], archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's text by its title. A formula stands for the value that was saved with it."""
    import openpyxl

    _require_small(name, archive)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that it drops
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        return {sheet.title: _sheet_text(name, sheet) for sheet in book.worksheets}
