"""The least change that satisfies the dynamics and leaves feedback room inside the limits."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Samples
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.trajectory.repair import refusals
from funnel_cli.trajectory.repair.causes import coarse_rule
from funnel_cli.trajectory.repair.clearances import Limits
from funnel_cli.trajectory.repair.collocation import Model
from funnel_cli.trajectory.repair.curve import Curve, first_curve
from funnel_cli.trajectory.repair.fitting import TOLERANCE, Goal, fit, moves, towards
from funnel_cli.trajectory.repair.freedoms import ends_to_hold, most_stretch
from funnel_cli.trajectory.repair.gates import gate_goals
from funnel_cli.trajectory.repair.holds import Flight
from funnel_cli.trajectory.repair.margins import NO_ROOM, Margins

_COARSE_TOLERANCE = 0.5  # the default, where the samples show that the equations are right
_END_MISSED = 1e-4  # of a state's scale: a smaller move of an end is not worth a longer horizon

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


@dataclass(frozen=True, eq=False)
class Repair:
    """The repair of one reading of a trajectory."""

    model: Model
    flight: Flight
    default_tolerance: float = TOLERANCE
    stretch: float = 0.0

    @property
    def samples(self) -> Samples:
        return self.flight.samples

    @property
    def tolerance(self) -> float:
        given = self.model.problem.trajectory.tolerance
        return self.default_tolerance if given is None else given

    def _goal(self, held: Mask) -> Goal:
        return Goal(self.samples, held, max(3 * self.tolerance, 0.75), stretch=self.stretch)

    def _attempt(self, curve: Curve, goal: Goal) -> Repaired:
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
            stricter = self._attempt(attempt.curve, replace(goal, held=held))
            if stricter.move <= min(self.tolerance, 2 * attempt.move):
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
                attempts[held.tobytes()] = self._attempt(guess, self._goal(held))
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

    def _margins(self, curve: Curve) -> Margins:
        limits = Limits(self.model.problem)
        return Margins(limits, limits.spans(self.samples, self.model.scales), self.samples, curve)

    def _inward_goals(self, margins: Margins) -> Iterator[Goal]:
        choices, tried = ends_to_hold(self.model.problem), set()
        for floor in margins.floors():
            for ends, share in _FALLBACKS:
                held, clearance = (
                    choices[ends] & ~margins.must_move,
                    margins.clearance(share, floor),
                )
                if (key := (held.tobytes(), clearance.wanted.tobytes())) not in tried:
                    tried.add(key)
                    yield replace(self._goal(held), clearance=clearance)

    def _inside_limits(self) -> Repaired:
        repaired, problem = self._onto_dynamics(), self.model.problem
        if not (problem.constraints or problem.obstacles):
            return repaired
        margins, least = self._margins(repaired.curve), np.inf
        margins.require_plan_inside(lambda: self.planned)
        if not margins.tight.any():
            return repaired
        for goal in self._inward_goals(margins):
            attempt = self._attempt(repaired.curve, goal)
            if attempt.move <= self.tolerance:
                return replace(self._holding_more(attempt), margins=margins)
            least = min(least, attempt.move)
        c = int(np.where(margins.tight, margins.room, np.inf).argmin())
        time = self.samples.t[margins.at_samples[:, c].argmin()]
        raise refusals.no_room(margins.limits, c, time, least, self.tolerance)

    def _avoidable_miss(self, repaired: Repaired) -> float:
        """The largest move of an end, apart from those that a limit or the dynamics dictate."""
        holdable = ends_to_hold(self.model.problem)[0]
        if repaired.margins is not None:
            holdable &= ~repaired.margins.must_move
        return float(self._end_moves(repaired.curve)[holdable].max(initial=0.0))

    def _with_ends_held(self) -> Repaired:
        """Takes longer only if that brings the ends nearer, or if nothing else works."""
        most = most_stretch(self.model.problem, self.samples, self.model.scales)
        slower = replace(self, stretch=most)
        try:
            repaired = self._inside_limits()
        except refusals.Unrepairable:
            if most:
                with suppress(InputError):
                    return slower._inside_limits()
            raise
        miss = self._avoidable_miss(repaired)
        if most and miss > _END_MISSED:
            with suppress(InputError):
                longer = slower._inside_limits()
                return longer if self._avoidable_miss(longer) < 0.9 * miss else repaired
        return repaired

    def _through_gates(self, repaired: Repaired) -> Repaired:
        """Passes each gate where the plan does, if that is within the tolerance."""
        problem, curve = self.model.problem, repaired.curve
        if problem.gates and repaired.goal:
            for goal in gate_goals(problem, repaired.goal, self.planned.nominal(), curve.nominal()):
                if (attempt := self._attempt(curve, goal)).move <= self.tolerance:
                    return replace(attempt, margins=repaired.margins)
        return repaired

    def repaired(self) -> Repaired:
        """The default tolerance is there to catch a wrong model, so a right one may pass it."""
        try:
            return self._through_gates(self._with_ends_held())
        except refusals.Unrepairable:
            problem = self.model.problem
            rule = coarse_rule(problem, self.flight, self.model.scales)
            if rule is None or problem.trajectory.tolerance is not None:
                raise
        lenient = replace(self, default_tolerance=_COARSE_TOLERANCE)
        return replace(lenient._through_gates(lenient._with_ends_held()), coarse_rule=rule)

    def _would_repair(self) -> bool:
        with suppress(InputError):
            return self.repaired().move < np.inf
        return False

    def unrepaired(self) -> Repaired:
        problem = self.model.problem
        if problem.constraints or problem.obstacles:
            margins = self._margins(self.planned)
            margins.require_samples_inside()
            c, time, room = margins.tightest(self.planned)
            if room < NO_ROOM:
                past = room * margins.spans[c] if room < -NO_ROOM else 0
                raise refusals.touching(margins.limits, c, time, past, self._would_repair())
        return Repaired(self.planned)
