"""Taylor's theorem along the nominal, on stretches of time that hold no break.

A *band* is an Interval of shape (cells, 2, ...): throughout a cell the function lies between the
straight lines that join the two lower ends and the two upper ends.
"""

from functools import cached_property

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.support.arrays import Array, locate
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.arithmetic.elementary import columns_of, power
from funnel_cli.verify.arithmetic.interval import Interval, concatenate, stack
from funnel_cli.verify.arithmetic.taylor import ZERO, Series, expand, shifted

RESIDUAL_ORDER = 5
CELLS_AT_ONCE = 1024
SMALL_GRAPH = 500  # nodes: there is then memory for more cells at once

# A cell is cut up while its residual's enclosure is LOOSE times the residual at the centre and at
# least NOTICEABLE as a share of the fastest that the state moves, as happens beside a kink.
LOOSE, NOTICEABLE = 16, 1e-6
CUTS, ROUNDS, MOST_PARTS = 8, 3, 2048


def _band(series: Series, offsets: Interval) -> Interval:
    """The best that any order gives. Each coefficient is (2, cells, ...): at the centre, and over
    the cell. An order counts only if the coefficients up to it are finite over the cell.
    """
    offsets = offsets[(..., *[None] * (series[0].lo.ndim - 2))]
    reach, slope = offsets.hull(1), series[1][0]
    flat = series[0][1]
    known = series[0][0] + flat.poison  # the terms below the remainder, less the straight one
    rest = known + (series[1][1] - slope) * reach
    known = known + series[1][1].poison
    for k in range(2, len(series)):
        step = power(reach, k)
        rest = rest.meet(known + series[k][1] * step)
        known = known + series[k][0] * step + series[k][1].poison
    band = rest[:, None] + slope[:, None] * offsets

    def lower(line: Array, level: Array) -> Array:
        return np.where((line > level).any(axis=1, keepdims=True), line, level)

    level = (flat + flat.poison)[:, None]
    return Interval(lower(band.lo, level.lo), -lower(-band.hi, -level.hi))


class Cells:
    """`ends` is (cells, 2). `held` (cells, count) gives ranges to any variables that follow t."""

    def __init__(self, nominal: Nominal, nw: int, ends: Array, held: Interval | None = None):
        self.nominal, self.nw, self.ends = nominal, nw, ends
        self.held = Interval(np.zeros((len(ends), 0))) if held is None else held
        # Never the right end, where a signal has its next value.
        self._centre = np.minimum(ends.mean(axis=1), np.nextafter(ends[:, 1], ends[:, 0]))
        self._offsets = Interval(ends) - self._centre[:, None]

    def _series(self, coefficients: Array) -> Series:
        """A nominal polynomial's series, at each cell's centre and over the whole cell."""
        segment = locate(self.nominal.breaks, self.ends[:, 0])
        offset = Interval(self._centre) - self.nominal.breaks[segment]
        at_centre = shifted([Interval(c[segment]) for c in coefficients[::-1]], offset[:, None])
        over_cell = shifted(at_centre, self._offsets.hull(1)[:, None])
        return [stack(pair) for pair in zip(at_centre, over_cell, strict=True)]

    @cached_property
    def _state(self) -> Series:
        return self._series(self.nominal.x)

    @cached_property
    def _variables(self) -> list[Series]:
        """The series of z̄'s entries, of t and of the held variables."""
        signals = [self._state, self._series(self.nominal.u)]
        variables = [list(s) for z in signals for s in zip(*map(columns_of, z), strict=True)]
        time = stack([self._centre, Interval(*self.ends.T)])
        calm = Interval(np.zeros(time.shape))
        held = [[stack([column, column])] for column in columns_of(self.held)]
        return [*variables, *[[calm]] * self.nw, [time, Interval(np.ones(time.shape))], *held]

    def _expand(self, function: Function, order: int) -> Series:
        parts, nodes = [], len(function.graph.ancestors(function.outputs.ravel().tolist()))
        at_once = CELLS_AT_ONCE * (4 if nodes < SMALL_GRAPH else 1)
        for start in range(0, len(self.ends), at_once):
            some = np.s_[:, start : start + at_once]
            parts.append(expand(function, [[c[some] for c in v] for v in self._variables], order))
        return [concatenate(chunks, axis=1) for chunks in zip(*parts, strict=True)]

    def band(self, function: Function, order: int) -> Interval:
        """The band of function(t, z̄(t)), from its Taylor series up to an order of 1 or more."""
        with np.errstate(all="ignore"):
            return _band(self._expand(function, order), self._offsets)

    def residual(self, f: Function, rounds: int = ROUNDS) -> Array:
        """(cells, nx): bounds on |f(t, z̄) − x̄′|."""
        rate = [c * k for k, c in enumerate(self._state)][1:] + [ZERO] * (RESIDUAL_ORDER + 1)
        with np.errstate(all="ignore"):
            defect = [a - b for a, b in zip(self._expand(f, RESIDUAL_ORDER), rate, strict=False)]
            bound = _band(defect, self._offsets).hull(1).magnitude
        fastest = np.abs(self.nominal.rate(self.nominal.breaks)).max(axis=0)
        excess = bound - LOOSE * defect[0][0].magnitude
        loose = np.flatnonzero((excess > NOTICEABLE * fastest + 1e-12).any(axis=1))
        if rounds and len(loose) and (cuts := min(CUTS, MOST_PARTS // len(loose))) > 1:
            finer = self._cut(loose, cuts).residual(f, rounds - 1)
            bound[loose] = np.fmin(bound[loose], finer.reshape(len(loose), cuts, -1).max(axis=1))
        return bound

    def _cut(self, some: np.ndarray, cuts: int) -> "Cells":
        start, end = self.ends[some].T
        points = np.linspace(start, end, cuts + 1, axis=1).clip(start[:, None], end[:, None])
        # A part of no length at the right end would belong to the next segment.
        first = np.minimum(points[:, :-1], np.nextafter(end, start)[:, None])
        ends = np.stack([first, points[:, 1:]], axis=-1).reshape(-1, 2)
        return Cells(self.nominal, self.nw, ends, self.held[np.repeat(some, cuts)])
