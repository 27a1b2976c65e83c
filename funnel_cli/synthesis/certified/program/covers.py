"""The cover of (η, u − ū) that each limit must hold on, which a digital controller changes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from funnel_cli.solvers.program import Blocks, Solution, Term
from funnel_cli.support.arrays import Array, Indices, diagonal_matrices
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.iterate import best_share
from funnel_cli.synthesis.certified.program.digital import Digital, PerInterval
from funnel_cli.synthesis.certified.program.unknowns import Unknowns, family
from funnel_cli.synthesis.certified.setting import SLACK
from funnel_cli.verify.digital.allowances import APPLIED, COMMANDED, MIXED, seen
from funnel_cli.verify.digital.drift import drift, weights

LEEWAY = 1.25  # the drift is bounded for half-widths this much above the present ones


@dataclass(frozen=True, eq=False)
class Mixed:
    """P_x, here X, for limits on both states and inputs; see verify/digital/drift.py."""

    digital: Digital

    @property
    def grid(self) -> Grid:
        return self.digital.hardware.grid

    @cached_property
    def entries(self) -> Indices:
        return seen(self.grid.problem)

    @cached_property
    def widths(self) -> Array:
        problem = self.grid.problem
        return LEEWAY * self.digital.hardware.at.widths[:, : problem.nx + problem.nu]

    @cached_property
    def known(self) -> Array:
        """(intervals, entries): the weighted squares of the drift and of the late feedforward."""
        grid, hardware, nx = self.grid, self.digital.hardware, self.grid.problem.nx
        states, inputs = self.entries[self.entries < nx], self.entries[self.entries >= nx] - nx
        moved = drift(grid.memory, grid.timeline, states, self.widths, hardware.at.residual)
        moved = np.where(np.isfinite(moved), moved, 0) + 1e-5 * self.widths[:, states]
        of_drift, _, of_swing = weights(grid.problem, self.entries)
        squares = [
            of_drift * grid.most_per_interval(moved) ** 2,
            of_swing * hardware.widest_swing[:, inputs] ** 2,
        ]
        return np.hstack(squares) * hardware.at.share**2

    @cached_property
    def noise_rows(self) -> Array:
        """(entries, nu): takes Z_e to its place in X."""
        problem = self.grid.problem
        weight = weights(problem, self.entries)[1] ** 0.5 * self.digital.hardware.at.share
        return np.asarray(weight * np.eye(problem.nx + problem.nu)[self.entries, problem.nx :])

    @cached_property
    def X(self) -> PerInterval:
        return self.digital.matrices("X", self.grid.most_per_interval(self.widths)[:, self.entries])

    @cached_property
    def share(self) -> Array:
        """(intervals,): ψ."""
        small = self.known + self.digital.noise.unit**2 @ (self.noise_rows**2).T
        return best_share(np.sqrt(small), self.X.unit / LEEWAY)

    def _spare(self, name: str, k: Indices, more: list[Term]) -> Blocks:
        W = diagonal_matrices(1 / self.X.unit[k])
        share, noise = self.share[k, None, None], W @ self.noise_rows
        constant = -W @ diagonal_matrices(self.known[k]) @ W / share - SLACK * np.eye(W.shape[1])
        terms = [
            self.X.between(k, W / 2, W),
            self.digital.noise.between(k, -noise / share / 2, noise),
        ]
        return family(name, constant, [*terms, *more])

    def _rows(self, k: Indices) -> Array:
        """What takes P to the blocks of those intervals, divided by 1 − ψ."""
        eye = np.eye(self.widths.shape[1])[self.entries]
        return np.asarray(eye / self.X.unit[k, :, None] / np.sqrt(1 - self.share[k, None, None]))

    def families(self) -> list[Blocks]:
        u, grid, (now, then) = self.digital.u, self.grid, self.digital.pairs
        piece, nx = grid.first_piece[then], grid.problem.nx
        a = self._rows(now) * np.sqrt(grid.memory.age / grid.step[piece, None, None])
        growth = [
            *u.cover(piece, grid.t[then], a),
            *map(_negated, u.cover(piece, grid.t[then + 1], a)),
        ]
        found = [
            self._spare("drift", np.arange(len(self.share)), []),
            self._spare("change", now, growth),
        ]
        if self.digital.hardware.waits:
            first = grid.memory.opening(grid.memory.delay)
            piece, t = np.repeat(first, 2), grid.ends[first].ravel()
            a = self._rows(grid.interval[piece])
            feedback = [term for term in u.cover(piece, t, a) if term.variable is not u.nodes.Q]
            found.append(
                self._spare("no feedback", grid.interval[piece], [*map(_negated, feedback)])
            )
        if not u.free_region:  # the widths that the drift was bounded for
            depends = grid.problem.f.depends[self.entries[self.entries < nx]]
            found += self._within_widths(
                np.flatnonzero(depends[:, : self.widths.shape[1]].any(axis=0))
            )
        return found

    def _within_widths(self, needed: Indices) -> list[Blocks]:
        grid, covers, found = self.grid, Covers(self.digital.u, self.digital, None), []
        piece, t = np.repeat(np.arange(grid.count), 2), grid.ends.ravel()
        for j in needed:
            a = np.eye(self.widths.shape[1])[j] / self.widths[piece, j, None, None]
            terms = covers.terms(COMMANDED if j < grid.problem.nx else APPLIED, piece, t, a)
            found.append(family(f"width {j}", np.full((len(t), 1, 1), 1 - SLACK), terms))
        return found

    def allowances(self, solution: Solution) -> dict[str, Array]:
        k = self.grid.interval
        return {"mixed": self.X.value(solution)[k], "drift_share": self.share[k]}


def _negated(term: Term) -> Term:
    return replace(term, left=-term.left)


@dataclass(frozen=True, eq=False)
class Covers:
    u: Unknowns
    digital: Digital | None
    mixed: Mixed | None

    def terms(self, late: int, piece: Indices, t: Array, a: Array) -> list[Term]:
        """−aPaᵀ, for the cover P of that lateness. An APPLIED limit is on the inputs alone."""
        grid = self.u.setting.grid
        if self.digital is None or late == COMMANDED:
            return self.u.cover(piece, t, a)
        k = grid.interval[piece]
        if self.mixed and late == MIXED:
            part, rest = a[..., self.mixed.entries], np.sqrt(1 - self.mixed.share[k, None, None])
            return [*self.u.cover(piece, t, a / rest), self.mixed.X.between(k, -part / 2, part)]
        part = a[..., grid.problem.nx :]
        return [self.digital.applied.between(k, -part / 2, part)]
