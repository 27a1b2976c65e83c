"""The pieces of which messages about a problem file are made."""

import difflib
import unicodedata
from collections.abc import Iterable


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
    folded = {_fold(choice): choice for choice in choices}
    close = difflib.get_close_matches(_fold(word[:200]), folded, n=1, cutoff=0.65)
    return f"Did you mean {quoted(folded[close[0]])}?" if close else otherwise


def _fold(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold()


def shape_words(shape: tuple[int, ...]) -> str:
    if not shape:
        return "a scalar"
    return f"a vector of {shape[0]}" if len(shape) == 1 else f"a {shape[0]}x{shape[1]} matrix"
