"""Solves ẋ = f for the absent signals at each sample, differentiates those, and repeats.

From a quadrotor's position and yaw this gives its velocity, then thrust and tilt, then the body
rates, then the moments.
"""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

from funnel_cli.model.function import Function
from funnel_cli.model.translate import translate
from funnel_cli.problem.types import TIME, Problem
from funnel_cli.support.arrays import Array, Indices, Mask, wrap
from funnel_cli.trajectory.files.draft import derivative_pairs, lifted
from funnel_cli.trajectory.files.recovery.branches import System, follow

_PROBES = 9  # samples at which it is judged what the equations determine


@dataclass(frozen=True, eq=False)
class _Grid:
    t: Array
    starts: Indices  # of the pieces after the first: no derivative is taken across one
    degree: int

    def derivative(self, values: Array) -> Array:
        pieces = zip(np.split(self.t, self.starts), np.split(values, self.starts), strict=True)
        return np.concatenate(
            [make_interp_spline(t, v - v[0], min(self.degree, len(t) - 1))(t, 1) for t, v in pieces]
        )


def _equations(problem: Problem, count: int, yaw: Array | None) -> tuple[Function, Array]:
    """The dynamics, each quaternion's length and the last one's heading, with their values."""
    formulas, targets = list(problem.dynamics), [np.full(count, np.nan)] * problem.nx
    for k, quaternion in enumerate(problem.quaternions):
        w, x, y, z = (problem.symbols[j] for j in quaternion.states)
        formulas.append(w**2 + x**2 + y**2 + z**2)
        targets.append(np.ones(count))
        if yaw is not None and k == len(problem.quaternions) - 1:
            formulas.append(sp.atan2(2 * (w * z + x * y), w**2 + x**2 - y**2 - z**2))
            targets.append(wrap(yaw))
    f = translate(formulas, problem.symbols, TIME) if problem.quaternions else problem.f
    return f, np.column_stack(targets)


def _determined(system: System) -> Mask:
    """The unknowns that no null vector of the Jacobian moves, at most of a few generic points."""
    rows = np.linspace(0, len(system.t) - 1, _PROBES).astype(int)
    _, sizes, vectors = np.linalg.svd(system.jacobian(rows, system.generic(len(rows))))
    null = np.ones(vectors.shape[:2], dtype=bool)
    null[:, : sizes.shape[1]] = sizes <= 1e-9
    return np.asarray((np.abs(vectors * null[..., None]).max(axis=1) < 1e-6).mean(axis=0) > 0.5)


def _narrowed(system: System) -> tuple[System, Mask]:
    """The part that can be solved, with as few other unknowns as possible, and what it gives."""
    solved = _determined(system)
    rows = np.flatnonzero(~system.f.depends[:, system.unknown[~solved]].any(axis=1))
    if solved.any() and len(rows):
        part = system.only(rows, system.unknown[solved])
        if (found := _determined(part)).all():
            return part, found
    return system, solved


def _integrated(system: System, values: Array, z: Array) -> Array:
    """A lone unknown whose own rate is known is an integral, which has no branches to confuse."""
    problem, (j, *others) = system.problem, system.unknown
    if others or j >= problem.nx:
        return values
    rate = problem.f(system.t, lifted(problem, z))[:, j]
    if not np.isfinite(rate).all():
        return values
    path = cumulative_trapezoid(rate, system.t, initial=0)[:, None]
    offsets = (values - path)[np.linspace(0, len(path) - 1, 20).astype(int)]
    if j in problem.angles:
        offsets = np.r_[wrap(offsets), wrap(np.pi - offsets)]
    rows = np.arange(len(path))
    misses = [np.nan_to_num(system.cost(rows, path + c).sum(), nan=np.inf) for c in offsets]
    return np.asarray(path + offsets[np.argmin(misses)])


def solve_pointwise(
    problem: Problem, t: Array, z: Array, starts: Indices, degree: int, yaw: Array | None = None
) -> Array:
    """`z` with those of its NaN columns filled that the derivatives of the others determine.

    Derivatives are those of splines of this degree, which break at the rows `starts`.
    """
    z, grid, nx = z.copy(), _Grid(t, starts, degree), problem.nx
    f, targets = _equations(problem, len(t), yaw)
    turning = np.arange(f.shape[0]) == (f.shape[0] - 1 if yaw is not None else -1)
    while (absent := np.isnan(z[0])).any():
        for i in np.flatnonzero(~absent[:nx] & np.isnan(targets[0, :nx])).tolist():
            targets[:, i] = grid.derivative(z[:, i])
        direct = [(i, j) for i, j in derivative_pairs(problem) if absent[j] and not absent[i]]
        for i, j in direct:
            z[:, j] = targets[:, i]
        if direct:
            continue
        depends = f.depends[:, : z.shape[1]] & absent
        rows = np.flatnonzero(~np.isnan(targets[0]) & depends.any(axis=1))
        if not len(rows):
            break
        whole = System(problem, f, t, lifted(problem, z), targets, turning, np.flatnonzero(absent))
        system, solved = _narrowed(whole.only(rows, np.flatnonzero(depends[rows].any(axis=0))))
        values = follow(system) if solved.any() else None
        if values is None:
            break
        z[:, system.unknown[solved]] = _integrated(system, values, z)[:, solved]
    return z
