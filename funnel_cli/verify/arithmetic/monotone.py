"""Enclosures of constants, and of functions whose extremes lie at an interval's ends or at 0."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache

import numpy as np

from funnel_cli.model.function import to_float
from funnel_cli.support.arrays import Array
from funnel_cli.verify.arithmetic.interval import Interval, down, up

# The one assumption about NumPy's sin, exp, power and the rest is an error of at most 16 ulps.
# Its own tests hold them to 4 or fewer. The result is widened by twice the assumption.
LIBRARY_ULPS = 32


def widened(lo: Array, hi: Array) -> Interval:
    return Interval(down(lo, LIBRARY_ULPS), up(hi, LIBRARY_ULPS))


def increasing(function: Callable[[Array], Array]) -> Callable[[Interval], Interval]:
    """Each such function's domain is an interval, and NumPy gives NaN outside it."""
    return lambda x: widened(function(x.lo), function(x.hi))


def absolute(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.lo, -x.hi), 0), x.magnitude)


def even(function: Callable[[Array], Array], x: Interval) -> Interval:
    """For a nonnegative function that grows with |x|."""
    size = absolute(x)
    result = widened(function(size.lo), function(size.hi))
    return Interval(np.maximum(result.lo, 0), result.hi)


def power(x: Interval, exponent: int) -> Interval:
    if exponent % 2 == 0:
        return even(lambda v: v**exponent, x)
    return increasing(lambda v: np.copysign(np.abs(v) ** exponent, v))(x)


@cache
def number(value: Fraction) -> Interval:
    nearest = np.float64(to_float(value))
    is_exact = np.isfinite(nearest) and Fraction(float(nearest)) == value
    return Interval(nearest) if is_exact else Interval.around(nearest)


root = increasing(np.sqrt)
