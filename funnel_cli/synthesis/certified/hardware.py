"""What a program takes as given about a digital controller; see docs/proof/digital.md."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from funnel_cli.support.arrays import Array, diagonal_matrices, diagonals, locate
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.iterate import Iterate, best_share
from funnel_cli.synthesis.certified.reserve import credits, levelled
from funnel_cli.verify.digital.hypotheses import STEP_SHARE
from funnel_cli.verify.digital.memory import over_ranges
from funnel_cli.verify.nominal.steps import steps

# The range of the share by which K may depart from K₀ at little cost. What it costs anyway is
# about that share of the hardware's whole effect.
LEAST_PLAY, MOST_PLAY = 0.02, 0.7
FIRST_UNREST = 0.4
NOTABLE_NOISE = 1e-2  # as a value of V
FAINT = 1e-6  # noise, or a swing of ū, that stands in for none, as a share of the funnel


@dataclass(frozen=True, eq=False)
class Hardware:
    at: Iterate
    input_scale: Array  # (N+1, nu)
    decay: float  # at least μ

    @property
    def grid(self) -> Grid:
        return self.at.grid

    @cached_property
    def unit(self) -> Array:
        """(intervals, nu): about the size of the feedback."""
        return np.sqrt(self.input_scale[:-1] * self.input_scale[1:])

    @cached_property
    def _gain(self) -> Array:
        """(pieces, nu, nx): K₀ in the coordinates where Q is the identity."""
        nx = self.grid.problem.nx
        return self.at.cover_at_ends[:, :, nx:, :nx].mean(axis=1) @ self.at.whiten.mT

    @cached_property
    def gain(self) -> Array:
        return self._gain @ self.at.whiten

    @property
    def unrest(self) -> Array:
        return np.full(self.grid.count, FIRST_UNREST) if self.at.unrest is None else self.at.unrest

    @cached_property
    def play(self) -> Array:
        """(pieces,): the share by which K moves across a piece, and is likely to in this step."""
        nx, P = self.grid.problem.nx, self.at.cover_at_ends
        unit = self.unit[self.grid.interval, :, None]
        size = np.linalg.norm(self._gain / unit, axis=(1, 2)) + 0.03
        departure = (P[:, 0, nx:, :nx] - self.gain @ P[:, 0, :nx, :nx]) @ self.at.whiten.mT
        across = np.linalg.norm(departure / unit, axis=(1, 2)) / size
        return np.clip(np.hypot(across, self.unrest), LEAST_PLAY, MOST_PLAY)

    @cached_property
    def exposure(self) -> float:
        """τ_e, at the share of the hardware that is being met."""
        return float(np.sqrt(self.grid.memory.exposure) * self.at.share)

    @cached_property
    def stale_step(self) -> Array:
        return self.exposure * self.play

    @cached_property
    def noise_box(self) -> Array:
        """(pieces, nx): W = b²/α, with each state's share α in proportion to what it does to u."""
        grid, nx = self.grid, self.grid.problem.nx
        narrowest = 1 / np.linalg.norm(self.at.whiten, axis=1)
        b = np.maximum(self.at.noise, FAINT * narrowest)
        effect = b * np.linalg.norm(self.gain / self.unit[grid.interval, :, None], axis=1)
        effect += 0.3 * self.play[:, None] * b / narrowest
        W = b**2 * effect.sum(axis=1, keepdims=True) / effect / (1 - 2.1 * STEP_SHARE) ** 2
        t, size = steps(grid.problem, grid.nominal)
        least = nx * (2 * size * grid.memory.most_breaks / STEP_SHARE) ** 2
        np.maximum.at(W, locate(grid.pieces, t), least)
        return np.asarray(W)

    @cached_property
    def noise_size(self) -> Array:
        """(pieces,): the largest V of the noise's ellipsoid."""
        root = self.at.whiten * np.sqrt(self.noise_box)[:, None, :]
        return np.asarray(np.linalg.eigvalsh(root @ root.mT)[:, -1])

    @cached_property
    def noise_step(self) -> Array:
        """h_v. Q cannot fall below h_v W/2, so it is small while the funnel may yet shrink much."""
        matters = np.clip(np.sqrt(self.noise_size / NOTABLE_NOISE), LEAST_PLAY / self.play, 1)
        return np.asarray(self.play / self.noise_size * matters * min(self.at.share, 1))

    @cached_property
    def noise_push(self) -> Array:
        """(pieces, nu, nu): about what Z will be."""
        slack = (self.play**2 / self.noise_step)[:, None] * self.per_piece(self.unit**2)
        near = self.gain @ diagonal_matrices(self.noise_box) @ self.gain.mT
        return np.asarray(near + diagonal_matrices(0.1 * slack))

    @property
    def lags(self) -> bool:
        """Whether ū moves enough for its lateness to matter."""
        return bool((self.widest_swing > FAINT * self.unit).any())

    @property
    def waits(self) -> bool:
        """Whether there is a time before the first output."""
        problem = self.grid.problem
        return bool(problem.controller and problem.controller.delay)

    @cached_property
    def noise_unit(self) -> Array:
        """(intervals, nu): about the size of the noise's effect on the inputs."""
        return np.sqrt(self.grid.most_per_interval(diagonals(self.noise_push)))

    @cached_property
    def noise_share(self) -> Array:
        """(intervals,): θ, for which R/(1 − θ) + Z/θ is about the square of a sum."""
        return best_share(
            self.noise_unit * self.at.share, self.unit - self.noise_unit * self.at.share
        )

    @cached_property
    def widest_swing(self) -> Array:
        """(intervals, nu)."""
        return self.grid.most_per_interval(self.grid.memory.widest_swing)

    @property
    def lag_share(self) -> Array:
        return self.at.applied[1]

    @cached_property
    def lag_push(self) -> Array:
        """(pieces, nu): C λ_a, such that aᵀC⁻¹a is at most λ_a on average over each piece."""
        memory, unit = self.grid.memory, self.per_piece(self.unit)
        energy = np.zeros_like(unit)
        np.add.at(energy, memory.piece, memory.swing**2 * np.diff(memory.cuts)[:, None])
        effect = np.sqrt(energy / np.diff(self.grid.pieces)[:, None]) / unit + FAINT
        mean = effect * effect.sum(axis=1, keepdims=True) * unit**2
        return levelled(self.grid, mean, self.at.rates.value)

    @cached_property
    def lambda_lag(self) -> Array:
        return credits(self.grid, self.lag_push, self.at.rates.value, self.decay)

    def stale_factor(self, contraction: Array) -> Array:
        """(intervals,): N_e/N, as a multiple of `exposure` squared."""
        memory, pieces = self.grid.memory, self.grid.pieces
        fastest = over_ranges(np.maximum, contraction, *memory.recalled(pieces, pieces[:-1]))
        exponent = np.minimum(fastest * memory.age * self.at.share, 30)
        return self.grid.most_per_interval(np.exp(exponent))

    def after(self, new: Iterate, stale: Array) -> Iterate:
        """The next point, with its N_e and how far its gain has moved."""
        nx, unit = self.grid.problem.nx, self.per_piece(self.unit)[:, :, None]
        P = new.cover_at_ends.mean(axis=1)
        Y, pull = P[:, nx:, :nx], self.gain @ P[:, :nx, :nx]
        moved, size = (np.linalg.norm(X @ new.whiten.mT / unit, axis=(1, 2)) for X in (Y - pull, Y))
        # The gain moves by a part of its play, so the play must run ahead of it.
        wanted = 2.5 * moved / (size + 0.03)
        unrest = np.maximum((wanted + wanted.mean()) / 2, 0.4 * np.minimum(self.unrest, 1))
        return replace(new, stale=self.per_piece(stale) / self.exposure, unrest=unrest)

    def per_piece(self, values: Array) -> Array:
        return values[self.grid.interval]
