"""A short stretch under a held input, by an explicit method."""

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.support.arrays import Array

MOST_COASTING_STEPS = 8


def coast(
    f: Function, x: Array, inputs: Array, span: Array, whiten: Array, tolerance: float
) -> Array | None:
    """x at the end of `span` under constant `inputs` (u, w); None if a few steps do not suffice.

    With the loop open neither the gains nor the nominal's segments matter, so over a short period
    an explicit method is as accurate as the stiff integrator and several times cheaper.
    """
    live, count = np.isfinite(x[:, 0]), 1.0
    while count <= MOST_COASTING_STEPS:
        after, worst, h = x, np.zeros(len(x)), (span[1] - span[0]) / count
        for i in range(int(count)):
            after, mistake = _bogacki_shampine(f, after, inputs, span[0] + i * h, h)
            worst += np.linalg.norm(mistake @ whiten.T, axis=1)
        excess = worst[live].max(initial=0) / tolerance
        if excess <= 1:
            return after
        count = np.ceil(1.2 * count * np.sqrt(excess))
    return None


def _bogacki_shampine(
    f: Function, x: Array, inputs: Array, t: float, h: float
) -> tuple[Array, Array]:
    """One step of order three, and the error of the embedded one of order two."""

    def slope(share: float, change: Array | float) -> Array:
        return h * f(t + share * h, np.concatenate([x + change, inputs], axis=1))

    k1 = slope(0, 0)
    k2 = slope(1 / 2, k1 / 2)
    k3 = slope(3 / 4, 3 * k2 / 4)
    change = (2 * k1 + 3 * k2 + 4 * k3) / 9
    return x + change, change - (7 * k1 + 6 * k2 + 8 * k3 + 3 * slope(1, change)) / 24
