"""Which limits a trajectory must be moved away from, and how much room to leave in each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.problem.types import Samples
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.trajectory.repair import refusals
from funnel_cli.trajectory.repair.clearances import ARRIVAL, Clearance, Limits
from funnel_cli.trajectory.repair.curve import Curve
from funnel_cli.trajectory.scales import points

# The default room, as a share of a limit's span. More moves the trajectory further, and does not
# enlarge the funnel of a saturated swing-up.
MARGIN = 0.02

# Shares of a limit's span.
_TOUCHING = 0.002  # with less room a trajectory sits on the limit; as far past it is still on it
_OVERSHOOT = 0.05  # how far past it a trajectory may go between samples
_CUT_CORNER = 0.25  # the same, for a limit that the optimiser kept at its samples only
NO_ROOM = 1e-6  # in which no funnel fits
_MOST_ROOM = 0.1  # that is made unasked

_AROUND = 1.5  # the room for an ellipsoid that the funnel must hold, over its reach


@dataclass(frozen=True, eq=False)
class Margins:
    """A curve among its limits. Rooms are shares of the limits' spans."""

    limits: Limits
    spans: Array
    samples: Samples
    curve: Curve

    @cached_property
    def at_samples(self) -> Array:
        """(n, limits)."""
        t, x, u = self.samples.t, self.samples.x, self.samples.u
        room = self.limits.room(t, points(self.limits.problem, x, u))
        if self.curve.hold == "constant":  # at the end, and a window's, the input is the one before
            ending = (t[:, None] == np.minimum(self.limits.windows[1], t[-1])) & (room < np.inf)
            before = points(self.limits.problem, x, np.vstack([u[:1], u[:-1]]))
            room = np.where(ending, self.limits.room(t, before), room)
        return room / self.spans

    @cached_property
    def along(self) -> Array:
        return self.limits.least_room(self.curve, self.spans)[0].min(axis=0)

    @property
    def room(self) -> Array:
        return np.minimum(self.along, self.at_samples.min(axis=0))

    def require_samples_inside(self) -> None:
        room = self.at_samples
        k, c = np.unravel_index(room.argmin(), room.shape)
        if room[k, c] < -_TOUCHING:
            amount = room[k, c] * self.spans[c]
            raise refusals.broken(self.limits, int(c), self.samples.t[k], amount, between=False)

    def tightest(
        self, curve: Curve, overshoot: Array | float = _OVERSHOOT
    ) -> tuple[int, float, float]:
        """The limit with the least room, when, and that room. Refuses a real overshoot."""
        least, share = self.limits.least_room(curve, self.spans)
        k, c = np.unravel_index((least + overshoot).argmin(), least.shape)
        time = curve.breaks[k] + share[k, c] * curve.lengths[k]
        if (least < -overshoot).any():
            amount = least[k, c] * self.spans[c]
            raise refusals.broken(self.limits, int(c), time, amount, between=True)
        return int(c), time, least[k, c]

    def require_plan_inside(self, planned: Callable[[], Curve]) -> None:
        """Refuses a limit that the user broke, but not one that only the repair did."""
        self.require_samples_inside()
        overshoot = np.where(self.at_samples.min(axis=0) < _TOUCHING, _CUT_CORNER, _OVERSHOOT)
        if (self.along < -overshoot).any():
            self.tightest(planned(), overshoot)

    @property
    def margin(self) -> float:
        given = self.limits.problem.trajectory.margin
        return MARGIN if given is None else max(given, 10 * NO_ROOM)

    @cached_property
    def tight(self) -> Mask:
        """The limits to move away from."""
        near = _TOUCHING if self.limits.problem.trajectory.margin is None else self.margin
        return (self.room < near) & self.limits.involves.any(axis=1) & (self.along < self.margin)

    @cached_property
    def _at_ends(self) -> Array:
        """(2, limits): inf for a limit that an input can help with."""
        on_states = ~self.limits.involves[:, self.limits.problem.nx :].any(axis=1)
        return np.where(on_states, self.at_samples[[0, -1]], np.inf)

    @cached_property
    def _lift(self) -> Array:
        """The room to give an end that sits on a limit; inf where the exit does not bound it.

        The funnel's exit must fit between the limit and the far side of the set asked for around
        the planned end, so half way is best. Lifts off several limits add as squares.
        """
        problem = self.limits.problem
        if problem.exit is None or problem.trajectory.margin is not None:
            return np.full_like(self.spans, np.inf)
        reach = self.limits.reach(self.samples, problem.exit) / self.spans
        lifted = self.tight & (self._at_ends[1] < _TOUCHING) & (reach > 0)
        lift = np.maximum(reach / 2 / np.sqrt(max(lifted.sum(), 1)), 10 * NO_ROOM)
        return np.where(lifted, lift, np.inf)

    @cached_property
    def _on_limit(self) -> Mask:
        """(2, limits). An end that sits on a limit must move; one near it bounds the margin."""
        first, last = self._at_ends
        return self.tight & np.array([first < _TOUCHING, last < np.minimum(_TOUCHING, self._lift)])

    @property
    def must_move(self) -> Mask:
        """(2, nx)."""
        moving = self._on_limit @ self.limits.involves[:, : self.limits.problem.nx]
        return moving | moving[::-1] if self.limits.problem.repeat else moving

    def _most(self) -> tuple[Array, Array]:
        """The most room to ask for: throughout, and at the end."""
        first, last = np.where(self._on_limit, np.inf, 0.9 * self._at_ends)
        last = np.where(self._on_limit[1], self._lift, last)
        t = self.samples.t
        before = self.at_samples[t < t[-1] - ARRIVAL * np.ptp(t)].min(axis=0) < _TOUCHING
        tapers = before & np.isfinite(self._lift) & (not self.limits.problem.repeat)
        most = np.where(
            self.tight, np.minimum(first, np.where(tapers, np.inf, last)), self.room / 2
        )
        return most, np.where(tapers, last, np.inf)

    def floors(self) -> Iterator[Array]:
        """The room that `funnel.min` needs, unless the user has chosen the margin; then none."""
        problem = self.limits.problem
        if problem.min is not None and problem.trajectory.margin is None:
            needed = _AROUND * self.limits.reach(self.samples, problem.min) / self.spans
            if needed[self.tight].any():
                yield np.minimum(needed, _MOST_ROOM)
        yield np.zeros_like(self.spans)

    def clearance(self, share: float, floor: Array) -> Clearance:
        most, last = self._most()
        wanted = np.minimum(np.maximum(share * self.margin, floor), most)
        return Clearance(self.limits, self.spans, wanted, np.minimum(wanted, last))
