"""Carries a batch of deviations from the nominal through time, with error control."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.errors import CheckFailed
from funnel_cli.model.function import Function
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, Indices, Mask, locate
from funnel_cli.validation import radau
from funnel_cli.validation.coasting import coast
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.residual import residual_history
from funnel_cli.validation.times import just_before

ESCAPED = 100.0  # a run with a larger V is no longer followed
SPARE_STEPS = 20_000
STEPS_PER_SPAN = 30


class Stalled(CheckFailed):
    """The integration needs too many steps. This says nothing about the funnel."""


@dataclass
class Flow:
    """The integrator, which remembers its step size and its Jacobians' kind between spans."""

    funnel: Funnel
    f: Function  # the dynamics; what follows (x, u) in their argument is constant over a span
    tolerance: float  # for one step, as a share of the funnel's width
    h: float = np.inf
    own_jacobians: int = 0  # for how many more steps each run gets its own Jacobian
    steps_left: int = SPARE_STEPS

    def carry(self, error: Array, start: Loop, end: Loop, w: Array, held: Array | None) -> Array:
        """x − x̄ (runs, nx) at `end` under the constant w, and the input `held` or the feedback.

        No node may lie strictly between the two times. A run that leaves the dynamics' domain
        becomes NaN, and one that has escaped keeps the value at which it did.
        """
        if held is not None:
            span, inputs = np.array([start.t, end.t]), np.hstack([held, w])
            x = coast(self.f, start.state + error, inputs, span, end.frame[1], self.tolerance)
            if x is not None:
                return x - end.state
        return self._advance(error, float(start.t), float(end.t), w, held)

    def _advance(
        self, error: Array, start: float, end: float, w: Array, held: Array | None
    ) -> Array:
        error, t = error.copy(), start
        live: Indices = np.flatnonzero(np.isfinite(error).all(axis=1))
        shortest = max(1e-9 * (end - start), 64 * np.spacing(abs(start) + abs(end)))
        breaks = self.funnel.nominal.breaks
        self.steps_left += STEPS_PER_SPAN + 2 * int(np.ptp(np.searchsorted(breaks, [start, end])))
        while t < end and len(live):
            self._count_step(t)
            self.h = max(self.h, shortest)
            stop = self._stop(t, end)
            inputs = None if held is None else held[live]
            after, mistake, V = self._step(error[live], t, stop, w[live], inputs)
            worst = np.nan_to_num(mistake, nan=1e4).max()
            forced = self.h <= shortest
            factor = np.clip(0.9 * max(worst, 1e-8) ** -0.25, 0.1, 6)
            self.h = (stop - t) * factor if worst > 1 else max((stop - t) * factor, self.h * 0.9)
            if worst <= 1 or forced:
                error[live], t = after, stop
                live = live[V <= ESCAPED]
            elif np.isnan(mistake).any():
                live = self._give_up(error, live, np.isnan(mistake), t, stop - t < 1e3 * shortest)
        return error

    def _count_step(self, t: float) -> None:
        self.steps_left -= 1
        if self.steps_left < 0:
            raise Stalled(f"the closed loop is too fast to simulate near t = {t:.6g}")

    @cached_property
    def _slopes(self) -> Function:
        return self.f.derivative(range(self.funnel.problem.nx + self.funnel.problem.nu))

    @cached_property
    def _drift(self) -> tuple[Array, Array]:
        """Times, and how many widths the nominal's residual could have moved a run by then."""
        t, residual = residual_history(self.funnel)
        moved = np.minimum(np.maximum(residual[:-1], residual[1:]) * np.diff(t), 1)
        return t, np.r_[0, np.cumsum(moved)]

    def _stop(self, t: float, end: float) -> float:
        """Where the next step ends: at a break of the nominal, if there is one to hand.

        The error estimate is blind to what happens between its four points, so a step spans
        several segments only while all their residual together is within the tolerance.
        """
        times, drift = self._drift
        breaks = self.funnel.nominal.breaks
        steps = np.ceil((end - t) / (1.1 * self.h))
        stop = end if steps <= 1 else t + (end - t) / steps
        following = float(breaks[locate(breaks, t) + 1])
        if not t < following < stop:
            return stop
        budget = np.interp(t, times, drift) + self.tolerance
        stop = min(stop, max(following, times[np.searchsorted(drift, budget) - 1]))
        return end if stop == end else float(breaks[locate(breaks, stop)])

    def _give_up(
        self, error: Array, live: Indices, undefined: Mask, t: float, cornered: bool
    ) -> Indices:
        """Drops the runs that head out of the domain and need no closer look."""
        W = Loop.at(self.funnel, np.array([t])).sensing[0]
        outside = np.sum((error[live] @ W.T) ** 2, axis=1) > 1.1
        if cornered:
            # One such run settles the matter, so the others are spared the same slow approach.
            error[live[undefined & ~outside]] = np.nan
            return live[~undefined]
        return live[~(undefined & outside)]

    def _step(
        self, error: Array, t: float, stop: float, w: Array, held: Array | None
    ) -> tuple[Array, Array, Array]:
        """One try: x − x̄ at `stop`, its error in tolerances, and V."""
        problem, h = self.funnel.problem, stop - t
        times = np.minimum(t + h * radau.SHARES, just_before(np.array(stop)))
        loop = Loop.at(self.funnel, times)
        # One set of coordinates for the whole step: the whitened ones of its end.
        root, W = (matrix[-1] for matrix in loop.frame)
        nx, size = problem.nx, problem.nx + problem.nu
        gain = loop.feedback @ (loop.sensing @ root) * (held is None)
        axes = np.concatenate([np.broadcast_to(root, (len(times), nx, nx)), gain], axis=1)

        def point(y: Array) -> Array:
            z = np.empty((len(times), len(error), self.f.size))
            z[..., :size], z[..., size:] = loop.centre[:, None, :size] + y @ axes.mT, w
            if held is not None:
                z[..., nx:size] = held
            elif problem.quaternions:
                z[..., nx:size] = loop.command(loop.scaled(y @ root.T))
            return z

        def field(y: Array) -> Array:
            return (self.f(times[:, None], point(y)) - loop.rate[:, None]) @ W.T

        y = error @ W.T
        result = None
        if not self.own_jacobians:
            shared = W @ loop.jacobian[..., :size] @ axes
            result = radau.step(field, shared[:, None], y, h, self.tolerance)
        if result is None:
            J = np.nan_to_num(self._slopes(times[2], point(y)[2]), posinf=0)
            result = radau.step(field, (W @ J) @ axes[:, None], y, h, self.tolerance)
            self.own_jacobians = self.own_jacobians - 1 if self.own_jacobians else 3
        if result is None:
            return error, np.full(len(y), 100.0), np.sum(y**2, axis=1)
        return result[0] @ root.T, result[1], np.sum(result[0] ** 2, axis=1)
