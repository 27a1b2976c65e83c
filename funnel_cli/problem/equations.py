"""The declared names, the parameters and definitions, and the dynamics."""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from funnel_cli.problem import caps
from funnel_cli.problem.document.schema import ProblemFile
from funnel_cli.problem.language.corners import Box
from funnel_cli.problem.language.evaluation import Scope
from funnel_cli.problem.language.exact_arithmetic import Algebra
from funnel_cli.problem.language.matrices import array, as_vector, shapes
from funnel_cli.problem.language.parsing import canonical, is_name
from funnel_cli.problem.language.scalar_functions import refuse_jumps
from funnel_cli.problem.language.substitution import substitution
from funnel_cli.problem.reader import Reader, refusal
from funnel_cli.problem.types import Source
from funnel_cli.problem.uncertain import drifting, read_ranges
from funnel_cli.problem.wording import listed, quoted, shape_words, shortened

_VARIABLES = ("state", "input", "disturbance")


def declare(file: ProblemFile, source: Source) -> Reader:
    """A reader that knows every name of the problem."""
    _check_counts(file, source)
    kinds: dict[str, str] = {}
    keys: dict[str, str] = {}
    for kind, key, name in _declarations(file):
        if not is_name(name) or len(name) > caps.NAME_LENGTH:
            raise source.error(
                key,
                f"{quoted(name)} cannot name a {kind}. Use up to {caps.NAME_LENGTH} letters, "
                "digits and underscores, with no digit first, and commas between names.",
            )
        if name in kinds:
            raise source.error(
                key,
                f"the {kind} {quoted(name)} is declared twice: it is also among the "
                f"{kinds[name]}s at {source.where(keys[name])}. Rename one of them.",
            )
        kinds[name], keys[name] = kind, key

    scope = Scope(Algebra(), kinds)
    scope.values |= {n: array(sp.Symbol(n)) for n, kind in kinds.items() if kind in _VARIABLES}
    reader = Reader(source, scope, tuple(map(canonical, file.states)))
    for name, written in file.parameters.items():
        scope.values[canonical(name)] = reader.constant(f"parameters.{name}", written)
    if ranges := read_ranges(file, reader):
        # Until the dynamics are exported, an uncertain parameter's symbol is its true value.
        reader = replace(reader, ranges=ranges)
        scope.evaluated.clear()
        for name, written in file.parameters.items():
            symbol = sp.Symbol(canonical(name))
            value = reader.value(f"parameters.{name}", written)
            scope.values[symbol.name] = array(symbol) if symbol in ranges else value
        _refuse_pinned_followers(file, reader)
    for name, written in file.definitions.items():
        scope.values[canonical(name)] = reader.value(f"definitions.{name}", written)
    return reader


def _refuse_pinned_followers(file: ProblemFile, reader: Reader) -> None:
    """A range of one value says that a parameter is fixed, so it must not follow another."""
    for name in file.uncertain:
        value = reader.scope.values[canonical(name)].item()
        if (
            sp.Symbol(canonical(name)) not in reader.ranges
            and reader.scope.algebra.export(value).free_symbols
        ):
            raise reader.error(
                f"uncertain.{name}",
                f"is one value, but {name} is defined from an uncertain parameter. Write it as a "
                "number under parameters to fix it, or remove this range to let it follow.",
            )


def _declarations(file: ProblemFile) -> Iterator[tuple[str, str, str]]:
    """The kind, the dotted key and the name of each."""
    lists = [("state", "states", file.states), ("input", "inputs", file.inputs)]
    for group, names in _groups(file).items():
        lists.append(("disturbance", f"disturbances.{group}".rstrip("."), names))
    for kind, key, names in lists:
        for i, name in enumerate(names):
            yield kind, f"{key}.{i}", canonical(name)
    for kind in ("parameter", "definition"):
        for name in getattr(file, f"{kind}s"):
            yield kind, f"{kind}s.{name}", canonical(name)


def _groups(file: ProblemFile) -> dict[str, list[str]]:
    return file.disturbances if isinstance(file.disturbances, dict) else {"": file.disturbances}


def disturbance_names(file: ProblemFile) -> tuple[str, ...]:
    return tuple(canonical(name) for names in _groups(file).values() for name in names)


def read_groups(file: ProblemFile, reader: Reader) -> dict[str, tuple[str, ...]]:
    named = file.disturbances if isinstance(file.disturbances, dict) else {}
    groups: dict[str, tuple[str, ...]] = {}
    for written, names in named.items():
        key, group = f"disturbances.{written}", shortened(canonical(written))
        if not names:
            raise reader.error(key, "is empty. List the disturbances that share its unit ball.")
        if group in groups or sp.Symbol(group) in reader.ranges:
            raise reader.error(
                key, "has the name of an uncertain parameter or of another group. Rename it."
            )
        groups[group] = tuple(map(canonical, names))
    return groups


def _check_counts(file: ProblemFile, source: Source) -> None:
    if not file.states:
        raise refusal(source, "states", "is empty. Name at least one state.")
    lists = {"states": file.states, "inputs": file.inputs, "disturbances": disturbance_names(file)}
    for key, names in lists.items():
        if (count := len(names)) > caps.VARIABLES:
            raise refusal(
                source,
                key,
                f"has {count} names; the limit is {caps.VARIABLES}. Reduce the model.",
            )


def read_dynamics(file: ProblemFile, reader: Reader) -> tuple[sp.Expr, ...]:
    algebra = reader.scope.algebra
    in_w = substitution(algebra, {p: drifting(algebra, p, r) for p, r in reader.ranges.items()})
    derivatives: dict[int, sp.Expr] = {}
    seen: set[sp.Expr] = set()
    for names, written in file.dynamics.items():
        key = f"dynamics.{names}"
        states = [reader.state(key, name) for name in names.split(",")]
        value = as_vector(reader.value(key, written))
        if value.ndim > 1 or value.size != len(states):
            needed = shape_words((len(states),) if len(states) > 1 else ())
            raise reader.error(
                key, f"is {shapes(value)}, but its key needs {needed}. Give one entry a state."
            )
        for state, derivative in zip(states, value.flat, strict=True):
            if state in derivatives:
                name = quoted(reader.states[state])
                raise reader.error(key, f"gives {name} a second derivative. Keep one of them.")
            with reader.blaming(key):
                refuse_jumps(algebra, derivative, but="sign")
                Box(algebra, reader.ranges).check_defined(derivative, seen)
                derivatives[state] = in_w(derivative)
    missing = [quoted(name) for i, name in enumerate(reader.states) if i not in derivatives]
    if missing:
        raise reader.error(
            "dynamics",
            f"is missing the derivative of {listed(missing, 'and')}. Add a line for each state.",
        )
    return tuple(algebra.export(derivatives[i]) for i in range(len(reader.states)))
