"""The few numbers that describe a funnel: its widths, its flatness and its fastest pole."""

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, diagonals, spectral_radius


def time_grid(funnel: Funnel, count: int = 400) -> Array:
    """At least `count` intervals over the horizon, with every node among their ends."""
    share = np.linspace(0, 1, max(2, -(-count // (len(funnel.t) - 1))), endpoint=False)
    inner = funnel.t[:-1, None] + np.diff(funnel.t)[:, None] * share
    return np.append(inner, funnel.t[-1])


def state_half_widths(funnel: Funnel, t: Array) -> Array:
    """(len(t), nx): how far each state can be from the nominal inside the funnel."""
    return np.sqrt(diagonals(funnel.shape(t)))


def input_half_widths(funnel: Funnel, t: Array) -> Array:
    """(len(t), nu): the largest feedback on each input inside the funnel, √diag(K Q Kᵀ)."""
    return np.linalg.norm(funnel.gain(t) @ np.linalg.cholesky(funnel.shape(t)), axis=-1)


def log_det(Q: Array) -> float:
    return 2 * float(np.log(diagonals(np.linalg.cholesky(Q))).sum())


def entry_aspect(funnel: Funnel) -> float:
    """The entry's shortest semi-axis over its longest: 1 for a ball, near 0 for a pancake.

    Each state is measured in its greatest half-width along the funnel, so units play no part.
    """
    unit = state_half_widths(funnel, funnel.t).max(axis=0)
    return float(1 / np.linalg.cond(np.linalg.cholesky(funnel.Q[0]) / unit[:, None]))


def fastest_pole(funnel: Funnel) -> tuple[float, float]:
    """The largest |eigenvalue| of A + BK along the nominal, in rad/s, and its time."""
    problem, t = funnel.problem, time_grid(funnel)
    jacobian = problem.f.jacobian(t, funnel.nominal.point(t, problem.nw))
    A, B, _ = np.split(jacobian, [problem.nx, problem.nx + problem.nu], axis=-1)
    loop = A + B @ funnel.gain(t)
    if not np.isfinite(loop).all():  # a file from elsewhere may leave the dynamics' domain
        return float("nan"), float("nan")
    speeds = spectral_radius(loop)
    return float(speeds.max()), float(t[speeds.argmax()])
