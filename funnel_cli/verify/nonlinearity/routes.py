"""The way from z̄ to z̄ + δ along which slopes are averaged, and the weights of its slices.

On the route, column j has gone the share o_j(s) of δ_j. The shares rise from 0 to 1, and are linear
within each slice. A product of two errors is charged mostly to the one that moves later.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.support.arrays import Array, Indices

TICKS = 1024  # every share is a multiple of 1/TICKS, so that no weight below is rounded


@dataclass(frozen=True, eq=False)
class Route:
    marks: Array  # (..., slices + 1, columns): the shares at the ends of the slices

    @staticmethod
    def straight(slices: int, columns: int) -> "Route":
        """For a power of two of slices, up to TICKS."""
        return Route(np.tile(np.arange(slices + 1)[:, None] / slices, columns))

    @property
    def valid(self) -> bool:
        ends = np.all(self.marks[..., 0, :] == 0) and np.all(self.marks[..., -1, :] == 1)
        return bool(ends and np.all(self.first >= 0) and np.all(self.marks * TICKS % 1 == 0))

    @property
    def outer(self) -> Array:
        """(..., slices, columns): a slice lies within the box |δ_j| ≤ outer_j · r_j."""
        return self.marks[..., 1:, :]

    @cached_property
    def first(self) -> Array:
        """(..., slices, j): ∫ do_j over each slice."""
        return np.diff(self.marks, axis=-2)

    @cached_property
    def second(self) -> Array:
        """(..., slices, j, k): ∫ (1 − o_j) do_k."""
        return (1 - self.outer + self.first / 2)[..., None] * self.first[..., None, :]

    def third(self, pairs: Indices) -> Array:
        """(..., slices, j, pairs): 6 ∫ T_jk do_l, where T_jk(s) = ∫ₛ¹ (1 − o_j) do_k.

        A pair k < l has the sum for (k, l) and (l, k).
        """
        later = np.flip(np.flip(self.second, -3).cumsum(axis=-3), -3) - self.second
        own = (3 * (1 - self.outer) + self.first)[..., None] * self.first[..., None, :]
        mean, step, (k, m) = 6 * later + own, self.first[..., None, :], pairs
        return np.asarray(mean[..., k] * step[..., m] + (k != m) * mean[..., m] * step[..., k])
