"""Runs through dynamics that hold `sign`, which may stick to the surface where it switches.

An error-controlled integrator would chatter there for ever. So over a short step each sign is a
constant in [−1, 1]: the side that the run is on, or its mean over the step if the run meets the
surface. That is Moreau's time-stepping, and it converges to a Filippov solution.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from funnel_cli.model.function import Function
from funnel_cli.model.translate import translate
from funnel_cli.problem.types import TIME, Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array
from funnel_cli.validation.flow import Flow
from funnel_cli.validation.loop import Loop

# At the usual tolerance of 1e-4 these give 200 steps, each halved at most 4 times.
STEPS = 20  # over the horizon, times tolerance^(−1/4)
HALVINGS = 1  # times the tolerance's digits
BLUR = 3  # the most that a switch's timing may be worth, in widths, times √tolerance


def integrator(funnel: Funnel, tolerance: float, horizon: float) -> "Flow | Switching":
    f, surfaces = _without_signs(funnel.problem)
    flow = Flow(funnel, f, tolerance)
    return flow if surfaces is None else Switching(flow, surfaces, horizon)


def _without_signs(problem: Problem) -> tuple[Function, Function | None]:
    """f of (z, the value of each sign), and what each is the sign of."""
    signs = sorted(set().union(*(e.atoms(sp.sign) for e in problem.dynamics)), key=str)
    if not signs:
        return problem.f, None
    values = {sign: sp.Symbol(f"sign {k}") for k, sign in enumerate(signs)}
    with sp.evaluate(False):
        dynamics = [e.xreplace(values) for e in problem.dynamics]
    f = translate(dynamics, (*problem.symbols, *values.values()), TIME)
    return f, translate([sign.args[0] for sign in signs], problem.symbols, TIME)


@dataclass
class Switching:
    flow: Flow
    surfaces: Function
    horizon: float

    @cached_property
    def _longest(self) -> float:
        return self.horizon * self.flow.tolerance**0.25 / STEPS

    def carry(self, error: Array, start: Loop, end: Loop, w: Array, held: Array | None) -> Array:
        """As `Flow.carry`."""
        count = int(np.ceil((end.t - start.t) / self._longest))
        halvings = round(-HALVINGS * np.log10(self.flow.tolerance))
        for t in np.linspace(start.t, end.t, count + 1)[1:-1]:
            middle = self._loop(t)
            error, start = self._step(error, start, middle, w, held, halvings), middle
        return self._step(error, start, end, w, held, halvings)

    def _loop(self, t: float) -> Loop:
        return Loop.at(self.flow.funnel, np.array([t]))[0]

    def _distances(self, error: Array, loop: Loop, w: Array, held: Array | None) -> Array:
        u = loop.command(loop.scaled(error)) if held is None else held
        return self.surfaces(loop.t, np.hstack([loop.state + error, u, w]))

    def _step(
        self, error: Array, start: Loop, end: Loop, w: Array, held: Array | None, halvings: int
    ) -> Array:
        first = self._distances(error, start, w, held)
        side = np.where(first < 0, -1.0, 1.0)
        after = self.flow.carry(error, start, end, np.hstack([w, side]), held)
        last = self._distances(after, end, w, held)
        met = np.flatnonzero((side * last < 0).any(axis=1))
        if not len(met):
            return after
        error, w, held = error[met], w[met], None if held is None else held[met]
        first, last, side = first[met], last[met], side[met]

        def flown(share: Array) -> Array:
            """With each sign on its other side for this share of the step."""
            return self.flow.carry(error, start, end, np.hstack([w, side * (1 - 2 * share)]), held)

        crossed = side * last < 0
        flipped = flown(1.0 * crossed)
        other = self._distances(flipped, end, w, held)
        arrival = np.where(crossed, first / (first - last), 1)
        # If the other side drives it back, it ends the step on the surface.
        share = np.where(side * other > 0, last / (last - other), 1)
        share = np.nan_to_num(np.minimum(1 - arrival, share) * crossed)
        effect = np.linalg.norm((flipped - after[met]) @ end.sensing.T, axis=1)
        blur = effect * np.nan_to_num(arrival * share).max(axis=1)
        if halvings and (blur > BLUR * self.flow.tolerance**0.5).any():
            middle = self._loop(float(start.t + end.t) / 2)
            error = self._step(error, start, middle, w, held, halvings - 1)
            after[met] = self._step(error, middle, end, w, held, halvings - 1)
        else:
            after[met] = flown(share)
        return after
