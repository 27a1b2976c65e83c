"""The least change that satisfies the dynamics and leaves feedback room inside the limits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from funnel_cli.problem.types import Samples
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.trajectory.repair import refusals
from funnel_cli.trajectory.repair.clearances import Limits
from funnel_cli.trajectory.repair.collocation import Model
from funnel_cli.trajectory.repair.curve import Curve, first_curve
from funnel_cli.trajectory.repair.fitting import TOLERANCE, Goal, fit, moves, towards
from funnel_cli.trajectory.repair.freedoms import end_stakes, ends_to_hold
from funnel_cli.trajectory.repair.holds import Flight
from funnel_cli.trajectory.repair.margins import Margins

# Tried in turn: which of `ends_to_hold`, and the share of the margin to leave.
_FALLBACKS = (
    *((0, share) for share in (1.0, 0.5, 0.25)),
    *((ends, share) for share in (1.0, 0.5, 0.25, 0.1, 0.01) for ends in (1, 2)),
    *((3, share) for share in (1.0, 0.25, 0.01)),
)


@dataclass(frozen=True, eq=False)
class Repaired:
    curve: Curve
    goal: Goal | None = None  # None with repair off
    move: float = 0.0  # the largest, as a share of a signal's scale; inf if the attempt failed
    margins: Margins | None = None  # set if the trajectory was moved away from some limits
    coarse_rule: str | None = None  # the optimiser's rule, if it excused a large repair
    roomier: "Repaired | None" = None  # one that misses the ends by more, but leaves more room

    @property
    def room(self) -> float:
        """The sum of the shares that were asked for in all the limits."""
        clearance = self.goal.clearance if self.goal else None
        return float(clearance.wanted.sum()) if clearance else 0.0


@dataclass(frozen=True, eq=False)
class Repair:
    """The repair of one reading of a trajectory."""

    model: Model
    flight: Flight
    default_tolerance: float = TOLERANCE
    stretch: float | None = None  # as in `Goal`

    @property
    def samples(self) -> Samples:
        return self.flight.samples

    @property
    def tolerance(self) -> float:
        given = self.model.problem.trajectory.tolerance
        return self.default_tolerance if given is None else given

    def _goal(self, held: Mask) -> Goal:
        return Goal(self.samples, held, max(3 * self.tolerance, 0.75), stretch=self.stretch)

    def attempt(self, curve: Curve, goal: Goal) -> Repaired:
        attempt = towards(self.model, curve, goal)
        shares = np.abs(moves(self.samples, attempt.curve)) / self.model.scales
        return Repaired(attempt.curve, goal, float(shares.max()) if attempt.converged else np.inf)

    def _end_moves(self, curve: Curve) -> Array:
        """(2, nx), as shares."""
        return np.abs(curve.x[[0, -1]] - self.samples.x[[0, -1]]) / self.model.state_scales

    def _holding_more(self, attempt: Repaired) -> Repaired:
        """Takes back the released entries of the ends, except those that had to move most."""
        goal, shares = attempt.goal, self._end_moves(attempt.curve)
        assert goal is not None
        holdable = ends_to_hold(self.model.problem)[0]
        released = np.sort(shares[holdable & ~goal.held])[::-1]
        for count in (1, 2, 4, 8):
            if count >= len(released):
                break
            held = goal.held | (holdable & (shares <= 0.999 * released[count - 1]))
            stricter = self.attempt(attempt.curve, replace(goal, held=held))
            further = self.stretch is not None and self.miss(stricter) > 1.1 * self.miss(attempt)
            if stricter.move <= min(self.tolerance, 2 * attempt.move) and not further:
                return stricter
        return attempt

    def _onto_dynamics(self) -> Repaired:
        """Holds as many ends as it can without moving the rest out of all proportion."""
        guess = first_curve(self.flight, self.model.rate)
        modest = min(self.tolerance, max(100 * self.flight.defect, 1e-3))
        attempts: dict[bytes, Repaired] = {}
        for rank, held in enumerate(ends_to_hold(self.model.problem)):
            least = min((attempt.move for attempt in attempts.values()), default=np.inf)
            if least > (self.tolerance if rank == 3 else modest) and held.tobytes() not in attempts:
                attempts[held.tobytes()] = self.attempt(guess, self._goal(held))
        least = min(attempt.move for attempt in attempts.values())
        if least > self.tolerance:
            raise refusals.too_far(self.model, self.flight, least, self.tolerance)
        allowed = min(self.tolerance, max(10 * least, 1e-6))
        return self._holding_more(next(a for a in attempts.values() if a.move <= allowed))

    @cached_property
    def planned(self) -> Curve:
        """The curve through the samples as they are, with the least residual."""
        attempt = fit(self.model, first_curve(self.flight, self.model.rate), None)
        if not attempt.converged:
            raise refusals.cannot_join(self.model, self.flight)
        return attempt.curve

    def margins(self, curve: Curve) -> Margins:
        limits = Limits(self.model.problem)
        return Margins(limits, limits.spans(self.samples, self.model.scales), self.samples, curve)

    def _inward_goals(self, margins: Margins) -> Iterator[Goal]:
        choices, tried = ends_to_hold(self.model.problem), set()
        for floor in margins.floors():
            for ends, share in _FALLBACKS:
                held = choices[ends] & ~margins.must_move
                clearance = margins.clearance(share, floor)
                if (key := (held.tobytes(), clearance.wanted.tobytes())) not in tried:
                    tried.add(key)
                    yield replace(self._goal(held), clearance=clearance)

    def inside_limits(self) -> Repaired:
        repaired, problem = self._onto_dynamics(), self.model.problem
        if not (problem.constraints or problem.obstacles):
            return repaired
        margins, least = self.margins(repaired.curve), np.inf
        margins.require_plan_inside(lambda: self.planned)
        if not margins.tight.any():
            return repaired
        for goal in self._inward_goals(margins):
            attempt = self.attempt(repaired.curve, goal)
            if attempt.move <= self.tolerance:
                return replace(self._holding_more(attempt), margins=margins)
            least = min(least, attempt.move)
        c = int(np.where(margins.tight, margins.room, np.inf).argmin())
        time = self.samples.t[margins.at_samples[:, c].argmin()]
        raise refusals.no_room(margins.limits, c, time, least, self.tolerance)

    def miss(self, repaired: Repaired) -> float:
        """The weighted moves of the ends, but for those that no input can help."""
        problem = self.model.problem
        stakes = end_stakes(problem, self.model.scales) * ends_to_hold(problem)[0]
        return float((stakes * self._end_moves(repaired.curve)).sum())
