"""The worst point of an ellipsoid for a constraint or an obstacle."""

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.problem import shapes
from funnel_cli.problem.shapes import unit
from funnel_cli.problem.types import Obstacle
from funnel_cli.support.arrays import Array

RANDOM_STARTS = 48
KEPT_STARTS = 4
DESCENT_STEPS = 40
BISECTIONS = 70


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


def obstacle_clearance(
    obstacle: Obstacle, centre: Array, axes: Array, t: Array | float = 0.0
) -> tuple[Array, Array]:
    """The least `shapes.room` on {centre + axes @ s : ‖s‖ ≤ 1}, and that s, at each time.

    It is exact for a plain ellipsoid, and otherwise found by descent on a convex function.
    """
    states = list(obstacle.states)
    offset = shapes.wrapped(obstacle, centre[:, states] - obstacle.center_at(t))
    nearest = _nearest_to_ball if obstacle.is_plain else _nearest_by_descent
    found = [
        nearest(obstacle, offset - turn, axes[:, states]) for turn in shapes.turns(obstacle, 1)
    ]
    room, s = map(np.array, zip(*found, strict=True))
    return room.min(axis=0), s[room.argmin(axis=0), np.arange(len(centre))]


def _nearest_by_descent(obstacle: Obstacle, offset: Array, axes: Array) -> tuple[Array, Array]:
    """Each step tries several lengths towards the point that the present normal finds deepest."""
    shares = np.geomspace(1, 1e-3, 12)[:, None]
    rows, s = np.arange(len(offset)), np.zeros((len(offset), axes.shape[2]))
    least, normal = shapes.from_centre(obstacle, offset)
    for _ in range(DESCENT_STEPS // 2):
        target = -unit(normal[:, None] @ axes)
        trial = s[:, None] + shares * (target - s[:, None])
        room, normals = shapes.from_centre(obstacle, offset[:, None] + trial @ axes.mT)
        best = rows, room.argmin(axis=1)
        better = room[best] < least
        if not better.any():
            break
        s[better], normal[better] = trial[best][better], normals[best][better]
        least = np.minimum(least, room[best])
    return least, s


def _nearest_to_ball(obstacle: Obstacle, offset: Array, axes: Array) -> tuple[Array, Array]:
    """A trust-region problem: s = −(BᵀB + μI)⁻¹Bᵀc, with μ ≥ 0 the least that gives ‖s‖ ≤ 1."""
    c, B = offset / obstacle.radii, axes / obstacle.radii[:, None]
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
