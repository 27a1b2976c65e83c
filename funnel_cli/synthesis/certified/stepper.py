"""Single steps of the search, and the record of what they proved."""

import math
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel, SweepPoint
from funnel_cli.solvers import second_core, solve
from funnel_cli.solvers.program import Solution
from funnel_cli.support.effort import Effort
from funnel_cli.synthesis.certified.diagnosis import binding
from funnel_cli.synthesis.certified.iterate import GROUPS, LAG, NOISE, RESIDUAL, Iterate
from funnel_cli.synthesis.certified.program import Formulation
from funnel_cli.synthesis.certified.refine import haste
from funnel_cli.synthesis.certified.setting import Setting, residual_rates, setting_at
from funnel_cli.synthesis.certified.unknowns import Unknowns
from funnel_cli.synthesis.conditions import cost_of, cost_unit
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify import prove
from funnel_cli.verify.handover import cold_start

DEAR = 3.0  # the `haste` from which a solve outlasts the start of another process


@dataclass
class Record:
    """The best funnel proved so far. It outlives an interrupted search."""

    problem: Problem  # as the user stated it: the search runs on the funnel's axes
    nominal: Nominal
    best: Funnel | None = None
    setting: Setting | None = None  # where that funnel was found
    tried: list[SweepPoint] = field(default_factory=list)

    def completed(self, funnel: Funnel) -> Funnel:
        """The search's funnel as it will be stored, and so as the checker must see it."""
        funnel = replace(funnel, problem=self.problem, nominal=self.nominal)
        hardware = self.problem.controller
        if self.problem.repeat and hardware and hardware.delay:
            return replace(funnel, certificate={**funnel.certificate, **cold_start(funnel)})
        return funnel


@dataclass(frozen=True, eq=False)
class Step:
    formulation: Formulation
    solution: Solution

    @property
    def solved(self) -> bool:
        return self.solution.solved

    @cached_property
    def at(self) -> Iterate:
        return self.formulation.iterate(self.solution)

    @cached_property
    def cost(self) -> float:
        grid, scale = self.at.grid, self.formulation.u.setting.scale
        return cost_of(grid.problem, grid.t, self.at.Q, scale[: grid.problem.nx])

    def gain_over(self, cost: float) -> float:
        """The change from `cost`, as a share of Q in every direction."""
        grid, scale = self.at.grid, self.formulation.u.setting.scale
        unit = cost_unit(grid.problem, grid.t, self.at.Q, scale[: grid.problem.nx])
        return abs(cost - self.cost) / unit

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
            notes={"binding": binding(self.formulation, self.solution)},
        )


class Stepper:
    """Holds the present setting, solves programs in it, and keeps what the checker passes."""

    def __init__(self, start: Setting, moves_lambda: bool, effort: Effort, record: Record) -> None:
        self.setting, self.effort, self.record = start, effort, record
        self.problem, self.moves_lambda = start.grid.problem, moves_lambda
        self.cost = math.inf  # of the best funnel proved by this stepper
        self.trouble = "the search ran out of steps"
        self._core = second_core.SecondCore()
        self._pending: tuple[Formulation, float, Future[Solution | None]] | None = None

    @property
    def free_rates(self) -> tuple[int, ...]:
        """The columns of `Iterate.rates` that the programs choose. The others hardly matter."""
        hardware, groups = self.problem.controller, len(self.problem.groups) * self.moves_lambda
        matters = {RESIDUAL: self.setting.residual_matters}
        if hardware and self.setting.hardware:
            matters |= {NOISE: any(hardware.noise), LAG: self.setting.hardware.lags}
        return (*filter(matters.get, matters), *range(GROUPS, GROUPS + groups))

    @property
    def has_demands(self) -> bool:
        """Whether anything keeps the funnel from being as small as one likes."""
        problem = self.problem
        stated = problem.nw or problem.entry or problem.min or self.setting.hardware
        return bool(stated or self.free_rates)

    def move(self, at: Iterate) -> None:
        if RESIDUAL not in self.free_rates:
            rates = at.rates.value.copy()
            rates[:, RESIDUAL] = np.minimum(residual_rates(at).sum(axis=1), 0.1 / at.grid.step)
            at = replace(at, rates=replace(at.rates, value=rates))
        with self.effort.stage("enclose"):
            self.setting = setting_at(at, self.setting.scale)

    def _formulate(self, tolerance: float, exact: bool, share: bool) -> tuple[Formulation, float]:
        """The program, and the gap that means `tolerance` of Q in every direction."""
        self._collect(wait=False)
        if self.record.best is not None and self.effort.expired:
            raise TimeoutError
        rates = () if exact else self.free_rates
        formulation = Formulation(Unknowns(self.setting, not exact, rates, share))
        with self.effort.stage("enclose"):
            # A linear cost is about nx in size and the gap is relative to it; a log det is about 0.
            return formulation, tolerance * (self.problem.nx if formulation.program.log_det else 1)

    def _solve(self, formulation: Formulation, gap: float) -> Step:
        program, solver = formulation.program, self.problem.solver
        deadline = self.effort.deadline if self.record.best else None
        with self.effort.stage("solve"):
            solution = solve(program, solver, gap=gap, deadline=deadline, fallback=False)
            if solution.status in ("failed", "unbounded") and self.record.best is None:
                solution = solve(program, solver, gap=gap)
        if not solution.solved:
            self.trouble = f"the solver {solution.solver} ended with status {solution.status}"
        return Step(formulation, solution)

    def step(self, tolerance: float, *, exact: bool, share: bool = False) -> Step:
        """`exact` holds the region and the rates still; `share` aims at meeting the demands."""
        return self._solve(*self._formulate(tolerance, exact, share))

    def checkpoint(self, tolerance: float) -> None:
        """An exact step that the search does not wait for, if it is dear and a core is free."""
        self._collect(wait=True)
        formulation, gap = self._formulate(tolerance, exact=True, share=False)
        if haste(self.setting.grid) > DEAR and second_core.is_available():
            future = self._core.submit(formulation.program, self.problem.solver, gap)
            self._pending = formulation, gap, future
        else:
            self.keep(self._solve(formulation, gap))

    def _collect(self, wait: bool) -> None:
        if self._pending and (wait or self._pending[2].done()):
            (formulation, gap, future), self._pending = self._pending, None
            with self.effort.stage("solve"):
                solution = future.result(self.effort.remaining if self.record.best else None)
            self.keep(Step(formulation, solution) if solution else self._solve(formulation, gap))

    def close(self) -> None:
        self._core.close()

    def keep(self, step: Step) -> bool:
        """Proves an exact step's funnel if it would be the best. False if the step is no good."""
        self._collect(wait=True)  # in order, so that the outcome does not depend on timing
        if not step.solved or step.cost >= self.cost:
            return step.solved
        with self.effort.stage("prove"):
            funnel = self.record.completed(step.funnel())
            proof = prove(funnel)
        if not proof.ok:
            self.trouble = f"the checker refused the funnel ({proof.failures[0].message})"
            return False
        self.cost, record = funnel.cost, self.record
        if record.best is None or funnel.cost < record.best.cost:
            record.best = replace(funnel, guarantee="proved")
            record.setting = step.formulation.u.setting
        record.tried.append(SweepPoint(funnel.lambda_w, funnel.cost, "optimal"))
        self.effort.report(f"proved a funnel of cost {funnel.cost:.5g}; looking for a better one")
        return True
