"""The nominal: the piecewise polynomial that is stored, proved about and flown."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.support.arrays import Array, locate


def _evaluate(breaks: Array, coefficients: Array, t: Array | float) -> Array:
    segment = locate(breaks, t)
    offset = np.asarray(t - breaks[segment])[..., None]
    value = coefficients[0, segment]
    for coefficient in coefficients[1:]:
        value = value * offset + coefficient[segment]
    return value


@dataclass(frozen=True, eq=False)
class Nominal:
    """x̄(t) and ū(t) in the layout of `scipy.interpolate.PPoly`: highest power first."""

    breaks: Array  # (segments + 1,)
    x: Array  # (order, segments, nx)
    u: Array  # (order, segments, nu)

    @property
    def start(self) -> float:
        return float(self.breaks[0])

    @property
    def end(self) -> float:
        return float(self.breaks[-1])

    @property
    def duration(self) -> float:
        return self.end - self.start

    @cached_property
    def _rate(self) -> Array:
        powers = np.arange(len(self.x) - 1, 0, -1)[:, None, None]
        return self.x[:-1] * powers if len(self.x) > 1 else np.zeros_like(self.x)

    def state(self, t: Array | float) -> Array:
        return _evaluate(self.breaks, self.x, t)

    def rate(self, t: Array | float) -> Array:
        """x̄′(t)."""
        return _evaluate(self.breaks, self._rate, t)

    def input(self, t: Array | float) -> Array:
        """ū(t), continuous from the right."""
        return _evaluate(self.breaks, self.u, t)

    def point(self, t: Array | float, nw: int) -> Array:
        """z̄(t) = (x̄, ū, 0) with `nw` disturbances."""
        calm = np.zeros((*np.shape(t), nw))
        return np.concatenate([self.state(t), self.input(t), calm], axis=-1)
