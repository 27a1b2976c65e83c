"""A digital controller, which computes its input at fixed times and holds it in between."""

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, locate

MOST_SAMPLES = 200_000
MOST_COASTING_STEPS = 8


def sample_times(funnel: Funnel, period: float | None) -> Array:
    """When the controller acts."""
    if period is None:
        return np.empty(0)
    duration = funnel.t[-1] - funnel.t[0]
    if not (np.isfinite(period) and period >= duration / MOST_SAMPLES):
        raise InputError(
            f"the sample period is {period:g}. Give a time of at least "
            f"{duration / MOST_SAMPLES:.3g}, which makes {MOST_SAMPLES} samples over this horizon."
        )
    t = funnel.t[0] + period * np.arange(max(1, np.ceil(duration / period - 1e-9)))
    # A sample a rounding error before a step of ū would hold the old value for a whole period.
    breaks = funnel.nominal.breaks
    following = breaks[locate(breaks, t) + 1]
    early = (following - t < 1e-4 * min(period, duration)) & (t > t[0]) & (following < funnel.t[-1])
    return np.where(early, following, t)


def coast(
    problem: Problem, x: Array, inputs: Array, span: Array, whiten: Array, tolerance: float
) -> Array | None:
    """x at the end of `span` under constant `inputs` (u, w); None if a few steps do not suffice.

    With the loop open neither the gains nor the nominal's segments matter, so over a short period
    an explicit method is as accurate as the stiff integrator and several times cheaper.
    """
    live, count = np.isfinite(x[:, 0]), 1.0
    while count <= MOST_COASTING_STEPS:
        after, worst, h = x, np.zeros(len(x)), (span[1] - span[0]) / count
        for i in range(int(count)):
            after, mistake = _bogacki_shampine(problem, after, inputs, span[0] + i * h, h)
            worst += np.linalg.norm(mistake @ whiten.T, axis=1)
        excess = worst[live].max(initial=0) / tolerance
        if excess <= 1:
            return after
        count = np.ceil(1.2 * count * np.sqrt(excess))
    return None


def _bogacki_shampine(
    problem: Problem, x: Array, inputs: Array, t: float, h: float
) -> tuple[Array, Array]:
    """One step of order three, and the error of the embedded one of order two."""

    def slope(share: float, change: Array | float) -> Array:
        return h * problem.f(t + share * h, np.concatenate([x + change, inputs], axis=1))

    k1 = slope(0, 0)
    k2 = slope(1 / 2, k1 / 2)
    k3 = slope(3 / 4, 3 * k2 / 4)
    change = (2 * k1 + 3 * k2 + 4 * k3) / 9
    return x + change, change - (7 * k1 + 6 * k2 + 8 * k3 + 3 * slope(1, change)) / 24
