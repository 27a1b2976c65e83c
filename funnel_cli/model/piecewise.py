"""The data of the graph's two piecewise nodes, and their values in floats."""

from dataclasses import dataclass
from functools import cached_property
from math import perm

import numpy as np

from funnel_cli.support.arrays import Array, locate


@dataclass(frozen=True)
class Table:
    """Straight between the points and level beyond them, or that function's `order`th derivative.

    Each number is the float nearest to what was written.
    """

    xs: tuple[float, ...]
    ys: tuple[float, ...]
    order: int = 0  # 2 stands for every higher one too

    @cached_property
    def points(self) -> Array:
        return np.array([self.xs, self.ys])

    def __call__(self, x: Array) -> Array:
        xs, ys = self.points
        if self.order == 0:
            return np.asarray(np.interp(x, xs, ys))
        slopes = np.pad(np.diff(ys) / np.diff(xs), 1) * (self.order == 1)
        left, right = np.searchsorted(xs, x, "left"), np.searchsorted(xs, x, "right")
        return np.asarray((slopes[left] + slopes[right]) / 2 + 0 * x)


@dataclass(frozen=True, eq=False)
class Signal:
    """A polynomial in t − breaks[k] on each [breaks[k], breaks[k+1]), or its `order`th derivative.

    Its coefficients, (terms, segments) with the lowest power first, lie between `lo` and `hi`.
    """

    name: str
    breaks: Array
    lo: Array
    hi: Array
    order: int = 0

    def __call__(self, t: Array) -> Array:
        segment = locate(self.breaks, t)
        offset, value = t - self.breaks[segment], np.zeros(np.shape(t))
        for k in reversed(range(self.order, len(self.lo))):
            value = value * offset + (self.lo[k] + self.hi[k])[segment] * (perm(k, self.order) / 2)
        return value
