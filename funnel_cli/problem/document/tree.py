"""YAML as a tree that knows where each value was written.

Scalars stay text, so YAML's own guesses never apply: `1e-3` is a number and `on` is a name
because of the keys that they stand under.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from funnel_cli.errors import InputError
from funnel_cli.problem import caps
from funnel_cli.problem.wording import quoted, shortened

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "seq", "map")}


class Quoted(str):
    """A scalar written in quotes: never null, and never a column's number."""


def is_null(value: object) -> bool:
    return not isinstance(value, Quoted) and value in (None, "", "~", "null", "Null", "NULL")


@dataclass
class Entry:
    value: "str | list[Entry] | dict[str, Entry]"
    place: str  # such as "car.yaml:12"
    lines: tuple[tuple[str, str], ...] = ()  # the place and text of each, if YAML folded several

    def data(self) -> Any:
        """The same tree as plain lists, dictionaries and text."""
        if isinstance(self.value, dict):
            return {key: entry.data() for key, entry in self.value.items()}
        if isinstance(self.value, list):
            return [entry.data() for entry in self.value]
        return self.value

    def descendants(self, prefix: str = "") -> Iterator[tuple[str, "Entry"]]:
        """Everything below this entry, with its dotted key."""
        if not isinstance(self.value, str):
            children = self.value.items() if isinstance(self.value, dict) else enumerate(self.value)
            for key, entry in children:
                yield f"{prefix}{key}", entry
                yield from entry.descendants(f"{prefix}{key}.")


def read_document(text: str, place: Callable[[int], str]) -> Entry:
    """The tree of a YAML text. `place` names a line, counted from 1."""
    if len(text) > caps.FILE_BYTES:
        raise too_large(place(1))
    text = _plain_spacing(text)
    if unprintable := yaml.reader.Reader.NON_PRINTABLE.search(text):
        line = text.count("\n", 0, unprintable.start()) + 1
        raise InputError(
            f"{place(line)}: YAML does not allow the character {quoted(unprintable[0])}. Delete it."
        )
    try:
        _check_size(text, place)
        root = yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, place) from None
    return Entry("", place(1)) if root is None else _Converter(text, place).entry(root, 0)


def too_large(place: str) -> InputError:
    return InputError(
        f"{place}: the problem is larger than the limit of {caps.FILE_BYTES // 10**6} MB. "
        "Check that this is the problem file: a trajectory belongs in a file of its own."
    )


def _plain_spacing(text: str) -> str:
    """Undo what editors and web pages do to white space. Line numbers are kept."""
    text = re.sub("\r\n?", "\n", text)
    text = re.sub("[\u200b\u2060\ufeff]", "", text)
    text = re.sub("[\u00a0\u2002-\u200a\u202f\u3000]", " ", text)
    text = re.sub(r"(?m)^[ \t]+(?=#|$)", "", text)
    if not re.search("(?m)^ ", text):  # beside indents of spaces, a tab's width is anyone's guess
        text = re.sub(r"(?m)^\t+", lambda tabs: "  " * len(tabs[0]), text)
    return re.sub(r"(?<=[-:])\t", " ", text)


