"""The certified method for one λ_w, several, or a λ_w(t) of its own choosing."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from funnel_cli.errors import FunnelError, SolverError
from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel, SweepPoint
from funnel_cli.support.arrays import Array
from funnel_cli.support.effort import Effort
from funnel_cli.synthesis.certified.diagnosis.refusal import Trials, refusal
from funnel_cli.synthesis.certified.iterate import GROUPS, Gentleness
from funnel_cli.synthesis.certified.search.boundless import require_bounds
from funnel_cli.synthesis.certified.search.feasibility import Stuck, first_funnel, rough_funnel
from funnel_cli.synthesis.certified.search.improvement import improve, search
from funnel_cli.synthesis.certified.search.start import first_grid, first_setting, with_hardware
from funnel_cli.synthesis.certified.search.stepper import Record, Stepper, stalled
from funnel_cli.synthesis.certified.setting import Setting
from funnel_cli.synthesis.deferred import Unexplained
from funnel_cli.synthesis.footprint import require_memory
from funnel_cli.synthesis.scaling import axis_scales, natural_scales
from funnel_cli.synthesis.sweep import sweep
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.trajectory.prepare import Prepared
from funnel_cli.verify.attitude.chart import charted

IDEAL_STEPS = 5  # with ideal feedback, before a digital controller takes over
IDEAL_POLE = 0.15  # times 1/τ: a speed that such a controller can well follow
IDEAL_PRICE = 0.2  # of faster poles, meanwhile
UNCONFIRMED = "every demand seemed to be met, but no exact step confirmed it"
LEAST_TRIAL_WORK = 2.5e5  # for all the remedies together: about ten seconds


@dataclass(frozen=True, eq=False)
class Job:
    """A problem on the funnel's axes, and what every search for it shares."""

    problem: Problem
    nominal: Nominal
    scale: Array
    effort: Effort
    record: Record

    def start(self, lambda_w: float | None) -> Setting:
        """A digital controller starts from the funnel of an ideal one with gentle gains."""
        problem, hardware = self.problem, self.problem.controller
        with self.effort.stage("enclose"):
            grid = first_grid(problem, self.nominal)
            setting = first_setting(replace(grid, ideal=True) if hardware else grid, self.scale)
        setting = setting if lambda_w is None else _with_lambda(setting, lambda_w)
        if not hardware:
            return setting
        ideal = Stepper(setting, lambda_w is None, self.effort, self.record)
        pole = IDEAL_POLE / hardware.age
        ideal.wish(Gentleness(pole, pole, IDEAL_PRICE))
        at = rough_funnel(ideal, IDEAL_STEPS)
        # The other objectives would shrink the funnel until the noise swamped it.
        if at.share == 1 and problem.objective == "entry_volume":
            ideal.move(at)
            trail = [at]
            with suppress(Stuck):
                improve(ideal, IDEAL_STEPS, trail)
            at = trail[-1]
        with self.effort.stage("enclose"):
            return with_hardware(at, self.scale)

    def has_funnel(self, problem: Problem) -> bool:
        """False also if the search for it would take more work than is left."""
        self.effort.report("there is no funnel; looking for a remedy")
        quiet = Effort(level=self.effort.level)
        quiet.most_work = (
            0 if self.effort.expired else (self.effort.most_work - self.effort.work) / 2
        )
        job = replace(self, problem=problem, effort=quiet, record=replace(self.record, best=None))
        value = problem.lambda_w[0] if problem.nw and problem.lambda_w else None
        try:
            first_funnel(Stepper(job.start(value), value is None, quiet, job.record))
        except (Stuck, FunnelError, TimeoutError):
            return False
        finally:
            self.effort.work += quiet.work
        return True

    def refusal(self, stuck: Stuck, lambda_w: float | None = None, **details: Any) -> FunnelError:
        problem = self.problem if lambda_w is None else replace(self.problem, lambda_w=(lambda_w,))

        def explain() -> FunnelError:
            step = stuck.step
            if step.at.share < 1 if step.solved else step.solution.status == "infeasible":
                self.effort.most_work = self.effort.work + max(
                    2 * self.effort.work, LEAST_TRIAL_WORK
                )
                error = refusal(stuck, Trials(problem, self.has_funnel))
            else:
                error = stalled(problem, UNCONFIRMED if step.solved else step.trouble)
            error.details |= details
            return error

        return Unexplained(explain)

    def search(self) -> None:
        """With a λ_w(t) of its own choosing."""
        try:
            search(Stepper(self.start(None), True, self.effort, self.record))
        except Stuck as stuck:
            raise self.refusal(stuck) from None


