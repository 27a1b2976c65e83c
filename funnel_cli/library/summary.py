"""What became of a batch's jobs, for programs and for spreadsheets."""

import csv
import io
import re
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from funnel_cli.library.outcome import UNFINISHED, Outcome
from funnel_cli.library.variations import Variation
from funnel_cli.support.files import atomic_write

SUMMARY_FILE = "summary.csv"

_COLUMNS = ("status", "guarantee", "cost", "lambda_w", "seconds", "output", "message")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Record:
    problem: Path
    name: str
    variation: Variation
    outcome: Outcome
    output: Path | None  # None unless the outcome is ok

    def as_dict(self) -> dict[str, Any]:
        task = {"problem": self.problem, "name": self.name, "vary": self.variation}
        return {**task, "ok": self.outcome.ok, **asdict(self.outcome), "output": self.output}


@dataclass(frozen=True)
class Batch:
    records: tuple[Record, ...]  # in the order of the problems, then of the variations
    summary: Path

    @property
    def exit_code(self) -> int:
        """The highest of the jobs' codes."""
        return max(record.outcome.exit_code for record in self.records)

    @property
    def ok(self) -> bool:
        return self.exit_code == 0

    @property
    def interrupted(self) -> bool:
        return any(record.outcome == UNFINISHED for record in self.records)

    @property
    def counts(self) -> dict[str, int]:
        """How many jobs ended with each status."""
        return dict(Counter(record.outcome.status for record in self.records))

    def as_dict(self) -> dict[str, Any]:
        jobs = [record.as_dict() for record in self.records]
        return {"summary": self.summary, "counts": self.counts, "jobs": jobs}

    def write_summary(self) -> None:
        columns = dict.fromkeys(["problem", "name", *self.records[0].variation, *_COLUMNS])
        rows: list[list[Any]] = [list(columns)]
        for record in self.records:
            # A bare file name stays true when the folder is moved.
            output = record.output and record.output.name
            facts = {**record.as_dict(), "output": output}
            # A varied key may share a column, as lambda_w does, which a failed job leaves empty.
            facts |= {key: v for key, v in record.variation.items() if facts.get(key) is None}
            rows.append([facts[column] for column in columns])
        stream = io.StringIO()
        csv.writer(stream).writerows(map(_cell, row) for row in rows)
        text = stream.getvalue()
        with atomic_write(self.summary) as buffer:
            # Spreadsheets take a file for UTF-8 only if it starts with a byte-order mark.
            buffer.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))


def _cell(value: object) -> str:
    """One line, in which an apostrophe stands before whatever a spreadsheet would run.

    Where lists are separated by semicolons, a spreadsheet starts a new cell after each.
    """
    text = "".join(c if c.isprintable() else " " for c in ("" if value is None else str(value)))
    return text if _NUMBER.fullmatch(text) else re.sub(r'(^|;)(?=[ "]*[-=+@])', r"\1'", text)
