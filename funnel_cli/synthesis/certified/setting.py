"""Everything that a program takes as given about one point of the search."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from funnel_cli.support.arrays import Array, diagonal_matrices, diagonals, interpolate, whitening
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.hardware import Hardware
from funnel_cli.synthesis.certified.iterate import LAG, Iterate
from funnel_cli.synthesis.certified.limits.room import Room, room_around
from funnel_cli.synthesis.certified.slopes.overshoot import on_axes, restrained
from funnel_cli.synthesis.certified.slopes.sensitivity import Sensitivity, sensitivity
from funnel_cli.synthesis.certified.slopes.uncertainty import (
    Uncertainty,
    balanced_multipliers,
    describe,
)
from funnel_cli.synthesis.certified.slopes.walls import pulled_back
from funnel_cli.synthesis.conditions import Nodes
from funnel_cli.synthesis.stages import slots
from funnel_cli.verify.nominal.steps import steps

# The share by which synthesis tightens each condition, so that the solver's error and the
# checker's rounding both fit.
SLACK = 1e-6
MOST_SHRINKINGS = 60
ATTRACTION = 1e-2  # μ × duration at an equilibrium, so that undisturbed runs tend to it
NEGLIGIBLE_RESIDUAL = 1e-3  # ε × duration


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
    def ample_feedback(self) -> Array:
        """(N+1, nu): the inputs' natural scales, reduced as the funnel is below the states'."""
        nx = self.grid.problem.nx
        size = (np.sqrt(diagonals(self.at.Q)) / self.scale[:nx]).max(axis=1, keepdims=True)
        return self.scale[nx:] * np.minimum(size, 1)

    @cached_property
    def nodes(self) -> Nodes:
        feedback = np.sqrt(diagonals(self.at.cover)[:, self.grid.problem.nx :])
        slot = slots(self.grid.problem, len(self.grid.t))
        inputs = np.maximum(feedback, self.ample_feedback / 30)
        return Nodes(self.grid.t, self.at.Q[slot], inputs[slot], self.grid.stage, slot)

    @cached_property
    def hardware(self) -> Hardware | None:
        if not self.grid.digital:
            return None
        return Hardware(self.at, self.nodes.input_scale, 2 * self.decay)

    @cached_property
    def contraction(self) -> Array:
        """(pieces,): c, with μ counted twice so that the checker finds a little to spare."""
        rates = self.at.rates.value
        total = rates.sum(axis=1) + 2 * self.decay
        return np.asarray(
            total - rates[:, LAG] + self.hardware.lambda_lag if self.hardware else total
        )

    @cached_property
    def safe_reach(self) -> Array:
        """(pieces, bounded): near a pole Γ grows so fast that its tangent soon means nothing."""
        weight = np.sqrt(self.M)[:, None, :]
        slopes = self.sensitivity.gamma[:, : len(self.grid.structure.bounded)]
        growth = (slopes * weight[:, None]).sum(axis=(2, 3))
        # Fattening a thin Ψ is steep too, but concave.
        growth = np.minimum(growth, (self.sensitivity.swell * weight).sum(axis=(1, 2))[:, None])
        exponent = 2 * growth / ((self.model.gamma * weight).sum(axis=(1, 2))[:, None] + 1e-300)
        return 0.5 / np.maximum(exponent - 1.5, 0.01)

    @cached_property
    def fit(self) -> Array:
        """(pieces, 2, nx, nx+nu+nw): Ĵ at the ends."""
        return self.grid.structure.whole(self.model.slope).mid

    @cached_property
    def frame(self) -> Array:
        """(pieces, nx, rows): U among all the states."""
        rows = self.grid.structure.f.rows
        return np.eye(self.grid.problem.nx)[:, rows] @ self.model.frame

    @cached_property
    def M(self) -> Array:
        """The expected multipliers: the last ones, unless they have wandered."""
        balanced = balanced_multipliers(self.at, self.model.gamma)
        if self.at.M is None:
            return balanced
        return (self.at.M * self.model.relief).clip(balanced / 1e3, balanced * 1e3)

    @cached_property
    def sensitivity(self) -> Sensitivity:
        return sensitivity(self.at, self.model)

    def expected_gamma(self, s: Array) -> Array:
        """On the states' axes, by the first-order model."""
        change = np.einsum("ps,psij->pij", s - 1, self.sensitivity.gamma)
        return on_axes(self.model, (self.model.gamma + change).clip(0))

    @cached_property
    def residual_matters(self) -> bool:
        """Whether the nominal misses its dynamics by enough to act as a disturbance."""
        total = residual_rates(self.at).sum(axis=1) @ np.diff(self.grid.pieces)
        return bool(total > NEGLIGIBLE_RESIDUAL)

    @cached_property
    def residual_shares(self) -> Array:
        """(pieces, nx): how ε is divided among the states."""
        rates = residual_rates(self.at)
        shares = rates / rates.sum(axis=1, keepdims=True) + 1e-3
        return shares / shares.sum(axis=1, keepdims=True)

    @cached_property
    def residual_push(self) -> Array:
        """(pieces, nx, nx): the residual's term in the inequality, times ε."""
        return diagonal_matrices(self.at.residual**2 / self.residual_shares)

    @cached_property
    def decay(self) -> float:
        """μ: enough for the nominal's jumps in a funnel ten times narrower than expected."""
        nominal, problem = self.grid.nominal, self.grid.problem
        t, step = steps(problem, nominal)
        W = whitening(interpolate(self.grid.t, self.at.Q, t))
        size = np.linalg.norm(W * step[:, None, :], axis=(1, 2)) * W.shape[-1] ** 0.5
        pace = 1 / np.diff(nominal.breaks)[: len(t)] + self.at.rates.value.sum(axis=1).max()
        least = 9e-6 if problem.trajectory.at is None else 0.9 * ATTRACTION
        needed = np.max(20 * size * pace * nominal.duration, initial=least)
        return float(10 ** np.ceil(np.log10(needed)) / nominal.duration)  # the steps are noise


def residual_rates(at: Iterate) -> Array:
    """(pieces, nx): how fast each state's residual alone could move √V."""
    rates = at.residual * np.linalg.norm(at.whiten, axis=1)
    return np.maximum(rates, 2e-6 / at.grid.nominal.duration)


def _with_room(at: Iterate) -> tuple[Iterate, Room]:
    """With the region shrunk wherever the constraints' curvature over it takes their margin."""
    for _ in range(MOST_SHRINKINGS):
        room = room_around(at)
        if room.usable.all() or not room.finite:
            return at, room
        at = at.with_region(at.region.value * np.where(room.usable[:, None], 1, 0.7))
    time = at.grid.middle[np.argmin(room.usable)]
    raise at.grid.problem.source.error(
        "constraints", f"near t = {time:.6g} the constraints leave no room around the nominal."
    )


def setting_at(at: Iterate, scale: Array) -> Setting:
    """The enclosures around `at`, whose region shrinks wherever it is too large to be of use."""
    with np.errstate(all="ignore"):  # NaN is how the enclosures report a singularity
        at, room = _with_room(at)
        if not (room.finite and np.isfinite((model := describe(at)).gamma).all()):
            at, room = _with_room(replace(at, region=pulled_back(at.grid, at.region)))
            model = describe(at)
        shortened, model = restrained(at, model)
    same = shortened.region is at.region
    return Setting(shortened, model, room if same else room_around(shortened), scale)