def synthesize_certified(
    problem: Problem, prepared: Prepared, effort: Effort, constant_lambda: bool = False
) -> Funnel:
    """The best funnel that the checker passes. `constant_lambda` makes `auto` a sweep."""
    record, stopped = Record(problem, prepared.nominal), None
    with effort.stage("enclose"):
        of_inputs = prepared.scales[problem.nx :]
        scales = np.concatenate([axis_scales(problem, prepared.scales), of_inputs])
        problem, nominal = charted(problem, prepared.nominal)
        require_bounds(problem)
        require_memory(problem, nominal)
        job = Job(problem, nominal, natural_scales(problem, nominal, scales), effort, record)
    try:
        if not problem.nw or (problem.lambda_w is None and not constant_lambda):
            job.search()
        else:
            stopped = _sweep(job)
    except TimeoutError:
        stopped = "time limit"
    except KeyboardInterrupt:
        stopped = "interrupt"
    if record.best is None:
        raise KeyboardInterrupt
    notes = {
        **record.best.notes,
        "effort": effort.level,
        **({"stopped": stopped} if stopped else {}),
    }
    tried = record.tried if problem.nw else record.tried[-1:]
    return replace(record.best, sweep=tuple(tried), notes=notes)


def _with_lambda(setting: Setting, value: float) -> Setting:
    """Several groups divide the value between them as they did before."""
    at, rates = setting.at, setting.at.rates.value.copy()
    rates[:, GROUPS:] = value * (rates[:, GROUPS:] / rates[:, GROUPS:].sum(axis=1, keepdims=True))
    return replace(setting, at=replace(at, rates=replace(at.rates, value=rates)))


def _sweep(job: Job) -> str | None:
    """One search for each constant λ_w, each starting from the best before it."""
    problem, record = job.problem, job.record
    first, pilot = None, replace(record)
    if problem.lambda_w is None:
        # A varying λ_w finds the region and where to look. It is the result only if time runs out.
        job.search()
        assert record.best
        first = record.best.lambda_w
        pilot, record.best, record.setting = replace(record), None, None
    failures: dict[float, Stuck | SolverError] = {}

    def attempt(value: float) -> SweepPoint:
        try:
            known = record.setting or pilot.setting
            setting = _with_lambda(known, value) if known else job.start(value)
            return SweepPoint(value, search(Stepper(setting, False, job.effort, record)), "optimal")
        except (Stuck, SolverError) as failure:
            failures[value] = failure
            return SweepPoint(value, math.nan, "failed" if _rank(failure)[0] else "infeasible")

    duration = job.nominal.duration
    found = sweep(attempt, problem.lambda_w, duration, job.effort, start=first, resolution=0.2)
    record.tried = list(found.points)
    if record.best is None:
        if found.stopped:
            record.best, record.tried = pilot.best, pilot.tried
            return found.stopped
        value, failure = max(failures.items(), key=lambda item: _rank(item[1]))
        tried = [vars(point) for point in found.points]
        if isinstance(failure, Stuck):
            raise job.refusal(failure, value, sweep=tried)
        failure.details["sweep"] = tried
        raise failure
    if all(point.lambda_w != record.best.lambda_w for point in found.points):
        record.tried.append(SweepPoint(record.best.lambda_w, record.best.cost, "stopped"))
    return found.stopped


def _rank(failure: Stuck | SolverError) -> tuple[bool, float]:
    """A stall at any value leaves open whether there is a funnel. Then the largest share speaks."""
    if isinstance(failure, SolverError):
        return True, 0.0
    step = failure.step
    return (False, step.at.share) if step.solved else (step.solution.status != "infeasible", 0.0)
