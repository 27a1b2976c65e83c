"""Checks a YAML tree against the schema, and words pydantic's findings for people."""

from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from funnel_cli.errors import InputError
from funnel_cli.problem.document import schema
from funnel_cli.problem.types import Source
from funnel_cli.problem.wording import listed, quoted, shortened, suggestion

_EXPECTED = {
    "string_type": "a single value",
    "list_type": 'a list, written [a, b] or as lines that start with "- "',
    "dict_type": 'a mapping of "key: value" lines',
    "model_type": 'a mapping of "key: value" lines',
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}
_SECTIONS: dict[str, type[schema.Section]] = {
    "at the top level, without indentation": schema.ProblemFile,
    "under funnel": schema.FunnelSection,
    "under trajectory": schema.TrajectorySection,
    "under controller": schema.ControllerSection,
    "under method": schema.MethodSection,
}


def check_structure(data: Any, source: Source) -> schema.ProblemFile:
    try:
        return schema.ProblemFile.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
        # What is missing is often the result of another mistake, so it comes last.
        raise _worded(min(errors, key=lambda e: e["type"] == "missing"), source) from None


def check_key(path: list[str], source: Source) -> None:
    """Refuse a dotted key that no problem can have, as far as its first two parts show."""
    sections = (schema.ProblemFile, _SECTIONS.get(f"under {path[0]}"))
    for depth, (key, section) in enumerate(zip(path, sections, strict=False)):
        if section and key not in section.known_keys():
            raise _unknown_key(path[:depth], source, key, section.known_keys())


def _worded(error: ErrorDetails, source: Source) -> InputError:
    path = [str(part) for part in error["loc"] if part not in schema.SHAPES]
    key, kind = ".".join(path), error["type"]
    if kind == "unknown_key":
        return _unknown_key(path, source, **error["ctx"])
    if kind == "missing":
        owner = ".".join(path[:-1]) or "the problem"
        return source.error(key, f'{owner} has no "{path[-1]}". Add that key, with a value.')
    if kind == "value_error":
        return source.error(key, f"{shortened(key)} {error['ctx']['error']}")
    expected = _EXPECTED.get(kind, error["msg"])
    return source.error(key, f"{shortened(key)} is {_found(error['input'])}. Make it {expected}.")


def _unknown_key(path: list[str], source: Source, key: str, known: list[str]) -> InputError:
    homes = [where for where, model in _SECTIONS.items() if key in model.known_keys()]
    remedy = f"It belongs {homes[0]}." if homes else suggestion(key, known, f"Use {listed(known)}.")
    return source.error(
        ".".join([*path, key]),
        f"{'.'.join(path) or 'the problem'} has the unknown key {quoted(key)}. {remedy}",
    )


def _found(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    return quoted(str(value))
