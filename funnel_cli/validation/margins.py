"""How much room the funnel leaves to each constraint, obstacle and condition on its shape."""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from funnel_cli.model.function import Function
from funnel_cli.model.translate import translate
from funnel_cli.problem.types import TIME, Ellipsoid, Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.sampling.extremes import least_value, obstacle_clearance
from funnel_cli.support.arrays import Array, diagonals, spectral_radius
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.times import applies


@dataclass(frozen=True, eq=False)
class Margin:
    """The least margin over the funnel at each time; negative where the funnel breaks the rule.

    A constraint's is in the units in which it was written, and ∞ outside its window. An obstacle's
    is as in `shapes.room`. That of a shape condition or the rate limit is a share of the bound.
    """

    label: str
    key: str  # in the problem file
    t: Array  # (T,)
    value: Array  # (T,)
    scale: Array  # (T,): a size in the same units, against which to judge rounding
    x: Array  # (T, nx): the state of the funnel that has this margin


def margins(funnel: Funnel, t: ArrayLike) -> tuple[Margin, ...]:
    """The margin of each constraint, then of each obstacle, at the times t."""
    problem, loop = funnel.problem, Loop.at(funnel, np.atleast_1d(np.asarray(t, dtype=float)))
    found, functions = [], _of_any_length(problem)
    for i, constraint in enumerate(problem.constraints):
        margin = functions[i]
        value, s = least_value(margin, loop.t, loop.centre, loop.axes)
        value = np.where(applies(constraint, loop.t), value, np.inf)
        scale = np.abs(np.nan_to_num(margin(loop.t, loop.centre)))
        found.append(_margin(constraint.label, constraint.key, loop, value, s, scale))
    for obstacle in problem.obstacles:
        value, s = obstacle_clearance(obstacle, loop.centre, loop.axes, loop.t)
        scale = np.full(len(value), obstacle.size)
        found.append(_margin(obstacle.label, obstacle.key, loop, value, s, scale))
    return tuple(found)


def _of_any_length(problem: Problem) -> Function:
    """The constraints' margins at q/‖q‖, since `Loop.axes` gives attitudes but not unit length."""
    if not problem.quaternions:
        return problem.margins
    scaled: dict[sp.Expr, sp.Expr] = {}
    for quaternion in problem.quaternions:
        parts = [problem.symbols[j] for j in quaternion.states]
        scaled |= {part: part / sp.sqrt(sum(p**2 for p in parts)) for part in parts}
    with sp.evaluate(False):
        return translate(
            [c.margin.xreplace(scaled) for c in problem.constraints], problem.symbols, TIME
        )


def shape_margins(funnel: Funnel, t: Array) -> tuple[Margin, ...]:
    """The margins of `max`, `min` and `max_rate` at the times t, and of each other ellipsoid."""
    problem, loop = funnel.problem, Loop.at(funnel, t)
    found = []
    if problem.max:
        found.append(_inside("funnel.max", loop, problem.max))
    if problem.min:
        found.append(_containing("funnel.min", loop, problem.min))
    if problem.entry:
        found.append(_containing("funnel.entry", Loop.at(funnel, funnel.t[:1]), problem.entry))
    if problem.exit:
        found.append(_inside("funnel.exit", Loop.at(funnel, funnel.t[-1:]), problem.exit))
    for gate in problem.gates:
        there = Loop.at(funnel, np.clip([gate.at], funnel.t[0], funnel.t[-1]))
        found.append(_inside(gate.key, there, gate.max))
    if problem.max_rate is not None:
        room = 1 - spectral_radius(loop.linearised) / problem.max_rate
        key = "funnel.max_rate"
        found.append(_margin(key, key, loop, room, np.zeros(loop.root.shape[:2])))
    return tuple(found)


def _margin(
    label: str, key: str, loop: Loop, value: Array, s: Array, scale: Array | None = None
) -> Margin:
    x = loop.point(s[:, None], np.empty(0))[:, 0, : loop.funnel.problem.nx]
    return Margin(label, key, loop.t, value, np.ones(len(value)) if scale is None else scale, x)


def _root(bound: Ellipsoid) -> tuple[Array, Array]:
    """The bound's Cholesky factor, as half-widths and a factor that is free of units."""
    width = np.sqrt(diagonals(bound.matrix))[:, None]
    return width, np.linalg.cholesky(bound.matrix / width / width.T)


def _inside(key: str, loop: Loop, bound: Ellipsoid) -> Margin:
    width, factor = _root(bound)
    seen = np.linalg.solve(factor, loop.root[:, list(bound.states)] / width)
    _, stretch, directions = np.linalg.svd(seen, full_matrices=False)
    return _margin(key, key, loop, 1 - stretch[:, 0], directions[:, 0])


def _containing(key: str, loop: Loop, bound: Ellipsoid) -> Margin:
    width, factor = _root(bound)
    seen = loop.whiten[:, :, list(bound.states)] @ (width * factor)
    directions, stretch, _ = np.linalg.svd(seen, full_matrices=False)
    return _margin(key, key, loop, 1 / stretch[:, 0] - 1, directions[..., 0] * stretch[:, :1])
