"""Enclosures of functions with kinks, and of their slopes.

On an interval that touches a kink, a slope's enclosure holds the slopes of both sides, and every
higher derivative is NaN.
"""

from fractions import Fraction
from functools import lru_cache, reduce

import numpy as np

from funnel_cli.model.function import Arithmetic
from funnel_cli.model.piecewise import Table
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.verify.arithmetic.interval import Interval, concatenate
from funnel_cli.verify.arithmetic.monotone import absolute, number, power, root, widened

TABLE_ULPS = 2  # how far a table's floats may be from the numbers that were written


def _side(x: Interval) -> Interval:
    return Interval(np.where(x.lo > 0, 1, -1) + x.poison, np.where(x.hi < 0, -1, 1) + x.poison)


def _impulse(x: Interval) -> Interval:
    return Interval(np.where((x.lo > 0) | (x.hi < 0), x.poison, np.nan))


def _max(a: Interval, b: Interval) -> Interval:
    return Interval(np.maximum(a.lo, b.lo) + (a.poison + b.poison), np.maximum(a.hi, b.hi))


def _signed_power(x: Interval, exponent: Fraction) -> Interval:
    """It rises with x, and is monotone in the exponent, which may not be a float."""
    p = number(exponent)
    ends = [np.copysign(np.abs(v) ** e, v) for v in (x.lo, x.hi) for e in (p.lo, p.hi)]
    return widened(np.min(ends, axis=0), np.max(ends, axis=0))


def _nonnegative(x: Interval) -> Interval:
    """For an enclosure of what cannot be negative."""
    return Interval(np.maximum(x.lo, 0), x.hi)


def _norm(*sides: Interval) -> Interval:
    return _nonnegative(root(_nonnegative(reduce(Interval.__add__, (power(a, 2) for a in sides)))))


def _highest_direction(a: Array, rest: Interval) -> Array:
    """a/√(a² + rest) rises with a, and its size falls as the rest grows."""
    square = power(Interval(a), 2) + np.where(a >= 0, rest.lo, rest.hi)
    return np.fmin((Interval(a) / root(square)).hi, 1)  # also at 0/0


def _direction(a: Interval, rest: Interval) -> Interval:
    poison, rest = a.poison + rest.poison, _nonnegative(rest)
    lo, hi = -_highest_direction(-a.lo, rest), _highest_direction(a.hi, rest)
    return Interval(lo + poison, hi + poison)


class _Runs:
    """The hull of any run of a list of intervals, from those of the runs 1, 2, 4, … long."""

    def __init__(self, entries: Interval) -> None:
        levels = [np.stack([-entries.lo, entries.hi])]
        while (length := 2 ** (len(levels) - 1)) * 2 <= entries.shape[0]:
            levels.append(np.maximum(levels[-1], np.roll(levels[-1], -length, axis=1)))
        self._levels = np.stack(levels, axis=1)

    def hull(self, first: Indices, last: Indices) -> Interval:
        """Of entries first … last, with first ≤ last."""
        k = np.frexp(last - first + 1)[1] - 1
        most = np.maximum(self._levels[:, k, first], self._levels[:, k, last + 1 - 2**k])
        return Interval(-most[0], most[1])


class _Segments:
    """Segment k of a table runs from point k − 1 to point k. The first and last have no end."""

    def __init__(self, table: Table) -> None:
        self.xs, self.ys = xs, ys = [Interval.around(row, TABLE_ULPS) for row in table.points]
        self.slopes = concatenate([[0.0], (ys[1:] - ys[:-1]) / (xs[1:] - xs[:-1]), [0.0]])
        self.slope_runs, self.height_runs = _Runs(self.slopes), _Runs(ys)

    def touched(self, x: Interval) -> tuple[Indices, Indices]:
        """The first and the last segment that x may touch."""
        first = np.searchsorted(self.xs.hi, x.lo, "left")
        return first, np.maximum(np.searchsorted(self.xs.lo, x.hi, "right"), first)

    def line(self, k: Indices, x: Array) -> Interval:
        point = np.maximum(k - 1, 0)
        return self.ys[point] + self.slopes[k] * (x - self.xs[point])

    def values(self, x: Interval) -> Interval:
        """The table is straight between x's ends and the points inside x.

        An end that may lie on either side of a point is evaluated on both.
        """
        parts = [self.line(k, end) for end in (x.lo, x.hi) for k in self.touched(Interval(end))]
        lo, hi = np.min([p.lo for p in parts], axis=0), np.max([p.hi for p in parts], axis=0)
        first, last = self.touched(x)
        some = first < last
        inner = self.height_runs.hull(first * some, (last - 1) * some)
        return Interval(
            np.minimum(lo, np.where(some, inner.lo, lo)),
            np.maximum(hi, np.where(some, inner.hi, hi)),
        )


_segments = lru_cache(256)(_Segments)


def _table(x: Interval, table: Table) -> Interval:
    segments = _segments(table)
    # Points that rounding cannot tell apart leave a slope unknown, and with it the whole table.
    poison = x.poison + segments.slopes.poison.sum()
    if table.order == 0:
        return segments.values(x) + poison
    first, last = segments.touched(x)
    if table.order == 1:
        return segments.slope_runs.hull(first, last) + poison
    return Interval(np.where(first == last, poison, np.nan))


KINKS: Arithmetic = {
    "abs": absolute,
    "abs_power": lambda x, p: _nonnegative(_signed_power(absolute(x), p)),
    "signed_power": _signed_power,
    "max": _max,
    "norm": _norm,
    "direction": _direction,
    "side": _side,
    "sign": _side,
    "impulse": _impulse,
    "table": _table,
}
