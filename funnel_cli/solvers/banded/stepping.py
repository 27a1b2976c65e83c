"""One iteration: Mehrotra's predictor, then correctors for as long as they lengthen the step.

On the central path S Z = μ I in a constraint, and S Z = (1 + μ) I in a log det block.
"""

from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.solvers.banded.newton import LEAST_REGULARISATION, Direction, Newton
from funnel_cli.solvers.banded.operator import Operator
from funnel_cli.solvers.banded.point import Point, Quality
from funnel_cli.support.arrays import Array

CORRECTORS = 3
LONG_ENOUGH, WORTHWHILE = 0.9, 1.02  # a step, and its gain, at which correcting stops
# The share of the way to the boundary that is taken, after a short step and after a full one.
CAUTIOUS, BOLD = 0.8, 0.97
# If the predictor gets this far, aim to remove the residuals at once, so as to be feasible early.
# Otherwise they fall with μ, which is what brings out a certificate.
PROMISING = 0.15
# A shorter step means that the second-order terms mislead, and a modest one is tried without them.
JAMMED = 0.15


@dataclass(frozen=True, eq=False)
class Step:
    direction: Direction
    primal: float  # the lengths to the boundary
    dual: float

    @property
    def length(self) -> float:
        return min(self.primal, self.dual, 1.0)


class Stepper:
    def __init__(self, operator: Operator, gap: float) -> None:
        self._operator, self._gap = operator, gap
        self._regularisation = LEAST_REGULARISATION
        self._last_length = 1.0

    def advance(self, point: Point, quality: Quality) -> Point:
        """Raises LinAlgError when rounding errors leave no way forward."""
        newton = Newton(self._operator, point, quality, self._regularisation)
        self._regularisation = newton.regularisation
        predictor = self._measured(point, newton.direction(newton.fixed, 0, 1, 0), 1.0)
        step = self._corrected(newton, point, quality, predictor)
        if step.length < JAMMED:
            sigma = 1 - predictor.length
            mu = sigma * quality.mu
            centring = newton.direction(self._centre(newton, mu), mu, 1 - sigma, sigma)
            centred = self._measured(point, centring, 1 / CAUTIOUS)
            step = centred if centred.length > step.length else step
        # Scaling back to τ = 1 will magnify the error.
        allowed = min(quality.dual_error, 1) * min(max(1 + step.direction.tau, 1 - BOLD), 1)
        tolerance = 0.1 * self._operator.cost_scale * max(allowed, 0.1 * self._gap)
        refined = newton.refine(step.direction, tolerance)
        if refined is not step.direction:
            step = self._measured(point, refined, 1 / CAUTIOUS)
        self._last_length = step.length
        return _moved(point, step)

    def _centre(self, newton: Newton, mu: float) -> Array:
        return newton.fixed + mu * newton.inverse

    def _measured(self, point: Point, d: Direction, limit: float) -> Step:
        if not np.isfinite(d.x.sum()):
            raise np.linalg.LinAlgError("the direction is not finite")
        if d.tau:
            limit = 1 / max(1 / limit, -d.tau, -d.kappa / point.kappa)
        step = self._operator.step
        return Step(d, step(point.S, d.S, limit), step(point.Z, d.Z, limit))

    def _corrected(self, newton: Newton, point: Point, quality: Quality, predictor: Step) -> Step:
        mu = quality.mu
        # A short last step leaves the point off centre, so it calls for more centring.
        sigma = (1 - predictor.length) ** max(1, 3 * self._last_length)
        if quality.error <= self._gap:
            sigma = max(sigma, 0.5)  # only feasibility is still wanted, and that takes a full step
        share = 1.0 if predictor.length > PROMISING else 1 - sigma
        centre = self._centre(newton, sigma * mu)
        aim, kappa_aim = centre, sigma * mu
        best = predictor
        for number in range(CORRECTORS):
            # The second-order terms count in proportion to the step that is hoped for. Later
            # estimates are averaged with the earlier ones, since they tend to overshoot.
            d = best.direction
            weight, news = (min(1, best.length + 0.2), 0.5) if number else (1.0, 1.0)
            second = newton.scaled(d.S, d.Z)
            if d.tau:
                second -= d.tau**2 * newton.fixed
            aim = aim + news * (centre - aim) - news * weight * second
            kappa_aim += news * (sigma * mu - weight * d.tau * d.kappa - kappa_aim)
            direction = newton.direction(aim, kappa_aim, share, sigma)
            step = self._measured(point, direction, 1 / CAUTIOUS)
            if number and step.length < WORTHWHILE * best.length:
                return step if step.length > best.length else best
            best = step
            if step.length > LONG_ENOUGH:
                break
        return best


def _moved(point: Point, step: Step) -> Point:
    """The next point, its primal and its dual half each scaled back to τ = 1."""
    d, caution = step.direction, CAUTIOUS + (BOLD - CAUTIOUS) * step.length
    primal, dual = min(1, caution * step.primal), min(1, caution * step.dual)
    both, tau = min(primal, dual), 1 + primal * d.tau
    return replace(
        point,
        x=(point.x + primal * d.x) / tau,
        S=(point.S + primal * d.S) / tau,
        Z=(point.Z + dual * d.Z) / (1 + dual * d.tau),
        kappa=(point.kappa + both * d.kappa) / (1 + both * d.tau),
        shortfall=point.shortfall * (1 - primal * d.share) / tau,
    )
