"""Guessing which word was meant."""

import difflib
import unicodedata
from collections.abc import Iterable


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that the word most resembles, in any letter case, if one is close."""
    folded = {_fold(choice): choice for choice in choices}
    close = difflib.get_close_matches(_fold(word[:200]), folded, n=1, cutoff=0.65)
    return folded[close[0]] if close else None


def _fold(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold()
