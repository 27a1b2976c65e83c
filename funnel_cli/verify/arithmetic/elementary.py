"""The expression graph's operations on intervals."""

from collections.abc import Callable

import numpy as np

from funnel_cli.model.function import Arithmetic, Function
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.verify.arithmetic.compounds import COMPOUNDS
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.arithmetic.kinks import KINKS
from funnel_cli.verify.arithmetic.monotone import even, increasing, number, power, widened
from funnel_cli.verify.arithmetic.signals import signal_range

__all__ = ["INTERVALS", "PI", "columns_of", "enclose", "gather", "power"]

PI = Interval.around(np.pi)


def _may_hold(x: Interval, offset: float, period: float) -> Mask:
    """False only if x holds no point (offset + k · period) · π with k an integer."""
    first, last = (x.lo / np.pi - offset) / period, (x.hi / np.pi - offset) / period
    # Three roundings and π's own move these by less than 1e-15 · (1 + their size).
    doubt = 1e-14 * (1 + np.abs(first) + np.abs(last))
    return ~(np.floor(last + doubt) < first - doubt)


def _wave(function: Callable[[Array], Array], crest: float, x: Interval) -> Interval:
    a, b = function(x.lo), function(x.hi)
    ends = widened(np.minimum(a, b), np.maximum(a, b))
    poison = 0 * (a + b)
    return Interval(
        np.where(_may_hold(x, crest + 1, 2), -1, ends.lo) + poison,
        np.where(_may_hold(x, crest, 2), 1, ends.hi) + poison,
    )


def _tan(x: Interval) -> Interval:
    poison = np.where(_may_hold(x, 0.5, 1), np.nan, 0)
    return widened(np.tan(x.lo) + poison, np.tan(x.hi) + poison)


def _curve(total: Interval, x: Interval, curve: Function) -> Interval:
    """curve(x), from each end of x by the mean value theorem. It is exact if that is monotone."""
    if x.lo is x.hi:
        return total
    plain = {**INTERVALS, "curve": lambda total, x, curve: total}
    (ends,) = curve.evaluate(plain, [Interval(np.stack([x.lo, x.hi]))])
    (slope,) = curve.jacobian.evaluate(plain, [x])
    rise = slope * Interval(np.zeros(x.shape), (Interval(x.hi) - x.lo).hi)
    closer = total.meet((ends[0] + rise) & (ends[1] - rise))
    return Interval(closer.lo + total.poison, closer.hi)


_MONOTONE = ("sqrt", "exp", "log", "asin", "atan", "sinh", "tanh", "asinh", "acosh", "atanh")

INTERVALS: Arithmetic = {
    "number": number,
    "pi": lambda: PI,
    "add": Interval.__add__,
    # A product is quicker with an exact number second.
    "mul": lambda a, b: b * a if a.lo is a.hi else a * b,
    "power": power,
    "reciprocal": Interval.reciprocal,
    "sin": lambda x: _wave(np.sin, 0.5, x),
    "cos": lambda x: _wave(np.cos, 0.0, x),
    "tan": _tan,
    "acos": lambda x: widened(np.acos(x.hi), np.acos(x.lo)),
    "cosh": lambda x: even(np.cosh, x),
    **{name: increasing(getattr(np, name)) for name in _MONOTONE},
    "same": Interval.meet,
    "curve": _curve,
    "signal": signal_range,
    **COMPOUNDS,
    **KINKS,
}


def gather(entries: list[Interval], batch: tuple[int, ...], shape: tuple[int, ...]) -> Interval:
    """Flattened entries, each of which broadcasts to `batch`, as one (*batch, *shape) array."""
    lo, hi = np.empty((2, len(entries), *batch))
    for i, entry in enumerate(entries):
        lo[i], hi[i] = entry.lo, entry.hi
    return Interval(lo, hi).map(lambda a: np.moveaxis(a, 0, -1).reshape(batch + shape))


def columns_of(z: Interval) -> list[Interval]:
    """(..., n) as n arrays, each contiguous for speed."""
    moved = z.map(lambda a: np.ascontiguousarray(np.moveaxis(a, -1, 0)))
    return [moved[j] for j in range(z.shape[-1])]


def enclose(function: Function, t: Interval, z: Interval) -> Interval:
    """Holds function(t, z) over the boxes t (...) and z (..., size)."""
    entries = function.evaluate(INTERVALS, [*columns_of(z), t])
    return gather(entries, np.broadcast_shapes(t.shape, z.shape[:-1]), function.shape)
