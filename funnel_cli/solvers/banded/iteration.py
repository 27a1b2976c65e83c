"""Primal-dual path following, with Mehrotra's predictor and repeated correctors.

The iterates keep S = C + A(x) + shortfall · shift, where the shift is a positive multiple of the
identity in each block. A step of length α scales the shortfall by 1 − α, so x is strictly
feasible from the first full step on, however loose the gap that is asked for.

On the central path S Z = μ I in a constraint, and S Z = I in a block of the log det objective.
"""

import time
from dataclasses import dataclass

import numpy as np

from funnel_cli.arrays import Array
from funnel_cli.solvers.banded.newton import LEAST_REGULARISATION, Direction, Newton
from funnel_cli.solvers.banded.operator import Operator
from funnel_cli.solvers.program import Program, Solution, Status

MOST_ITERATIONS = 150
PATIENCE = 8
FEASIBLE = 1e-10
CERTAIN = 1e-8
USABLE = 1e-2


@dataclass(frozen=True, eq=False)
class Point:
    x: Array
    S: Array
    Z: Array
    shortfall: float


@dataclass(frozen=True)
class Quality:
    mu: float
    violation: float  # a bound on how far C + A(x) is from semidefinite
    dual_residual: float
    error: float  # the larger of the relative gap and the relative dual residual
    infeasibility: float  # how nearly Z proves that no x is feasible; 0 is exactly
    unbounded: bool


def solve(program: Program, gap: float, deadline: float | None) -> Solution:
    operator = Operator(program)
    # Overflow and NaN are met by the Cholesky tests and by comparisons that then fail.
    with np.errstate(all="ignore"):
        path = Path(operator, gap)
        status, point, iterations = path.follow(deadline)
        reached = path.assess(point).error
    solved = status in ("optimal", "inaccurate")
    duals = {}
    if solved or status == "infeasible":
        scale = 1.0 if solved else -(operator.constant * operator.in_cone) @ point.Z
        duals = operator.by_family(point.Z / scale)
    values = operator.layout.values(point.x) if solved else {}
    return Solution(
        status, "banded", values=values, duals=duals, iterations=iterations, gap=reached
    )


