"""About how often a controller that was proved as continuous has to run. An estimate, no proof."""

import numpy as np

from funnel_cli.present.measures import time_grid
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, spectral_radius
from funnel_cli.validation.loop import Loop

LOOP_GAIN = 0.5  # where feedback has less than this, no lag can make it unstable
LAG = 1.5  # periods: half of one from the hold, and one tick late
PHASE = 0.75  # radians lost at that gain. On an integrator it leaves the loop critically damped
DRIFT = 0.1  # the share of the funnel's width that a late feedforward may cost
STEP, STEPS = 1.2, 80  # of the search down through the frequencies


def needed_rates(funnel: Funnel) -> tuple[float, float]:
    """Ticks per unit time for the feedback, and for the feedforward. 0: it asks for none."""
    if not funnel.problem.nu:
        return 0.0, 0.0
    loop = Loop.at(funnel, time_grid(funnel, 200))
    problem = funnel.problem
    B = loop.sensing @ loop.jacobian[..., problem.nx : problem.nx + problem.nu]
    return LAG * _bandwidth(loop, B) / PHASE, LAG * _drift(loop, B) / DRIFT


def _bandwidth(loop: Loop, B: Array) -> float:
    """The highest frequency, at any time, where K(jω − A)⁻¹B has an eigenvalue of that gain."""
    A, K = loop.linearised - B @ loop.feedback, loop.feedback
    # Far above the poles the loop's gain is about their total shift over ω.
    ceiling = np.abs(np.linalg.eigvals([A, loop.linearised])).sum(axis=(0, 2)) * STEP / LOOP_GAIN
    for frequency in ceiling.max() / STEP ** np.arange(STEPS * (ceiling.max() > 0)):
        k = ceiling >= frequency
        resolvent = (1e-6 + 1j) * frequency * np.eye(A.shape[-1]) - A[k]
        if spectral_radius(K[k] @ np.linalg.solve(resolvent, B[k])).max() >= LOOP_GAIN:
            return float(frequency)
    return 0.0


def _drift(loop: Loop, B: Array) -> float:
    """The largest √V, for each unit of lag, of η̇ = (A + BK)η − B ū′ lag, by implicit Euler."""
    changes = np.diff(loop.funnel.nominal.input(loop.t), axis=0)
    pushes = (B[1:] @ changes[..., None])[..., 0]
    steps = np.eye(B.shape[1]) - np.diff(loop.t)[:, None, None] * loop.linearised[1:]
    s, largest = np.zeros(B.shape[1]), 0.0
    for step, onward, push in zip(
        np.linalg.pinv(steps), loop.whiten[1:] @ loop.root[:-1], pushes, strict=True
    ):
        s = step @ (onward @ s - push)
        largest = max(largest, float(np.linalg.norm(s)))
    return largest


def rounded_up(rate: float) -> float:
    """To 1, 2 or 5 times a power of ten, as rates are chosen."""
    decade = 10.0 ** np.floor(np.log10(rate))
    return float(next(k * decade for k in (1, 2, 5, 10, 20) if k * decade >= rate))
