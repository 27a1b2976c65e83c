"""One program of the search with its solution, and what that is worth."""

import math
from dataclasses import dataclass
from functools import cached_property

from funnel_cli.result.funnel import Funnel
from funnel_cli.solvers.program import Solution
from funnel_cli.synthesis.certified.diagnosis.binding import binding
from funnel_cli.synthesis.certified.iterate import Gentleness, Iterate
from funnel_cli.synthesis.certified.program.formulation import Formulation
from funnel_cli.synthesis.certified.program.gentleness import speed
from funnel_cli.synthesis.certified.search.boundless import cap_notes
from funnel_cli.synthesis.conditions import cost_of, cost_unit


@dataclass(frozen=True, eq=False)
class Step:
    formulation: Formulation
    solution: Solution

    @property
    def solved(self) -> bool:
        return self.solution.solved

    @property
    def trouble(self) -> str:
        return f"the solver {self.solution.solver} ended with status {self.solution.status}"

    @cached_property
    def at(self) -> Iterate:
        return self.formulation.iterate(self.solution)

    def backed_off(self, times: int) -> Iterate:
        """Its solution, taken halfway back to where it started that many times."""
        at = self.at
        for _ in range(times):
            at = at.halfway_to(self.formulation.u.setting.at)
        return at.softened(0.9**times) if at.grid.digital and times else at

    @cached_property
    def cost(self) -> float:
        grid, scale = self.at.grid, self.formulation.u.setting.scale
        return cost_of(grid.problem, grid.t, self.at.Q, scale[: grid.problem.nx])

    @cached_property
    def unit(self) -> float:
        """What the cost changes by when log Q changes by one in every direction."""
        grid, scale = self.at.grid, self.formulation.u.setting.scale
        return cost_unit(grid.problem, grid.t, self.at.Q, scale[: grid.problem.nx])

    @cached_property
    def pole(self) -> float:
        return speed(self.formulation.u.setting, self.at) if self.at.grid.problem.nu else 0.0

    def merit_under(self, wish: Gentleness | None) -> float:
        if wish is None:
            return self.cost
        return self.cost + wish.price * self.unit * math.log(max(self.pole / wish.free, 1))

    @property
    def merit(self) -> float:
        return self.merit_under(self.at.gentleness)

    @property
    def moves_on(self) -> bool:
        """Whether the gentlest pole is still on its way."""
        before, after = self.formulation.u.setting.at.gentleness, self.at.gentleness
        return bool(before and after and abs(math.log(after.pole / before.pole)) > 0.4)

    def gain_over(self, merit: float) -> float:
        """The change from `merit`, as a share of Q in every direction."""
        return abs(merit - self.merit) / self.unit

    def funnel(self) -> Funnel:
        """An exact step's funnel with its certificate, not yet checked."""
        at, certificate = self.at, self.formulation.certificate(self.solution, self.at)
        return Funnel(
            at.grid.problem,
            at.grid.nominal,
            at.grid.t,
            at.Q,
            at.Y,
            method="certified",
            cost=self.cost,
            lambda_w=certificate.mean_lambda_w,
            solver=self.solution.solver,
            certificate=certificate.arrays(),
            notes={"binding": binding(self.formulation, self.solution), "notes": cap_notes(at)},
        )