def _check_size(text: str, place: Callable[[int], str]) -> None:
    """Look at the events first, because building the node tree recurses without limit."""
    depth = aliases = 0
    for count, event in enumerate(yaml.parse(text, _LOADER)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        line = event.start_mark.line + 1 if event.start_mark else 1
        _check_limits(place(line), depth, count // 2, aliases=aliases)


def _check_limits(
    place: str, depth: int, entries: int, *, aliases: int = 0, characters: int = 0
) -> None:
    for count, limit, what in (
        (depth, caps.NESTING, "levels of nesting"),
        (entries, caps.ENTRIES, "values, with aliases expanded"),
        (characters, caps.FILE_BYTES, "characters, with aliases expanded"),
        (aliases, caps.ALIASES, "aliases"),
    ):
        if count > limit:
            raise InputError(
                f"{place}: the YAML passes the limit of {limit:,} {what}. "
                "Use parameters and definitions to name what is repeated."
            )


def _syntax_error(
    error: yaml.MarkedYAMLError, text: str, place: Callable[[int], str]
) -> InputError:
    lines = text.rstrip("\n").split("\n")
    context = error.context or ""
    # An unclosed bracket or quote is noticed far from where it opens.
    opened = any(word in context for word in ("flow seq", "flow map", "quoted", "simple key"))
    mark = error.context_mark if opened else error.problem_mark
    number = min(mark.line + 1 if mark else 1, len(lines))
    line = lines[number - 1]
    if re.match(r" *\t", line):
        remedy = "Indent with spaces, not tabs."
    elif line.startswith("```"):
        remedy = "Remove the lines of the Markdown code fence."
    elif "depth" in (error.problem or ""):
        remedy = f"The limit is {caps.NESTING} levels of nesting."
    elif re.search(r":\s+(- |[*@])", line):
        remedy = 'Put a value in quotes if it starts with "- ", "*" or "@".'
    elif "document" in context:
        remedy = "Keep one problem in each file."
    elif "quoted" in context:
        remedy = "Close the quote, and put text with backslashes in single quotes."
    elif "[" in line or "{" in line:
        remedy = (
            "Close every bracket, and put an expression in quotes if it starts with a bracket "
            "or has one inside a [list]."
        )
    else:
        remedy = 'Check the indentation, and that each key is followed by ": ".'
    cause = ", ".join(filter(None, [context, error.problem]))
    return InputError(
        f"{place(number)}: {quoted(line.strip())} is not valid YAML "
        f"({shortened(cause, 200)}). {remedy}"
    )


class _Converter:
    """Copies PyYAML's nodes, so that an override of an alias leaves its anchor alone."""

    def __init__(self, text: str, place: Callable[[int], str]) -> None:
        self._lines, self._place = re.split("[\n\x85\u2028\u2029]", text), place
        self._count = self._characters = 0

    def _where(self, node: yaml.Node) -> str:
        return self._place(node.start_mark.line + 1)

    def entry(self, node: yaml.Node, depth: int, place: str = "") -> Entry:
        place = place or self._where(node)
        self._count += 1
        self._characters += len(node.value) if isinstance(node, yaml.ScalarNode) else 0
        _check_limits(place, depth, self._count, characters=self._characters)
        if node.tag == "tag:yaml.org,2002:null":
            return Entry("", place)
        if node.tag not in _TAGS:
            raise InputError(f"{place}: the YAML tag {quoted(node.tag)} is not allowed. Remove it.")
        if isinstance(node, yaml.ScalarNode):
            if re.search("[\0\ud800-\udfff\ufffd]", node.value):
                raise InputError(
                    f"{place}: {quoted(node.value)} has characters in an unknown encoding. "
                    "Type them again, and save the file as UTF-8."
                )
            if node.style in ("|", ">"):  # only quotes show that several lines are one chain
                first = node.start_mark.line + 1
                last = node.end_mark.line + bool(node.end_mark.column)
                numbered = enumerate(map(str.strip, self._lines[first:last]), first + 1)
                lines = tuple((self._place(number), line) for number, line in numbered if line)
                return Entry(Quoted(node.value), place, lines)
            if node.style:
                return Entry(Quoted(node.value), place)
            return Entry(node.value, place, self._folded(node))
        if isinstance(node, yaml.SequenceNode):
            return Entry([self.entry(item, depth + 1) for item in node.value], place)
        return Entry(self._mapping(node, depth + 1), place)

    def _folded(self, node: yaml.Node) -> tuple[tuple[str, str], ...]:
        start, end = node.start_mark, node.end_mark
        if start.line == end.line:
            return ()
        lines = self._lines[start.line : end.line + 1]
        lines[0], lines[-1] = lines[0][start.column :], lines[-1][: end.column]
        numbered = enumerate(map(str.strip, lines), start.line + 1)
        return tuple((self._place(number), line) for number, line in numbered if line)

    def _mapping(self, node: Any, depth: int) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        for key_node, value_node in node.value:
            place = self._where(key_node)
            key = _key_text(self.entry(key_node, depth))
            if node.flow_style and key.isdecimal() and value_node.value == "":
                raise InputError(
                    f'{place}: a comma cuts a number before {quoted(key)}. Write 0.5, not "0,5".'
                )
            if key in entries:
                raise InputError(
                    f"{place}: the key {quoted(key)} is a duplicate of the one at "
                    f"{entries[key].place}. Remove one of them."
                )
            entries[key] = self.entry(value_node, depth, place)
        return _merged(entries.pop("<<")) | entries if "<<" in entries else entries


def _key_text(key: Entry) -> str:
    """A key as text. `[a, b]` is another way to write `a, b`."""
    parts: list[Any] = key.data() if isinstance(key.value, list) else [key.value]
    if not all(isinstance(part, str) for part in parts):
        raise InputError(f"{key.place}: a key must be a name. Check the brackets on this line.")
    return ", ".join(parts).strip()


def _merged(merge: Entry) -> dict[str, Entry]:
    """What YAML's `<<` brings in. Of several mappings, the first wins."""
    entries: dict[str, Entry] = {}
    for source in merge.value if isinstance(merge.value, list) else [merge]:
        if not isinstance(source.value, dict):
            raise InputError(f'{merge.place}: "<<" merges mappings only. Give it an alias of one.')
        entries |= {key: entry for key, entry in source.value.items() if key not in entries}
    return entries


class _Dumper(yaml.SafeDumper):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012  # so `0.5` needs no quotes

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(
    Quoted, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
)
_Dumper.add_representer(
    str,
    lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text or "null"),
)
_Dumper.add_representer(
    dict, lambda dumper, entries: dumper.represent_mapping("tag:yaml.org,2002:map", entries, False)
)


def write_document(data: Any) -> str:
    """YAML text that `read_document` turns into this data again."""
    return yaml.dump(
        data,
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=caps.FILE_BYTES,
    )
