"""Enclosures of polynomials, and of signals that are polynomials between breaks."""

from math import factorial

import numpy as np

from funnel_cli.model.piecewise import Signal
from funnel_cli.support.arrays import locate
from funnel_cli.verify.arithmetic.interval import Interval

# The list of φ⁽ᵏ⁾(t)/k! for k = 0, 1, …; where it ends early the rest are zero.
Series = list[Interval]


def shifted(polynomial: Series, offset: Interval, count: int | None = None) -> Series:
    """The series of Σ polynomial[k] · τᵏ at τ = offset, by repeated Horner steps.

    Only the first `count` coefficients are found, if that is given.
    """
    series = list(polynomial)
    for first in range(len(series) - 1)[:count]:
        for k in reversed(range(first, len(series) - 1)):
            series[k] = series[k] + series[k + 1] * offset
    return series[:count]


def signal_series(t: Interval, signal: Signal, order: int) -> Series:
    """Coefficients 0 … order over the times t, less a break at which t ends.

    A signal may jump at a break, so across one only its values are known.
    """
    breaks, terms = signal.breaks, signal.order + order + 1
    first = locate(breaks, t.lo)
    last = np.clip(np.searchsorted(breaks, t.hi, "left") - 1, first, len(breaks) - 2)
    padding = [(0, max(terms - len(signal.lo), 0)), (0, 0)]
    coefficients = Interval(signal.lo, signal.hi).map(lambda a: np.pad(a, padding))

    # One more axis runs over the segments that t covers, with the last repeated as needed.
    k = np.minimum(
        first[..., None] + np.arange(np.max(last - first, initial=0) + 1), last[..., None]
    )
    start = np.where(k == first[..., None], t.lo[..., None], breaks[k])
    end = np.where(k == last[..., None], t.hi[..., None], breaks[k + 1])
    polynomial = [coefficients[j][k] for j in range(coefficients.shape[0])]
    series = [c.hull(-1) for c in shifted(polynomial, Interval(start, end) - breaks[k], terms)]

    across = np.where(first == last, 0, np.nan)
    return [
        series[j] * (factorial(j) // factorial(j - signal.order)) + (across if j else t.poison)
        for j in range(signal.order, terms)
    ]


def signal_range(t: Interval, signal: Signal) -> Interval:
    return signal_series(t, signal, 0)[0]
