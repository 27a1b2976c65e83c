"""When each constraint applies."""

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.trajectory.nominal import Nominal

ULPS = 8  # of the horizon's times: covers reading a time, and moving it by a lap


def window(problem: Problem, nominal: Nominal, row: int) -> Array:
    """(laps, 2): open intervals of time that cover the window of this constraint.

    They reach past it by rounding, except over a break of the nominal when the constraint is on
    inputs: a held input that steps as the window opens or closes counts on the window's side.
    """
    during = problem.constraints[row].during
    if during is None:
        return np.array([[-np.inf, np.inf]])
    laps = np.array([-1, 0, 1] if problem.repeat else [0])
    # One that lies beyond an end of the horizon, as it may by a planner's rounding, is at that end.
    during = min(during[0], nominal.end), max(during[1], nominal.start)
    ends = np.array(during) + nominal.duration * laps[:, None]
    rounding = ULPS * np.spacing(abs(nominal.start) + abs(nominal.end))
    widened = ends + np.array([-rounding, rounding])
    if not problem.g.depends[row, problem.nx : -1].any():
        return widened
    nearest = nominal.breaks[np.abs(ends[..., None] - nominal.breaks).argmin(axis=-1)]
    snapped = np.where(np.abs(nearest - ends) <= rounding, nearest, widened)
    # A window that this would leave with no time in the horizon keeps its rounding.
    kept = np.diff(snapped[len(laps) // 2].clip(nominal.start, nominal.end))[0] > 0
    return snapped if kept else widened


def window_ends(problem: Problem, nominal: Nominal) -> Array:
    """The times within the horizon at which a constraint starts or stops applying."""
    rows = [row for row, constraint in enumerate(problem.constraints) if constraint.during]
    ends = np.ravel([window(problem, nominal, row) for row in rows])
    return np.unique(ends[(nominal.start < ends) & (ends < nominal.end)])


def applying(problem: Problem, nominal: Nominal, cells: Array) -> Mask:
    """(cells, constraints): whether the constraint applies at any time of the cell."""
    applies = np.zeros((len(cells), len(problem.constraints)), dtype=bool)
    for row in range(len(problem.constraints)):
        for opens, closes in window(problem, nominal, row):
            applies[:, row] |= (cells[:, 1] > opens) & (cells[:, 0] < closes)
    return applies


def in_lap(problem: Problem, nominal: Nominal) -> np.bool_:
    """Whether a lap each way is enough for `window` to find every recurrence."""
    ends = np.ravel([c.during for c in problem.constraints if c.during])
    return np.all(np.abs(ends - (nominal.start + nominal.end) / 2) < nominal.duration)
