"""Guesses why samples miss the dynamics, by undoing each common mistake and looking again."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations, product

import numpy as np
import sympy as sp

from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.repair.collocation import Model
from funnel_cli.trajectory.repair.curve import first_curve
from funnel_cli.trajectory.repair.fitting import TOLERANCE, Goal, fit
from funnel_cli.trajectory.repair.holds import HOLDS, Flight, fly, input_ends
from funnel_cli.trajectory.scales import fastest_rate, points, signal_scales

_INTERVALS = 300  # enough to rank the guesses
_PROMISING = 0.35  # a guess that leaves at most this share of the misfit is put to the test
_TESTED = 4  # guesses, at most
_REMOVED = 0.1  # the share of the typical defect that may be left once a cause is undone
_FACTORS = {  # the mistake, and the unit that `trajectory.units` would convert
    180 / np.pi: ("in degrees, where the dynamics need radians", "deg"),
    30 / np.pi: ("in revolutions a minute, where the dynamics need radians a second", "rpm"),
    **{
        f: (f"in other units, {f:g} times what the dynamics need", "")
        for f in (1e-3, 1e-2, 1e2, 1e3)
    },
}
_ZEROS = {"π/2 more": np.pi / 2, "π/2 less": -np.pi / 2, "π more": np.pi}
_RULES = {"Euler": 0.0, "trapezoidal": 0.5, "backward Euler": 1.0}  # the weight of a step's end

# A mistake in words, and what undoes it in rows (x, u, t) whose first axis runs forward in time.
Guess = tuple[str, Callable[[Array], Array]]


def _sides(problem: Problem, ends: Array) -> tuple[Array, Array]:
    """Each state's change over each interval: in the data, and by the trapezoidal rule."""
    x, u, t = ends[..., : problem.nx], ends[..., problem.nx : -1], ends[..., -1]
    return x[1] - x[0], problem.f(t, points(problem, x, u)).mean(axis=0) * (t[1] - t[0])[:, None]


def _misfit(data: Array, model: Array, scales: Array) -> Array:
    """For each state, from 0 (the two agree) to 1."""
    size = np.abs(data).sum(axis=0) + np.abs(model).sum(axis=0) + 0.05 * scales[: data.shape[1]]
    return np.nan_to_num(np.abs(data - model).sum(axis=0) / size, nan=1.0)


def _divided(columns: list[int], factor: float, rows: Array) -> Array:
    changed = rows.copy()
    changed[..., columns] /= factor
    return changed


def _swapped(a: int, b: int, rows: Array) -> Array:
    changed = rows.copy()
    changed[..., [a, b]] = rows[..., [b, a]]
    return changed


def _shifted(column: int, by: float, rows: Array) -> Array:
    return rows + by * (np.arange(rows.shape[-1]) == column)


def _unwrapped(column: int, rows: Array) -> Array:
    changed = rows.copy()
    changed[..., column] = np.unwrap(rows[..., column], axis=0)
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
        if i not in problem.angles:
            yield f"{name} wraps round by 2π; list it under `angles`", partial(_unwrapped, i)
    for j, (words, turn) in product(next(_angle_groups(problem)), _ZEROS.items()):
        mistake = f"{names[j]} is measured from another zero than in the dynamics"
        if turn == np.pi:
            using = [f"dynamics.{names[i]}" for i in np.flatnonzero(problem.f.depends[:, j])]
            words += f"; or its sine and cosine have the wrong sign in {', '.join(using)}"
        yield f"{mistake}, which need {words}", partial(_shifted, j, turn)
    for j, name in enumerate(names):
        yield f"{name} has the wrong sign", partial(_divided, [j], -1)
    if problem.nu > 1:
        inputs = list(range(problem.nx, len(names)))
        yield "the inputs have the wrong sign", partial(_divided, inputs, -1)
    for a, b in combinations(range(len(names)), 2):
        words = f"the columns of {names[a]} and {names[b]} are swapped (trajectory.columns)"
        yield words, partial(_swapped, a, b)
    for group in filter(None, [*([j] for j in range(len(names))), *_angle_groups(problem)]):
        subject = ", ".join(names[j] for j in group) + (" is" if len(group) == 1 else " are")
        for factor, (words, unit) in _FACTORS.items():
            units = ", ".join(f"{names[j]}: {unit}" for j in group)
            remedy = f"; set trajectory.units to {{{units}}}" if unit else ""
            yield f"{subject} {words}{remedy}", partial(_divided, group, factor)
    data, model = _sides(problem, ends)
    factors = np.abs(model).sum(axis=0) / np.abs(data).sum(axis=0)
    if (known := np.isfinite(factors) & (factors > 0)).any():
        factor = float(np.median(factors[known]))
        about = float(f"{factor:.2g}")
        words = f"the time steps are about {about:g} times what the dynamics need (units or dt)"
        yield words, partial(_divided, [-1], factor)


