"""The few numbers that describe a funnel: its widths, its flatness and its fastest pole."""

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, diagonals, spectral_radius
from funnel_cli.support.subdivision import subdivide
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.times import window_ends


def time_grid(funnel: Funnel, count: int = 400) -> Array:
    """At least `count` intervals over the horizon, with each node and window among their ends."""
    parts = max(2, -(-count // (len(funnel.t) - 1)))
    return np.union1d(subdivide(funnel.t, parts), window_ends(funnel))


def state_half_widths(funnel: Funnel, t: Array) -> Array:
    """(len(t), axes): how far each error can be from the nominal inside the funnel."""
    return np.sqrt(diagonals(funnel.shape(t)))


def input_half_widths(funnel: Funnel, t: Array) -> Array:
    """(len(t), nu): the largest feedback at a tick: √diag(K Q Kᵀ), and |K| times the noise."""
    K, controller = funnel.gain(t), funnel.problem.controller
    noise = np.abs(K) @ controller.noise if controller else 0
    return np.linalg.norm(K @ np.linalg.cholesky(funnel.shape(t)), axis=-1) + noise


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
    loop = Loop.at(funnel, time_grid(funnel))
    # A file from elsewhere may leave the dynamics' domain.
    if not (np.isfinite(loop.residual).all() and np.isfinite(loop.linearised).all()):
        return float("nan"), float("nan")
    t, speeds = loop.t, spectral_radius(loop.linearised)
    return float(speeds.max()), float(t[speeds.argmax()])
