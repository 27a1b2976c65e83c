"""Taking steps of the search, and the record of what they proved."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from funnel_cli.errors import SolverError
from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel, SweepPoint
from funnel_cli.solvers import solve
from funnel_cli.solvers.program import Solution
from funnel_cli.support.arrays import diagonals
from funnel_cli.support.effort import Effort
from funnel_cli.synthesis.certified.iterate import GROUPS, LAG, NOISE, RESIDUAL, Gentleness, Iterate
from funnel_cli.synthesis.certified.program.formulation import Formulation
from funnel_cli.synthesis.certified.program.unknowns import Unknowns
from funnel_cli.synthesis.certified.search.refine import haste, losses_of, refined, work
from funnel_cli.synthesis.certified.search.step import Step
from funnel_cli.synthesis.certified.search.tuning import TUNINGS
from funnel_cli.synthesis.certified.setting import Setting, residual_rates, setting_at
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify import prove
from funnel_cli.verify.digital.handover import cold_start

MOST_HASTE = 12.0  # the widest that the tolerance on a step's gain becomes
MOST_GIVEN_UP = 0.03  # of a proved funnel, for a gentler one, as a share of Q in every direction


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


def revised(boldness: float, worse: bool) -> float:
    """A worse step means that the model promised too much. The net decay ends any cycle."""
    return boldness * 0.4 if worse else min(1.5 * boldness, 1)


def stalled(problem: Problem, trouble: str) -> SolverError:
    return SolverError(
        f"{problem.source.file}: no funnel could be proved, which does not mean that there is "
        f"none: {trouble}."
    )


class Stepper:
    """Holds the present setting, solves programs in it, and keeps what the checker passes."""

    def __init__(self, start: Setting, moves_lambda: bool, effort: Effort, record: Record) -> None:
        self.setting, self.effort, self.record = start, effort, record
        self.problem, self.moves_lambda = start.grid.problem, moves_lambda
        self.tuning = TUNINGS[effort.level]
        self.trouble = "the search ran out of steps"
        self._kept: Step | None = None  # that of the best funnel that this stepper has proved
        self._last: Solution | None = None  # where the next solve starts
        self._first_tried = len(record.tried)
        self._least_cost, self._superseded = math.inf, False
        self._kept_funnel: Funnel | None = None

    @property
    def cost(self) -> float:
        """Of the best funnel that this stepper has proved."""
        return self._kept.cost if self._kept else math.inf

    @property
    def merit(self) -> float:
        wish = self.setting.at.gentleness
        return self._kept.merit_under(wish) if self._kept else math.inf

    @property
    def settled(self) -> float:
        """A step that gains less has converged. Dear steps must gain much more."""
        return self.tuning.settled * min(haste(self.setting.grid, self.tuning) ** 2, MOST_HASTE)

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

    def wish(self, gentleness: Gentleness | None) -> None:
        self.setting = replace(self.setting, at=replace(self.setting.at, gentleness=gentleness))

    def restart(self, at: Iterate) -> None:
        """Moves to a point with new caps, after which funnels that exceed them no longer count."""
        assert at.caps is not None
        factor = np.minimum(at.caps / np.sqrt(diagonals(at.Q)), 1)
        factor = np.pad(factor, [(0, 0), (0, self.problem.nu)], constant_values=1)
        self.move(replace(at, cover=at.cover * factor[:, :, None] * factor[:, None, :]))
        self._superseded = True

    def step(
        self, tolerance: float, *, exact: bool, share: bool = False, greed: float = math.inf
    ) -> Step:
        """Solved to `tolerance` of Q in every direction; `share` aims at meeting the demands."""
        self.effort.work += work(self.setting.grid)
        late = self.record.best is not None and self.effort.expired
        if late or self.effort.work > self.effort.most_work:
            raise TimeoutError
        rates = () if exact else self.free_rates
        formulation = Formulation(Unknowns(self.setting, not exact, rates, share, greed))
        with self.effort.stage("enclose"):
            program = formulation.program
        # A linear cost is about nx in size and the gap is relative to it; a log det is about 0.
        gap = tolerance * (self.problem.nx if program.log_det and not share else 1)
        return self._solve(formulation, gap)

    def _solve(self, formulation: Formulation, gap: float) -> Step:
        program, solver = formulation.program, self.problem.solver
        deadline = self.effort.deadline if self.record.best else None
        with self.effort.stage("solve"):
            solution = solve(
                program, solver, gap=gap, deadline=deadline, fallback=False, start=self._last
            )
            cheap = haste(self.setting.grid, TUNINGS["normal"]) == 1
            if solution.status in ("failed", "unbounded") and self.record.best is None and cheap:
                solution = solve(program, solver, gap=gap)
        step = Step(formulation, solution)
        if step.solved:
            self._last = solution
        else:
            self.trouble = step.trouble
        return step

    def finer(self, step: Step, gain: float, needed: float | None = None) -> Iterate | None:
        """The step's funnel on a finer grid, once steps gain little beside what the grid loses.

        A search with no funnel yet may spend what a normal one would, if it gains what is `needed`.
        """
        sparing = needed is not None and self.effort.level == "quick"
        tuning = TUNINGS["normal"] if sparing else self.tuning
        with self.effort.stage("enclose"):
            losses, factor = losses_of(step.formulation, step.solution), haste(step.at.grid, tuning)
            ready = gain < max(5 * tuning.settled * factor, losses.total / 2)
            if not ready or losses.total < (needed or 0):
                return None
            return refined(step.at, losses, tuning.accuracy * factor, tuning)

    def _improves(self, step: Step) -> bool:
        if self._kept is None or self._superseded:
            return True
        affordable = step.cost < self._least_cost + MOST_GIVEN_UP * step.unit
        return affordable and step.merit < self._kept.merit_under(step.at.gentleness)

    def keep(self, step: Step) -> bool:
        """Proves an exact step's funnel if it would be the best. False if the step is no good."""
        if not step.solved or not self._improves(step):
            return step.solved
        with self.effort.stage("prove"):
            funnel = self.record.completed(step.funnel())
            proof = prove(funnel)
        if not proof.ok:
            self.trouble = f"the checker refused the funnel ({proof.failures[0].message})"
            return False
        self._least_cost = step.cost if self._superseded else min(self._least_cost, step.cost)
        self._kept, self._superseded, record = step, False, self.record
        ours = record.best is self._kept_funnel
        if ours or record.best is None or funnel.cost < record.best.cost:
            record.best = self._kept_funnel = replace(funnel, guarantee="proved")
            record.setting = step.formulation.u.setting
        earlier = [point for point in record.tried[self._first_tried :] if point.cost > step.cost]
        record.tried[self._first_tried :] = [
            *earlier,
            SweepPoint(funnel.lambda_w, step.cost, "optimal"),
        ]
        self.effort.report(f"proved a funnel: {self._size()}")
        return True

    def _size(self) -> str:
        best = self.record.best
        assert best is not None
        volume = self.problem.objective == "entry_volume"
        return f"log det Q₀ {-best.cost:.4g}" if volume else f"cost {best.cost:.5g}"

    def report(self, stage: str) -> None:
        so_far = f"; best so far: {self._size()}" if self.record.best else ""
        self.effort.report(f"{stage} at {len(self.setting.grid.t)} nodes{so_far}")