class Path:
    def __init__(self, operator: Operator, gap: float) -> None:
        self.operator, self.gap = operator, gap
        self.cones, self.in_cone = operator.cones, operator.in_cone
        self.fixed = 1 - self.in_cone
        self.degree = max(float(self.cones.identity() @ self.in_cone), 1.0)
        self.shift = np.zeros(self.cones.length)
        for slot in self.cones.slots:
            C = slot(operator.constant)
            diagonal = np.einsum("bii->bi", C)
            least = (diagonal + np.abs(diagonal) - np.abs(C).sum(axis=2)).min(axis=1)
            shift = 1.0 + 1.5 * np.maximum(-least, 0)
            slot(self.shift)[:] = shift[:, None, None] * np.eye(slot.size)
        self.largest_shift = float(self.shift.max(initial=0))
        self.cost_scale = 1 + float(np.abs(operator.cost).max(initial=0))
        self.scale = 1 + float(np.abs(operator.constant).max(initial=0))
        self.regularisation = LEAST_REGULARISATION

    def start(self) -> Point:
        S = self.operator.constant + self.shift
        mu = 1.0 * self.cost_scale
        Z = self.cones.inverse(S) * (mu * self.in_cone + self.fixed)
        return Point(np.zeros(self.operator.layout.size), S, Z, 1.0)

    def follow(self, deadline: float | None) -> tuple[Status, Point, int]:
        point = best = self.start()
        best_error, idle = np.inf, 0
        records = np.full(4, np.inf)
        for iteration in range(MOST_ITERATIONS):
            quality = self.assess(point)
            if quality.violation <= FEASIBLE and quality.error < best_error:
                best, best_error = point, quality.error
            if best_error <= self.gap:
                return "optimal", best, iteration
            if quality.infeasibility <= CERTAIN:
                return "infeasible", point, iteration
            if quality.unbounded:
                return "unbounded", point, iteration
            if deadline is not None and time.monotonic() >= deadline:
                return "limit", point, iteration
            now = np.array(
                [max(quality.violation, FEASIBLE), quality.error, quality.infeasibility, np.inf]
            )
            better = now < 0.9 * records
            records[better] = now[better]
            idle = 0 if better.any() else idle + 1
            if idle > PATIENCE:
                break
            try:
                point = self.advance(point, quality)
            except np.linalg.LinAlgError:
                break
        return "inaccurate" if best_error < np.inf else "failed", best, iteration

    def assess(self, point: Point) -> Quality:
        operator = self.operator
        image = operator.adjoint(point.Z)
        residual = operator.cost - image
        gap = float((point.S * self.in_cone) @ point.Z)
        mu, linear = gap / self.degree, float(operator.cost @ point.x)
        objective, proof = linear, -float((operator.constant * self.in_cone) @ point.Z)
        unbounded = -linear > self.cost_scale * self.scale / CERTAIN
        if operator.log_det is not None:
            S, Z = operator.log_det(point.S), operator.log_det(point.Z)
            volume = float(np.linalg.slogdet(S)[1].sum())
            objective -= volume
            gap += (
                float(np.vdot(S, Z) - volume - np.linalg.slogdet(Z)[1].sum()) - S.size / S.shape[-1]
            )
            proof -= float(np.vdot(operator.log_det(operator.constant), Z))
            unbounded |= bool(S.max() > 100 * self.scale / CERTAIN)
        gap += abs(float(residual @ point.x))
        dual_residual = float(np.abs(residual).max())
        return Quality(
            mu,
            point.shortfall * self.largest_shift,
            dual_residual,
            max(gap / max(1, abs(objective)), dual_residual / self.cost_scale),
            float(np.abs(image).max()) / proof if proof > 0 else np.inf,
            unbounded,
        )

    def lengths(self, point: Point, d: Direction, limit: float) -> tuple[float, float]:
        return self.cones.step(point.S, d.S, limit), self.cones.step(point.Z, d.Z, limit)

    def advance(self, point: Point, quality: Quality) -> Point:
        residual = -point.shortfall * self.shift if point.shortfall else None
        newton = Newton(self.operator, point.S, point.Z, residual, self.regularisation)
        self.regularisation = newton.regularisation
        fixed = self.fixed * newton.inverse
        d = newton.direction(fixed)
        primal, dual = self.lengths(point, d, 1.0)
        reached = np.vdot((point.S + primal * d.S) * self.in_cone, point.Z + dual * d.Z)
        exponent = max(1, 2 * min(primal, dual) ** 2)
        sigma = (
            min(1, max(float(reached) / self.degree / quality.mu, 0) ** exponent)
            if quality.mu
            else 0
        )
        sigma = max(sigma, 0.0)
        centre = fixed + (sigma * quality.mu) * self.in_cone * newton.inverse
        limit = 1 / 0.9
        for corrector in range(2):
            trial = newton.direction(centre - newton.scaled(d.S, d.Z))
            lengths = self.lengths(point, trial, limit)
            if corrector and min(lengths) < 1.02 * min(primal, dual):
                break
            d, (primal, dual) = trial, lengths
            if min(lengths) > 0.9:
                break
        refined = newton.refine(d, 0.1 * max(quality.dual_residual, 0.1 * self.gap))
        if refined is not d:
            d, (primal, dual) = refined, self.lengths(point, refined, limit)
        share = 0.9 + 0.09 * min(primal, dual, 1)
        primal, dual = min(1, share * primal), min(1, share * dual)
        return Point(
            point.x + primal * d.x,
            point.S + primal * d.S,
            point.Z + dual * d.Z,
            point.shortfall * (1 - primal),
        )
