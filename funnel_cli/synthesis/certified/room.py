"""The room that constraints, obstacles and angles leave on each piece, as affine bounds."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.problem.types import Obstacle
from funnel_cli.support.arrays import Array, Mask, interpolate
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.planes import radial_plane, roomiest_plane
from funnel_cli.verify import margins

STEEPEST = 10.0  # the largest log ratio between a bound's two ends


@dataclass(frozen=True, eq=False)
class Room:
    """Limit i holds on a piece if aᵀPa ≤ (1 − θ)² · bound at both ends, P = [Q Yᵀ; Y R].

    θ is the share of the least margin that goes to curvature, and is 0 unless the limit bends.
    The problem's constraints come first.
    """

    labels: list[str]
    normal: Array  # (pieces, limits, nx+nu)
    bound: Array  # (pieces, 2, limits)
    least_margin: Array  # (pieces, limits)
    waste: Array  # (pieces, limits): the share of the squared margin that the bound gives up
    bend: Array  # (pieces, rows of g, columns of g)
    plane: Array  # (pieces, obstacles, nx)
    usable: Mask  # (pieces,): false where the region is too large for the constraints


def _line_below_square(grid: Grid, margin: Array) -> tuple[Array, Array]:
    """The line below m² whose two ends have the largest product, and the mean of m².

    Below means below the Bernstein coefficients on every cell, as the checker asks.
    """
    piece, ends = grid.timeline.piece, grid.timeline.share.mid
    share = np.concatenate([ends, ends.mean(axis=1, keepdims=True)], axis=1)[..., None]
    square = np.concatenate([margin**2, margin.prod(axis=1, keepdims=True)], axis=1)

    def heights(tilt: Array) -> tuple[Array, Array]:
        """How high the line may go for the points nearer its start, and nearer its end."""
        rise = np.exp(tilt / 2)[piece, None]
        start, end = (1 - share) / rise, share * rise
        height = square / (start + end)
        # The sides overlap, so that rounding cannot decide where the middle point belongs.
        sides = (start > 0.987 * end, end > 0.987 * start)
        early, late = (np.where(side, height, np.inf) for side in sides)
        return grid.least(early.min(axis=1)), grid.least(late.min(axis=1))

    tilt = np.zeros((grid.count, margin.shape[-1]))
    for halving in range(1, 16):
        early, late = heights(tilt)
        tilt += np.tanh(np.log(late / early) * 2**halving / STEEPEST) * STEEPEST / 2**halving
    line = np.minimum(*heights(tilt))[:, None] * np.exp(tilt[:, None] * [[-0.5], [0.5]])
    mean = np.zeros_like(tilt)
    np.add.at(mean, piece, square.mean(axis=1) * np.diff(ends, axis=1))
    return line, mean


def _plane(at: Iterate, obstacle: Obstacle) -> Array:
    grid = at.grid
    t = grid.ends @ np.linspace([1, 0], [0, 1], 7).T
    plane = roomiest_plane(obstacle, grid.nominal.state(t), interpolate(grid.t, at.Q, t))
    margin = grid.least(margins.obstacle_half_space(grid.timeline, obstacle, plane).margin)
    fallback = radial_plane(obstacle, grid.nominal.state(grid.middle))
    return np.where(margin.min(axis=1) > 0, plane, fallback)


def room_around(at: Iterate) -> Room:
    grid, problem = at.grid, at.grid.problem
    bands, region = grid.constraints, grid.structure.region(at.region.value)
    constraints, bend = bands.half_spaces(bands.gradient.mid, region, grid.slices)
    plane = np.zeros((grid.count, len(problem.obstacles), problem.nx))
    parts = [constraints, margins.angle_half_spaces(grid.timeline)]
    for i, obstacle in enumerate(problem.obstacles):
        plane[:, i] = _plane(at, obstacle)
        parts.append(margins.obstacle_half_space(grid.timeline, obstacle, plane[:, i]))
    limits = margins.joined(parts)

    bound, mean = _line_below_square(grid, limits.margin)
    count = len(problem.constraints)
    kept = grid.least(constraints.margin / bands.margin.lo).min(axis=1)
    mean[:, :count] /= kept**2
    usable = np.all(kept > 0.3, axis=1)
    least = grid.least(limits.margin).min(axis=1)
    waste = 1 - bound.mean(axis=1) / mean
    return Room(limits.labels, limits.normal.mid, bound, least, waste, bend, plane, usable)
