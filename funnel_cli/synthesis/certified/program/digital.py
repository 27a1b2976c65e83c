"""The hypotheses of verify/digital as blocks of a program.

Each interval has its own N, N_e, Z, Z_e and R_a. Those that remember earlier intervals take the
stage of their interval's first node.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from funnel_cli.solvers.program import Blocks, Solution, Term, Variable
from funnel_cli.support.arrays import Array, Indices, diagonal_matrices
from funnel_cli.synthesis.certified.hardware import Hardware
from funnel_cli.synthesis.certified.iterate import LAG, NOISE
from funnel_cli.synthesis.certified.program.unknowns import Unknowns, entries, family
from funnel_cli.synthesis.certified.setting import SLACK
from funnel_cli.synthesis.conditions import repeated
from funnel_cli.verify.digital.allowances import Allowances

NOTABLE_EXPONENT = 0.01  # below this cτ, a free step may ignore what its rates do to N_e


@dataclass(frozen=True, eq=False)
class PerInterval:
    """An unknown symmetric matrix for each interval, in units of `unit`."""

    variable: Variable
    unit: Array  # (intervals, nu)

    def between(self, k: Indices, left: Array, right: Array) -> Term:
        """left @ matrix_k @ rightᵀ, plus its transpose."""
        unit = self.unit[k, None, :]
        return Term(self.variable, k, left * unit, (right * unit).mT)

    def value(self, solution: Solution) -> Array:
        X = solution.values[self.variable.name] * self.unit[:, :, None] * self.unit[:, None, :]
        return (X + X.mT) / 2


@dataclass(frozen=True, eq=False)
class Digital:
    u: Unknowns
    hardware: Hardware

    def matrices(self, name: str, unit: Array) -> PerInterval:
        nu = unit.shape[1]
        return PerInterval(Variable(name, "symmetric", nu, nu, self.u.nodes.stage[:-1]), unit)

    @cached_property
    def stale_price(self) -> PerInterval:
        return self.matrices("N", self.stale.unit / self.hardware.exposure)

    @cached_property
    def stale(self) -> PerInterval:
        return self.matrices("N_e", self.hardware.unit * self.hardware.exposure**0.5)

    @cached_property
    def noise_now(self) -> PerInterval:
        return self.matrices("Z", self.hardware.noise_unit)

    @cached_property
    def noise(self) -> PerInterval:
        now, then = self.pairs
        unit = self.hardware.noise_unit.copy()
        np.maximum.at(unit, now, self.hardware.noise_unit[then])
        return self.matrices("Z_e", unit)

    @cached_property
    def applied(self) -> PerInterval:
        return self.matrices("R_a", self.hardware.unit + self.hardware.widest_swing)

    @cached_property
    def leak(self) -> Variable:
        """ω·delay on each piece that waits. Only a repeating Q, which cannot grow, has any."""
        grid = self.hardware.grid
        every = self.u.per_piece("leak", int(grid.problem.repeat and self.hardware.waits))
        return replace(every, stage=every.stage[grid.memory.opening(grid.memory.delay)])

    def costs(self, tie_break: float) -> dict[str, Array]:
        """The leak costs what it takes from a cold start's entry. The rest only stays bounded."""
        problem = self.hardware.grid.problem
        found: dict[str, Array] = {
            x.variable.name: np.broadcast_to(tie_break * np.eye(problem.nu), x.variable.shape)
            for x in self.unknowns
        }
        if self.leak.rows:
            found[self.leak.name] = np.full(self.leak.shape, problem.nx / len(self.leak.stage))
        return found

    @property
    def unknowns(self) -> list[PerInterval]:
        return [self.stale_price, self.stale, self.noise_now, self.noise, self.applied]

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        grid = self.hardware.grid
        now, then = np.unique(grid.interval[np.array(grid.memory.pairs(grid.pieces))], axis=1)
        return now, then

    def _lasting(self, late: PerInterval, early: PerInterval, factor: Array) -> Blocks:
        """late ⪰ factor · early, for each interval that is remembered."""
        now, then = self.pairs
        W = diagonal_matrices(1 / late.unit[now])
        terms = [
            late.between(now, W / 2, W),
            early.between(then, -W * factor[now, None, None] / 2, W),
        ]
        return family(late.variable.name, -SLACK * repeated(np.eye(W.shape[1]), len(now)), terms)

    def _staleness(self) -> list[Blocks]:
        """N_e ⪰ τ_e² exp(cτ) N, with the share and the rates to first order about the last N_e."""
        hardware, u, (now, then) = self.hardware, self.u, self.pairs
        at, grid = hardware.at, hardware.grid
        factor = hardware.stale_factor(u.setting.contraction) * hardware.exposure**2
        blocks = self._lasting(self.stale, self.stale_price, factor)
        if at.stale is None:
            return [blocks]
        W = diagonal_matrices(1 / self.stale.unit[now])
        last = W @ at.stale[grid.first_piece[then]] @ W * hardware.exposure
        if u.share.rows:
            term = entries(u.share, now, {1: -last})
            blocks = Blocks(blocks.name, blocks.constant + last, (*blocks.terms, term))
        exponents = at.rates.value[:, u.free_rates] * grid.memory.age * at.share
        piece = np.flatnonzero(exponents.sum(axis=1) > NOTABLE_EXPONENT)
        if not len(piece):
            return [blocks]
        own = np.flatnonzero(now == then)[grid.interval[piece]]
        slopes = {2 * i: -last[own] * x[piece, None, None] for i, x in enumerate(exponents.T)}
        some = blocks.take(own)
        terms = (*some.terms, entries(u.rates, piece, slopes))
        return [blocks, Blocks("N_e and the rates", some.constant - sum(slopes.values()), terms)]

    def _noise(self) -> Blocks:
        """[Z − K₀WK₀ᵀ, Y − K₀Q + hK₀W; ⋆, 2hQ − h²W] ⪰ 0 at both ends of each piece."""
        hardware, nodes, grid = self.hardware, self.u.nodes, self.hardware.grid
        piece, end = np.indices((grid.count, 2)).reshape(2, -1)
        k, nu = grid.interval[piece], grid.problem.nu
        h, eye = hardware.noise_step[piece, None, None], np.eye(nu + grid.problem.nx)
        top = eye[:, :nu] / self.noise_now.unit[k, None, :]
        bottom = eye[:, nu:] @ hardware.at.whiten[piece] / np.sqrt(h)
        test = h * bottom - top @ hardware.gain[piece]
        terms = [self.noise_now.between(k, top / 2, top)]
        for node, weight in nodes.blend(k, grid.ends[piece, end]):
            terms += [
                nodes.q(node, weight * test, bottom.mT),
                nodes.y(node, weight * top, bottom.mT),
            ]
        constant = -test @ diagonal_matrices(hardware.noise_box[piece]) @ test.mT
        return family("noise", constant - SLACK * eye, terms)

    def covering(self, cover: Blocks) -> Blocks:
        """The nodes' `cover` at both ends of each interval, less what the noise takes of R."""
        hardware, nx = self.hardware, self.hardware.grid.problem.nx
        k, end = np.indices((len(hardware.unit), 2)).reshape(2, -1)
        share, eye = hardware.noise_share[k, None, None], np.eye(cover.size)
        Q, Y, R = cover.take(k + end).terms
        assert isinstance(R, Term)
        W = eye[:, nx:] / self.u.nodes.input_scale[k + end, None, :] * hardware.at.share
        noise = self.noise_now.between(k, -W * (1 - share) / share / 2, W)
        terms = (Q, Y, replace(R, left=R.left * (1 - share)), noise)
        return Blocks(cover.name, cover.constant[k + end], terms)

    def _applied(self) -> Blocks:
        """R_a ⪰ R/(1 − φ) + nu·diag(a²)/φ at the nodes, and where the memory begins."""
        hardware, grid = self.hardware, self.hardware.grid
        now, then = grid.memory.pairs(grid.pieces)
        k, piece = np.tile(grid.interval[now], 2), np.tile(then, 2)
        edge = np.concatenate([then, then + 1])
        begins = np.concatenate([np.diff(now, prepend=-1) > 0, 0 * now]).astype(bool)
        needed = np.isin(grid.pieces[edge], grid.t) | (begins & (grid.interval[piece] != k))
        _, once = np.unique(np.column_stack([k, edge])[needed], axis=0, return_index=True)
        k, piece, edge = (a[needed][once] for a in (k, piece, edge))

        share, nx = hardware.lag_share[k, None, None], grid.problem.nx
        W = diagonal_matrices(1 / self.applied.unit[k])
        a = np.pad(W, [(0, 0), (0, 0), (nx, 0)]) / np.sqrt(1 - share)
        swing = diagonal_matrices((hardware.widest_swing[k] * hardware.at.share) ** 2)
        constant = -W @ swing @ W * grid.problem.nu / share - SLACK * np.eye(W.shape[1])
        terms = [self.applied.between(k, W / 2, W), *self.u.cover(piece, grid.pieces[edge], a)]
        return family("applied", constant, terms)

    def families(self) -> list[Blocks]:
        lasting = self._lasting(self.noise, self.noise_now, np.ones(len(self.hardware.unit)))
        return [*self._staleness(), self._noise(), lasting, self._applied()]

    def allowances(self, solution: Solution) -> Allowances:
        hardware, per_piece = self.hardware, self.hardware.per_piece
        rates = hardware.at.rates.value
        return Allowances(
            gain=hardware.gain,
            stale_step=hardware.stale_step,
            stale_price=per_piece(self.stale_price.value(solution)),
            stale=per_piece(self.stale.value(solution)),
            noise_box=hardware.noise_box,
            noise_step=hardware.noise_step,
            noise_now=per_piece(self.noise_now.value(solution)),
            noise=per_piece(self.noise.value(solution)),
            lambda_noise=rates[:, NOISE],
            noise_share=per_piece(hardware.noise_share),
            lag=hardware.lag_push / rates[:, LAG, None],
            lambda_lag=hardware.lambda_lag,
            applied=per_piece(self.applied.value(solution)),
            lag_share=per_piece(hardware.lag_share),
            mixed=np.zeros((len(rates), 0, 0)),
            drift_share=np.full(len(rates), 0.5),
            leak=np.array(0.0),
            cold_level=np.array(1.0),
        )
