"""Credit for the curvature that bends away from the funnel, as that of a cone or a keep-out does.

For N ⪰ 0 and any ν with ννᵀ ⪯ N, −δᵀNδ ≤ c² − 2cνᵀδ. That is exact at a point δ* for ν = Nδ*/c
and c² = δ*ᵀNδ*, so δ* is sought where the present funnel, scaled, touches the constraint.
"""

from dataclasses import dataclass

import numpy as np

from funnel_cli.support.arrays import Array

STEPS = 20  # of each search
MOST_CREDIT = 0.9  # c² as a share of the margin
_FRACTIONS = np.linspace(0, 1, 33)  # of c to try, since the funnel may touch at several points


@dataclass(frozen=True, eq=False)
class Quadric:
    """aᵀδ + ‖Cδ‖² − δᵀNδ ≤ m over the ellipsoid P, at both ends of each piece's stretch."""

    a: Array  # (pieces, 2, n)
    C: Array  # (pieces, rank, n)
    N: Array  # (pieces, n, n)
    m: Array  # (pieces, 2)
    P: Array  # (pieces, 2, n, n)

    def credit(self) -> tuple[Array, Array]:
        """ν (pieces, n) and c (pieces,)."""
        contact = self._contact()
        pull = _times(self.N, contact)
        level = np.sqrt((pull * contact).sum(axis=-1).clip(0))
        useful = level**2 > 1e-6 * self.m.min(axis=1)
        nu = pull / np.where(useful, level, np.inf)[:, None]
        levels = np.minimum(level, np.sqrt(MOST_CREDIT * self.m.min(axis=1))) * useful
        fits = self._fit(nu, _FRACTIONS[:, None] * levels)
        return nu, levels * _FRACTIONS[fits.argmax(axis=0)]

    def _contact(self) -> Array:
        """(pieces, n): there the ellipsoid's normal P⁻¹δ is along the constraint's gradient."""
        a, m, P = self.a.mean(axis=1), self.m.mean(axis=1), self.P.mean(axis=1)
        H = self.C.mT @ self.C - self.N
        gradient, point = a, np.zeros_like(a)
        for step in range(STEPS):
            ray = _times(P, gradient)
            rise, bend = (a * ray).sum(axis=-1), (ray * _times(H, ray)).sum(axis=-1)
            # The first root of bend·s² + rise·s = m, or the ray's closest approach if it misses.
            gap = rise**2 + 4 * bend * m
            with np.errstate(all="ignore"):
                length = np.where(gap > 0, 2 * m / (rise + np.sqrt(gap)), -rise / (2 * bend))
            length = np.where(np.isfinite(length) & (length > 0), length, 0)
            point += (length[:, None] * ray - point) / (2 + step / 4 if step else 1)
            gradient = a + 1.9 * _times(H, point)  # short of 2, where a cone's apex has none
        return point

    def _fit(self, nu: Array, levels: Array) -> Array:
        """(levels, pieces): the factor by which P may grow in the bowl that each credit leaves.

        Where P is the unit ball and CᵀC = diag(b), the S-lemma gives it as the greatest over
        λ > max b of (m − Σ a²/4(λ − b))/λ, which rises and then falls.
        """
        squares, axes = np.linalg.eigh(self.P)
        root = axes * np.sqrt(squares.clip(0))[..., None, :]
        seen = self.C[:, None] @ root
        b, turn = np.linalg.eigh(seen.mT @ seen)
        lean = self.a - 2 * (levels[..., None] * nu)[..., None, :]
        pull, m = _times((root @ turn).mT, lean) ** 2 / 4, self.m - levels[..., None] ** 2
        top = b[..., -1]
        high = 10 * (top + pull.sum(axis=-1) / m) + 1e-100
        low = 1e-6 * high
        for _ in range(STEPS):
            above = np.sqrt(low * high)
            gaps = (top[..., None] - b) + above[..., None]
            left = m - (pull / gaps).sum(axis=-1)
            rising = (top + above) * (pull / gaps**2).sum(axis=-1) > left
            low, high = np.where(rising, above, low), np.where(rising, high, above)
        return np.asarray((left / (top + above)).min(axis=-1))


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]
