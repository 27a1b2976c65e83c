"""Problems from Python objects.

They become YAML and are read like any file, so that a saved result holds its whole problem.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from funnel_cli.problem.document.overrides import assign
from funnel_cli.problem.document.rendering import name_of, rendered
from funnel_cli.problem.document.tree import Entry, read_document, write_document
from funnel_cli.problem.intent import check_intent
from funnel_cli.problem.loading import Origin, interpret, parameter_names
from funnel_cli.problem.reader import refusal
from funnel_cli.problem.types import Problem, Samples, Source
from funnel_cli.problem.wording import Mistake, shortened
from funnel_cli.support.arrays import Array

Names: TypeAlias = Iterable[sp.Symbol | str] | sp.Symbol | str

_BUILT = Origin("build_problem")


def build_problem(
    *,
    states: Names,
    inputs: Names = (),
    dynamics: Any,
    t: ArrayLike | None = None,
    x: ArrayLike | None = None,
    u: ArrayLike | None = None,
    disturbances: Names | Mapping[str, Names] = (),
    constraints: Any = (),
    **keys: Any,
) -> Problem:
    """A problem from SymPy expressions and the arrays t (n,), x (n, nx) and u (n, nu).

    `dynamics` lists the derivatives in the order of `states`, or maps each state to its own.
    `constraints` are SymPy relations or text. Symbols count by name, and one named t is the time
    unless it is declared. Any other key of the problem file may be given, such as
    `funnel={"max": {theta: 0.3}}`.
    """
    variables = {"states": states, "inputs": inputs, "disturbances": disturbances}
    data: dict[str, Any] = {}
    declared: list[str] = []
    for key, given_names in variables.items():
        names = _rendered(_BUILT, key, given_names)
        data[key] = names if isinstance(names, dict) else _listed(names)
        groups = names.values() if isinstance(names, dict) else [names]
        declared += [str(name) for group in groups for name in _listed(group)]
    for key in ("parameters", "definitions"):
        declared += _rendered(_BUILT, key, keys.get(key) or ())
    given = {"dynamics": dynamics, "constraints": _conjuncts(constraints), **keys}
    written = data | {key: _rendered(_BUILT, key, value, declared) for key, value in given.items()}
    written["dynamics"] = _by_state(written["states"], written["dynamics"])

    text = write_document(written)
    root = read_document(text, lambda line: _BUILT.file)
    check_intent(root)
    problem = interpret(root, text=text, source=_BUILT, name="problem")
    if t is None and x is None and u is None:
        return problem
    samples = _samples(problem, t, x, u)
    return replace(problem, trajectory=replace(problem.trajectory, samples=samples))


def _rendered(source: Source, key: str, value: Any, declared: Collection[str] = ()) -> Any:
    try:
        return rendered(value, declared)
    except Mistake as mistake:
        raise refusal(source, key, str(mistake)) from None


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value == "null" else [value]


def _conjuncts(constraints: Any) -> list[Any]:
    if isinstance(constraints, sp.And):
        constraints = constraints.args
    if isinstance(constraints, str | Mapping) or not isinstance(constraints, Iterable):
        return [] if constraints is None else [constraints]
    return [part for item in constraints for part in _conjuncts(item)]


def _by_state(states: list[Any], dynamics: Any) -> dict[str, Any]:
    if isinstance(dynamics, dict):
        return dynamics
    derivatives = _listed(dynamics)
    if len(derivatives) != len(states):
        raise refusal(
            _BUILT,
            "dynamics",
            f"has {len(derivatives)} entries for {len(states)} states. Give one for each state.",
        )
    return dict(zip(map(name_of, states), derivatives, strict=True))


def _samples(problem: Problem, t: Any, x: Any, u: Any) -> Samples:
    options = problem.trajectory
    if options.file or options.files or options.at is not None:
        named = "a file" if options.at is None else "an equilibrium"
        raise refusal(_BUILT, "trajectory", f"names {named}, but arrays are given too. Keep one.")
    states = _signals("x", x, problem.nx, None if t is None else _numbers("t", t).size)
    count = len(states)
    if t is None and (options.dt or options.duration):
        t = np.linspace(0, options.duration or (options.dt or 0) * (count - 1), count)
    times = _numbers("t", t).ravel()
    if {*problem.inputs} <= {*options.missing} and (u is None or not np.size(u)):
        return Samples(times, states, np.full((count, problem.nu), np.nan))
    inputs = _signals("u", u, problem.nu, count, count - 1)
    if len(inputs) < count:
        inputs = np.concatenate([inputs, inputs[-1:]])
    return Samples(times, states, inputs)


def _numbers(key: str, given: Any) -> Array:
    if given is None:
        raise refusal(_BUILT, key, "is missing. Give all of the arrays t, x and u.")
    try:
        return np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise refusal(_BUILT, key, "is not an array of real numbers. Convert it to one.") from None


def _signals(key: str, given: Any, width: int, *counts: int | None) -> Array:
    """One row a sample. An array that fits only the other way round is turned."""
    values = _numbers(key, given)
    matrix = np.atleast_2d(values) if values.ndim != 1 else values[:, None]
    for option in (matrix, matrix.T):
        if option.shape[1:] == (width,) and (None in counts or len(option) in counts):
            return option
    raise refusal(
        _BUILT,
        key,
        f"has the shape {values.shape}. Give ({counts[0] or 'n'}, {width}): a row for each time.",
    )


def with_overrides(problem: Problem, overrides: Mapping[str, Any]) -> Problem:
    """The problem with a new value at each dotted key. None removes a key.

    The name, the folder that paths are relative to, and samples given as arrays all stay.
    """
    if not overrides:
        return problem
    source = problem.source
    root = read_document(problem.text, lambda line: source.file)
    for key, entry in root.descendants():
        entry.place = source.where(key)
    original, before = parameter_names(root), _resolved_keys(root)
    for key, value in overrides.items():
        assign(root, key, _override(source, key, value, [*problem.names, *original]))
    if any(key.strip().startswith("constraints") for key in overrides):
        check_intent(root)
    changed = interpret(
        root,
        text=write_document(root.data()),
        source=Origin.of(root, source.file, source.folder if isinstance(source, Origin) else None),
        name=problem.name,
        added=parameter_names(root) - original,
    )
    kept = {key for key, written in _resolved_keys(root).items() if written == before[key]}
    if {"trajectory.file", "trajectory.files"} <= kept and changed.trajectory.at is None:
        old = problem.trajectory
        options = replace(changed.trajectory, file=old.file, files=old.files, samples=old.samples)
        changed = replace(changed, trajectory=options)
    if "funnel.exit" in kept:
        changed = replace(changed, exit_into=problem.exit_into)
    return replace(changed, name=problem.name) if "name" in kept else changed


def _resolved_keys(root: Entry) -> dict[str, Any]:
    """What is written at the keys of which a Problem may know more than its text does."""
    entries = dict(root.descendants())
    if "trajectory" in entries and isinstance(entries["trajectory"].value, str):
        entries["trajectory.file"] = entries["trajectory"]
    keys = ("name", "trajectory.file", "trajectory.files", "funnel.exit")
    return {key: entries[key].data() if key in entries else None for key in keys}


def _override(source: Source, key: str, value: Any, declared: Collection[str]) -> Entry:
    place = f"{source.file}: override of {shortened(key)}"
    text = write_document(_rendered(Source(place), key, value, declared))
    return read_document(text, lambda line: place)
