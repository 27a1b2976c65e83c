"""The search over what is not convex: the region, λ_w and the grid.

A free step solves a program in which the region and the rates move within a trust region. An exact
step holds them still, and its solution goes to the checker. Only what the checker passes is kept.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from funnel_cli.arrays import diagonals
from funnel_cli.effort import Effort
from funnel_cli.errors import SolverError
from funnel_cli.result import Funnel, SweepPoint
from funnel_cli.solvers import solve
from funnel_cli.solvers.program import Solution
from funnel_cli.synthesis.certified.diagnosis import binding, no_funnel
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.program import Formulation
from funnel_cli.synthesis.certified.refine import Losses, losses_of, refined
from funnel_cli.synthesis.certified.setting import Setting, residual_rates, setting_at
from funnel_cli.synthesis.certified.unknowns import DISTURBANCE, RESIDUAL, Mode, Unknowns
from funnel_cli.synthesis.conditions import cost_of, cost_unit
from funnel_cli.verify import prove

# As shares of Q in every direction, so twice the share of a semi-axis.
SETTLED = 2e-3  # a step that gains less has converged
ACCURACY = 1e-2  # a grid that loses less is fine enough
MOST_STEPS = 60
STEPS_BETWEEN_PROOFS = 5
NEGLIGIBLE_RESIDUAL = 1e-3  # ε × duration
BOUNDLESS = 1e7  # half-width, in natural scales


@dataclass
class Record:
    """The best funnel proved so far. It outlives an interrupted search."""

    best: Funnel | None = None
    setting: Setting | None = None  # where that funnel was found
    tried: list[SweepPoint] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Step:
    formulation: Formulation
    solution: Solution


class Search:
    def __init__(self, start: Setting, moves_lambda: bool, effort: Effort, record: Record) -> None:
        self.setting, self.effort, self.record = start, effort, record
        self.problem, self.moves_lambda = start.grid.problem, moves_lambda
        self.cost = math.inf  # of this search's best proved funnel
        self.trouble = "no step was taken"

    def run(self) -> float:
        """The best proved cost. Raises Infeasible or SolverError if there is none."""
        if self._has_demands():
            self._meet_demands()
        self._improve()
        if math.isinf(self.cost):
            raise SolverError(
                f"{self.problem.source.file}: no funnel could be proved, which does not mean that "
                f"there is none: {self.trouble}. Try another --solver, or bound the problem with "
                "funnel.max, funnel.min or funnel.max_rate."
            )
        return self.cost

    def _residual_matters(self) -> bool:
        at = self.setting.at
        total = residual_rates(at).sum(axis=1) @ np.diff(at.grid.pieces)
        return not self.problem.trajectory.repair and total > NEGLIGIBLE_RESIDUAL

    def _has_demands(self) -> bool:
        problem = self.problem
        return bool(problem.nw or problem.entry or problem.min) or self._residual_matters()

    def _move(self, at: Iterate) -> None:
        if not self._residual_matters():
            rates = np.column_stack([at.rates.value[:, 0], residual_rates(at).sum(axis=1)])
            rates[:, 1] = np.minimum(rates[:, 1], 0.1 / at.grid.step)
            at = replace(at, rates=replace(at.rates, value=rates))
        with self.effort.stage("enclose"):
            self.setting = setting_at(at, self.setting.scale)

    def _step(self, mode: Mode, gap: float) -> Step:
        if self.record.best is not None and self.effort.expired:
            raise TimeoutError
        free = [DISTURBANCE] * self.moves_lambda + [RESIDUAL] * bool(self._residual_matters())
        formulation = Formulation(Unknowns(self.setting, mode, tuple(free * (mode != "exact"))))
        with self.effort.stage("enclose"):
            program = formulation.program
        deadline = self.effort.deadline if self.record.best else None
        with self.effort.stage("solve"):
            solution = solve(
                program, self.problem.solver, gap=gap, deadline=deadline, fallback=False
            )
            if solution.status in ("failed", "unbounded") and self.record.best is None:
                solution = solve(program, self.problem.solver, gap=gap)
        if not solution.solved:
            self.trouble = f"the solver {solution.solver} ended with status {solution.status}"
        return Step(formulation, solution)

    def _cost(self, at: Iterate) -> float:
        return cost_of(self.problem, at.grid.t, at.Q, self.setting.scale[: self.problem.nx])

    def _finer(self, step: Step, gain: float) -> Grid | None:
        """A finer grid, once a step gains little beside what the grid loses."""
        losses = losses_of(step.formulation, step.solution)
        ready = gain < max(5 * SETTLED, losses.total / 4)
        with self.effort.stage("enclose"):
            return refined(self.setting.grid, losses, ACCURACY) if ready else None

    def _retreat(self) -> None:
        """After a program with no solution: a smaller region, fewer demands, a finer grid."""
        at, grid = self.setting.at, self.setting.grid
        evenly = Losses(np.diff(grid.t) * (self.problem.intervals is None), np.diff(grid.pieces))
        finer = refined(grid, evenly, grid.nominal.duration / 2)
        at = at.on(finer) if finer else at
        rates = at.rates.value * [0.5 if self.moves_lambda else 1, 0.5]
        self._move(replace(at.shrunk(0.3), rates=replace(at.rates, value=rates)))

    def _meet_demands(self) -> None:
        """Grows the share of the disturbance, the entry and so on that is held, up to all of it."""
        failures, stalls, last = 0, 0, None
        for _ in range(MOST_STEPS):
            before = self.setting.at.share
            self.effort.report(
                f"looking for a first funnel: {min(before, 1):.0%} of the demands met"
            )
            step = self._step("reach", 1e-3)
            if not step.solution.solved:
                if (failures := failures + 1) > 3:
                    break
                self._retreat()
                self._move(replace(self.setting.at, share=before / 10))
                continue
            at = step.formulation.iterate(step.solution)
            at = replace(at, share=max(at.share, before / 100))
            gain = 2 * abs(math.log(at.share / before))
            if at.share >= 1 and (gain < 0.5 or before >= 1):
                self._move(replace(at, share=1.0))
                return
            finer = self._finer(step, gain)
            stalls = (
                stalls + 1 if finer is None and gain < max(SETTLED, -math.log(at.share) / 25) else 0
            )
            last = (step, at.share)
            if stalls == 2 or at.share < 1e-9:
                break
            self._move(at.on(finer) if finer else at)
        if last is not None and last[1] < 1:
            raise no_funnel(last[0].formulation, last[0].solution, last[1])
        self._refuse(step)
        self._move(replace(self.setting.at, share=1.0))

    def _refuse(self, step: Step) -> None:
        if step.solution.status == "infeasible" and math.isinf(self.cost):
            raise no_funnel(step.formulation, step.solution, None)

    def _improve(self) -> None:
        previous, failures, unproved, calm = math.inf, 0, 0, 0
        for _ in range(MOST_STEPS):
            step = self._step("free", 1e-3)
            if not step.solution.solved:
                if (failures := failures + 1) > 3:
                    self._refuse(step)
                    break
                self._recover()
                continue
            at = step.formulation.iterate(step.solution)
            self._require_bounded(at)
            cost = self._cost(at)
            unit = cost_unit(self.problem, at.grid.t, at.Q, self.setting.scale[: self.problem.nx])
            gain, previous = abs(previous - cost) / unit, cost
            finer = self._finer(step, gain)
            calm = calm + 1 if finer is None and gain < 3 * SETTLED else 0
            self._move(at.on(finer) if finer else at)
            if finer is None and (gain < SETTLED or calm == 2):
                break
            unproved += 1
            if finer is None and (math.isinf(self.cost) or unproved >= STEPS_BETWEEN_PROOFS):
                unproved = 0
                self._certify(1e-3)
        for _ in range(3):
            if self._certify(1e-4):
                break
            step = self._step("free", 1e-3)
            if not step.solution.solved:
                break
            self._move(step.formulation.iterate(step.solution))

    def _recover(self) -> None:
        if self._has_demands():
            self._meet_demands()
        else:
            self._retreat()

    def _require_bounded(self, at: Iterate) -> None:
        problem = self.problem
        size = np.sqrt(diagonals(at.Q[0])) / self.setting.scale[: problem.nx]
        if size.max() > BOUNDLESS:
            state = problem.states[int(np.argmax(size))]
            raise problem.source.error(
                "funnel.objective",
                f"the objective {problem.objective} is unbounded: nothing stops the entry growing "
                f"along {state}. Give funnel.max, or limit the states, or give funnel.exit and "
                "limit the inputs.",
            )

    def _certify(self, gap: float) -> bool:
        """An exact step, and its proof if it would be the best."""
        step = self._step("exact", gap)
        formulation, solution = step.formulation, step.solution
        if not solution.solved:
            return False
        at, certificate = formulation.iterate(solution), formulation.certificate(solution)
        funnel = Funnel(
            self.problem,
            at.grid.nominal,
            at.grid.t,
            at.Q,
            at.Y,
            guarantee="proved",
            method="certified",
            cost=self._cost(at),
            lambda_w=certificate.mean_lambda_w,
            solver=solution.solver,
            certificate=certificate.arrays(),
            notes={"binding": binding(formulation, solution)},
        )
        if funnel.cost >= self.cost:
            return True
        with self.effort.stage("prove"):
            proof = prove(funnel)
        if not proof.ok:
            self.trouble = f"the checker {proof.failures[0].message}"
            return False
        self.cost = funnel.cost
        self.record.tried.append(SweepPoint(funnel.lambda_w, funnel.cost, "optimal"))
        if self.record.best is None or funnel.cost < self.record.best.cost:
            self.record.best, self.record.setting = funnel, self.setting
        self.effort.report(f"proved a funnel of cost {funnel.cost:.5g}; looking for a larger one")
        return True
