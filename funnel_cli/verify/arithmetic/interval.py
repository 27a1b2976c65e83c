"""Arrays of intervals, rounded outward.

Every operation returns an interval that holds the exact result for every choice of its operands.
Where there is none (a pole, a point outside the domain) an end is NaN, and every later operation
keeps a NaN, so that any comparison made with the result is false.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from funnel_cli.support.arrays import Array, Mask

ULP = 2.0**-52  # the spacing of floats, relative to their size, at its widest
TINY = 1e-120  # covers underflow, and keeps slow subnormal numbers out of later products


def down(x: Array, ulps: float = 1) -> Array:
    """A float below x by at least `ulps` spacings, less the half that this rounds by."""
    return x - (np.abs(x) * (ulps * ULP) + TINY)


def up(x: Array, ulps: float = 1) -> Array:
    return x + (np.abs(x) * (ulps * ULP) + TINY)


class Interval:
    """[lo, hi], elementwise. A plain number or array in an operation counts as exact."""

    __slots__ = ("hi", "lo")
    __array_ufunc__ = None  # makes `array + interval` come here

    def __init__(self, lo: Any, hi: Any = None) -> None:
        self.lo = np.asarray(lo, dtype=float)
        self.hi = self.lo if hi is None else np.asarray(hi, dtype=float)

    @staticmethod
    def around(x: Any, ulps: float = 1) -> "Interval":
        """For a number that was rounded on its way to the float x."""
        return Interval(down(x, ulps), up(x, ulps))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.lo.shape

    @property
    def mid(self) -> Array:
        return self.lo / 2 + self.hi / 2

    @property
    def radius(self) -> Array:
        """At least the distance from `mid` to either end."""
        return up(np.maximum(self.hi - self.mid, self.mid - self.lo))

    @property
    def magnitude(self) -> Array:
        return np.maximum(np.abs(self.lo), np.abs(self.hi))

    @property
    def finite(self) -> Mask:
        return np.isfinite(self.lo) & np.isfinite(self.hi)

    def map(self, rearrange: Callable[[Array], Array]) -> "Interval":
        """Applies to both ends an operation that only moves entries or adds zeros."""
        return Interval(rearrange(self.lo), rearrange(self.hi))

    def __getitem__(self, index: Any) -> "Interval":
        return Interval(self.lo[index], self.hi[index])

    @property
    def mT(self) -> "Interval":
        return Interval(self.lo.mT, self.hi.mT)

    def hull(self, axis: int | tuple[int, ...]) -> "Interval":
        return Interval(self.lo.min(axis), self.hi.max(axis))

    def __and__(self, other: "Interval") -> "Interval":
        """The intersection of two enclosures of the same thing."""
        return Interval(np.maximum(self.lo, other.lo), np.minimum(self.hi, other.hi))

    @property
    def poison(self) -> Array:
        """0 where both ends are finite, and NaN elsewhere."""
        return self.lo * 0 + self.hi * 0

    def meet(self, other: "Interval") -> "Interval":
        """Like `&`, but an enclosure that is not finite is ignored while the other is."""
        a, b = self.poison, other.poison
        return Interval(np.fmax(self.lo + a, other.lo + b), np.fmin(self.hi + a, other.hi + b))

    def __neg__(self) -> "Interval":
        return Interval(-self.hi, -self.lo)

    def __add__(self, other: Any) -> "Interval":
        other = exact(other)
        return Interval(down(self.lo + other.lo), up(self.hi + other.hi))

    def __sub__(self, other: Any) -> "Interval":
        return self + -exact(other)

    def __rsub__(self, other: Any) -> "Interval":
        return -self + other

    def __mul__(self, other: Any) -> "Interval":
        other = exact(other)
        a, b = self.lo * other.lo, self.hi * other.lo
        lo, hi = np.minimum(a, b), np.maximum(a, b)
        if other.hi is not other.lo:
            a, b = self.lo * other.hi, self.hi * other.hi
            lo, hi = np.minimum(lo, np.minimum(a, b)), np.maximum(hi, np.maximum(a, b))
        return Interval(down(lo), up(hi))

    __radd__ = __add__
    __rmul__ = __mul__

    def reciprocal(self) -> "Interval":
        poison = np.where((self.lo > 0) | (self.hi < 0), 0.0, np.nan)
        return Interval(down(1 / (self.hi + poison)), up(1 / (self.lo + poison)))

    def __truediv__(self, other: Any) -> "Interval":
        return self * exact(other).reciprocal()

    def sum(self, axis: int) -> "Interval":
        """In any order, a sum of n floats errs by less than n · ULP · Σ|x|."""
        error = up(self.magnitude.sum(axis) * (self.shape[axis] * ULP))
        return Interval(down(self.lo.sum(axis) - error), up(self.hi.sum(axis) + error))

    def __matmul__(self, other: Any) -> "Interval":
        """By midpoint and radius. A float dot product errs by less than n · ULP · |a|ᵀ|b|."""
        other = exact(other)
        a, b, ra, rb = self.mid, other.mid, self.radius, other.radius
        n = self.shape[-1]
        spread = np.abs(a) @ (rb + n * ULP * np.abs(b)) + ra @ (np.abs(b) + rb)
        # The spread is a sum of nonnegative terms, each rounded at most n + 4 times.
        radius, center = up(spread, n + 6), a @ b
        return Interval(down(center - radius), up(center + radius))

    def __rmatmul__(self, other: Any) -> "Interval":
        return exact(other) @ self


def exact(x: Any) -> Interval:
    return x if isinstance(x, Interval) else Interval(x)


def stack(parts: Sequence[Any], axis: int = 0) -> Interval:
    """Like np.stack, after broadcasting."""
    lo = np.broadcast_arrays(*[exact(part).lo for part in parts])
    hi = np.broadcast_arrays(*[exact(part).hi for part in parts])
    return Interval(np.stack(lo, axis), np.stack(hi, axis))


def concatenate(parts: Sequence[Any], axis: int = 0) -> Interval:
    lo, hi = [exact(part).lo for part in parts], [exact(part).hi for part in parts]
    return Interval(np.concatenate(lo, axis), np.concatenate(hi, axis))


def plus_minus(radius: Array) -> Interval:
    return Interval(-radius, radius)


def between(start: Any, end: Any, share: Any) -> Interval:
    """start + share · (end − start)."""
    return (1 - exact(share)) * start + exact(share) * end
