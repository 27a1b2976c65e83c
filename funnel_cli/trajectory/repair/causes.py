"""Guesses why samples miss the dynamics, by undoing each common mistake and looking again."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import sympy as sp

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.repair.holds import Flight, input_ends
from funnel_cli.trajectory.scales import points

_INTERVALS = 300  # enough to judge a guess
_CONVINCING = 0.35  # a guess must leave at most this share of the misfit
_FACTORS = {
    180 / np.pi: "in degrees, where the dynamics need radians",
    30 / np.pi: "in revolutions a minute, where the dynamics need radians a second",
    **{f: f"in other units, {f:g} times what the dynamics need" for f in (1e-3, 1e-2, 1e2, 1e3)},
}
_RULES = {"Euler": 0.0, "trapezoidal": 0.5, "backward Euler": 1.0}  # the weight of a step's end

# A mistake in words, and the intervals' ends (2, m, nx + nu + 1) with it undone. Time is last.
Guess = tuple[str, Array]


def _sides(problem: Problem, ends: Array) -> tuple[Array, Array]:
    """Each state's change over each interval: in the data, and by the trapezoidal rule."""
    x, u, t = ends[..., : problem.nx], ends[..., problem.nx : -1], ends[..., -1]
    return x[1] - x[0], problem.f(t, points(problem, x, u)).mean(axis=0) * (t[1] - t[0])[:, None]


def _misfit(data: Array, model: Array, scales: Array) -> Array:
    """For each state, from 0 (the two agree) to 1."""
    size = np.abs(data).sum(axis=0) + np.abs(model).sum(axis=0) + 0.05 * scales[: data.shape[1]]
    return np.nan_to_num(np.abs(data - model).sum(axis=0) / size, nan=1.0)


def _divided(ends: Array, columns: list[int], factor: float) -> Array:
    changed = ends.copy()
    changed[..., columns] /= factor
    return changed


def _angle_groups(problem: Problem) -> Iterator[list[int]]:
    """The signals that are angles, then those with their rates."""
    arguments = [a.args[0] for f in problem.dynamics for a in f.atoms(sp.sin, sp.cos, sp.tan)]
    inside = set().union(*(argument.free_symbols for argument in arguments))
    size = problem.nx + problem.nu
    group = [j for j in range(size) if problem.symbols[j] in inside or j in problem.angles]
    yield group
    driving = problem.f.depends[[j for j in group if j < problem.nx], :size].any(axis=0)
    yield sorted({*group, *np.flatnonzero(driving).tolist()})


def _guesses(problem: Problem, ends: Array) -> Iterator[Guess]:
    names = problem.states + problem.inputs
    for i, name in enumerate(problem.states):
        turned = ends.copy()
        turned[1, :, i] -= 2 * np.pi * np.round((ends[1, :, i] - ends[0, :, i]) / (2 * np.pi))
        yield f"{name} wraps round by 2π; list it under `angles`", turned
    for j, name in enumerate(names):
        yield f"{name} has the wrong sign", _divided(ends, [j], -1)
    if problem.nu > 1:
        inputs = list(range(problem.nx, len(names)))
        yield "the inputs have the wrong sign", _divided(ends, inputs, -1)
    for a, b in combinations(range(len(names)), 2):
        swapped = ends.copy()
        swapped[..., [a, b]] = ends[..., [b, a]]
        yield f"the columns of {names[a]} and {names[b]} are swapped (trajectory.columns)", swapped
    for group in [*([j] for j in range(len(names))), *_angle_groups(problem)]:
        subject = ", ".join(names[j] for j in group) + (" is" if len(group) == 1 else " are")
        for factor, words in _FACTORS.items():
            yield f"{subject} {words}", _divided(ends, group, factor)
    data, model = _sides(problem, ends)
    factors = np.abs(model).sum(axis=0) / np.abs(data).sum(axis=0)
    if (known := np.isfinite(factors) & (factors > 0)).any():
        factor = float(np.median(factors[known]))
        about = float(f"{factor:.2g}")
        words = f"the time steps are about {about:g} times what the dynamics need (units or dt)"
        yield words, _divided(ends, [-1], factor)


def coarse_rule(problem: Problem, flight: Flight, scales: Array) -> str | None:
    """The integration rule that the samples obey far better than they obey the dynamics."""
    t, x, u = flight.samples.t, flight.samples.x, flight.samples.u
    with np.errstate(all="ignore"):
        rates = problem.f(t, points(problem, x, u))
        for name, late in _RULES.items():
            step = np.diff(t)[:, None] * ((1 - late) * rates[:-1] + late * rates[1:])
            miss = np.abs(np.diff(x, axis=0) - step) / scales[: problem.nx]
            if miss.max() < 0.05 * min(flight.defect, 0.2):
                return name
    return None


def likely_cause(problem: Problem, flight: Flight, scales: Array) -> str:
    if rule := coarse_rule(problem, flight, scales):
        return (
            f"the optimiser's steps are too long for the {rule} rule, which the samples obey with "
            "these equations; plan again with more steps or a rule of higher order"
        )
    t, x = flight.samples.t, flight.samples.x
    first, last = input_ends(flight.samples.u, flight.hold)
    ends = np.array(
        [np.column_stack([x[:-1], first, t[:-1]]), np.column_stack([x[1:], last, t[1:]])]
    )
    spread = np.linspace(0, len(first) - 1, min(len(first), _INTERVALS)).astype(int)
    ends = ends[:, np.union1d(spread, flight.defects.argmax(axis=0))]

    with np.errstate(all="ignore"):
        data, model = _sides(problem, ends)
        misfit = _misfit(data, model, scales)
        worst = problem.states[int(misfit.argmax())]
        left = {
            words: _misfit(*_sides(problem, undone), scales).sum()
            for words, undone in _guesses(problem, ends)
        }
        negated = np.where(np.arange(problem.nx) == misfit.argmax(), -model, model)
        left[f"dynamics.{worst} has the wrong sign"] = _misfit(data, negated, scales).sum()
    least = min(left.values())
    if least < _CONVINCING * misfit.sum():
        best = sorted((words for words in left if left[words] <= 1.05 * least), key=len)
        return "; or ".join(best[:2])
    return (
        f"a wrong equation or parameter in dynamics.{worst} (check its signs), other units, "
        "the order of the columns, or too coarse an integration in the optimiser"
    )
