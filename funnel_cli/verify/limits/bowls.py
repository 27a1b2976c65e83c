"""A constraint whose gradient varies, as a bowl on each piece. See docs/proof/limits.md.

For δ in the region, and any a(t) that is affine on the piece,

    g(z̄ + δ) = g(z̄) + aᵀδ + (∇g − a)ᵀδ + δᵀH̄δ,    H̄ = ∫₀¹ (1 − s) H(z̄ + sδ) ds.

The third term comes off the margin m, so the constraint holds wherever aᵀδ + δᵀBδ ≤ m(t), for any
B ⪰ H̄. Across a kink there is no H, and the mean slope stands in for ∇g, with H̄ = 0.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from funnel_cli.support.arrays import Array, Indices, Mask, diagonal_matrices, diagonals
from funnel_cli.verify.arithmetic.interval import Interval, between
from funnel_cli.verify.nominal.timeline import Timeline
from funnel_cli.verify.nonlinearity.slopes import Nonlinearity


class Expansion(NamedTuple):
    margin: Array  # m (cells, 2)
    curvature: Interval  # H̄ (pieces, columns, columns)
    smooth: Mask  # (cells,): false where the region holds a kink


@dataclass(frozen=True, eq=False)
class Curved:
    timeline: Timeline
    row: int  # among the problem's constraints
    margin: Array  # (cells, 2): a line below −g on the nominal
    applies: Mask  # (cells,)

    @property
    def label(self) -> str:
        return self.timeline.problem.constraints[self.row].label

    @cached_property
    def g(self) -> Nonlinearity:
        """This constraint alone. Its `columns` are the entries of δ in which it bends."""
        return Nonlinearity(self.timeline.problem.g[[self.row]])

    @cached_property
    def gradient(self) -> Interval:
        """(cells, 2, columns): the band of ∇g."""
        return self.timeline.band(self.g.jacobian)[:, :, 0]

    @cached_property
    def span(self) -> Indices:
        """Of each cell, counted through all the pieces."""
        cells = np.arange(len(self.applies))
        return np.searchsorted(self.timeline.first_cell, cells, side="right") - 1

    def normals(self, tangent: Array) -> Interval:
        """(pieces, 2, nx+nu): a at the ends of each piece, from its entries on the columns."""
        problem = self.timeline.problem
        return self.g.whole(tangent[:, :, None])[:, :, 0, : problem.nx + problem.nu]

    def defined(self, region: Array) -> Mask:
        """(..., pieces): whether the slope is finite over the region wherever this applies."""
        timeline = self.timeline
        slope = self.g.spread(timeline.span_times, timeline.span_path, region, slices=1).slope
        needed = np.maximum.reduceat(self.applies, timeline.first_cell).reshape(-1, timeline.spans)
        return np.asarray((slope.finite.all(axis=(-2, -1)) | ~needed).all(axis=-1))

    def expansion(self, tangent: Array, region: Array, slices: int) -> Expansion:
        """For a given as `tangent` (pieces, 2, columns)."""
        timeline, piece = self.timeline, self.timeline.piece
        spread = self.g.spread(timeline.span_times, timeline.span_path, region, slices)
        slope, H = (
            part.map(lambda a: a.reshape(-1, *a.shape[3:])[self.span])
            for part in (spread.slope, spread.curvature)
        )
        smooth = np.asarray(H.finite.all(axis=(1, 2)) & self.gradient.finite.all(axis=(1, 2)))
        a = between(tangent[piece, :1], tangent[piece, 1:], timeline.share[..., None])
        misfit = np.where(
            smooth[:, None, None], (self.gradient - a).magnitude, (slope[:, None] - a).magnitude
        )
        r = region[:, self.g.columns][piece, None]
        margin = self.margin - (Interval(misfit) * r).sum(-1)
        return Expansion(margin.lo, self._over_pieces(H, smooth), smooth)

    def _over_pieces(self, H: Interval, smooth: Mask) -> Interval:
        """The hull over the cells on which the constraint applies, and 0 if there are none."""
        first = self.timeline.first_cell[:: self.timeline.spans]
        H = H.map(lambda a: np.where(smooth[:, None, None], a, 0))
        counted = self.applies[:, None, None]
        lo = np.minimum.reduceat(np.where(counted, H.lo, np.inf), first)
        hi = np.maximum.reduceat(np.where(counted, H.hi, -np.inf), first)
        hull = Interval(lo, hi).map(lambda a: np.where(lo <= hi, a, 0))
        return hull & hull.mT


def ceiling(H: Interval, centre: Array, r: Array) -> Interval:
    """Holds a matrix ⪰ every symmetric one in H: the symmetric `centre`, plus a diagonal.

    What is left off the diagonal goes onto it by 2|δ_j δ_k| ≤ δ_j² r_k/r_j + δ_k² r_j/r_k.
    """
    rest = H - centre
    cross = Interval(rest.magnitude * (1 - np.eye(r.shape[-1]))) @ r[..., None]
    return Interval(diagonal_matrices((cross[..., 0] / r + diagonals(rest.hi)).hi)) + centre
