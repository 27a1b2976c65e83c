"""Names, sentences and numbers as source text in which nothing of the user's can run."""

import json
import re
import textwrap
import unicodedata
from collections.abc import Sequence

import numpy as np

# With the longest suffix, this stays within the 63 characters that C99 tells apart.
_LONGEST_IDENTIFIER = 52


def c_identifier(name: str) -> str:
    """The prefix of everything that the header defines: `2-DoF arm` gives `funnel_2_DoF_arm`."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    word = re.sub(r"[^A-Za-z0-9_]+", "_", letters).strip("_")
    if not word[:1].isalpha():
        word = f"funnel_{word}"
    return word[:_LONGEST_IDENTIFIER].rstrip("_")


def remarks(sentences: Sequence[str], margin: str) -> str:
    lines = (line for text in sentences for line in textwrap.wrap(comment(text)[1:-1], 96))
    return "".join(f"{margin}{line}\n" for line in lines)


def literals(values: np.ndarray) -> str:
    text = ", ".join(map(repr, values.ravel().tolist()))
    return textwrap.indent(textwrap.fill(text, 96, break_on_hyphens=False), "    ")


def signals(array: str, names: Sequence[str], angles: Sequence[int]) -> str:
    return "".join(
        f" *   {array}[{i}]  {comment(name)}{', an angle in radians' * (i in angles)}\n"
        for i, name in enumerate(names)
    )


def comment(text: str) -> str:
    """Quoted ASCII on one line, with nothing that opens or ends a comment or makes a trigraph."""
    hazard = r"(?<=\*)/|/(?=\*)|(?<=\?)\?"
    return re.sub(hazard, lambda match: f"\\x{ord(match[0]):02x}", json.dumps(text))
