"""The line search over λ_w, the one number in which the conditions are not convex.

It works on log λ_w and never compares a cost with a tolerance, so the values that it tries depend
on neither the units of the states nor the unit of time.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from funnel_cli.result.funnel import SweepPoint
from funnel_cli.support.effort import Effort

# All in natural logarithms of λ_w / start.
STEP = math.log(2.5)  # the first step of the bracket
RANGE = (math.log(1e-4), math.log(1e5))
LADDER = tuple(rung * math.log(4) for rung in (0, 1, -1, 2, -2, 3, -3, 4, 6))
GOLDEN = (3 - math.sqrt(5)) / 2
MOST_REFINEMENTS = 12


class Outcome(Protocol):
    """What one value gave. It holds a funnel exactly when its cost is finite."""

    @property
    def status(self) -> str: ...

    @property
    def cost(self) -> float: ...


T = TypeVar("T", bound=Outcome)


@dataclass(frozen=True)
class Sweep(Generic[T]):
    best: T | None  # None if no value gave a funnel
    lambda_w: float  # the best's
    points: tuple[SweepPoint, ...]  # by increasing λ_w
    stopped: str | None  # "interrupt" or "time limit"

    @property
    def statuses(self) -> set[str]:
        return {point.status for point in self.points}


class _Stop(Exception):
    """No further value is to be tried."""


def sweep(
    solve: Callable[[float], T],
    values: Sequence[float] | None,
    duration: float,
    effort: Effort,
    *,
    start: float | None = None,
    resolution: float = 0.1,
    shortfall: Callable[[float], float] | None = None,
) -> Sweep[T]:
    """Tries `values`, or with None finds the best λ_w to within the share `resolution`.

    The search begins at `start`, by default 2 / duration. `shortfall(λ_w)` measures how far a value
    is from feasible (less is nearer, infinite is unknown), to lead the search to a narrow window.
    An unbounded outcome or an interrupt ends the sweep with what it has, and so does the time limit
    once there is a funnel.
    """
    outcomes: dict[float, T] = {}
    stopped: str | None = None

    def check_time() -> None:
        if effort.expired and any(math.isfinite(o.cost) for o in outcomes.values()):
            raise TimeoutError

    def cost(value: float) -> float:
        if value not in outcomes:
            check_time()
            effort.report(f"solving with λ_w = {value:.4g}")
            outcomes[value] = solve(value)
        if outcomes[value].status == "unbounded":
            raise _Stop
        return outcomes[value].cost if math.isfinite(outcomes[value].cost) else math.inf

    def distance(s: float) -> float:
        assert shortfall is not None
        check_time()
        effort.report(f"looking for a feasible λ_w near {origin * math.exp(s):.4g}")
        return shortfall(origin * math.exp(s))

    origin = start or 2 / duration
    try:
        with suppress(_Stop):
            if values is None:
                _search(lambda s: cost(origin * math.exp(s)), shortfall and distance, resolution)
            for value in values or ():
                cost(value)
    except KeyboardInterrupt:
        stopped = "interrupt"
    except TimeoutError:
        stopped = "time limit"
    if effort.expired and any(outcome.status == "limit" for outcome in outcomes.values()):
        stopped = stopped or "time limit"

    points = tuple(SweepPoint(v, o.cost, o.status) for v, o in sorted(outcomes.items()))
    solved = [point for point in points if math.isfinite(point.cost)]
    if not solved:
        return Sweep(None, math.nan, points, stopped)
    best = min(solved, key=lambda point: point.cost).lambda_w
    return Sweep(outcomes[best], best, points, stopped)


Curve = Callable[[float], float]


def _search(cost: Curve, shortfall: Curve | None, resolution: float) -> None:
    known: dict[float, float] = {}
    found = _first_finite(cost, LADDER, known)
    if not found and shortfall is not None:
        nearness: dict[float, float] = {}
        if _first_finite(shortfall, LADDER, nearness):
            found = _first_finite(cost, [_minimise(shortfall, nearness, resolution / 4)], known)
    elif not found:
        rungs = sorted(LADDER)[1:-1]
        for shares in ((0.5,), (0.25, 0.75)):
            between = [rung + share * math.log(4) for rung in rungs[:-1] for share in shares]
            found = found or _first_finite(cost, sorted(between, key=abs), known)
    if found:
        _minimise(cost, known, resolution)


def _first_finite(curve: Curve, places: Sequence[float], known: dict[float, float]) -> bool:
    for s in places:
        known[s] = curve(s)
        if math.isfinite(known[s]):
            return True
    return False


def _minimise(curve: Curve, known: dict[float, float], resolution: float) -> float:
    """The minimiser of a unimodal curve, infinite outside a window, with one finite point known."""
    step, refinements = STEP, 0
    while True:
        best = min(known, key=known.__getitem__)
        left = max((s for s in known if s < best), default=None)
        right = min((s for s in known if s > best), default=None)
        if right is None and best < RANGE[1]:
            s: float | None = min(best + step, RANGE[1])
        elif left is None and best > RANGE[0]:
            s = max(best - step, RANGE[0])
        elif left is None or right is None or refinements == MOST_REFINEMENTS:
            s = None
        else:
            s = _refinement([(p, known[p]) for p in (left, best, right)], resolution)
            refinements += 1
        if s is None:
            return best
        known[s] = curve(s)
        if known[s] < known[best]:
            step *= 1.5


def _refinement(bracket: list[tuple[float, float]], resolution: float) -> float | None:
    """The next place inside a bracket: the parabola's vertex if that is of use, else golden."""
    (a, fa), (b, fb), (c, fc) = bracket
    wider = a if b - a > c - b else c
    if abs(wider - b) <= resolution or fa == fb == fc:
        return None
    if math.isfinite(fa + fc):
        fall, rise = (fa - fb) * (c - b), (fc - fb) * (b - a)
        vertex = b + (fall * (c - b) - rise * (b - a)) / (2 * (fall + rise))
        if abs(vertex - b) > resolution / 3:
            return vertex
        if abs(wider - b) <= 4 * resolution:
            return None
    return b + GOLDEN * (wider - b)
