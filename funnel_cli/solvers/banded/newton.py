"""The Newton equations of the homogeneous self-dual model, at a point scaled to τ = 1.

    dS = A(dx) + dτ C − share · shortfall · shift
    A*(dZ) = dτ c + share · (c − A*(Z)) − pull
    Z + dZ + sym(S⁻¹ dS Z) = aim + 2 dτ S⁻¹ on the log det blocks, whose τ² I is in the aim
    κ + dκ + κ dτ = aim for κ
    dκ + c·dx + ⟨C, dZ⟩ − n dτ = −(gap − its aim) − share · (κ + c·x + ⟨C, Z⟩ − n − gap)

Here n is the total size of the log det blocks, and gap = κ + ⟨S, Z⟩ − n. The third line is the HKM
linearisation (Helmberg, Kojima, Monteiro). It needs only Cholesky factors, where Nesterov-Todd
scaling needs an eigendecomposition that costs more than all the other work on a block.
"""

from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.solvers.banded.operator import Operator
from funnel_cli.solvers.banded.point import Point, Quality
from funnel_cli.support.arrays import Array

LEAST_REGULARISATION, MOST_REGULARISATION = 1e-14, 1e-4
REFINEMENTS = 6
# With x feasible and the dual error below this there is an optimum, and τ can stay as it is.
SETTLED = 1e-3
MOST_LEAN = 0.5


@dataclass(frozen=True, eq=False)
class Direction:
    x: Array
    S: Array
    Z: Array
    tau: float = 0.0
    kappa: float = 0.0
    share: float = 0.0  # of the shortfall that a full step removes
    residual: Array | float = 0.0  # the c − A*(Z) that it leaves

    def towards(self, other: "Direction", weight: float) -> "Direction":
        """A blend of two that deal alike with the residuals. The equations are linear."""
        parts = {name: getattr(self, name) for name in ("x", "S", "Z", "tau", "kappa")}
        return replace(self, **{k: a + weight * (getattr(other, k) - a) for k, a in parts.items()})


class Newton:
    def __init__(
        self, operator: Operator, point: Point, quality: Quality, regularisation: float
    ) -> None:
        """Factor the equations, with more regularisation if need be. Raises LinAlgError."""
        self._operator, self._point, self._quality = operator, point, quality
        self.inverse = operator.inverse(point.S)
        self.fixed = np.where(operator.in_cone, 0, self.inverse)  # the aim when μ = 0
        self._half_inverse = self.inverse / 2
        self.regularisation = self._factor(regularisation)
        self._lack = point.shortfall * point.shift
        self._scaled_lack = self.scaled(self._lack, point.Z) if point.shortfall else 0.0
        self._blocks = point.S - self._lack  # C + A(x)
        moving = point.shortfall or quality.dual_error > SETTLED
        self._along_tau = self._tau_direction() if moving else None

    def _tau_direction(self) -> Direction:
        """What dτ = 1 adds to a direction; its `kappa` is what it adds to the last equation.

        C is written as S − lack − A(x) throughout. Near the boundary S⁻¹ C is huge, and so would
        be the rounding errors of solving for it.
        """
        operator, point = self._operator, self._point
        dx, dS, dZ = self._solve(2 * self.fixed - point.Z + self._scaled_lack, operator.cost)
        change = float(operator.cost @ dx + self._blocks @ dZ) - operator.fixed_degree - point.kappa
        return Direction(point.x + dx, self._blocks + dS, dZ, 1.0, change)

    def _factor(self, regularisation: float) -> float:
        while True:
            try:
                self._operator.factor(self.inverse, self._point.Z, regularisation)
                return regularisation
            except np.linalg.LinAlgError:
                regularisation *= 100
                if regularisation > MOST_REGULARISATION:
                    raise

    def scaled(self, dS: Array, Z: Array) -> Array:
        """sym(S⁻¹ dS Z)."""
        return self._operator.product(self._half_inverse, dS, Z)

    def _solve(self, aim: Array, image: Array) -> tuple[Array, Array, Array]:
        """dx, dS = A(dx) and W = aim − sym(S⁻¹ dS Z), such that A*(W) = image."""
        return self._operator.direction(aim, image, self._half_inverse, self._point.Z)

    def direction(
        self, aim: Array, kappa_aim: float, share: float, sigma: float, pull: Array | float = 0.0
    ) -> Direction:
        """Towards σ μ on the central path, which the aims give along with any corrections.

        `pull` is a dual residual to be left on purpose.
        """
        point, along = self._point, self._along_tau
        if point.shortfall:
            aim = aim + share * self._scaled_lack
        residual = (1 - share) * self._quality.residual + pull
        dx, dS, dZ = self._solve(aim, self._operator.cost - residual)
        dZ -= point.Z
        if point.shortfall:
            dS -= share * self._lack
        dtau = 0.0
        if along is not None:
            dtau = self._dtau(dx, dZ, kappa_aim, share, sigma, residual, along.kappa)
            dx += dtau * along.x
            dS += dtau * along.S
            dZ += dtau * along.Z
        dkappa = kappa_aim - point.kappa * (1 + dtau)
        return Direction(dx, dS, dZ, dtau, dkappa, share, residual)

    def _dtau(
        self,
        dx: Array,
        dZ: Array,
        kappa_aim: float,
        share: float,
        sigma: float,
        residual: Array,
        slope: float,
    ) -> float:
        """From the last equation, given the direction for dτ = 0."""
        operator, point = self._operator, self._point
        log_det_size = sum(slot.count * slot.size for slot in operator.log_det)
        gap = point.kappa + point.S @ point.Z - operator.fixed_degree
        gap_aim = sigma * self._quality.mu * (operator.degree + log_det_size + 1)
        lacking = self._lack @ point.Z
        change = operator.cost @ dx + self._blocks @ dZ - share * lacking + kappa_aim - point.kappa
        # Removing the residuals ahead of the gap inflates x and Z. Leaning τ upwards offsets that;
        # leaning too far would let the gap close while x is still infeasible.
        dual_lead = (sigma * self._quality.residual - residual) @ point.x
        ahead = (dual_lead - (share + sigma - 1) * lacking) / slope
        dtau = -float(gap - gap_aim + change) / slope
        return min(dtau + float(ahead) / 2, max(dtau, MOST_LEAN))

    def refine(self, d: Direction, tolerance: float) -> Direction:
        """Conjugate gradients on the error in A*(dZ), with the factor as preconditioner.

        The equations for dS and dZ hold by construction, however poor the factor is.
        """
        operator, Z = self._operator, self._point.Z
        error = operator.adjoint(Z + d.Z) + d.residual - (1 + d.tau) * operator.cost
        tolerance = max(tolerance, np.finfo(float).eps * Z.max())
        best, least = d, np.abs(error).max()
        search, previous = np.zeros_like(error), np.float64(1)
        for _ in range(REFINEMENTS):
            if least <= tolerance:
                break
            guess = operator.solve(error)
            energy = np.float64(guess @ error)
            search = guess + energy / previous * search
            dS = operator.apply(search)
            dZ = self.scaled(dS, Z)
            image = operator.adjoint(dZ)
            length = energy / (search @ image)
            if not 0 < length < np.inf:
                break
            d = replace(d, x=d.x + length * search, S=d.S + length * dS, Z=d.Z - length * dZ)
            error, previous = error - length * image, energy
            if (size := np.abs(error).max()) < least:
                best, least = d, size
        return best
