"""Samples on their way out of a file, with what has been said about them so far."""

from dataclasses import dataclass, field

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, wrap
from funnel_cli.trajectory.files.tables import Column
from funnel_cli.trajectory.files.units import Unit
from funnel_cli.trajectory.scales import points

DECISIVE = 1.1  # a difference in `misfit`: one equation is met three times as well
_INTERVALS = 200  # enough to judge a reading
_EXACT = 0.003  # an equation that is met this well is as good as met


@dataclass(eq=False)
class Draft:
    t: Array
    z: Array  # (samples, nx + nu); NaN throughout a signal that is yet to be recovered
    columns: list[Column]  # where the other signals came from
    timed: bool = True  # whether the times are the file's own, and so in its units
    time_unit: Unit | None = None  # as the file names it
    time_implied: bool = False  # whether that unit holds unless the dynamics contradict it
    inferred: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def derivative_pairs(problem: Problem) -> list[tuple[int, int]]:
    """Each (i, j) for which the dynamics say that signal j is the derivative of state i."""
    signals = problem.symbols[: problem.nx + problem.nu]
    return [(i, signals.index(f)) for i, f in enumerate(problem.dynamics) if f in signals]


def lifted(problem: Problem, z: Array) -> Array:
    """With no disturbance."""
    return points(problem, z[..., : problem.nx], z[..., problem.nx :])


def misfit(problem: Problem, t: Array, z: Array) -> float:
    """How badly the samples obey the dynamics, whatever their units: lower is better.

    It is Σ log(share by which a state's steps miss the trapezoidal rule), over the states.
    """
    z, nx = z.copy(), problem.nx
    with np.errstate(all="ignore"):
        for i, j in derivative_pairs(problem):
            if np.isnan(z[0, j]):
                z[:, j] = np.gradient(z[:, i], t)
        k = np.linspace(0, len(t) - 2, min(len(t) - 1, _INTERVALS)).astype(int)
        h, ends = (t[k + 1] - t[k])[:, None], lifted(problem, z[[k, k + 1]])
        model = h * problem.f(t[[k, k + 1]], ends).mean(axis=0)
        miss = z[k + 1, :nx] - z[k, :nx] - model
        miss[:, problem.angles] = wrap(miss[:, problem.angles])
        # At an equilibrium both sides are noise, but the terms that balance are not.
        terms = h * np.nansum(np.abs(problem.f.jacobian(t[k], ends[0]) * ends[0][:, None]), axis=-1)
        size = np.abs(model) + np.abs(miss + model) + 0.01 * np.nan_to_num(terms, posinf=0)
        share = np.abs(miss).sum(axis=0) / (size.sum(axis=0) + 1e-300)
    return float(np.log(np.nan_to_num(share, nan=1.0, posinf=1.0) + _EXACT).sum())
