"""The diagonal multipliers that bound the error of the linear model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.solvers.program import Blocks, Combination, Term, Variable
from funnel_cli.support.arrays import Array, diagonals
from funnel_cli.synthesis.certified.program.unknowns import (
    Unknowns,
    family,
    on_diagonal,
)
from funnel_cli.synthesis.certified.setting import SLACK
from funnel_cli.synthesis.certified.slopes.uncertainty import balanced_multipliers
from funnel_cli.synthesis.conditions import repeated


def thrice(values: np.ndarray) -> np.ndarray:
    """Once for each Bernstein coefficient."""
    return np.repeat(values, 3, axis=0)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Diagonal D and M with D ⪰ Γ M Γᵀ + Σ M_j Ω_j."""

    u: Unknowns
    name: str
    gamma: Array
    joint: Array  # (pieces, columns, rows, rows): Ω
    M_scale: Array

    @cached_property
    def D_scale(self) -> Array:
        least = (self.gamma * self.M_scale[:, None, :]) @ self.gamma.mT
        least += (self.joint * self.M_scale[..., None, None]).sum(axis=1)
        return least.sum(axis=2) + 1e-9 / self.u.setting.grid.step[:, None]

    @cached_property
    def D(self) -> Variable:
        return self.u.per_piece(f"{self.name}D", self.gamma.shape[1])

    @cached_property
    def M(self) -> Variable:
        return self.u.per_piece(f"{self.name}M", self.gamma.shape[2])

    @cached_property
    def unit(self) -> Array:
        """What takes Γ to the scaled variables."""
        return np.sqrt(self.M_scale[:, None, :] / self.D_scale[:, :, None])

    @cached_property
    def _omega(self) -> Array:
        """`joint` in the scaled variables."""
        unit = self.unit.mT
        return self.joint * unit[..., :, None] * unit[..., None, :]

    def fixed_bound(self) -> Blocks:
        pieces, eye = self.u.pieces, repeated(np.eye(self.D.rows), len(self.gamma))
        G = self.gamma * self.unit
        weight: Term | Combination = Term(self.M, pieces, -G / 2, G.mT)
        if self.joint.any():
            weight = Combination(self.M, pieces, -self._omega - G.mT[..., None] * G.mT[:, :, None])
        terms = [on_diagonal(self.D, pieces, eye), weight]
        return family(f"{self.name}slopes", -SLACK * eye, terms)

    def _joint_root(self) -> tuple[Array, Array, Array]:
        """A root of Σ M_j Ω_j, and the slopes of its rows' lengths with respect to M and s."""
        total = self._omega.sum(axis=1)
        values, vectors = np.linalg.eigh(total)
        root = vectors * np.sqrt(values.clip(0))[:, None, :]
        share = diagonals(self._omega) / (diagonals(total)[:, None] + 1e-300)
        growth = (self.u.setting.sensitivity.joint * share.mT[:, None]).sum(axis=-1)
        return root, share[..., None] / 2 * root[:, None], growth[..., None] * root[:, None]

    def moving_bound(self) -> Blocks:
        """[D G; Gᵀ I] ⪰ 0, with G = [Γ(s) √M, a root of Σ M_j Ω_j(s)] to first order.

        Where Γ grows no faster than r, Γ √M is concave in (s, M), so its tangent is safe.
        """
        G, pieces = self.gamma * self.unit, self.u.pieces
        by_M = G[:, None] * np.eye(self.M.rows)[:, None] / 2
        by_s = self.u.setting.sensitivity.entrywise * self.unit[:, None]
        parts: list[tuple[Array, Array, Array]] = [(G, by_M, by_s)]
        parts += [self._joint_root()] if self.joint.any() else []
        G, by_M, by_s = (np.concatenate(sides, axis=-1) for sides in zip(*parts, strict=True))
        top, bottom = np.split(np.eye(sum(G.shape[1:])), [self.D.rows], axis=1)

        def placed(side: Array) -> Array:
            half = top @ side @ bottom.T
            return np.asarray(half + half.mT)

        terms = [
            on_diagonal(self.D, pieces, repeated(top, len(pieces))),
            Combination(self.M, pieces, placed(by_M)),
            Combination(self.u.s, pieces, placed(by_s)),
        ]
        return family("slopes", placed(G / 2 - by_s.sum(axis=1)) + bottom @ bottom.T, terms)

    def terms(self, top: Array, bottom: Array) -> list[Term]:
        """−UDUᵀ in the rows `top` and M in the rows `bottom`."""
        index = thrice(self.u.pieces)
        error = thrice(top @ self.u.setting.frame * np.sqrt(self.D_scale)[:, None, :])
        return [
            Term(self.D, index, -error / 2, error.mT),
            on_diagonal(self.M, index, thrice(bottom * np.sqrt(self.M_scale)[:, None, :])),
        ]


def flow_multipliers(u: Unknowns) -> Multipliers:
    return Multipliers(u, "", u.setting.model.entrywise, u.setting.model.joint, u.setting.M)


def rate_multipliers(u: Unknowns) -> Multipliers:
    gamma = u.setting.model.nominal_gamma
    return Multipliers(
        u, "rate_", gamma, 0 * u.setting.model.joint, balanced_multipliers(u.setting.at, gamma)
    )
