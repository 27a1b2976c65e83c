"""JSON and YAML text to plain lists and mappings. No tag is obeyed, so nothing can be run."""

import json
import re
from collections.abc import Sequence
from typing import Any

import yaml

from funnel_cli.errors import InputError
from funnel_cli.trajectory.files.formats.npy import SAVE_NUMBERS
from funnel_cli.trajectory.files.formats.trees import tree_contents
from funnel_cli.trajectory.files.tables import MAX_DEPTH, MAX_ROWS, Contents, quoted, require_few

MAX_ITEMS = 2_000_000  # values, lists and mappings, each of which takes about 100 bytes

_JSON = re.compile(r"""\s*(\{\s*["']|\[\s*[\[{])""")
_YAML = re.compile(r"""---|%YAML|-\s|[\[{]|[\w"'][^:,;\t\n]{0,100}:(\s|$)""")
_FIRST_LINE = re.compile(r"^[ \t]*([^#\s].{0,200})", re.M)
_PREAMBLE = re.compile(r"(?:[ \t]*(?:```|//)[^\n]*\n){1,200}")
_SPACE = re.compile(r"\s*")
_WORDS = {"": None, "~": None, "null": None, ".nan": "nan", ".inf": "inf", "-.inf": "-inf"}


class _Malformed(InputError):
    """The text is not JSON or YAML, though it may still be a table."""


def _require_few_items(name: str, text: str, marks: Sequence[str]) -> None:
    """Counted in the text, so that a file that is too large is refused at once."""
    require_few(name, sum(map(text.count, marks)), MAX_ITEMS, "values")


def _refuse_depth(name: str) -> None:
    require_few(name, MAX_DEPTH + 1, MAX_DEPTH, "levels of nesting")


def _mapping(name: str, pairs: Sequence[tuple[Any, Any]]) -> dict[str, Any]:
    mapping = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise _Malformed(f"{name}: a key is a list or a mapping. Give each value a name.")
        if key in mapping:
            raise InputError(f"{name}: the key {quoted(key)} is given twice. Keep one.")
        mapping[key] = value
    return mapping


def _json(name: str, text: str) -> list[Any]:
    """One document, or one on each line."""
    _require_few_items(name, text, ",[{")
    decoder = json.JSONDecoder(parse_int=float, object_pairs_hook=lambda p: _mapping(name, p))
    documents: list[Any] = []
    at = 0
    try:
        while (space := _SPACE.match(text, at)) and space.end() < len(text):
            document, at = decoder.raw_decode(text, space.end())
            documents.append(document)
            require_few(name, len(documents), MAX_ROWS, "rows")
    except RecursionError:
        _refuse_depth(name)
    except json.JSONDecodeError as error:
        raise _Malformed(
            f"{name}:{error.lineno}: this is not valid JSON ({error.msg}). Correct it, or save "
            "the file again."
        ) from None
    return documents


def _require_plain(name: str, event: Any) -> None:
    tag = getattr(event, "tag", None) or ""
    if ":python/" in tag and not tag.endswith(("/tuple", "/list", "/dict", "/float")):
        raise InputError(
            f"{name}:{event.start_mark.line + 1}: this is a Python object, which is never loaded "
            f"because it can run code. Save lists, as array.tolist() gives. {SAVE_NUMBERS}"
        )


def _built(name: str, text: str) -> list[Any]:
    """From the parser's events, so that depth and aliases are counted before they cost anything."""
    levels: list[tuple[list[Any], Any, int]] = [([], None, 0)]  # items, their start, the count then
    anchors: dict[str, tuple[Any, int]] = {}
    count = 0
    events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    for number, event in enumerate(events):
        if number == 1000:  # no table under a title gets this far
            _require_few_items(name, text, (",", "[", "{", "- ", ": "))
        _require_plain(name, event)
        node: Any
        start: Any = event
        before = count
        if isinstance(event, yaml.ScalarEvent):
            node, count = _WORDS.get(event.value.lower(), event.value), count + 1
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise yaml.MarkedYAMLError(problem="unknown alias", problem_mark=start.start_mark)
            node, count = anchors[event.anchor][0], count + anchors[event.anchor][1]
        elif isinstance(event, yaml.CollectionStartEvent):
            levels.append(([], event, count))
            require_few(name, len(levels) - 1, MAX_DEPTH, "levels of nesting")
            continue
        elif isinstance(event, yaml.CollectionEndEvent):
            (node, start, before), count = levels.pop(), count + 1
            if isinstance(event, yaml.MappingEndEvent):
                keys = ("" if key is None else key for key in node[::2])
                node = _mapping(name, list(zip(keys, node[1::2], strict=True)))
        else:
            continue
        require_few(name, count, MAX_ITEMS, "values")
        if start.anchor:
            anchors[start.anchor] = node, count - before
        levels[-1][0].append(node)
    return [document for document in levels[0][0] if document is not None]


def _yaml(name: str, text: str) -> list[Any]:
    try:
        # OpenCV's first line, "%YAML:1.0", is not YAML.
        return _built(name, re.sub(r"\A%YAML:.*", "", text))
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        if "nesting" in (problem or ""):  # libyaml has a limit of its own, and reads ahead
            _refuse_depth(name)
        raise _Malformed(
            f"{name}{f':{mark.line + 1}' if mark else ''}: this is not valid YAML "
            f"({problem or 'it holds a control character'}). Correct it, or save the file again."
        ) from None


def open_document(name: str, text: str, suffix: str) -> Contents | None:
    """None if the text may be a table instead."""
    # Blank lines stand in for a fence or for comments above, so that lines keep their numbers.
    if preamble := _PREAMBLE.match(text):
        text = "\n" * preamble[0].count("\n") + text[preamble.end() :].rstrip().removesuffix("```")
    first = _FIRST_LINE.search(text[:100_000])
    parsers = [_json] if text.lstrip()[:1] in ("[", "{") else []
    parsers += [_yaml] if first and _YAML.match(first[1]) else []
    errors = []
    for parse in parsers:
        try:
            documents = parse(name, text)
        except _Malformed as error:
            errors.append(error)
            continue
        if documents and all(isinstance(document, list | dict) for document in documents):
            return tree_contents(name, documents[0] if len(documents) == 1 else documents)
    if errors and (_JSON.match(text) or suffix in (".json", ".jsonl", ".yaml", ".yml")):
        raise errors[-1 if suffix in (".yaml", ".yml") else 0]
    return None
