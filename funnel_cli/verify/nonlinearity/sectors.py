"""The part of a certificate that sharpens the bound on the slopes; see docs/proof/slopes.md.

Without it the route is straight, the region is a box, and each entry of Δ is bounded by itself.
"""

from dataclasses import dataclass

import numpy as np

from funnel_cli.support.arrays import Array, Mask
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.nonlinearity.routes import Route
from funnel_cli.verify.nonlinearity.structure import Structure

SWITCHES = ("cubic", "apart", "ranged")  # stored as 0 or 1


@dataclass(frozen=True, eq=False)
class Sectors:
    route: Array  # (pieces, slices + 1, columns): the marks of a `Route`
    hull: Array  # (pieces, held, held): Ψ, an ellipsoid around the funnel on `Structure.held`
    cubic: Array  # scalar: whether third derivatives are enclosed
    apart: Array  # (pieces, rows, columns): the entries of Δ whose linear part Ω bounds
    balance: Array  # (pieces, columns): β
    ranged: Array  # (columns,): the entries of w that the residual covers, in place of a slope

    def fault(self, slope: Array, of_w: Mask) -> str | None:
        """What the theorem takes for granted and does not hold. `of_w` marks the columns of w."""
        route, ranged = Route(self.route), self.ranged == 1
        if not all(np.isin(getattr(self, name), (0, 1)).all() for name in SWITCHES):
            return "cubic, apart or ranged is neither 0 nor 1"
        if not route.valid:
            return "route does not rise from 0 to 1 in whole ticks"
        if not (np.array_equal(self.hull, self.hull.mT) and np.all(self.balance > 0)):
            return "hull is not symmetric, or its balance not positive"
        early = (self.route[:, :-1, ranged] < 1).any(axis=-1)
        if route.outer[early][:, ~ranged].any() or slope[..., ranged].any() or any(ranged > of_w):
            return "ranged columns are not entries of w that move first and have no slope"
        return None


def shapes(structure: Structure, pieces: int, route: Array) -> dict[str, tuple[int, ...]]:
    (rows, columns), held = structure.f.jacobian.shape, int(structure.held.sum())
    return {
        "route": (pieces, max(route.size // max(pieces * columns, 1), 2), columns),
        "hull": (pieces, held, held),
        "cubic": (),
        "apart": (pieces, rows, columns),
        "balance": (pieces, columns),
        "ranged": (columns,),
    }


def embedded(hull: Array, inside: Mask) -> Array:
    """Ψ among all the columns."""
    Psi, where = np.zeros((*hull.shape[:-2], len(inside), len(inside))), np.flatnonzero(inside)
    Psi[..., where[:, None], where] = hull
    return Psi


def weight(gamma: Array, omega: Array, balance: Array, M: Array) -> Interval:
    """Σ_j M_j Θ_j, where Θ_j = (1 + β_j) Γ_j Γ_jᵀ + (1 + 1/β_j) Ω_j."""
    beta = Interval(balance)
    entrywise = (((beta + 1) * M)[:, None] * gamma) @ gamma.mT
    return entrywise + (((beta.reciprocal() + 1) * M)[..., None, None] * omega).sum(1)
