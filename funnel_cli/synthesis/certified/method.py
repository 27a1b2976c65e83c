"""The certified method for one λ_w, several, or a λ_w(t) of its own choosing."""

import math
from dataclasses import replace

import numpy as np

from funnel_cli.errors import Infeasible, SolverError
from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel, SweepPoint
from funnel_cli.support.effort import Effort
from funnel_cli.synthesis.certified.boundless import require_bounds
from funnel_cli.synthesis.certified.iterate import GROUPS
from funnel_cli.synthesis.certified.search import search
from funnel_cli.synthesis.certified.setting import Setting
from funnel_cli.synthesis.certified.start import first_grid, first_setting
from funnel_cli.synthesis.certified.stepper import Record, Stepper
from funnel_cli.synthesis.scaling import natural_scales
from funnel_cli.synthesis.sweep import sweep
from funnel_cli.trajectory.prepare import Prepared
from funnel_cli.verify.chart import charted


def synthesize_certified(
    problem: Problem, prepared: Prepared, effort: Effort, constant_lambda: bool = False
) -> Funnel:
    """The best funnel that the checker passes. `constant_lambda` makes `auto` a sweep."""
    record, stopped = Record(problem, prepared.nominal), None
    with effort.stage("enclose"):
        axes, scales = problem.chart, np.ones(problem.chart.size)
        scales[axes.plain_axes] = prepared.scales[axes.plain_states]
        scales = np.concatenate([scales, prepared.scales[problem.nx :]])
        problem, nominal = charted(problem, prepared.nominal)
        require_bounds(problem)
        start = first_setting(
            first_grid(problem, nominal), natural_scales(problem, nominal, scales)
        )
    try:
        if problem.lambda_w is None and not constant_lambda:
            search(Stepper(start, True, effort, record))
        else:
            stopped = _sweep(start, effort, record)
    except TimeoutError:
        stopped = "time limit"
    except KeyboardInterrupt:
        stopped = "interrupt"
    if record.best is None:
        raise KeyboardInterrupt
    notes = {**record.best.notes, **({"stopped": stopped} if stopped else {})}
    return replace(record.best, sweep=tuple(record.tried), notes=notes)


def _with_lambda(setting: Setting, value: float) -> Setting:
    """Several groups divide the value between them as they did before."""
    at, rates = setting.at, setting.at.rates.value.copy()
    rates[:, GROUPS:] = value * (rates[:, GROUPS:] / rates[:, GROUPS:].sum(axis=1, keepdims=True))
    return replace(setting, at=replace(at, rates=replace(at.rates, value=rates)))


def _sweep(start: Setting, effort: Effort, record: Record) -> str | None:
    """One search for each constant λ_w, each starting from the best before it."""
    problem, first, pilot = start.grid.problem, None, replace(record)
    if problem.lambda_w is None:
        # A varying λ_w finds the region and where to look. It is the result only if time runs out.
        search(Stepper(start, True, effort, record))
        assert record.best and record.setting
        start, first = record.setting, record.best.lambda_w
        pilot, record.best, record.setting = replace(record), None, None
    errors: list[Infeasible | SolverError] = []

    def attempt(value: float) -> SweepPoint:
        setting = _with_lambda(record.setting or start, value)
        try:
            return SweepPoint(value, search(Stepper(setting, False, effort, record)), "optimal")
        except (Infeasible, SolverError) as error:
            errors.append(error)
            return SweepPoint(value, math.nan, "infeasible" if error.exit_code == 3 else "failed")

    duration = start.grid.nominal.duration
    found = sweep(attempt, problem.lambda_w, duration, effort, start=first, resolution=0.2)
    record.tried = list(found.points)
    if record.best is None:
        if found.stopped:
            record.best, record.tried = pilot.best, pilot.tried
            return found.stopped
        # A stall at any value leaves open whether there is a funnel.
        error = max(errors, key=lambda e: (e.exit_code, e.details.get("share") or 0))
        error.details["sweep"] = [vars(point) for point in found.points]
        raise error
    if all(point.lambda_w != record.best.lambda_w for point in found.points):
        record.tried.append(SweepPoint(record.best.lambda_w, record.best.cost, "stopped"))
    return found.stopped
