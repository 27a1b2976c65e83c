"""Every limit on the funnel's width as a half-space on each piece.

Each is reduced to a normal a over (x, u), fixed on a piece, and a band of margins m(t), such that
the limit holds wherever  aᵀδ + Σ_j bend_j δ_j² ≤ m(t)  and δ is in the region.
"""

from dataclasses import dataclass

import numpy as np

from funnel_cli.problem.types import Obstacle
from funnel_cli.support.arrays import Array, Indices, diagonals
from funnel_cli.verify.elementary import INTERVALS, PI, power
from funnel_cli.verify.interval import Interval, concatenate
from funnel_cli.verify.slopes import Nonlinearity
from funnel_cli.verify.timeline import Timeline

# Numbers that reach the checker as floats (ellipsoids, obstacles, the rate limit) were rounded
# on reading. They are taken to be this many ulps from what was written.
READING_ULPS = 16


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    labels: list[str]
    normal: Interval  # (pieces, limits, nx+nu)
    margin: Array  # (cells, 2, limits): the lower line of the band


def joined(parts: list[HalfSpaces]) -> HalfSpaces:
    return HalfSpaces(
        [label for part in parts for label in part.labels],
        concatenate([part.normal for part in parts], axis=1),
        np.concatenate([part.margin for part in parts], axis=2),
    )


class ConstraintBands:
    """The constraints g ≤ 0 and their gradients along the nominal."""

    def __init__(self, timeline: Timeline, g: Nonlinearity) -> None:
        self.timeline, self.g = timeline, g
        self.margin = -timeline.band(g.function, order=3)
        self.gradient = timeline.per_span(timeline.band(g.jacobian)).hull(1)

    def half_spaces(self, normal: Array, region: Array, slices: int) -> tuple[HalfSpaces, Array]:
        """The half-spaces for the given normals of g's block, and `bend` (pieces, rows, columns).

        g(z̄ + δ) = g(z̄) + aᵀδ + (∇g − a)ᵀδ + δᵀH̄δ. The third term comes off the margin, and
        2|δ_j δ_k| ≤ δ_j² r_k/r_j + δ_k² r_j/r_k puts the symmetric H̄ on the diagonal.
        """
        timeline, g = self.timeline, self.g
        problem, r = timeline.problem, region[:, g.columns, None]
        turning = (Interval((self.gradient - normal).magnitude) @ r).hi[..., 0]
        margin = self.margin.lo.copy()
        margin[..., g.rows] = (self.margin[..., g.rows] - turning[timeline.piece, None]).lo

        H = g.spread(timeline.span_times, timeline.span_path, region, slices).curvature.hull(1)
        cross = Interval(H.magnitude * (1 - np.eye(len(g.columns)))) @ r[:, None] / r[:, None]
        bend = np.maximum((cross[..., 0] + diagonals(H.hi)).hi, 0)

        labels = [constraint.label for constraint in problem.constraints]
        return HalfSpaces(labels, g.whole(normal)[..., : problem.nx + problem.nu], margin), bend


def obstacle_half_space(timeline: Timeline, obstacle: Obstacle, plane: Array) -> HalfSpaces:
    """For any n = `plane` (pieces, nx), the obstacle's interior has nᵀ(x − c) < ‖n · radii‖."""
    problem, states = timeline.problem, list(obstacle.states)
    n = plane[:, states]
    center, radii = (Interval.around(v, READING_ULPS) for v in (obstacle.center, obstacle.radii))
    support = INTERVALS["sqrt"](power(radii * n, 2).sum(-1))
    height = ((timeline.path[..., states] - center) * n[timeline.piece, None]).sum(-1)
    normal = np.zeros((len(n), 1, problem.nx + problem.nu))
    normal[:, 0, states] = -n
    margin = height - support[timeline.piece, None]
    return HalfSpaces([obstacle.label], Interval(normal), margin.lo[..., None])


def _along_axes(timeline: Timeline, label: str, axes: Indices, widths: Array) -> HalfSpaces:
    problem = timeline.problem
    normal = np.tile(np.eye(problem.nx + problem.nu)[axes], (len(widths), 1, 1))
    margin = np.repeat(widths[timeline.piece, None], 2, axis=1)
    return HalfSpaces([label.format(problem.names[j]) for j in axes], Interval(normal), margin)


def angle_half_spaces(timeline: Timeline) -> HalfSpaces:
    """The controller wraps angle errors, which changes nothing while they stay below π."""
    angles = np.array(timeline.problem.angles, dtype=int)
    widths = np.full((len(timeline.pieces) - 1, len(angles)), PI.lo)
    return _along_axes(timeline, "half a turn of {}", angles, widths)


def region_half_spaces(timeline: Timeline, axes: Indices, region: Array) -> HalfSpaces:
    return _along_axes(timeline, "the region's bound on {}", axes, region[:, axes])
