"""The Newton equations at one point, linearised after Helmberg, Kojima and Monteiro (HKM).

    dS = A(dx) + residual,   A*(Z + dZ) = c,   Z + dZ = aim − sym(S⁻¹ dS Z)

HKM needs only Cholesky factors, where Nesterov-Todd scaling needs an eigendecomposition of every
block, which costs more than all the rest of the work on that block.
"""

from dataclasses import dataclass

import numpy as np

from funnel_cli.arrays import Array
from funnel_cli.solvers.banded.operator import Operator

LEAST_REGULARISATION, MOST_REGULARISATION = 1e-14, 1e-4
REFINEMENTS = 6


@dataclass(frozen=True, eq=False)
class Direction:
    x: Array
    S: Array
    Z: Array


class Newton:
    def __init__(
        self, operator: Operator, S: Array, Z: Array, residual: Array | None, regularisation: float
    ) -> None:
        """Factor the equations, with more regularisation if need be. Raises LinAlgError."""
        self._operator, self._Z, self._residual = operator, Z, residual
        self.inverse = operator.cones.inverse(S)
        self._half_inverse = self.inverse / 2
        self._shift = 0.0 if residual is None else self.scaled(residual, Z)
        self.regularisation = regularisation
        while True:
            operator.assemble(self.inverse, Z)
            try:
                operator.system.factor(self.regularisation)
                return
            except np.linalg.LinAlgError:
                self.regularisation *= 100
                if self.regularisation > MOST_REGULARISATION:
                    raise

    def scaled(self, dS: Array, Z: Array) -> Array:
        """sym(S⁻¹ dS Z)."""
        return self._operator.cones.product(self._half_inverse, dS, Z)

    def direction(self, aim: Array) -> Direction:
        operator = self._operator
        aim = aim - self._shift
        dx = operator.system.solve(operator.adjoint(aim) - operator.cost)
        dS = operator.apply(dx)
        aim -= self.scaled(dS, self._Z)
        aim -= self._Z
        if self._residual is not None:
            dS += self._residual
        return Direction(dx, dS, aim)

    def refine(self, d: Direction, tolerance: float) -> Direction:
        """Conjugate gradients on the error in A*(Z + dZ) = c, with the factor as preconditioner.

        The other two equations hold by construction, however poor the factor is.
        """
        operator = self._operator
        error = operator.adjoint(self._Z + d.Z) - operator.cost
        best, least = d, np.abs(error).max()
        search, previous = np.zeros_like(error), 1.0
        for _ in range(REFINEMENTS):
            if least <= tolerance:
                break
            guess = operator.system.solve(error)
            energy = float(guess @ error)
            search = guess + energy / previous * search
            dS = operator.apply(search)
            dZ = self.scaled(dS, self._Z)
            image = operator.adjoint(dZ)
            length = energy / (search @ image)
            if not 0 < length < np.inf:
                break
            d = Direction(d.x + length * search, d.S + length * dS, d.Z - length * dZ)
            error, previous = error - length * image, energy
            if (size := np.abs(error).max()) < least:
                best, least = d, size
        return best
