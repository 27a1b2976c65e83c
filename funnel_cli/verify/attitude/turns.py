"""How far a small turn of the attitude, or of its nominal, moves the error e.

With g the turn's own 2 tan(θ/2) · axis, and the sign set by which of the two turns,

    e′ − e = (g ± e × g/2 + e (e·g)/4) / (1 − e·g/4).

`reach` (..., axes) bounds |η| on each axis. A problem with no attitude passes through unchanged.
"""

import numpy as np

from funnel_cli.model.attitude import hamilton
from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array
from funnel_cli.verify.arithmetic.elementary import INTERVALS, columns_of
from funnel_cli.verify.arithmetic.interval import Interval, stack
from funnel_cli.verify.arithmetic.signals import shifted
from funnel_cli.verify.attitude.chart import Charted


def _attitudes(problem: Problem) -> dict[tuple[int, ...], Array]:
    return problem.attitudes if isinstance(problem, Charted) else {}


def _moved(turn: Array, reach: Array) -> Array:
    """(..., 3): bounds on |e′ − e| for |g| ≤ turn and |e| ≤ reach. NaN if e′ may be infinite."""
    g, e = Interval(turn), Interval(reach)
    along = (e * g).sum(-1)[..., None] / 4
    ahead, behind = [1, 2, 0], [2, 0, 1]
    across = (e[..., ahead] * g[..., behind] + e[..., behind] * g[..., ahead]) / 2
    return np.where(along.hi < 1, ((g + across + e * along) / (1 - along)).hi, np.nan)


def noise_on_axes(problem: Problem, noise: Array, reach: Array) -> Array:
    """(..., axes): bounds on |measured η − η|, from `noise` (axes,) as the problem gives it."""
    bounds = noise + np.zeros(reach.shape)
    for own in map(list, _attitudes(problem)):
        if noise[own].any():
            # tan(θ/2)/(θ/2) grows with θ, which is at most ‖noise‖.
            half = Interval(INTERVALS["norm"](*columns_of(Interval(noise[None, own]))).hi / 2)
            stretch = INTERVALS["tan"](half) / half + np.where(half.hi < 1.5, 0, np.nan)
            bounds[..., own] = _moved((stretch * noise[own]).hi, reach[..., own])
    return bounds


def steps_on_axes(problem: Problem, breaks: Array, steps: Array, reach: Array) -> Array:
    """`steps` (count, axes), with bounds on the steps of each attitude's error put in.

    Step k is at the end of segment k. That of the last segment, if given, is back to the start.
    """
    bounds, count = steps.copy(), len(steps)
    for own, q in _attitudes(problem).items():
        length = (Interval(breaks[1:]) - breaks[:-1])[:, None]
        arrival = shifted([Interval(c) for c in q[::-1]], length, 1)[0]
        start = Interval(np.roll(q[-1], -1, axis=0) * [1, -1, -1, -1])
        scalar, *vector = hamilton(columns_of(start), columns_of(arrival))
        turn = (stack(vector, axis=-1) * 2 / scalar[:, None]).magnitude
        bounds[:, own] = _moved(turn[:count], reach[..., own])
    return bounds
