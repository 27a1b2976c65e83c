"""Where a problem is not linear and time-invariant.

Columns and regions index ζ: z = (x, u, w), and then any combinations of x and u.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices, Mask
from funnel_cli.verify.arithmetic.interval import Interval, concatenate
from funnel_cli.verify.nominal.timeline import Timeline
from funnel_cli.verify.nonlinearity.combinations import Combination, Lifting, combinations_in
from funnel_cli.verify.nonlinearity.ranges import disturbance_range
from funnel_cli.verify.nonlinearity.slopes import Nonlinearity
from funnel_cli.verify.nonlinearity.switches import Switches


@dataclass(frozen=True, eq=False)
class Structure:
    problem: Problem
    combinations: tuple[Combination, ...] = ()  # some of `candidates`

    @cached_property
    def switches(self) -> Switches:
        return Switches(self.problem.f)

    @property
    def smooth(self) -> bool:
        """Whether f is free of jumps."""
        return not self.switches.signs.shape[0]

    @property
    def _joint(self) -> int:
        """How many of z's entries lie in one ellipsoid. A late input does not lie in P."""
        return self.problem.nx + self.problem.nu * (self.problem.controller is None)

    @cached_property
    def candidates(self) -> list[Combination]:
        """The combinations that f uses. What a jump adds is bounded over z's own box."""
        return combinations_in(self.problem.f, self._joint) if self.smooth else []

    @cached_property
    def lifting(self) -> Lifting:
        return Lifting(self.problem.f, self._joint, self.combinations)

    @cached_property
    def f(self) -> Nonlinearity:
        return Nonlinearity(self.lifting.lifted)

    @cached_property
    def g(self) -> Nonlinearity:
        return Nonlinearity(self.problem.g)

    @cached_property
    def jacobian(self) -> Function:
        """f's block of J, as a function of z."""
        return self.lifting.lowered(self.f.jacobian) if self.combinations else self.f.jacobian

    @cached_property
    def _w(self) -> Indices:
        return np.arange(self.problem.nx + self.problem.nu, len(self.problem.names))

    @cached_property
    def bounded(self) -> Indices:
        """The entries that the region has to bound."""
        return np.setdiff1d(
            np.r_[self.f.arguments, self.switches.arguments, self.g.columns], self._w
        )

    @cached_property
    def of_w(self) -> Mask:
        """Which of f's columns are entries of w."""
        return np.isin(self.f.columns, self._w)

    @cached_property
    def held(self) -> Mask:
        """Which of f's columns lie in the ellipsoid Ψ."""
        columns = self.f.columns
        joint = (columns < self._joint) | (columns >= len(self.problem.names))
        return joint & np.isin(columns, self.f.arguments)

    @cached_property
    def selector(self) -> Interval:
        """(columns, nx+nu+nw): takes δ to f's columns."""
        return self.lifting.matrix[self.f.columns]

    def normals(self, entries: Indices) -> Interval:
        """(entries, nx+nu): takes the errors in x and u to those entries, and to 0 for w."""
        return self.lifting.matrix[entries, : self.problem.nx + self.problem.nu]

    def whole(self, block: Array) -> Interval:
        """(..., nx, nx+nu+nw): [A B F], with `block` in f's block."""
        return (
            self.f.whole(block) @ self.lifting.matrix if self.combinations else self.f.whole(block)
        )

    def path(self, timeline: Timeline) -> Interval:
        """(pieces, spans, ζ): the range of the nominal over each span."""
        if not self.combinations:
            return timeline.span_path
        sums = timeline.band(self.lifting.variables[len(self.problem.names) :], order=3)
        return concatenate([timeline.span_path, timeline.per_span(sums)], axis=-1)

    def region(self, half_widths: Array) -> Array:
        """(..., ζ) from the half-widths of `bounded`: 1 for w, 0 where none is needed."""
        region = np.zeros((*half_widths.shape[:-1], self.f.function.size))
        region[..., self.bounded] = half_widths
        region[..., self._w] = 1
        return region

    def range(self, timeline: Timeline, ranged: Mask) -> Array:
        """(pieces, nx): what the `ranged` columns add to the residual."""
        bound, rows = np.zeros((len(timeline.pieces) - 1, self.problem.nx)), self.f.rows
        if ranged.any():
            bound[:, rows] = disturbance_range(
                self.problem.f[rows], timeline, self.f.columns[ranged]
            )
        return bound
