"""Limits on the funnel's width that are half-spaces on each piece.

Each is a normal a over (x, u), fixed on a piece, and a band of margins m(t), such that the limit
holds wherever aᵀδ ≤ m(t).
"""

from dataclasses import dataclass

import numpy as np

from funnel_cli.support.arrays import Array, Indices, Mask
from funnel_cli.verify.arithmetic.elementary import PI
from funnel_cli.verify.arithmetic.interval import Interval, concatenate
from funnel_cli.verify.limits.bowls import Curved
from funnel_cli.verify.limits.windows import applying
from funnel_cli.verify.nominal.timeline import Timeline
from funnel_cli.verify.nonlinearity.slopes import Nonlinearity

# Numbers that reach the checker as floats (ellipsoids, obstacles, the rate limit) were rounded
# on reading. They are taken to be this many ulps from what was written.
READING_ULPS = 16


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    labels: list[str]
    normal: Interval  # (pieces, limits, nx+nu)
    margin: Array  # (cells, 2, limits): the lower line of the band
    applies: Mask  # (cells, limits)


def joined(parts: list[HalfSpaces]) -> HalfSpaces:
    return HalfSpaces(
        [label for part in parts for label in part.labels],
        concatenate([part.normal for part in parts], axis=1),
        np.concatenate([part.margin for part in parts], axis=2),
        np.concatenate([part.applies for part in parts], axis=1),
    )


class ConstraintBands:
    """The constraints g ≤ 0 along the nominal: `flat` if the gradient is constant, or `curved`."""

    def __init__(self, timeline: Timeline, g: Nonlinearity) -> None:
        problem = timeline.problem
        self.margin = -timeline.band(g.function, order=3)
        self.applies = applying(problem, timeline.nominal, timeline.cells)
        self.curved = [
            Curved(timeline, int(row), self.margin.lo[..., row], self.applies[:, row])
            for row in g.rows
        ]
        self.flat_rows = rows = np.setdiff1d(np.arange(len(problem.constraints)), g.rows)
        normal = g.constants[rows, : problem.nx + problem.nu]
        self.flat = HalfSpaces(
            [problem.constraints[row].label for row in rows],
            normal.map(lambda a: np.tile(a, (len(timeline.pieces) - 1, 1, 1))),
            self.margin.lo[..., rows],
            self.applies[:, rows],
        )

    def defined(self, region: Array) -> Mask:
        """(..., pieces): whether regions (..., pieces, size) are clear of singularities."""
        defined = np.ones(region.shape[:-1], dtype=bool)
        for curved in self.curved:
            defined &= curved.defined(region)
        return defined


def _along_axes(timeline: Timeline, label: str, axes: Indices, widths: Array) -> HalfSpaces:
    problem = timeline.problem
    normal = np.tile(np.eye(problem.nx + problem.nu)[axes], (len(widths), 1, 1))
    margin = np.repeat(widths[timeline.piece, None], 2, axis=1)
    labels = [label.format(problem.names[j]) for j in axes]
    return HalfSpaces(labels, Interval(normal), margin, np.ones_like(margin[:, 0], dtype=bool))


def angle_half_spaces(timeline: Timeline) -> HalfSpaces:
    """The controller wraps angle errors, which changes nothing while it measures them below π."""
    problem = timeline.problem
    angles = np.array(problem.angles, dtype=int)
    widths = np.full((len(timeline.pieces) - 1, len(angles)), PI.lo)
    if problem.controller:
        noise = Interval.around(np.array(problem.controller.noise)[angles], READING_ULPS)
        widths = (widths - noise).lo
    return _along_axes(timeline, "half a turn of {}", angles, widths)
