"""The part of each piece on which a limit applies, and straight lines below its margin there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.support.arrays import Array, Mask
from funnel_cli.synthesis.certified.grid import Grid

STEEPEST = 10.0  # the largest log ratio between a line's two ends


@dataclass(frozen=True, eq=False)
class Stretches:
    grid: Grid
    applies: Mask  # (cells, limits)

    @cached_property
    def present(self) -> Mask:
        """(pieces, limits)."""
        return ~self.grid.least(~self.applies)

    @cached_property
    def ends(self) -> Array:
        """(pieces, 2, limits): the first and the last time, or the piece's if there is none."""
        cells = self.grid.timeline.cells[..., None] * [[1], [-1]]
        ends = self.least(cells) * [[1], [-1]]
        return np.where(self.present[:, None], ends, self.grid.ends[..., None])

    @cached_property
    def share(self) -> Array:
        """(cells, 2, limits): how far through the stretch each end of a cell lies."""
        ends = self.ends[self.grid.timeline.piece]
        share = (self.grid.timeline.cells[..., None] - ends[:, :1]) / np.diff(ends, axis=1)
        return np.asarray(share.clip(0, 1))

    def least(self, values: Array) -> Array:
        """From (cells, points, limits) to (pieces, points, limits); ∞ where none applies."""
        return self.grid.least(np.where(self.applies[:, None], values, np.inf))

    def mean(self, values: Array) -> Array:
        """From (cells, points, limits) to (pieces, limits); 1 where none applies."""
        total = np.zeros(self.present.shape)
        parts = np.where(self.applies, values.mean(axis=1), 0) * np.diff(self.share, axis=1)[:, 0]
        np.add.at(total, self.grid.timeline.piece, parts)
        return np.where(self.present, total, 1)

    def line_below(self, values: Array) -> Array:
        """(pieces, 2, limits): the line below positive values whose ends have the largest product.

        The values are at evenly spaced points of each cell, from end to end.
        """
        piece = self.grid.timeline.piece
        weights = np.linspace([1, 0], [0, 1], values.shape[1])
        share = weights @ self.share

        def heights(tilt: Array) -> tuple[Array, Array]:
            """How high the line may go for the points nearer its start, and nearer its end."""
            rise = np.exp(tilt / 2)[piece, None]
            start, end = (1 - share) / rise, share * rise
            height = values / (start + end)
            # The sides overlap, so that rounding cannot decide where the middle point belongs.
            sides = (start > 0.987 * end, end > 0.987 * start)
            early, late = (self.least(np.where(side, height, np.inf)).min(axis=1) for side in sides)
            return np.where(self.present, early, 1), np.where(self.present, late, 1)

        tilt = np.zeros(self.present.shape)
        for halving in range(1, 16):
            early, late = heights(tilt)
            tilt += np.tanh(np.log(late / early) * 2**halving / STEEPEST) * STEEPEST / 2**halving
        return np.minimum(*heights(tilt))[:, None] * np.exp(tilt[:, None] * [[-0.5], [0.5]])
