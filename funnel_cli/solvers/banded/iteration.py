"""Primal-dual path following: when to stop, and what to return."""

import time
from contextlib import closing, suppress

import numpy as np

from funnel_cli.solvers.banded.operator import Operator
from funnel_cli.solvers.banded.point import Point, Quality, assess, start
from funnel_cli.solvers.banded.stepping import Stepper
from funnel_cli.solvers.banded.warm import warmed
from funnel_cli.solvers.program import Program, Solution, Status
from funnel_cli.solvers.threads import Pair

MOST_ITERATIONS = 150
# Iterations in which no measure of progress gains a tenth. Before x is feasible, all of them may
# worsen for a while as the iterates grow to the size of the solution.
PATIENCE, EARLY_PATIENCE = 8, 25
FEASIBLE = 1e-10


def solve(
    program: Program, gap: float, deadline: float | None, earlier: Solution | None = None
) -> Solution:
    # Overflow and NaN are met by the Cholesky tests and by comparisons that then fail.
    with np.errstate(all="ignore"), closing(Pair()) as threads:
        operator = Operator(program, threads)
        if operator.cost[operator.adjoint(operator.typical) == 0].any():
            return Solution("unbounded", "banded")  # along an unknown that is in no block
        try:
            status, point, iterations = _warm_or_cold(operator, program, gap, deadline, earlier)
        except np.linalg.LinAlgError:
            return Solution("failed", "banded")
        reached = assess(operator, point).error
    duals = {family.name: family.constant for family in program.constraints}  # if it is empty
    if status == "infeasible":
        duals |= operator.by_family(point.Z / np.abs(point.Z).max())
        return Solution(status, "banded", duals=duals, iterations=iterations)
    if status not in ("optimal", "inaccurate"):
        return Solution(status, "banded", iterations=iterations)
    values, duals = operator.layout.values(point.x), duals | operator.by_family(point.Z)
    return Solution(
        status, "banded", values=values, duals=duals, iterations=iterations, gap=reached
    )


def _warm_or_cold(
    operator: Operator,
    program: Program,
    gap: float,
    deadline: float | None,
    earlier: Solution | None,
) -> tuple[Status, Point, int]:
    """A warm start that stalls is followed by a cold one, so it never costs an answer."""
    cold, spent = start(operator), 0
    with suppress(np.linalg.LinAlgError):
        if earlier and (warm := warmed(cold, operator, program, earlier)):
            status, point, spent = _follow(operator, warm, cold, gap, deadline)
            if status not in ("inaccurate", "failed"):
                return status, point, spent
    status, point, iterations = _follow(operator, cold, cold, gap, deadline)
    return status, point, spent + iterations


def _follow(
    operator: Operator, point: Point, cold: Point, gap: float, deadline: float | None
) -> tuple[Status, Point, int]:
    stepper, progress = Stepper(operator, gap, cold), _Progress()
    best, least_error = point, np.inf
    for iteration in range(MOST_ITERATIONS):
        quality = assess(operator, point)
        if quality.violation <= FEASIBLE and quality.error < least_error:
            best, least_error = point, quality.error
        if least_error <= gap:
            return "optimal", best, iteration
        if quality.feasibility <= 1 and least_error == np.inf:
            return "infeasible", point, iteration
        if quality.boundedness <= 1:
            return "unbounded", point, iteration
        if deadline is not None and time.monotonic() >= deadline:
            return "limit", point, iteration
        if progress.stalled(quality):
            break
        try:
            point = stepper.advance(point, quality)
        except np.linalg.LinAlgError:
            break
    return "inaccurate" if least_error < np.inf else "failed", best, iteration


class _Progress:
    """Which way the solve will end is not known, so a gain towards any of the ends counts."""

    def __init__(self) -> None:
        self._records = np.full(5, np.inf)
        self._idle = 0

    def stalled(self, q: Quality) -> bool:
        violation, dual_error = max(q.violation, FEASIBLE), max(q.dual_error, FEASIBLE)
        now = np.array([violation, dual_error, q.error, q.feasibility, q.boundedness])
        gained = now < 0.9 * self._records
        self._records[gained] = now[gained]
        self._idle = 0 if gained.any() else self._idle + 1
        return self._idle > (PATIENCE if q.violation <= FEASIBLE else EARLY_PATIENCE)
