"""The diagonal multipliers that bound the error of the linear model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.solvers.program import Blocks, Combination, Term, Variable
from funnel_cli.support.arrays import Array
from funnel_cli.synthesis.certified.setting import SLACK
from funnel_cli.synthesis.certified.uncertainty import balanced_multipliers
from funnel_cli.synthesis.certified.unknowns import (
    Unknowns,
    family,
    on_diagonal,
)
from funnel_cli.synthesis.conditions import repeated


def thrice(values: np.ndarray) -> np.ndarray:
    """Once for each Bernstein coefficient."""
    return np.repeat(values, 3, axis=0)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Diagonal D and M with D ⪰ Γ M Γᵀ."""

    u: Unknowns
    name: str
    gamma: Array
    M_scale: Array

    @cached_property
    def D_scale(self) -> Array:
        least = (self.gamma * self.M_scale[:, None, :]) @ self.gamma.mT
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

    def fixed_bound(self) -> Blocks:
        pieces, eye = self.u.pieces, repeated(np.eye(self.D.rows), len(self.gamma))
        G = self.gamma * self.unit
        terms = [on_diagonal(self.D, pieces, eye), Term(self.M, pieces, -G / 2, G.mT)]
        return family(f"{self.name}slopes", -SLACK * eye, terms)

    def moving_bound(self) -> Blocks:
        """[D G; Gᵀ I] ⪰ 0, with G = Γ(s) √M to first order.

        Where Γ grows no faster than r, G is concave in (s, M), so its tangent is on the safe side.
        """
        rows, columns = self.D.rows, self.M.rows
        pieces, eye = self.u.pieces, np.eye(rows + columns)
        top, bottom = repeated(eye[:, :rows], len(pieces)), repeated(eye[:, rows:], len(pieces))
        G = top @ (self.gamma * self.unit)
        growth = top[:, None] @ (self.u.setting.sensitivity[0] * self.unit[:, None]) @ eye[rows:]
        offset = G @ bottom.mT / 2 - growth.sum(axis=1)
        terms = [
            on_diagonal(self.D, pieces, top),
            Term(self.M, pieces, G / 2, bottom.mT),
            Combination(self.u.s, pieces, growth + growth.mT),
        ]
        return family("slopes", offset + offset.mT + bottom @ bottom.mT, terms)

    def terms(self, top: Array, bottom: Array) -> list[Term]:
        """−UDUᵀ in the rows `top` and M in the rows `bottom`."""
        index = thrice(self.u.pieces)
        error = thrice(top @ self.u.setting.frame * np.sqrt(self.D_scale)[:, None, :])
        return [
            Term(self.D, index, -error / 2, error.mT),
            on_diagonal(self.M, index, thrice(bottom * np.sqrt(self.M_scale)[:, None, :])),
        ]


def flow_multipliers(u: Unknowns) -> Multipliers:
    return Multipliers(u, "", u.setting.model.gamma, u.setting.M)


def rate_multipliers(u: Unknowns) -> Multipliers:
    gamma = u.setting.model.nominal_gamma
    return Multipliers(u, "rate_", gamma, balanced_multipliers(u.setting.at, gamma))
