"""Constraints that are valid as written, but almost certainly not what was meant."""

import re
from collections.abc import Iterator

from funnel_cli.errors import InputError
from funnel_cli.problem.document.tree import Entry
from funnel_cli.problem.wording import quoted

_BELOW, _ABOVE = re.compile("[<≤⩽≦]"), re.compile("[>≥⩾≧]")
_ENDS_A_VALUE = re.compile(r"[\w.)\]]$")


def check_intent(root: Entry) -> None:
    section = root.value.get("constraints") if isinstance(root.value, dict) else None
    for key, entry in section.descendants("constraints.") if section else ():
        if isinstance(entry.value, str):
            for place, complaint in (*_folds(entry), *_mixed(entry.value, entry.place)):
                raise InputError(f"{place}: {key} {complaint}")


def _compares(text: str) -> bool:
    return bool(_BELOW.search(text) or _ABOVE.search(text))


def _folds(entry: Entry) -> Iterator[tuple[str, str]]:
    """YAML joins a line that is indented too far to the one above, and its dash becomes a minus."""
    lines = [line for _, line in entry.lines]
    before = ""
    for k, (place, line) in enumerate(entry.lines):
        closed = sum(map(before.count, "([")) == sum(map(before.count, ")]"))
        whole = closed and _compares(before) and _ENDS_A_VALUE.search(before)
        if line[0] in "-−–" and whole and _compares("".join(lines[k:])):
            yield (
                place,
                f"runs on into the line {quoted(line)}, which YAML joins to the one above because "
                'of its indentation. Start it with "- " directly under the dash above. If the '
                "lines are one chain of inequalities, put it in quotes.",
            )
            return
        before += line


def _mixed(text: str, place: str) -> Iterator[tuple[str, str]]:
    if _BELOW.search(text) and _ABOVE.search(text):
        yield (
            place,
            f"is {quoted(text)}, a chain that mixes <= and >=. Give each inequality its own "
            "line, or keep to one direction, as in 0 <= v <= 2.",
        )
