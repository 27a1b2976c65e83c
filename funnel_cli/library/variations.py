"""`--vary key=a,b,c`: the values of a parameter study, and their combinations."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from funnel_cli.errors import InputError

MOST_JOBS = 100_000

Variation = Mapping[str, str]  # dotted key → one value, in YAML

_BRACKETS = {"(": ")", "[": "]", "{": "}"}


def parse_vary(options: Iterable[str]) -> dict[str, list[str]]:
    """The values by key. A comma inside brackets or quotes belongs to its value."""
    values: dict[str, list[str]] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        listed = [value.strip() for value in _split(text, option)]
        if not key or not all(listed):
            raise InputError(
                f"--vary {option}: a key or a value is missing. Write dotted.key=a,b,c, as in "
                "--vary parameters.mass=1,1.5,2."
            )
        if key in values:
            raise InputError(f"--vary {option}: {key} is varied twice. List its values together.")
        values[key] = listed
    return values


def _split(text: str, option: str) -> Iterator[str]:
    start, awaited = 0, [""]  # what would close each bracket or quote that is open
    for i, character in enumerate(text):
        if character == awaited[-1]:
            awaited.pop()
        elif awaited[-1] in ("'", '"'):
            continue
        elif character in _BRACKETS:
            awaited.append(_BRACKETS[character])
        elif character in "'\"" and not text[i - 1 : i].isalnum():  # not an apostrophe
            awaited.append(character)
        elif character == "," and not awaited[-1]:
            yield text[start:i]
            start = i + 1
    if awaited[-1]:
        raise InputError(f"--vary {option}: a closing {awaited[-1]} is missing. Add it.")
    yield text[start:]


def combinations(vary: Mapping[str, Sequence[object]], problems: int) -> list[Variation]:
    """Every choice of one value for each key; the last key changes fastest."""
    values = [list(dict.fromkeys(map(str, listed))) for listed in vary.values()]
    count = problems * math.prod(map(len, values))
    if not 1 <= count <= MOST_JOBS:
        raise InputError(
            f"the problems and their variations make {count:,} jobs. "
            f"Give a batch from 1 up to the limit of {MOST_JOBS:,}."
        )
    return [dict(zip(vary, choice, strict=True)) for choice in itertools.product(*values)]


def settings(variation: Variation) -> list[str]:
    return [f"{key}={value}" for key, value in variation.items()]


def describe(file: Path, variation: Variation) -> str:
    """A job's name in messages."""
    return " ".join([str(file), *settings(variation)])
