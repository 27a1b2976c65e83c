"""Text for any terminal: no control codes from users' files, no encoding errors, no broken pipe."""

import codecs
import io
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from funnel_cli.errors import InputError

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SPELLINGS = {
    **{"≤": "<=", "≥": ">=", "⪯": "<=", "⪰": ">=", "±": "+/-", "−": "-", "–": "-", "—": "-"},
    **{"→": "->", "×": "x", "·": "*", "‖": "|", "⁻": "^-", "²": "^2", "ᵀ": "'", "λ": "lambda"},
    **{"’": "'", "\u0304": "bar", "\u0307": "dot", "√": "sqrt", "∞": "inf", "≈": "~"},
}


def _spell(character: str) -> str:
    """The nearest ASCII to a character."""
    if character.isascii():
        return character
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if (parts := unicodedata.normalize("NFKD", character)) != character:
        return "".join(map(_spell, parts))
    if (name := unicodedata.name(character, "")).startswith("GREEK"):
        return name.split()[-1].lower()
    return "" if unicodedata.combining(character) else ascii(character)[1:-1]


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


def tolerate_any_encoding() -> None:
    """Makes the standard streams spell out what they cannot encode: λ ≤ 1 as lambda <= 1."""
    codecs.register_error("funnel.spell", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="funnel.spell")


def printable(text: str) -> str:
    """The text with every character that would steer a terminal shown as an escape."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def write_line(stream: TextIO | None, text: str) -> None:
    """A reader that has left, as in `funnel … | head`, changes neither work nor exit code."""
    if stream is None:
        return
    try:
        stream.write(printable(text) + "\n")
        stream.flush()
    except OSError as error:
        _discard(stream)
        if not isinstance(error, BrokenPipeError) and stream is not sys.stderr:
            raise InputError(f"cannot write to standard output: {error.strerror}.") from error


def _discard(stream: TextIO) -> None:
    """Sends whatever is still written to `stream` nowhere."""
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def echo(text: str = "", *, err: bool = False) -> None:
    """Prints plain text: nothing in it is markup."""
    write_line(sys.stderr if err else sys.stdout, text)


def table(rows: Sequence[Sequence[str]], *, indent: int = 2) -> str:
    """Rows of cells as aligned columns."""
    cells = [[printable(" ".join(cell.split())) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return "\n".join(" " * indent + line for line in lines)


@contextmanager
def progress(first: str = "working") -> Iterator[Callable[[str], None]]:
    """Yields a function that reports on standard error: a spinner on a terminal, else lines."""
    if sys.stderr is None or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield lambda message: echo(message, err=True)
        return

    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True)
    spinner = "dots" if console.encoding.startswith("utf") else "line"
    with console.status(Text(printable(first)), spinner=spinner) as status:
        yield lambda message: status.update(Text(printable(message)))
