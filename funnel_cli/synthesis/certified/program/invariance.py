"""The invariance inequality of verify/inequalities.py as blocks of a program."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from funnel_cli.solvers.program import Blocks, Combination, Term
from funnel_cli.support.arrays import Array, Indices, diagonal_matrices
from funnel_cli.synthesis.certified.iterate import GROUPS, LAG, NOISE, RESIDUAL
from funnel_cli.synthesis.certified.program.bernstein import crossed, linear_in_nodes, placed
from funnel_cli.synthesis.certified.program.digital import Digital
from funnel_cli.synthesis.certified.program.multipliers import (
    flow_multipliers,
    thrice,
)
from funnel_cli.synthesis.certified.program.unknowns import (
    Unknowns,
    entries,
    family,
    within,
)
from funnel_cli.synthesis.certified.setting import SLACK
from funnel_cli.synthesis.conditions import repeated


@dataclass(frozen=True, eq=False)
class Rows:
    """The scaled block columns that put p, q, and a digital controller's r and o, in their rows."""

    p: Array
    q: Array
    r: Array
    o: Array
    test: Array  # what meets η̇: p, or p + h_e r + K₀ᵀo


@dataclass(frozen=True, eq=False)
class Invariance:
    u: Unknowns
    digital: Digital | None
    waiting: bool = False  # for the time before a digital controller's first output

    @cached_property
    def rows(self) -> Rows:
        setting, grid = self.u.setting, self.u.setting.grid
        scalings = [
            setting.at.whiten * np.sqrt(grid.step)[:, None, None],
            diagonal_matrices(setting.M**-0.5),
        ]
        if not self.digital:
            p, q = placed(*scalings)
            return Rows(p, q, p[..., :0], np.zeros((*p.shape[:2], grid.problem.nu)), p)
        hardware = self.digital.hardware
        h, unit = hardware.stale_step[:, None, None], self.digital.stale_price.unit[grid.interval]
        p, q, r, o = placed(*scalings, setting.at.whiten / np.sqrt(h), diagonal_matrices(1 / unit))
        return Rows(p, q, r, o, p + h * r + o @ hardware.gain)

    @cached_property
    def entry(self) -> Array:
        """(pieces, 2, size, nz): how δ = (η, ξ, w) enters, through Ĵ and its error's columns."""
        selected = self.rows.q @ self.u.setting.grid.structure.selector.mid
        return np.asarray(self.rows.test[:, None] @ self.u.setting.fit + selected[:, None])

    @cached_property
    def _of_inputs(self) -> Array:
        problem = self.u.setting.grid.problem
        return self.entry[..., problem.nx : problem.nx + problem.nu]

    def _on_inputs(self, matrices: Array) -> Array:
        return crossed(self._of_inputs @ matrices[:, None], self._of_inputs.mT)

    def _motion(self) -> list[Term]:
        """The terms in Q and Y."""
        u, rows, problem = self.u, self.rows, self.u.setting.grid.problem
        left = -self.entry[..., : problem.nx + problem.nu]
        left[..., problem.nx :] *= not self.waiting
        left[..., : problem.nx] -= (rows.p * u.setting.contraction[:, None, None] / 2)[:, None]
        growth = np.concatenate([rows.test - rows.p / 2, -rows.o], axis=-1)
        terms = linear_in_nodes(u, left, rows.p.mT, growth)
        if self.digital:
            tie = np.concatenate([rows.test - rows.p, -rows.o], axis=-1)
            terms += linear_in_nodes(u, np.stack([tie] * 2, axis=1), rows.r.mT, None)
        return terms

    def _input_errors(self, digital: Digital) -> tuple[list[Term], Array]:
        """The terms in N, N_e and Z_e, and a constant that takes out the Z_e that is expected."""
        setting, B = self.u.setting, self._of_inputs
        k, o = thrice(setting.grid.interval), thrice(self.rows.o)
        terms = [digital.stale_price.between(k, o / 2, o)]
        if self.waiting:
            return terms, np.zeros(())
        # One term serves: the middle coefficient is the symmetric part of B₀ X B₁ᵀ.
        left, right = (B[:, ends].reshape(-1, *B.shape[2:]) for ends in ([0, 0, 1], [0, 1, 1]))
        weight = thrice(setting.at.share**2 / setting.at.rates.value[:, NOISE, None, None])
        terms.append(digital.stale.between(k, -left / 2, right))
        terms.append(digital.noise.between(k, -weight * left / 2, right))
        return terms, weight * self.pushes[NOISE]

    @cached_property
    def pushes(self) -> dict[int, Array]:
        """Each rate's push, times that rate."""
        setting, problem = self.u.setting, self.u.setting.grid.problem
        test, w = self.rows.test, self.entry[..., problem.nx + problem.nu :]
        pushes = {RESIDUAL: thrice(test @ setting.residual_push @ test.mT)}
        for i, group in enumerate(problem.groups.values()):
            pushes[GROUPS + i] = crossed(w[..., group], w[..., group].mT)
        if hardware := setting.hardware:
            pushes[LAG] = self._on_inputs(diagonal_matrices(hardware.lag_push))
            pushes[NOISE] = self._on_inputs(hardware.noise_push * (not self.waiting))
        return pushes

    @cached_property
    def Q(self) -> Array:
        """The present Q, in p's rows."""
        p, at = self.rows.p, self.u.setting.at
        nx = at.grid.problem.nx
        return crossed(p[:, None] @ at.cover_at_ends[..., :nx, :nx], np.stack([p.mT] * 2, axis=1))

    def blocks(self) -> Blocks:
        u, rows, setting, grid = self.u, self.rows, self.u.setting, self.u.setting.grid
        at, index = setting.at, thrice(u.pieces)
        terms: list[Term | Combination] = [*self._motion()]
        terms += flow_multipliers(u).terms(rows.test, rows.q)
        constant = -repeated(np.eye(rows.p.shape[1]), len(index)) * SLACK / 10
        if self.digital:
            errors, expected = self._input_errors(self.digital)
            terms, constant = [*terms, *errors], constant + expected

        by_rate: dict[int, Array] = {}
        by_share = np.zeros_like(constant)
        for which, push in self.pushes.items():
            rate = thrice(at.rates.value[:, which, None, None])
            push = push * at.share**2 / rate
            if which in u.free_rates:
                # rate · Q to first order about the present rate and Q
                i = 2 * u.free_rates.index(which)
                by_rate |= {i: -rate * self.Q, i + 1: -push}
                constant = constant + rate * self.Q
            elif u.free_share and (which != RESIDUAL or setting.residual_matters):
                by_share -= push
            else:
                constant = constant - push
        if by_rate:
            terms.append(entries(u.rates, index, by_rate))
        if by_share.any():
            terms.append(entries(u.share, thrice(grid.interval), {1: by_share}))
        if u.s.rows and len(grid.structure.f.rows):
            shift = _centre_shift(u, rows)
            terms.append(Combination(u.s, index, -shift))
            constant = constant + shift.sum(axis=1)
        return family("invariance", constant, terms)


