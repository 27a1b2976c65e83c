"""Everything that a program takes as given about one point of the search."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.arrays import Array, diagonal_matrices, diagonals, interpolate
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.room import Room, room_around
from funnel_cli.synthesis.certified.uncertainty import (
    Uncertainty,
    balanced_multipliers,
    describe,
    enclosed,
    sensitivity,
    spread_over,
)
from funnel_cli.synthesis.conditions import Nodes, whitening
from funnel_cli.verify.proof import jumps

# The share by which synthesis tightens each condition, so that the solver's error and the
# checker's rounding both fit.
SLACK = 1e-6
MOST_SHRINKINGS = 60


@dataclass(frozen=True, eq=False)
class Setting:
    at: Iterate
    model: Uncertainty
    room: Room
    scale: Array  # (nx+nu,) natural half-widths

    @property
    def grid(self) -> Grid:
        return self.at.grid

    @cached_property
    def nodes(self) -> Nodes:
        feedback = np.sqrt(diagonals(self.at.cover)[:, self.grid.problem.nx :])
        return Nodes(self.grid.t, self.at.Q, feedback)

    @cached_property
    def fit(self) -> Array:
        """(pieces, 2, nx, nx+nu+nw): Ĵ at the ends."""
        return self.grid.structure.f.whole(self.model.slope).mid

    @cached_property
    def frame(self) -> Array:
        """(pieces, nx, rows): U among all the states."""
        rows = self.grid.structure.f.rows
        return np.eye(self.grid.problem.nx)[:, rows] @ self.model.frame

    @cached_property
    def M(self) -> Array:
        """The expected multipliers: the last ones, unless they have wandered."""
        balanced = balanced_multipliers(self.at, self.model.gamma)
        return balanced if self.at.M is None else self.at.M.clip(balanced / 1e3, balanced * 1e3)

    @cached_property
    def sensitivity(self) -> tuple[Array, Array]:
        return sensitivity(self.at, self.model)

    @cached_property
    def residual_shares(self) -> Array:
        """(pieces, nx): how ε is divided among the states."""
        rates = residual_rates(self.at)
        shares = rates / rates.sum(axis=1, keepdims=True) + 1e-3
        return shares / shares.sum(axis=1, keepdims=True)

    @cached_property
    def residual_push(self) -> Array:
        """(pieces, nx, nx): the residual's term in the inequality, times ε."""
        return diagonal_matrices(self.grid.timeline.residual**2 / self.residual_shares)

    @cached_property
    def decay(self) -> float:
        """μ: enough for the nominal's jumps in a funnel ten times narrower than expected."""
        nominal, t = self.grid.nominal, self.grid.nominal.breaks
        W = whitening(interpolate(self.grid.t, self.at.Q, t[1:-1]))
        size = np.linalg.norm(W * jumps(nominal)[:, None, :], axis=(1, 2)) * W.shape[-1] ** 0.5
        pace = 1 / np.diff(t)[:-1] + self.at.rates.value.sum(axis=1).max()
        return float(np.max(20 * size * pace, initial=1e-5 / nominal.duration))


def residual_rates(at: Iterate) -> Array:
    """(pieces, nx): how fast each state's residual alone could move √V."""
    rates = at.grid.timeline.residual * np.linalg.norm(at.whiten, axis=1)
    return rates + 1e-8 / at.grid.nominal.duration


def setting_at(at: Iterate, scale: Array) -> Setting:
    """The enclosures around `at`, whose region shrinks wherever it reaches a singularity."""
    for attempt in range(MOST_SHRINKINGS):
        spread, room = spread_over(at.grid, at.region.value), room_around(at)
        usable = enclosed(spread) & room.usable
        if usable.all():
            return Setting(at, describe(at, spread), room, scale)
        # First take back part of the last step, which leaves alone the half-widths that held still.
        retreat = np.exp(-at.region.last_move.clip(0) / 2) * (0.98 if attempt < 2 else 0.7)
        at = at.with_region(at.region.value * np.where(usable[:, None], 1, retreat))
    time = at.grid.middle[np.argmin(usable)]
    raise at.grid.problem.source.error(
        "dynamics",
        f"near t = {time:.6g} the equations are singular for some disturbance, or for states as "
        "close to the nominal as one likes. Reduce the disturbance or keep the nominal clear.",
    )
