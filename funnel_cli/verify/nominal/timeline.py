"""Enclosures of functions along the nominal.

Each piece is cut into equal spans, and spans are cut at the nominal's breaks into cells.
"""

from functools import cached_property

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, locate
from funnel_cli.support.subdivision import subdivide
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.limits.windows import window_ends
from funnel_cli.verify.nominal.cells import Cells


class Timeline:
    """The pieces must be long enough that their spans' ends are distinct floats."""

    def __init__(self, problem: Problem, nominal: Nominal, pieces: Array, spans: int) -> None:
        self.problem, self.nominal, self.pieces, self.spans = problem, nominal, pieces, spans
        edges = subdivide(pieces, spans)
        cuts = np.union1d(edges, np.r_[nominal.breaks, window_ends(problem, nominal)])
        self.cells = np.stack([cuts[:-1], cuts[1:]], axis=1)
        self.piece = locate(pieces, cuts[:-1])  # of each cell
        self.first_cell = np.searchsorted(cuts, edges[:-1])  # of each span
        self.span_times = Interval(edges[:-1], edges[1:]).map(lambda a: a.reshape(-1, spans))
        self._cells = Cells(nominal, problem.nw, self.cells)
        self._bands: dict[object, Interval] = {}

    def band(self, function: Function, order: int = 2) -> Interval:
        """The band (see cells.py) of function(t, z̄(t)), from its Taylor series up to that order."""
        key = (function.graph, function.shape, function.outputs.tobytes(), order)
        if key not in self._bands:
            self._bands[key] = self._cells.band(function, order)
        return self._bands[key]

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
    def cell_residual(self) -> Array:
        return self._cells.residual(self.problem.f)

    @cached_property
    def residual(self) -> Array:
        """(pieces, nx): bounds on |f(t, z̄) − x̄′|. `Switches.residual` makes d̄ of them."""
        return self.per_piece(self.cell_residual)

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

    def per_piece(self, bounds: Array) -> Array:
        """From (cells, ...) to each piece's largest."""
        return np.maximum.reduceat(bounds, self.first_cell[:: self.spans])
