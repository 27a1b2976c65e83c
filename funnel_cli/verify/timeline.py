"""Enclosures of functions along the nominal.

Each piece is cut into equal spans, and spans are cut at the nominal's breaks into cells. A *band*
is an Interval of shape (cells, 2, ...): throughout a cell the function lies between the straight
lines that join the two lower ends and the two upper ends.
"""

from functools import cached_property

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, locate
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.elementary import columns_of, power
from funnel_cli.verify.interval import Interval, concatenate, stack
from funnel_cli.verify.taylor import ZERO, Series, expand, shifted

RESIDUAL_ORDER = 5
CELLS_AT_ONCE = 1024


def _band(series: Series, offsets: Interval) -> Interval:
    """Taylor's theorem. Each coefficient is (2, cells, ...): at the centre, and over the cell."""
    offsets = offsets[(..., *[None] * (series[0].lo.ndim - 2))]
    reach = offsets.hull(1)
    rest = series[0][0] + series[-1][1] * power(reach, len(series) - 1)
    for k in range(2, len(series) - 1):
        rest = rest + series[k][0] * power(reach, k)
    return rest[:, None] + series[1][0][:, None] * offsets


class Timeline:
    """The pieces must be long enough that their spans' ends are distinct floats."""

    def __init__(self, problem: Problem, nominal: Nominal, pieces: Array, spans: int) -> None:
        self.problem, self.nominal, self.pieces, self.spans = problem, nominal, pieces, spans
        starts = pieces[:-1, None] + np.diff(pieces)[:, None] * (np.arange(spans) / spans)
        edges = np.append(starts, pieces[-1])
        cuts = np.union1d(edges, nominal.breaks)
        self.cells = np.stack([cuts[:-1], cuts[1:]], axis=1)
        self.piece = locate(pieces, cuts[:-1])  # of each cell
        self.first_cell = np.searchsorted(cuts, edges[:-1])  # of each span
        self.span_times = Interval(edges[:-1], edges[1:]).map(lambda a: a.reshape(-1, spans))

        self._centre = self.cells.mean(axis=1)
        self._offsets = Interval(self.cells) - self._centre[:, None]

    def _series(self, coefficients: Array) -> Series:
        """A nominal polynomial's series, at each cell's centre and over the whole cell."""
        segment = locate(self.nominal.breaks, self.cells[:, 0])
        offset = Interval(self._centre) - self.nominal.breaks[segment]
        at_centre = shifted([Interval(c[segment]) for c in coefficients[::-1]], offset[:, None])
        over_cell = shifted(at_centre, self._offsets.hull(1)[:, None])
        return [stack(pair) for pair in zip(at_centre, over_cell, strict=True)]

    @cached_property
    def _state(self) -> Series:
        return self._series(self.nominal.x)

    @cached_property
    def _variables(self) -> list[Series]:
        """The series of z̄'s entries and of t."""
        signals = [self._state, self._series(self.nominal.u)]
        variables = [list(s) for z in signals for s in zip(*map(columns_of, z), strict=True)]
        time = stack([self._centre, Interval(*self.cells.T)])
        calm = Interval(np.zeros(time.shape))
        return [*variables, *[[calm]] * self.problem.nw, [time, Interval(np.ones(time.shape))]]

    def _expand(self, function: Function, order: int) -> Series:
        parts = []
        for start in range(0, len(self.cells), CELLS_AT_ONCE):
            some = np.s_[:, start : start + CELLS_AT_ONCE]
            parts.append(expand(function, [[c[some] for c in v] for v in self._variables], order))
        return [concatenate(chunks, axis=1) for chunks in zip(*parts, strict=True)]

    def band(self, function: Function, order: int = 2) -> Interval:
        """The band of function(t, z̄(t)), from its Taylor series to an order of 2 or more."""
        return _band(self._expand(function, order), self._offsets)

    @cached_property
    def path(self) -> Interval:
        """The band of z̄."""
        f = self.problem.f
        entries = np.array([f.graph.variable(j) for j in range(f.size)])
        return self.band(Function(f.graph, entries, f.size), order=3)

    @cached_property
    def span_path(self) -> Interval:
        """(pieces, spans, size): the range of z̄ over each span."""
        return self.per_span(self.path)

    @cached_property
    def residual(self) -> Array:
        """(pieces, nx): d̄ ≥ |f(t, z̄) − x̄′|."""
        rate = [c * k for k, c in enumerate(self._state)][1:] + [ZERO] * (RESIDUAL_ORDER + 1)
        flow = self._expand(self.problem.f, RESIDUAL_ORDER)
        defect = [a - b for a, b in zip(flow, rate, strict=False)]
        return self.per_span(_band(defect, self._offsets)).hull(1).magnitude

    @cached_property
    def share(self) -> Interval:
        """(cells, 2): how far through its piece each end of a cell lies."""
        start, end = self.pieces[self.piece, None], self.pieces[self.piece + 1, None]
        return (Interval(self.cells) - start) / (Interval(end) - start)

    def per_span(self, band: Interval) -> Interval:
        """(pieces, spans, ...): the range of a band over each span."""
        cells = band.hull(1)
        lo = np.minimum.reduceat(cells.lo, self.first_cell)
        hi = np.maximum.reduceat(cells.hi, self.first_cell)
        shape = (len(self.pieces) - 1, self.spans, *lo.shape[1:])
        return Interval(lo.reshape(shape), hi.reshape(shape))
