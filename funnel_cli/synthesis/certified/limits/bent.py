"""A curved constraint on each piece, as the bowl that best fits the present funnel."""

from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.support.arrays import Array, interpolate
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.limits.credit import Quadric
from funnel_cli.synthesis.certified.limits.stretches import Stretches
from funnel_cli.verify.limits.bowls import Curved, ceiling

FLAT = 1e-9  # of the margin: curvature that takes less over the whole region counts for nothing


@dataclass(frozen=True, eq=False)
class Bent:
    """It holds on its stretch of a piece wherever (a − 2cν)ᵀδ + ‖Cδ‖² ≤ m − c²."""

    curved: Curved
    stretches: Stretches
    tangent: Array  # (pieces, 2, columns): a at the ends of the piece
    root: Array  # (pieces, columns, columns): C, with its longest rows first
    rank: int  # how many of those rows count anywhere
    away: Array  # (pieces, columns): ν
    credit: Array  # (pieces,): c
    line: Array  # (pieces, 2): m at the ends of the stretch
    kept: Array  # (pieces,): the least share of the nominal's margin that the misfit leaves
    waste: Array  # (pieces,)

    @property
    def times(self) -> Array:
        """(pieces, 2): the ends of the stretch."""
        return self.stretches.ends[..., 0]

    @property
    def margin(self) -> Array:
        return self.line - self.credit[:, None] ** 2

    @property
    def normals(self) -> Array:
        """(pieces, 2, nx+nu): a − 2cν at the ends of the stretch."""
        ends = self.stretches.grid.ends
        a = self.curved.normals(self.tangent - 2 * (self.credit[:, None] * self.away)[:, None]).mid
        along = ((self.times - ends[:, :1]) / np.diff(ends))[..., None]
        return np.asarray((1 - along) * a[:, :1] + along * a[:, 1:])


def _tangent(curved: Curved, stretches: Stretches) -> Array:
    """The least-squares line through the gradient on each stretch, at the ends of its piece."""
    timeline, piece = curved.timeline, curved.timeline.piece
    t = timeline.cells.mean(axis=1)
    slope = curved.g.jacobian(t, timeline.nominal.point(t, timeline.problem.nw))[:, 0]
    slope = np.where(np.isfinite(slope), slope, 0)
    s = timeline.share.mid.mean(axis=1)

    def mean(values: Array) -> Array:
        return stretches.mean(values[:, None, None])[:, 0]

    middle = mean(s)
    apart = s - middle[piece]
    level = np.stack([mean(column) for column in slope.T], axis=1)
    rise = np.stack([mean(apart * column) for column in (slope - level[piece]).T], axis=1)
    rise /= mean(apart**2)[:, None] + 1e-8
    return level[:, None] + rise[:, None] * (np.array([0, 1]) - middle[:, None])[..., None]


def bent_around(at: Iterate, curved: Curved, region: Array) -> Bent:
    stretches, r = Stretches(at.grid, curved.applies[:, None]), region[:, curved.g.columns]
    tangent = _tangent(curved, stretches)
    margin, H, smooth = curved.expansion(tangent, region, at.grid.slices)
    with np.errstate(all="ignore"):  # where it does not apply, a margin may be anything
        kept = stretches.least((margin / curved.margin)[..., None]).min(axis=(1, 2)).clip(None, 1)
    usable = curved.applies[:, None] & (margin > 0)
    line = stretches.line_below(np.where(usable, margin, 1)[..., None])[..., 0]
    possible = np.where(smooth[:, None], curved.margin, margin)  # no piece is too short for a kink
    waste = 1 - (line.mean(axis=1) / stretches.mean(possible[..., None])[:, 0]) ** 2

    # In units of the region, the part of H̄ that bends inwards, and a little more.
    values, vectors = np.linalg.eigh(ceiling(H, H.mid, r).mid * r[:, None] * r[..., None])
    axes, least = vectors.mT / r[:, None], FLAT * line.min(axis=1, keepdims=True)
    inward = values.clip(0) + 1e-12 * np.abs(values).max(axis=1, keepdims=True) + least / 10
    root = (np.sqrt(inward)[..., None] * axes)[:, ::-1]
    rank = int((inward > least).sum(axis=1).max())
    bent = Bent(curved, stretches, tangent, root, rank, 0 * r, np.zeros(len(r)), line, kept, waste)
    if not (np.isfinite(kept).all() and (values < -least).any()):
        return bent
    return _with_credit(at, bent, axes.mT @ (-values.clip(None, 0)[..., None] * axes))


def _with_credit(at: Iterate, bent: Bent, outward: Array) -> Bent:
    seen = np.flatnonzero(bent.curved.g.function.depends[0, : at.cover.shape[-1]])
    spread = np.equal.outer(bent.curved.g.columns, seen).astype(float)
    P = interpolate(at.grid.t, at.cover[:, seen[:, None], seen], bent.times)
    C, N = bent.root[:, : bent.rank] @ spread, spread.T @ outward @ spread
    away, credit = Quadric(bent.normals[..., seen], C, N, bent.line, P).credit()
    # The same misfit is a larger share of the margin that the credit leaves.
    waste = bent.waste * bent.line.mean(axis=1) / (bent.line.mean(axis=1) - credit**2)
    return replace(bent, away=away @ spread.T, credit=credit, waste=waste.clip(None, 1))
