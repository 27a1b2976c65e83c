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
LONG_ENOUGH, WORTHWHILE = 0.85, 1.02  # a step, and its gain, at which correcting stops
# The share of the way to the boundary that is taken, after a short step and after a full one.
CAUTIOUS, BOLD = 0.8, 0.97
# If the predictor gets this far, aim to remove the residuals at once, so as to be feasible early.
# Otherwise they fall with μ, which is what brings out a certificate.
PROMISING = 0.15
# A shorter step means that the second-order terms mislead, and a modest one is tried without them.
JAMMED = 0.15
# Trying a blend of two correctors costs far less than another one (Colombo and Gondzio). These are
# the newer one's weights, after it has shortened the step and after it has lengthened it.
BACK, FURTHER = (0.45, 0.15), (1.6,)
# The barrier drives a matrix that the cost ignores far out, and it comes back only as μ falls. So
# the path is that of the cost plus μ · PULL · ⟨S₀⁻¹, S⟩, for a start's S₀. The optimum is the same.
# A solve that drags on has a long way to go, and is not held back any longer.
PULL, PULLED_ITERATIONS = 0.5, 30


@dataclass(frozen=True, eq=False)
class Step:
    direction: Direction
    primal: float  # the lengths to the boundary
    dual: float

    @property
    def length(self) -> float:
        return min(self.primal, self.dual, 1.0)


class Stepper:
    def __init__(self, operator: Operator, gap: float, cold: Point) -> None:
        self._operator, self._gap = operator, gap
        # At a cold start Z = μ S⁻¹ and κ = μ.
        self._pull = -PULL / cold.kappa * operator.adjoint(cold.Z * operator.in_cone)
        self._least_mu, self._iterations = np.inf, 0
        self._regularisation = LEAST_REGULARISATION
        self._last_length = 1.0

    def advance(self, point: Point, quality: Quality) -> Point:
        """Raises LinAlgError when rounding errors leave no way forward."""
        self._least_mu, self._iterations = min(self._least_mu, quality.mu), self._iterations + 1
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
        return Step(d, *self._operator.steps(point.S, d.S, point.Z, d.Z, limit))

    def _corrected(self, newton: Newton, point: Point, quality: Quality, predictor: Step) -> Step:
        mu = quality.mu
        # A short last step leaves the point off centre, so it calls for more centring.
        sigma = (1 - predictor.length) ** max(1, 3.5 * self._last_length)
        if quality.error <= self._gap:
            sigma = max(sigma, 0.5)  # only feasibility is still wanted, and that takes a full step
        share = 1.0 if predictor.length > PROMISING else 1 - sigma
        # Where there is no feasible point μ grows, and a pull that grew too would hide that.
        pulled = share == 1 and self._iterations <= PULLED_ITERATIONS
        pull = pulled * sigma * self._least_mu * self._pull
        centre = self._centre(newton, sigma * mu)
        aim, kappa_aim, best = centre, sigma * mu, predictor
        for number in range(CORRECTORS):
            # The second-order terms count in proportion to the step that is hoped for. Later
            # estimates are averaged with the earlier ones, since they tend to overshoot.
            d = best.direction
            hope, news = (min(1, best.length + 0.2), 0.5) if number else (1.0, 1.0)
            second = newton.scaled(d.S, d.Z)
            if d.tau:
                second -= d.tau**2 * newton.fixed
            change = news * (centre - aim - hope * second)
            kappa_change = news * (sigma * mu - kappa_aim - hope * d.tau * d.kappa)
            direction = newton.direction(aim + change, kappa_aim + kappa_change, share, sigma, pull)
            step, weight = self._measured(point, direction, 1 / CAUTIOUS), 1.0
            if number and step.length < LONG_ENOUGH:
                step, weight = self._blended(point, best, step)
            if number and step.length < WORTHWHILE * best.length:
                return step if step.length > best.length else best
            if step.length > LONG_ENOUGH:
                return step
            aim, kappa_aim, best = aim + weight * change, kappa_aim + weight * kappa_change, step
        return best

    def _blended(self, point: Point, old: Step, new: Step) -> tuple[Step, float]:
        """The longest of the new step and its blends with the old, and the new one's weight."""
        steps = [(new, 1.0)]
        for weight in FURTHER if new.length > old.length else BACK:
            blend = old.direction.towards(new.direction, weight)
            steps.append((self._measured(point, blend, 1 / CAUTIOUS), weight))
        return max(steps, key=lambda pair: pair[0].length)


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