def _waiting(u: Unknowns, digital: Digital) -> list[Blocks]:
    """The waiting form. The leak is charged on the present Q, and found exactly afterwards."""
    memory, waiting = u.setting.grid.memory, Invariance(u, digital, waiting=True)
    first = memory.opening(memory.delay)
    blocks = replace(waiting.blocks().take(np.arange(3 * len(first))), name="waiting")
    if not digital.leak.rows:
        return [blocks]
    term = entries(digital.leak, thrice(first), {0: waiting.Q[: 3 * len(first)] / memory.delay})
    positive = [entries(digital.leak, first, {0: np.ones((1, 1))})]
    return [
        replace(blocks, terms=(*blocks.terms, term)),
        family("leak", np.zeros((len(first), 1, 1)), positive),
    ]


def invariance(u: Unknowns, digital: Digital | None) -> list[Blocks]:
    multipliers = flow_multipliers(u)
    families = [Invariance(u, digital).blocks()]
    if digital and digital.hardware.waits:
        families += _waiting(u, digital)
    if multipliers.D.rows:
        families.append(multipliers.moving_bound() if u.s.rows else multipliers.fixed_bound())
    return families


def _centre_shift(u: Unknowns, rows: Rows) -> Array:
    """(3 · pieces, s, size, size): how AQ + BY + (AQ + BY)ᵀ moves as Ĵ follows the region."""
    setting, L = u.setting, u.setting.at.columns @ rows.p.mT
    change = (rows.test @ setting.frame)[:, None] @ setting.sensitivity.centre @ L[:, None]
    return thrice(change + change.mT)


def moving_rates(u: Unknowns) -> list[Blocks]:
    """Each free rate stays within its reach, and its companion is at least share² / rate."""
    if not u.free_rates:
        return []
    reach = np.exp(u.setting.at.rates.reach[:, u.free_rates])
    first: Indices = 2 * np.arange(len(u.free_rates))
    families = [within(u.rates, first, 1 / reach, reach)]
    swap = np.array([[0.0, 1.0], [1.0, 0.0]])
    for i in first:
        terms = [entries(u.rates, u.pieces, {i: np.diag([1.0, 0.0]), i + 1: np.diag([0.0, 1.0])})]
        if u.share.rows:
            terms.append(entries(u.share, u.setting.grid.interval, {0: swap}))
        constant = repeated(swap * (not u.share.rows), len(u.pieces))
        families.append(family(f"inverse rate {i}", constant, terms))
    return families
