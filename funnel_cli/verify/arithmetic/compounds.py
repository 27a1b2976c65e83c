"""The range of each smooth function in which an argument would occur twice if written out."""

import numpy as np

from funnel_cli.model.function import Arithmetic
from funnel_cli.support.arrays import Array
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.arithmetic.monotone import absolute, increasing, power, widened

_exp, _log, _atan = increasing(np.exp), increasing(np.log), increasing(np.atan)


def _decay(x: Array) -> Interval:
    """exp(−|x|), which cannot overflow."""
    return _exp(Interval(-np.abs(x)))


def _softplus(x: Interval) -> Interval:
    lo, hi = (_log(_decay(v) + 1) + np.maximum(v, 0) for v in (x.lo, x.hi))
    return Interval(lo.lo + x.poison, hi.hi)


def _logistic_at(x: Array) -> Interval:
    return _exp(Interval(np.minimum(x, 0))) / (_decay(x) + 1)


def _logistic(x: Interval) -> Interval:
    return Interval(_logistic_at(x.lo).lo + x.poison, _logistic_at(x.hi).hi)


def _bell(x: Interval) -> Interval:
    """It is even, and falls as |x| grows."""
    size = absolute(x)
    lo, hi = (e / power(e + 1, 2) for e in (_decay(size.hi), _decay(size.lo)))
    return Interval(lo.lo, hi.hi)


def _atan2(y: Interval, x: Interval) -> Interval:
    """Off the cut y = 0, x ≤ 0, the angles of a box lie between those of its corners."""
    corners = [np.atan2(b, a) for b in (y.lo, y.hi) for a in (x.lo, x.hi)]
    poison = np.where((y.lo > 0) | (y.hi < 0) | (x.lo > 0), x.poison + y.poison, np.nan)
    return widened(np.min(corners, axis=0) + poison, np.max(corners, axis=0) + poison)


def _highest_inversion(a: Interval, size: Interval) -> Array:
    """The maximum of a/(a² + b²) for |b| in `size`.

    Where it is positive it falls with |b| and peaks at a = |b|. Where it is negative it rises
    with |b| and has no peak in a.
    """

    def at(u: Array, v: Array) -> Array:
        return (Interval(u) / (power(Interval(u), 2) + power(Interval(v), 2))).hi

    peak = at(np.clip(size.lo, a.lo, a.hi), size.lo)
    return np.where(a.hi > 0, peak, np.maximum(at(a.lo, size.hi), at(a.hi, size.hi)))


def _inversion(a: Interval, b: Interval) -> Interval:
    size = absolute(b)
    poison = np.where((size.lo > 0) | (absolute(a).lo > 0), a.poison + b.poison, np.nan)
    return Interval(poison - _highest_inversion(-a, size), poison + _highest_inversion(a, size))


COMPOUNDS: Arithmetic = {
    "softplus": _softplus,
    "logistic": _logistic,
    "bell": _bell,
    "atan2": _atan2,
    "atan_ratio": lambda a, b: _atan(a / b),
    "inversion": _inversion,
}