def coarse_rule(problem: Problem, flight: Flight, scales: Array) -> str | None:
    """The integration rule that the samples obey far better than they obey the dynamics."""
    t, x, u = flight.samples.t, flight.samples.x, flight.samples.u
    motion = (np.abs(np.diff(x, axis=0)) / scales[: problem.nx]).max()  # rest obeys every rule
    with np.errstate(all="ignore"):
        rates = problem.f(t, points(problem, x, u))
        for name, late in _RULES.items():
            step = np.diff(t)[:, None] * ((1 - late) * rates[:-1] + late * rates[1:])
            miss = np.abs(np.diff(x, axis=0) - step) / scales[: problem.nx]
            if miss.max() < 0.05 * min(flight.defect, 0.2, motion):
                return name
    return None


def _is_removed(problem: Problem, rows: Array, defect: float) -> bool:
    """Whether these rows (x, u, t) follow the dynamics, where those as read had that defect."""
    samples = Samples(rows[:, -1], rows[:, : problem.nx], rows[:, problem.nx : -1])
    model = Model(problem, signal_scales(problem, samples), fastest_rate(problem, samples))
    flights = [fly(problem, samples, hold, model.scales, model.rate) for hold in HOLDS]
    flight = min(flights, key=lambda each: each.typical)
    if flight.typical > _REMOVED * defect:
        return False
    free = np.zeros((2, problem.nx), dtype=bool)
    goal = Goal(samples, free, problem.trajectory.tolerance or TOLERANCE)
    return fit(model, first_curve(flight, model.rate), goal).converged


def _causes(model: Model, flight: Flight) -> tuple[list[str], str]:
    """The mistakes whose undoing removes the defect, and the state that fits worst."""
    problem, scales, samples = replace(model.problem, repeat=False), model.scales, flight.samples
    rows = np.column_stack([samples.x, samples.u, samples.t])
    ends = np.array([rows[:-1], rows[1:]])
    ends[..., problem.nx : -1] = input_ends(samples.u, flight.hold)
    spread = np.linspace(0, len(rows) - 2, min(len(rows) - 1, _INTERVALS)).astype(int)
    ends = ends[:, np.union1d(spread, flight.defects.argmax(axis=0))]
    misfit = _misfit(*_sides(problem, ends), scales)
    i = int(misfit.argmax())
    negated = tuple(-f if j == i else f for j, f in enumerate(problem.dynamics))
    trials = {words: (problem, undo) for words, undo in _guesses(problem, ends)}
    wrong = f"dynamics.{problem.states[i]} has the wrong sign"
    trials[wrong] = (replace(problem, dynamics=negated), np.copy)
    left = {
        words: _misfit(*_sides(changed, undo(ends)), scales).sum()
        for words, (changed, undo) in trials.items()
    }
    promising = [words for words in left if left[words] < _PROMISING * misfit.sum()]
    found = [
        words
        for words in sorted(promising, key=lambda words: (left[words], len(words)))[:_TESTED]
        if _is_removed(trials[words][0], trials[words][1](rows), flight.typical)
    ]
    best = [words for words in found if left[words] <= 1.05 * left[found[0]]]
    return sorted(best, key=len)[:2], problem.states[i]


def diagnosis(model: Model, flight: Flight) -> str:
    """A sentence. It names a likely cause only if undoing that cause removes the defect."""
    if rule := coarse_rule(model.problem, flight, model.scales):
        return (
            f"Likely cause: the optimiser's steps are too long for the {rule} rule, which the "
            "samples obey with these equations; plan again with more steps or a rule of higher "
            "order."
        )
    with np.errstate(all="ignore"):
        causes, worst = _causes(model, flight)
    if causes:
        return f"Likely cause: {'; or '.join(causes)}."
    return (
        "The cause is not known: no one change of a sign, a unit, the order of the columns or the "
        f"time step removes the defect. The samples disagree most with dynamics.{worst}: "
        "unless they are noisy, compare that equation and its parameters with the optimiser's."
    )
