"""The least change that satisfies the dynamics and leaves feedback room inside the limits."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Samples
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.trajectory.repair import refusals
from funnel_cli.trajectory.repair.causes import coarse_rule
from funnel_cli.trajectory.repair.clearances import Clearance, Limits
from funnel_cli.trajectory.repair.collocation import Model
from funnel_cli.trajectory.repair.curve import Curve, first_curve
from funnel_cli.trajectory.repair.fitting import Fit, Goal, fit, moves, with_ends
from funnel_cli.trajectory.repair.holds import Flight
from funnel_cli.trajectory.scales import points

# The default room, as a share of a limit's span. More moves the trajectory further, and does not
# enlarge the funnel of a saturated swing-up.
MARGIN = 0.02
TOLERANCE = 0.25  # the default largest move, as a share of a signal's scale
_COARSE_TOLERANCE = 0.5  # the same, where the samples show that the equations are right

# Shares of a limit's span.
_TOUCHING = 0.002  # with less room a trajectory sits on the limit; as far past it is still on it
_OVERSHOOT = 0.05  # how far past it a trajectory may go between samples
_CUT_CORNER = 0.25  # the same, for a limit that the optimiser kept at its samples only
_NO_ROOM = 1e-6  # in which no funnel fits
_MOST_ROOM = 0.1  # that is made unasked

_AROUND = 1.5  # the room for an ellipsoid that the funnel must match, over its reach
_ARRIVAL = 0.2  # the last share of the duration

_BOTH, _START, _NEITHER = (True, True), (True, False), (False, False)  # the ends that are held
# Tried in turn: the ends to hold, and the share of the margin to leave.
_FALLBACKS = (
    *((_BOTH, share) for share in (1.0, 0.5, 0.25)),
    *((ends, share) for share in (1.0, 0.5, 0.25, 0.1, 0.01) for ends in (_START, _NEITHER)),
)


@dataclass(frozen=True, eq=False)
class Repaired:
    curve: Curve
    margin: float | None = None  # the room left in `cleared`
    cleared: tuple[str, ...] = ()  # the limits that the trajectory was moved away from
    coarse_rule: str | None = None  # the optimiser's rule, if it excused a large repair


@dataclass(frozen=True, eq=False)
class Repair:
    """The repair of one reading of a trajectory."""

    model: Model
    flight: Flight
    default_tolerance: float = TOLERANCE

    @property
    def samples(self) -> Samples:
        return self.flight.samples

    @property
    def tolerance(self) -> float:
        given = self.model.problem.trajectory.tolerance
        return self.default_tolerance if given is None else given

    def _largest_move(self, attempt: Fit) -> float:
        shares = np.abs(moves(self.samples, attempt.curve)) / self.model.scales
        return float(shares.max()) if attempt.converged else np.inf

    def _attempt(self, curve: Curve, held: Mask, clearance: Clearance | None = None) -> Fit:
        goal = Goal(self.samples, held, max(3 * self.tolerance, 0.75), clearance)
        return fit(self.model, with_ends(curve, goal), goal)

    def _held(self, ends: tuple[bool, bool]) -> Mask:
        return np.repeat(np.array(ends)[:, None], self.model.problem.nx, axis=1)

    def _holding_more(self, attempt: Fit, held: Mask, clearance: Clearance | None = None) -> Curve:
        """Takes back the released entries of the ends, except those that had to move most."""
        shares = np.abs(moves(self.samples, attempt.curve) / self.model.scales)[[0, -1]]
        shares = shares[:, : held.shape[1]]
        released = np.sort(shares[~held])[::-1]
        allowed = min(self.tolerance, 2 * self._largest_move(attempt))
        for count in (1, 2, 4, 8):
            if count >= len(released):
                break
            needed = shares > 0.999 * released[count - 1]
            stricter = self._attempt(attempt.curve, held | ~needed, clearance)
            if self._largest_move(stricter) <= allowed:
                return stricter.curve
        return attempt.curve

    def _onto_dynamics(self) -> Curve:
        """Holds as many ends as it can without moving the rest out of all proportion."""
        guess = first_curve(self.flight, self.model.rate)
        modest = min(self.tolerance, max(100 * self.flight.defect, 1e-3))
        attempts = {}
        for ends in (_BOTH, _START, _NEITHER):
            attempts[ends] = self._attempt(guess, self._held(ends))
            if self._largest_move(attempts[ends]) <= modest:
                break
        least = min(map(self._largest_move, attempts.values()))
        if least > self.tolerance:
            raise refusals.too_far(self.model, self.flight, least, self.tolerance)
        allowed = min(self.tolerance, 10 * least)
        ends = next(e for e, attempt in attempts.items() if self._largest_move(attempt) <= allowed)
        return self._holding_more(attempts[ends], self._held(ends))

    def _through_samples(self) -> Curve:
        attempt = fit(self.model, first_curve(self.flight, self.model.rate), None)
        if not attempt.converged:
            raise refusals.cannot_join(self.model, self.flight)
        return attempt.curve

    def _sample_room(self, limits: Limits, spans: Array) -> Array:
        """(n, limits). Refuses samples that really break a limit."""
        t, x, u = self.samples.t, self.samples.x, self.samples.u
        if self.flight.hold == "constant":
            u = np.vstack([u[:-1], u[-2:-1]])
        room = limits.room(t, points(limits.problem, x, u)) / spans
        k, c = np.unravel_index(room.argmin(), room.shape)
        if room[k, c] < -_TOUCHING:
            raise refusals.broken(limits, int(c), t[k], room[k, c] * spans[c], between=False)
        return room

    def _tightest(
        self, curve: Curve, limits: Limits, spans: Array, overshoot: Array | float = _OVERSHOOT
    ) -> tuple[int, float, float]:
        """The limit with the least room, when, and that room. Refuses a real overshoot."""
        least, share = limits.least_room(curve, spans)
        k, c = np.unravel_index((least + overshoot).argmin(), least.shape)
        time = curve.breaks[k] + share[k, c] * curve.lengths[k]
        if (least < -overshoot).any():
            raise refusals.broken(limits, int(c), time, least[k, c] * spans[c], between=True)
        return int(c), time, least[k, c]

    def _for_smallest_funnel(self, limits: Limits, spans: Array) -> Array:
        """The room that `funnel.min` needs, unless the user has chosen the margin."""
        problem = limits.problem
        if problem.min is None or problem.trajectory.margin is not None:
            return np.zeros_like(spans)
        return np.minimum(_AROUND * limits.reach(self.samples, problem.min) / spans, _MOST_ROOM)

    def _for_exit(self, limits: Limits, spans: Array, at_samples: Array) -> Array:
        """The room that is enough for a limit which the trajectory only arrives on.

        A landing that is lifted further than its exit is wide misses the pad for nothing.
        """
        problem, t = limits.problem, self.samples.t
        if problem.exit is None or problem.trajectory.margin is not None:
            return np.full_like(spans, np.inf)
        bounded = ~np.delete(limits.involves, problem.exit.states, axis=1).any(axis=1)
        touching, before = at_samples < _TOUCHING, t < t[-1] - _ARRIVAL * np.ptp(t)
        arrives = touching[-1] & ~touching[before].any(axis=0)
        enough = _AROUND * limits.reach(self.samples, problem.exit) / spans
        return np.where(bounded & arrives & (enough > 0), np.maximum(enough, _TOUCHING), np.inf)

    def _inward(self, curve: Curve, limits: Limits, spans: Array) -> Repaired:
        problem, given = limits.problem, limits.problem.trajectory.margin
        margin = MARGIN if given is None else max(given, 10 * _NO_ROOM)
        at_samples = self._sample_room(limits, spans)
        along = limits.least_room(curve, spans)[0].min(axis=0)
        overshoot = np.where(at_samples.min(axis=0) < _TOUCHING, _CUT_CORNER, _OVERSHOOT)
        if (along < -overshoot).any():  # the user's doing, or only the repair's?
            self._tightest(self._through_samples(), limits, spans, overshoot)
        room = np.minimum(along, at_samples.min(axis=0))
        tight = room < (_TOUCHING if given is None else margin)
        tight &= limits.involves.any(axis=1) & (along < margin)
        if not tight.any():
            return Repaired(curve)

        # An end that sits on a limit must move; one that is only near it bounds the margin.
        on_states = ~limits.involves[:, problem.nx :].any(axis=1)
        at_ends = np.where(on_states, at_samples[[0, -1]], np.inf)
        on_limit = tight & (at_ends < _TOUCHING)
        most = np.where(on_limit, np.inf, 0.9 * at_ends).min(axis=0)
        most = np.where(tight, most, room / 2)
        most = np.minimum(most, self._for_exit(limits, spans, at_samples))
        must_move = on_limit @ limits.involves[:, : problem.nx]
        needed = self._for_smallest_funnel(limits, spans)
        floors = (needed, 0 * needed) if needed[tight].any() else (needed,)
        for floor, (ends, share) in product(floors, _FALLBACKS):
            wanted = np.minimum(np.maximum(share * margin, floor), most)
            clearance = Clearance(limits, spans, wanted)
            held = self._held(ends) & ~must_move
            attempt = self._attempt(curve, held, clearance)
            if self._largest_move(attempt) <= self.tolerance:
                labels = tuple(limits.items[c].label for c in np.flatnonzero(tight))
                curve = self._holding_more(attempt, held, clearance)
                return Repaired(curve, float(clearance.wanted[tight].min()), labels)
        c = int(np.where(tight, room, np.inf).argmin())
        raise refusals.no_room(limits, c, self.samples.t[at_samples[:, c].argmin()], self.tolerance)

    def repaired(self) -> Repaired:
        """The default tolerance is there to catch a wrong model, so a right one may pass it."""
        try:
            return self._within_tolerance()
        except InputError:
            problem = self.model.problem
            rule = coarse_rule(problem, self.flight, self.model.scales)
            if rule is None or problem.trajectory.tolerance is not None:
                raise
        lenient = replace(self, default_tolerance=_COARSE_TOLERANCE)
        return replace(lenient._within_tolerance(), coarse_rule=rule)

    def _within_tolerance(self) -> Repaired:
        curve, limits = self._onto_dynamics(), Limits(self.model.problem)
        if not limits.items:
            return Repaired(curve)
        return self._inward(curve, limits, limits.spans(self.samples, self.model.scales))

    def unrepaired(self) -> Repaired:
        """The curve through the samples as they are, with the least residual."""
        curve, limits = self._through_samples(), Limits(self.model.problem)
        if limits.items:
            spans = limits.spans(self.samples, self.model.scales)
            self._sample_room(limits, spans)
            c, time, room = self._tightest(curve, limits, spans)
            if room < _NO_ROOM:
                raise refusals.touching(limits, c, time, room * spans[c] if room < -_NO_ROOM else 0)
        return Repaired(curve)
