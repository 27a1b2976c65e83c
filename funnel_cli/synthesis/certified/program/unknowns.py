"""The variables of the certified program, each scaled so that 1 is the expected value."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from funnel_cli.solvers.program import Blocks, Combination, Term, Variable
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.synthesis.certified.setting import Setting
from funnel_cli.synthesis.conditions import Nodes


@dataclass(frozen=True, eq=False)
class Unknowns:
    """With nothing free the program is exact, and its solution is a certificate."""

    setting: Setting
    free_region: bool = False  # under a first-order model of Γ
    free_rates: tuple[int, ...] = ()  # columns of `Iterate.rates`, likewise
    free_share: bool = False  # the aim is then the largest share of the demands that can be met
    greed: float = np.inf  # how much more the share then counts than a semi-axis

    @property
    def nodes(self) -> Nodes:
        return self.setting.nodes

    @cached_property
    def pieces(self) -> Indices:
        return np.arange(self.setting.grid.count)

    def per_piece(self, name: str, size: int) -> Variable:
        stage = np.minimum(self.nodes.stage[:-1], self.nodes.stage[1:])
        return Variable(name, "diagonal", size, size, stage[self.setting.grid.interval])

    @cached_property
    def R(self) -> Variable:
        nu = self.setting.grid.problem.nu
        return Variable("R", "symmetric", nu, nu, self.nodes.stage[self.nodes.distinct])

    @cached_property
    def s(self) -> Variable:
        """(r / r_now)², and then Ψ's tilts. It has no size when the region is fixed."""
        grid = self.setting.grid
        return self.per_piece(
            "s", (len(grid.structure.bounded) + len(grid.linear.tilts)) * self.free_region
        )

    @cached_property
    def rates(self) -> Variable:
        """For each free rate: the rate, then (share² / rate)."""
        return self.per_piece("rates", 2 * len(self.free_rates))

    @cached_property
    def share(self) -> Variable:
        """The share of the demands and its square, copied at every node to keep the chain."""
        size = 2 * self.free_share
        return Variable("share", "diagonal", size, size, self.nodes.stage)

    def feedback(self, k: Indices, left: Array, right: Array) -> Term:
        """left @ R_k @ rightᵀ, plus its transpose."""
        scale = self.nodes.input_scale[k, None, :]
        return Term(self.R, self.nodes.slot[k], left * scale, (right * scale).mT)

    def cover(self, piece: Indices, t: Array, a: Array) -> list[Term]:
        """−a [Q Yᵀ; Y R] aᵀ at times t of the given pieces, for a (blocks, size, nx+nu)."""
        nodes, nx = self.nodes, self.setting.grid.problem.nx
        x, u = a[..., :nx], a[..., nx:]
        terms = []
        for k, weight in nodes.blend(self.setting.grid.interval[piece], t):
            terms += [nodes.q(k, -weight * x / 2, x.mT)] * bool(x.any())
            terms += [nodes.y(k, -weight * u, x.mT)] * bool(x.any() and u.any())
            terms += [self.feedback(k, -weight * u / 2, u)] * bool(u.any())
        return terms


def on_diagonal(variable: Variable, index: Indices, factor: Array) -> Term:
    """factor @ diag(variable) @ factorᵀ."""
    return Term(variable, index, factor / 2, factor.mT)


def entries(variable: Variable, index: Indices, matrices: dict[int, Any]) -> Combination:
    """Σ variable[index, i] · matrices[i]."""
    shape = np.broadcast_shapes(*map(np.shape, matrices.values()))[-2:]
    basis = np.zeros((len(index), variable.rows, *shape))
    for i, matrix in matrices.items():
        basis[:, i] = matrix
    return Combination(variable, index, basis)


def picked(
    variable: Variable, index: Indices, entry: Indices, factor: Array | float
) -> Combination:
    """factor · variable[index, entry], as 1 × 1 blocks."""
    basis = np.eye(variable.rows)[entry] * np.reshape(factor, (-1, 1))
    return Combination(variable, index, basis[..., None, None])


def within(variable: Variable, entry: Indices, low: Array, high: Array) -> Blocks:
    """low ≤ variable[:, entry] ≤ high, for bounds of shape (count, len(entry))."""
    side, index, i = np.indices((2, *low.shape)).reshape(3, -1)
    sign = 1.0 - 2 * side
    constant = -sign * np.stack([low, high]).ravel()
    term = picked(variable, index, entry[i], sign)
    return Blocks(f"range of {variable.name}", constant[:, None, None], (term,))


def family(name: str, constant: Array, terms: list[Any]) -> Blocks:
    """Blocks without the terms whose variable has no size."""
    return Blocks(name, constant, tuple(term for term in terms if term.variable.rows))
