"""The room that constraints, obstacles and angles leave on each piece, as affine bounds."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.support.arrays import Array, Mask, interpolate
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.planes import roomiest_plane
from funnel_cli.synthesis.certified.stretches import Stretches
from funnel_cli.verify import margins
from funnel_cli.verify.bowls import Curved, ceiling
from funnel_cli.verify.obstacles import Copies

LEAST_KEPT = 0.3  # of a curved constraint's margin, once its tangent's misfit is paid for
FLAT = 1e-9  # of that margin: curvature that takes less over the whole region counts for nothing


@dataclass(frozen=True, eq=False)
class Straight:
    """Limit i holds on its stretch of a piece if aᵀPa ≤ bound at both ends, P = [Q Yᵀ; Y R]."""

    labels: list[str]
    stretches: Stretches
    normal: Array  # (pieces, limits, nx+nu)
    bound: Array  # (pieces, 2, limits)
    waste: Array  # (pieces, limits): the share of the squared margin that the bound gives up


@dataclass(frozen=True, eq=False)
class Bent:
    """A curved constraint holds on its stretch of a piece wherever aᵀδ + ‖Cδ‖² ≤ m."""

    curved: Curved
    stretches: Stretches
    tangent: Array  # (pieces, 2, columns): a at the ends of the piece
    root: Array  # (pieces, columns, columns): C, with its longest rows first
    rank: int  # how many of those rows count anywhere
    margin: Array  # (pieces, 2): m at the ends of the stretch
    kept: Array  # (pieces,): the least share of the nominal's margin that the misfit leaves
    waste: Array  # (pieces,)


@dataclass(frozen=True, eq=False)
class Room:
    straight: Straight
    bent: list[Bent]
    planes: list[Array]  # (pieces, copies, nx) for each obstacle
    kept: Array  # (pieces,): the least of any curved constraint's; NaN at a singularity

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.kept).all())

    @property
    def usable(self) -> Mask:
        """(pieces,): false where the region is too large for the constraints."""
        return self.kept > LEAST_KEPT


def _planes(at: Iterate, copies: Copies) -> Array:
    grid, obstacle, states = at.grid, copies.obstacle, list(copies.obstacle.states)
    t = grid.ends @ np.linspace([1, 0], [0, 1], 7).T
    offset = grid.nominal.state(t)[..., states] - obstacle.center_at(t)
    Q = interpolate(grid.t, at.Q, t)[..., states, :][..., states]
    facing = copies.facing_planes()
    piece, copy = np.nonzero(~grid.least(~copies.within_reach))
    planes = facing.copy()
    if len(piece):
        moved = offset[piece] - 2 * np.pi * copies.turns[piece, copy, None]
        planes[piece[:, None], copy[:, None], states] = roomiest_plane(obstacle, moved, Q[piece])
    margin = Stretches(grid, copies.within_reach).least(copies.half_spaces(planes).margin)
    return np.where(margin.min(axis=1)[..., None] > 0, planes, facing)


def _straight(at: Iterate, limits: margins.HalfSpaces) -> Straight:
    """The bound lies below the Bernstein coefficients of m² on every cell, as the checker asks."""
    stretches, m = Stretches(at.grid, limits.applies), limits.margin
    square = np.stack([m[:, 0] ** 2, m[:, 0] * m[:, 1], m[:, 1] ** 2], axis=1)
    bound = stretches.line_below(square)
    waste = 1 - bound.mean(axis=1) / stretches.mean(square)
    return Straight(limits.labels, stretches, limits.normal.mid, bound, waste)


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


def _bent(at: Iterate, curved: Curved, region: Array) -> Bent:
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
    least = FLAT * line.min(axis=1, keepdims=True)
    values = values.clip(0) + 1e-12 * np.abs(values).max(axis=1, keepdims=True) + least / 10
    root = (np.sqrt(values)[..., None] * vectors.mT / r[:, None])[:, ::-1]
    rank = int((values > least).sum(axis=1).max())
    return Bent(curved, stretches, tangent, root, rank, line, kept, waste)


def room_around(at: Iterate) -> Room:
    grid = at.grid
    region = grid.structure.region(at.region.value)
    bent = [_bent(at, curved, region) for curved in grid.constraints.curved]
    planes = [_planes(at, copies) for copies in grid.obstacles]
    parts = [grid.constraints.flat, margins.angle_half_spaces(grid.timeline)]
    parts += [c.half_spaces(n) for c, n in zip(grid.obstacles, planes, strict=True)]
    kept = np.min([np.ones(grid.count), *(b.kept for b in bent)], axis=0)
    return Room(_straight(at, margins.joined(parts)), bent, planes, kept)
