"""A small trajectory optimiser for the examples. It takes the model from a problem file.

    minimise    ∫ Σ_j ((u_j − rest_j) / size_j)² dt
    subject to  the dynamics, with no disturbance and inputs linear between samples
                the first and the last state, and any that are to be passed on the way
                the problem's constraints and obstacles, at the samples

It uses multiple shooting and SciPy's SLSQP, which suits up to a few hundred unknowns. To leave
feedback some room, plan with a problem whose limits are tighter than the real ones.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array, interpolate
from funnel_cli.trajectory.repair.clearances import Limits
from funnel_cli.trajectory.repair.ties import independent
from funnel_cli.trajectory.scales import points

STEPS = 8  # Runge-Kutta steps between samples


def flow(problem: Problem, t: Array, first: Array, last: Array) -> Array:
    """The state that each interval reaches, given (x, u) at its start and at its end."""
    nx, h = problem.nx, np.diff(t)[:, None] / STEPS

    def f(step: float, x: Array) -> Array:
        u = first[..., nx:] + step / STEPS * (last - first)[..., nx:]
        return problem.f(t[:-1] + step * h[:, 0], points(problem, x, u))

    x = first[..., :nx]
    for i in range(STEPS):
        k1 = f(i, x)
        k2 = f(i + 0.5, x + h / 2 * k1)
        k3 = f(i + 0.5, x + h / 2 * k2)
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(i + 1, x + h * k3))
    return x


def _constraint(kind: str, local: Callable[[Array], Array], columns: np.ndarray) -> dict:
    """For SLSQP: row k of `local` depends only on the unknowns columns[k]."""

    def jacobian(unknowns: Array) -> Array:
        nudges = 1e-6 * np.eye(columns.shape[1])[:, None]
        slopes = (local(unknowns[columns] + nudges) - local(unknowns[columns] - nudges)) / 2e-6
        full = np.zeros((*slopes.shape[1:], len(unknowns)))
        np.put_along_axis(full, columns[:, None], np.moveaxis(slopes, 0, -1), axis=-1)
        return full.reshape(-1, len(unknowns))

    return {"type": kind, "fun": lambda unknowns: local(unknowns[columns]).ravel(), "jac": jacobian}


def _steering(problem: Problem, t: Array, x: Array, u: Array) -> Array:
    """The change of u that best follows x. A vehicle guessed to stand still cannot be steered."""
    z = points(problem, x, u)
    B = problem.f.jacobian(t, z)[..., problem.nx : problem.nx + problem.nu]
    return (np.linalg.pinv(B) @ (np.gradient(x, t, axis=0) - problem.f(t, z))[..., None])[..., 0]


def plan(
    problem: Problem,
    waypoints: Sequence[Sequence[float]],
    duration: float,
    intervals: int,
    *,
    rest: Sequence[float] | float = 0.0,
    size: Sequence[float] | float = 1.0,
    settled: bool = False,
    passes: Mapping[int, Mapping[str, float]] | None = None,
) -> Samples:
    """The least-effort trajectory from the first waypoint to the last.

    The others, evenly spaced in time, are only a first guess: they pick the side of an obstacle
    or the number of swings. If `settled`, the inputs are at `rest` at both ends. `passes` fixes
    some states at some samples, by number.
    """
    nx, nu, way = problem.nx, problem.nu, np.array(waypoints, dtype=float)
    t = np.linspace(0, duration, intervals + 1)
    index = np.arange(len(t) * (nx + nu)).reshape(len(t), -1)
    # The unknowns are the states and (u − rest) / size.
    offset, unit = np.zeros(nx + nu), np.ones(nx + nu)
    offset[nx:], unit[nx:] = rest, size
    weight, guess = np.zeros(index.shape), np.zeros(index.shape)
    weight[:, nx:] = 1.0
    weight[[0, -1]] /= 2
    guess[:, :nx] = interpolate(np.linspace(0, duration, len(way)), way, t)
    guess[:, nx:] = _steering(problem, t, *np.split(offset + guess, [nx], axis=1)) / unit[nx:]

    fixed = np.full(index.shape, np.nan)
    fixed[[0, -1], :nx], fixed[[0, -1], nx:] = way[[0, -1]], 0.0 if settled else np.nan
    fixed[-1, :nx][~independent(problem, np.ones(nx, dtype=bool), way[-1])] = np.nan
    for k, states in (passes or {}).items():
        fixed[k, list(map(problem.states.index, states))] = list(states.values())
    known = ~np.isnan(fixed)

    def gaps(pairs: Array) -> Array:
        first, last = (offset + unit * half for half in np.split(pairs, 2, axis=-1))
        return flow(problem, t, first, last) - last[..., :nx]

    def room(values: Array) -> Array:
        return Limits(problem).room(t, points(problem, *np.split(offset + unit * values, [nx], -1)))

    result = minimize(
        lambda unknowns: (weight.ravel() @ unknowns**2 / 2, weight.ravel() * unknowns),
        guess.ravel(),
        jac=True,
        method="SLSQP",
        constraints=[
            _constraint("eq", gaps, np.hstack([index[:-1], index[1:]])),
            _constraint("eq", lambda values: values - fixed[known], index[known][None]),
            _constraint("ineq", room, index),
        ],
        options={"maxiter": 500, "ftol": 1e-8},
    )
    if not result.success:
        raise RuntimeError(f"no trajectory was found for {problem.name}: {result.message}")
    x, u = np.split(offset + unit * result.x.reshape(index.shape), [nx], axis=1)
    x[[0, -1]] = way[[0, -1]]
    return Samples(t, x, u)


def write_csv(path: Path, problem: Problem, samples: Samples) -> None:
    table = np.column_stack([samples.t, samples.x, samples.u]).round(10) + 0.0  # no "-0"
    header = ",".join(("t", *problem.states, *problem.inputs))
    np.savetxt(path, table, fmt="%.12g", delimiter=",", header=header, comments="")
