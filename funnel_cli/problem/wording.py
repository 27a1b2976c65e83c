"""The pieces of which messages about a problem file are made."""

from collections.abc import Iterable

from funnel_cli.support.spelling import closest


class Mistake(Exception):
    """A fault in one value. The message continues a sentence that starts with the value's key."""


def shortened(text: str, width: int = 60) -> str:
    """Users' text on one line, with nothing that a terminal would act on."""
    if len(text) > width:
        text = text[: width - 3] + "..."
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(text: str) -> str:
    return f'"{shortened(text)}"'


def listed(words: Iterable[str], conjunction: str = "or") -> str:
    """`a, b or c`."""
    *rest, last = list(words) or ["nothing"]
    return f"{', '.join(rest)} {conjunction} {last}" if rest else last


def suggestion(word: str, choices: Iterable[str], otherwise: str = "") -> str:
    """`Did you mean …?` if a choice is close to the word, or else the given remedy."""
    close = closest(word, choices)
    return otherwise if close is None else f"Did you mean {quoted(close)}?"


def shape_words(shape: tuple[int, ...]) -> str:
    if not shape:
        return "a scalar"
    return f"a vector of {shape[0]}" if len(shape) == 1 else f"a {shape[0]}x{shape[1]} matrix"
