"""The room that constraints, obstacles and angles leave on each piece, as affine bounds."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.support.arrays import Array, Mask, interpolate
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.limits.bent import Bent, bent_around
from funnel_cli.synthesis.certified.limits.planes import roomiest_plane
from funnel_cli.synthesis.certified.limits.stretches import Stretches
from funnel_cli.verify.limits import margins
from funnel_cli.verify.limits.obstacles import Copies

LEAST_KEPT = 0.3  # of a curved constraint's margin, once its tangent's misfit is paid for


@dataclass(frozen=True, eq=False)
class Straight:
    """Limit i holds on its stretch of a piece if aᵀPa ≤ bound at both ends, P = [Q Yᵀ; Y R]."""

    labels: list[str]
    stretches: Stretches
    normal: Array  # (pieces, limits, nx+nu)
    bound: Array  # (pieces, 2, limits)
    waste: Array  # (pieces, limits): the share of the squared margin that the bound gives up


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


def room_around(at: Iterate) -> Room:
    grid = at.grid
    region = grid.structure.region(at.region.value)
    bent = [bent_around(at, curved, region) for curved in grid.constraints.curved]
    planes = [_planes(at, copies) for copies in grid.obstacles]
    parts = [grid.constraints.flat, margins.angle_half_spaces(grid.timeline)]
    parts += [c.half_spaces(n) for c, n in zip(grid.obstacles, planes, strict=True)]
    kept = np.min([np.ones(grid.count), *(b.kept for b in bent)], axis=0)
    return Room(_straight(at, margins.joined(parts)), bent, planes, kept)
