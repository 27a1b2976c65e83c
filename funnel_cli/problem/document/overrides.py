"""`--set dotted.key=VALUE`, applied to the YAML tree before anything is interpreted."""

import re

from funnel_cli.errors import InputError
from funnel_cli.problem import caps
from funnel_cli.problem.document.conformance import check_key
from funnel_cli.problem.document.tree import Entry, is_null, read_document
from funnel_cli.problem.types import Source
from funnel_cli.problem.wording import quoted, shortened

# A bare word under these keys is short for a mapping with this one key.
_SHORTHANDS = {"method": "name", "trajectory": "file"}


def apply_setting(root: Entry, setting: str, file: str) -> None:
    """Apply one `dotted.key=VALUE` of the command line, where VALUE is YAML."""
    place = f"{file}: --set {shortened(setting)}"
    key, equals, text = setting.partition("=")
    if not equals or not text.strip():
        raise InputError(
            f"{place}: there is no value. Write dotted.key=VALUE, as in "
            "--set funnel.intervals=20; the value null removes a key."
        )
    assign(root, key, read_document(text, lambda line: place))


def assign(root: Entry, key: str, new: Entry) -> None:
    """Put `new` at a dotted key, or remove that key if `new` is null."""
    path = [part.strip() for part in re.sub(r"\[(-?\d+)\]", r".\1", key).split(".")]
    if not all(path) or len(path) > caps.NESTING // 2:
        raise InputError(
            f"{new.place}: {quoted(key)} is not a key. Write one like funnel.intervals."
        )
    check_key(path, Source(new.place))  # or removing a misspelt key would pass in silence
    removing = is_null(new.value)
    parent = root
    for depth, part in enumerate(path):
        if isinstance(parent.value, str):
            if removing:
                return
            parent.value = _opened(parent, path[:depth], part, new.place)
        last = depth == len(path) - 1
        child = new if last else Entry("", new.place)
        if isinstance(parent.value, list):
            parent = _in_list(parent.value, part, child, last, removing)
        else:
            parent = _in_mapping(parent.value, part, child, last, removing)


def _opened(scalar: Entry, path: list[str], part: str, place: str) -> list | dict:
    """The list or mapping that replaces a scalar when a key below it is set."""
    if len(path) == 1 and path[0] in _SHORTHANDS and not is_null(scalar.value):
        return {_SHORTHANDS[path[0]]: Entry(scalar.value, scalar.place)}
    if path == ["method"]:  # the only method that has options
        return {"name": Entry("lipschitz", place)}
    if not is_null(scalar.value) and scalar.value != "auto":
        raise InputError(
            f"{place}: {shortened('.'.join(path))} is a single value, with no {quoted(part)} "
            "inside it. Set it as a whole."
        )
    return [] if part.isdecimal() else {}


def _in_list(items: list[Entry], part: str, child: Entry, last: bool, removing: bool) -> Entry:
    room = len(items) + (not removing)
    if not re.fullmatch(r"-?\d{1,9}", part) or not -len(items) <= int(part) < room:
        raise InputError(
            f"{child.place}: {quoted(part)} is not an index into this list of {len(items)}. "
            f"Count from 0; the index {len(items)} adds an item."
        )
    index = int(part)
    if last and removing:
        return items.pop(index)
    if index == len(items):
        items.append(child)
    elif last:
        items[index] = child
    return items[index]


def _in_mapping(
    entries: dict[str, Entry], part: str, child: Entry, last: bool, removing: bool
) -> Entry:
    key = next((k for k in entries if k.replace(" ", "") == part.replace(" ", "")), part)
    if removing:
        return entries.pop(key, child) if last else entries.get(key, child)
    if last or key not in entries:
        entries[key] = child
    return entries[key]
