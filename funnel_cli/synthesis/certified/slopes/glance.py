"""Rough bounds on the slopes, from one span of each piece. They steer, and prove nothing.

Every frame has columns of unit length in the norm that matters, so that the rows of Δ count alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from funnel_cli.support.arrays import Array, Indices, Mask, diagonals
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.slopes.outlines import route_for
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.nonlinearity.spread import Parts, Spread

MOST_THIRD = 500  # entries; with more, a glance makes do with second derivatives
TINY = 1e-100


@dataclass(frozen=True, eq=False)
class Glance:
    grid: Grid
    region: Array  # (..., pieces, ζ)
    pace: Array  # (..., pieces, columns)
    span: Indices | int  # of each piece

    @property
    def _span(self) -> tuple[Indices, Indices]:
        return np.arange(self.grid.count)[:, None], np.reshape(self.span, (-1, 1))

    @cached_property
    def spread(self) -> Spread:
        grid, linear = self.grid, self.grid.linear
        cubic = linear.cubic and grid.structure.f.third[0].outputs.size <= MOST_THIRD
        slices = min(grid.slices, 8 if cubic else 16)
        route = route_for(self.pace, slices, grid.structure.of_w, linear.ranged)
        where = grid.timeline.span_times[self._span], linear.path[self._span], self.region
        return grid.structure.f.spread(*where, route, cubic)

    def parts(self, W: Array, Psi: Array) -> Parts:
        """In the frames whose inverses are W."""
        fit, drift = self.grid.linear.line[self._span], self.grid.linear.drift[self._span]
        drift = W[..., None, :, :] @ drift
        return self.spread.parts(Interval(W), fit, drift, Psi, self.grid.structure.held)


def equivalent(omega: Array) -> Array:
    """(..., rows, columns): the tangent of √(vᵀΩv) at v = (1, …, 1)."""
    return np.asarray((omega.sum(-1) / (np.sqrt(omega.sum(axis=(-2, -1)))[..., None] + TINY)).mT)


def worth_parting(parts: Parts) -> Mask:
    """The entries for Ω. Several in a column cost the root of a sum of squares, and not the sum."""
    linear = (np.sqrt(diagonals(parts.omega)).mT + equivalent(parts.omega)) / 2
    apart = parts.rest.radius + linear < 0.99 * parts.whole.radius
    return np.asarray(apart & (apart.sum(axis=-2, keepdims=True) > 1))


def centred(parts: Parts, apart: Mask, ranged: Mask) -> tuple[Array, Array, Array]:
    """The middle of Δ, and Γ and Ω about it."""
    middle = np.where(apart, parts.rest.mid, parts.whole.mid) * ~ranged
    moved = replace(parts, whole=parts.whole - middle, rest=parts.rest - middle)
    return middle, *moved.bounds(apart, ranged)
