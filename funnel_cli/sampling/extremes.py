"""The worst point of an ellipsoid for a constraint or an obstacle."""

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.problem.types import Obstacle
from funnel_cli.support.arrays import Array

RANDOM_STARTS = 48
KEPT_STARTS = 4
DESCENT_STEPS = 40
BISECTIONS = 70


def unit(vectors: Array) -> Array:
    """Each vector along the last axis at length one; zero for a zero or undefined one."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    usable = np.isfinite(length) & (length > 0)
    return np.where(usable, vectors, 0) / np.where(usable, length, 1)


def into_ball(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1)


def is_affine(function: Function) -> bool:
    return not function.jacobian.depends[..., :-1].any()


def least_value(function: Function, t: Array, centre: Array, axes: Array) -> tuple[Array, Array]:
    """The least of a scalar function on {centre + axes @ s : ‖s‖ ≤ 1}, and that s, at each time.

    t is (T,), centre (T, size) and axes (T, size, n). It is exact for an affine function, and
    otherwise the best of several descents. It is −∞ if the function is undefined somewhere.
    """

    def point(s: Array) -> Array:
        return centre[:, None] + s @ axes.mT

    def value(s: Array) -> Array:
        values = function(t[:, None], point(s))
        return np.where(np.isnan(values), -np.inf, values)

    def downhill(s: Array) -> Array:
        return -unit(function.jacobian(t[:, None], point(s)) @ axes)

    s = downhill(np.zeros((len(t), 1, axes.shape[2])))
    if is_affine(function):
        return value(s)[:, 0], s[:, 0]

    # Start inside the subspace that the function can see, or most starts would be near the centre.
    seen = axes[:, function.depends[:-1]]
    basis = np.linalg.qr(seen.mT)[0].mT
    spread = unit(np.random.default_rng(0).normal(size=(RANDOM_STARTS, basis.shape[1])) @ basis)
    s = np.concatenate([s, unit(seen), -unit(seen), spread, spread / 2], axis=1)
    s = np.take_along_axis(s, np.argsort(value(s), axis=1)[:, :KEPT_STARTS, None], axis=1)
    least, step = value(s), np.ones(s.shape[:2])
    for _ in range(DESCENT_STEPS):
        trial = into_ball(s + step[..., None] * downhill(s))
        values = value(trial)
        better = values < least
        s, least = np.where(better[..., None], trial, s), np.minimum(values, least)
        step *= np.where(better, 2, 0.25)
    rows, best = np.arange(len(t)), least.argmin(axis=1)
    return least[rows, best], s[rows, best]


def obstacle_clearance(obstacle: Obstacle, centre: Array, axes: Array) -> tuple[Array, Array]:
    """The least ‖(x − center) / radii‖ − 1 on {centre + axes @ s : ‖s‖ ≤ 1}, and that s.

    This is a trust-region problem: s = −(BᵀB + μI)⁻¹Bᵀc, with μ ≥ 0 the least that gives ‖s‖ ≤ 1.
    """
    states = list(obstacle.states)
    c = (centre[:, states] - obstacle.center) / obstacle.radii
    B = axes[:, states] / obstacle.radii[:, None]
    left, widths, right = np.linalg.svd(B, full_matrices=False)
    pull = widths * (c[:, None] @ left)[:, 0]
    high = np.linalg.norm(pull, axis=1, keepdims=True) + np.finfo(float).tiny ** 0.5
    low = 1e-30 * high
    for _ in range(BISECTIONS):
        middle = np.sqrt(low) * np.sqrt(high)
        outside = np.linalg.norm(pull / (widths**2 + middle), axis=1, keepdims=True) > 1
        low, high = np.where(outside, middle, low), np.where(outside, high, middle)
    s = -((pull / (widths**2 + high))[:, None] @ right)[:, 0]
    return np.linalg.norm(c + (B @ s[..., None])[..., 0], axis=1) - 1, s


def free_distance(margin: Function, t: Array, centre: Array, directions: Array) -> Array:
    """The multiple of each direction (T, size) at which a positive margin first runs out, or ∞."""

    def holds(distance: Array) -> np.ndarray:
        points = centre[:, None] + distance[..., None] * directions[:, None]
        return margin(t[:, None], points) >= 0

    ladder = np.r_[0, 2 ** np.arange(-30, 30, 0.5)]
    inside = holds(np.broadcast_to(ladder, (len(t), len(ladder))))
    first = np.maximum(inside.argmin(axis=1), 1)
    low, high = ladder[first - 1], ladder[first]
    for _ in range(BISECTIONS // 2):
        middle = (low + high) / 2
        good = holds(middle[:, None])[:, 0]
        low, high = np.where(good, middle, low), np.where(good, high, middle)
    return np.where(inside.all(axis=1), np.inf, low)
