"""An iterate: where to start, and how good it is."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.solvers.banded.operator import Operator
from funnel_cli.support.arrays import Array, diagonals

# Beyond this many times the size of the data, an objective counts as having no bound.
BOUNDLESS = 1e9
# A program is infeasible when Z rules out every x up to this many times the size of the data;
# the second figure is for when rounding errors are all that keeps Z from ruling out more.
RULED_OUT, RULED_OUT_TO_ROUNDING = 1e8, 1e5
ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Point:
    """S = C + A(x) + shortfall · shift ≻ 0 and Z ≻ 0, so x is feasible once the shortfall is 0."""

    x: Array
    S: Array
    Z: Array
    kappa: float  # by how much the dual objective may exceed the primal one
    shortfall: float
    shift: Array  # the same for all iterates


@dataclass(frozen=True, eq=False)
class Quality:
    mu: float  # the mean eigenvalue of S Z over the constraints
    residual: Array  # c − A*(Z)
    violation: float  # a bound on how far C + A(x) is from semidefinite
    dual_error: float  # the residual, relative to the cost
    error: float  # the larger of that and the relative gap
    feasibility: float  # at most 1 if Z shows that no x is feasible
    boundedness: float  # at most 1 if x shows that the objective has no bound


def start(operator: Operator) -> Point:
    """A central point, at the identity matrices that a well scaled program expects."""
    layout = operator.layout
    x = np.zeros(layout.size)
    for variable in layout.variables:
        place = layout.place[variable.name]
        if variable.kind != "full":
            x[place if variable.kind == "diagonal" else place.diagonal(0, 1, 2)] = 1
    S = operator.constant + operator.apply(x)
    shift = np.zeros(operator.length)
    for slot in operator.slots:
        diagonal = diagonals(slot(S))
        lacking = np.abs(slot(S)).sum(axis=2) - np.abs(diagonal) - diagonal  # by Gershgorin's discs
        reach = np.sqrt(np.mean(slot(operator.typical) ** 2, axis=2))
        slot(shift)[:] = (1 + reach + 1.5 * lacking.clip(0))[..., None] * np.eye(slot.size)
    S += shift
    mu = operator.cost_scale
    return Point(x, S, operator.inverse(S) * (1 - operator.in_cone + mu), mu, 1.0, shift)


def assess(operator: Operator, point: Point) -> Quality:
    image = operator.adjoint(point.Z)
    residual = operator.cost - image
    complementarity = float((point.S * operator.in_cone) @ point.Z)
    objective = float(operator.cost @ point.x)
    gap = complementarity + abs(float(residual @ point.x))
    growth = -objective / operator.cost_scale
    for slot in operator.log_det:
        S, inverse = slot(point.S), slot(point.Z)
        volume = float(np.linalg.slogdet(S)[1].sum())
        objective -= volume
        # Σ λ − 1 − log λ over the eigenvalues of S Z.
        gap += float(np.vdot(S, inverse) - np.linalg.slogdet(inverse)[1].sum())
        gap -= volume + slot.count * slot.size
        growth = max(growth, float(S.max()) / 10)

    dual_error = float(np.abs(residual).max()) / operator.cost_scale
    return Quality(
        mu=complementarity / operator.degree,
        residual=residual,
        violation=point.shortfall and point.shortfall * float(np.sqrt(point.shift @ point.shift)),
        dual_error=dual_error,
        error=max(gap / max(1, abs(objective)), dual_error),
        feasibility=_feasibility(operator, point, image),
        boundedness=BOUNDLESS * operator.constant_scale / growth if growth > 0 else np.inf,
    )


def _feasibility(operator: Operator, point: Point, image: Array) -> float:
    """A feasible x has 0 ≤ ⟨C + A(x), Z⟩, and so ‖x‖₁ ≥ −⟨C, Z⟩ / ‖A*(Z)‖∞."""
    if not point.shortfall:
        return np.inf
    Z = point.Z
    proof = -float(operator.constant @ Z)
    if not proof > 0:
        return np.inf
    weights, error = np.abs(Z), float(np.abs(image).max())
    size = max(1.0, float(np.abs(operator.constant) @ weights / weights.sum()))
    wanted = RULED_OUT_TO_ROUNDING if error <= ROUNDING * weights.max() else RULED_OUT
    return wanted * size * error / proof
