"""What the applied input remembers: it was computed at most τ = period + delay ago."""

from functools import cached_property

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices, locate
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.arithmetic.interval import ULP, Interval, up
from funnel_cli.verify.arithmetic.taylor import shifted
from funnel_cli.verify.limits.margins import READING_ULPS


def over_ranges(operation: np.ufunc, values: Array, first: Indices, end: Indices) -> Array:
    """`operation` over two laps of nonnegative `values`, from each `first` to before its `end`."""
    padded = np.concatenate([values, values, 0 * values[:1]])
    found = operation.reduceat(padded, np.column_stack([first, end]).ravel())[::2]
    found[first >= end] = 0
    return np.asarray(found)


class Memory:
    """With `repeat` it reaches back one lap at most, so `Claim` holds τ below half of one."""

    def __init__(self, problem: Problem, nominal: Nominal, pieces: Array) -> None:
        assert problem.controller is not None
        self.problem, self.nominal, self.pieces = problem, nominal, pieces
        self.period, self.delay = (
            float(up(np.array(v), READING_ULPS))
            for v in (problem.controller.period, problem.controller.delay)
        )
        self.age = float(up(np.array(self.period + self.delay)))

    @property
    def exposure(self) -> float:
        """τ_e² ≥ the integral of the input's age over any time τ.

        At worst the age is the delay d plus a sawtooth of the period h.
        """
        h, d, age = Interval(self.period), self.delay, Interval(self.age)
        one_tooth, all_teeth = age * age - h * h * 0.5, age * (h * 0.5 + d) + h * h * 0.125
        return float(np.minimum(one_tooth.hi, all_teeth.hi))

    def forgotten(self, edges: Array) -> Array:
        """When each span between `edges` has passed from memory: last lap's, then this lap's."""
        late = Interval(edges[1:]) + self.age
        last_lap = (late - edges[-1] + edges[0]).hi
        if not self.problem.repeat:
            last_lap = np.full(late.shape, -np.inf)
        return np.maximum.accumulate(np.concatenate([last_lap, late.hi]))

    def recalled(self, edges: Array, t: Array) -> tuple[Indices, Indices]:
        """The spans that meet [t − τ, t], as a range of indices into two laps."""
        first = np.searchsorted(self.forgotten(edges), t, side="right")
        return first, locate(edges, t) + len(edges)

    def pairs(self, edges: Array) -> tuple[Indices, Indices]:
        """Each span, beside each that it remembers, itself included."""
        first, end = self.recalled(edges, edges[:-1])
        now = np.repeat(np.arange(len(first)), end - first)
        rank = np.arange(len(now)) - np.searchsorted(now, now)
        return now, (first[now] + rank) % len(first)

    def opening(self, length: float) -> Indices:
        """The pieces that meet the first `length` seconds."""
        end = (Interval(self.pieces[0]) + length).hi
        return np.flatnonzero(self.pieces[:-1] < end)

    @cached_property
    def cuts(self) -> Array:
        """Times between which the same segments of the nominal are remembered."""
        breaks = self.nominal.breaks
        cuts = np.unique(np.concatenate([self.pieces, breaks, self.forgotten(breaks)]))
        return cuts[(breaks[0] <= cuts) & (cuts <= breaks[-1])]

    @cached_property
    def piece(self) -> Indices:
        """Of each span between `cuts`."""
        return locate(self.pieces, self.cuts[:-1])

    @cached_property
    def swing(self) -> Array:
        """(cuts − 1, nu): at least |ū(s) − ū(t)|, from τ times ū's slope and the steps passed."""
        u, breaks = self.nominal.u, self.nominal.breaks
        series = [Interval(c) for c in u[::-1]] + [Interval(0 * u[0])]
        length = (Interval(breaks[1:]) - breaks[:-1])[:, None]
        slope = shifted(series, Interval(0 * length.hi, length.hi))[1].magnitude
        steps = (shifted(series, length)[0] - np.roll(u[-1], -1, axis=0)).magnitude
        first, end = self.recalled(breaks, self.cuts[:-1])
        stepped = over_ranges(np.add, steps, first, end - 1) * (1 + 4 * len(breaks) * ULP)
        return (Interval(over_ranges(np.maximum, slope, first, end)) * self.age + stepped).hi

    @cached_property
    def widest_swing(self) -> Array:
        """(pieces, nu)."""
        return np.maximum.reduceat(self.swing, np.searchsorted(self.cuts, self.pieces[:-1]))

    @cached_property
    def most_breaks(self) -> int:
        """No fewer than the nominal's breaks that any time remembers."""
        first, end = self.recalled(self.nominal.breaks, self.cuts[:-1])
        return int((end - first).max())
