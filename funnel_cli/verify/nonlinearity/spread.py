"""From the derivatives' enclosures to bounds on the slopes' error Δ = U⁻¹(S − Ĵ).

δ lies in a box, and some of its entries also lie in an ellipsoid Ψ. Over that, the part hδ of a
column of Δ that is linear in δ lies in the ellipsoid Ω = hΨhᵀ, far smaller than the box around it.
"""

from dataclasses import dataclass

import numpy as np

from funnel_cli.support.arrays import Array, Indices, Mask, diagonals
from funnel_cli.verify.arithmetic.elementary import INTERVALS
from funnel_cli.verify.arithmetic.interval import Interval, plus_minus


def _turned(W: Interval, X: Interval) -> Interval:
    """W (..., rows, rows) times X (..., spans, rows, a, b)."""
    flat = X.map(lambda a: a.reshape(*X.shape[:-2], X.shape[-2] * X.shape[-1]))
    return (W[..., None, :, :] @ flat).map(lambda a: a.reshape(*a.shape[:-1], *X.shape[-2:]))


def _times(X: Interval, matrix: Interval) -> Interval:
    """X (..., spans, rows, columns, m) times a matrix (..., m, n), as one large product."""
    inner = X.shape[-4:-1]
    flat = X.map(lambda a: a.reshape(*X.shape[:-4], int(np.prod(inner)), X.shape[-1]))
    return (flat @ matrix).map(lambda a: a.reshape(*a.shape[:-2], *inner, a.shape[-1]))


def _dot(X: Interval, vector: Interval) -> Interval:
    return _times(X, vector[..., None])[..., 0]


def _root(square: Array) -> Array:
    return INTERVALS["sqrt"](Interval(np.maximum(square, 0))).hi


@dataclass(frozen=True, eq=False)
class Expansion:
    """The ingredients of the third form, on each span."""

    hessian: Interval  # (..., spans, rows, columns, columns): H at the centre of z̄'s range
    third: Interval  # (..., spans, rows, columns, pairs): C over that range
    motion: Array  # (..., spans, columns): the range's half-widths
    shares: Array  # (..., columns, columns): T_jk(0)
    remainder: Interval  # (..., spans, rows, columns, pairs): the coefficients of δ_k δ_l
    pairs: Indices  # (2, pairs): k and l

    def linear(self, W: Interval) -> Interval:
        """The coefficients of δ_k in W S. H(z̄) is taken by the mean value theorem."""
        C = Interval(_turned(W, self.third).magnitude)
        change = np.zeros(C.shape[:-1] + self.hessian.shape[-1:])
        k, m = self.pairs
        change[..., k, m] = change[..., m, k] = (self.motion[..., None, None, :] @ C).hi[..., 0, :]
        H = _turned(W, self.hessian) + plus_minus(change)
        return H * self.shares[..., None, None, :, :]

    def quadratic(self, W: Interval, region: Array, Psi: Array, inside: Mask) -> Interval:
        """The range of the rest of W S, where the entries of δ that are `inside` lie in Ψ."""
        (k, m), r = self.pairs, Interval(region)
        joint = inside[k] & inside[m]

        def between(a: Indices, b: Indices) -> Interval:
            return Interval(Psi[..., a[:, None], b])

        # Over Ψ, 2 δ_k δ_l lies between Ψ_kl ± √(Ψ_kk Ψ_ll).
        both = _root((Interval(Psi[..., k, k]) * Psi[..., m, m]).hi)
        products = (plus_minus(both) + Psi[..., k, m]) * 0.5 + np.where(joint, 0, np.nan)
        box = (r[..., k] * r[..., m]).hi
        products = products.meet(Interval(-box * (k != m), box))

        # And |δᵀAδ|² ≤ tr(AΨAΨ), which is a quadratic form in the coefficients of δᵀAδ.
        gram = (between(k, k) * between(m, m) + between(k, m) * between(m, k)) * 0.5
        coefficients = _turned(W, self.remainder)
        A = Interval(coefficients.mid * joint)
        size = _root((_times(A, gram) * A).sum(-1).hi)
        return _dot(A, products).meet(plus_minus(size)) + _dot(coefficients - A, products)


@dataclass(frozen=True, eq=False)
class Parts:
    """Two accounts of each entry of Δ over a piece: as a whole, and as hδ plus a rest."""

    whole: Interval  # (..., rows, columns)
    rest: Interval
    omega: Array  # (..., columns, rows, rows): at least |hΨhᵀ|, entry by entry

    def bounds(self, apart: Mask, ranged: Mask) -> tuple[Array, Array]:
        """Γ and Ω, when the entries that are `apart` (..., rows, columns) use the second.

        The `ranged` columns are no part of Δ.
        """
        apart = apart & ~ranged
        pairs = apart.mT[..., :, None] & apart.mT[..., None, :]
        gamma = np.where(apart, self.rest.magnitude, self.whole.magnitude)
        return gamma * ~ranged, np.where(pairs, self.omega, 0)


@dataclass(frozen=True, eq=False)
class Spread:
    slope: Interval  # (..., spans, rows, columns): S, or NaN unless f and J are finite throughout
    curvature: Interval  # (..., spans, rows, j, k): ∫ H_jk (1 − o_j) do_k, or NaN at a kink
    region: Array  # (..., columns)
    expansion: Expansion | None = None

    @property
    def defined(self) -> Mask:
        """(...,): whether the region stays clear of poles and of the edges of domains."""
        return np.asarray(self.slope.finite.all(axis=(-3, -2, -1)))

    def error(self, W: Interval, fit: Interval, drift: Interval) -> Interval:
        """(..., spans, rows, columns): W (S − Ĵ), given Ĵ's range and W (J(t, z̄) − Ĵ)."""
        return self._over_box(W, fit, drift, _turned(W, self.curvature))

    def _over_box(self, W: Interval, fit: Interval, drift: Interval, H: Interval) -> Interval:
        first = W[..., None, :, :] @ (self.slope - fit)
        return first.meet(drift + _dot(H, plus_minus(self.region))) + first.poison

    def parts(self, W: Interval, fit: Interval, drift: Interval, Psi: Array, inside: Mask) -> Parts:
        """The same error, where the entries of δ that are `inside` lie in the ellipsoid Ψ.

        Ψ is (..., columns, columns), and its other rows and columns are zero.
        """
        box, H = plus_minus(self.region), _turned(W, self.curvature)
        linear = self.expansion.linear(W) if self.expansion else H
        h = np.where(linear.finite, linear.mid, np.where(H.finite, H.mid, 0)) * inside
        rest = _dot(H - h, box)
        if self.expansion:
            quadratic = self.expansion.quadratic(W, self.region, Psi, inside)
            rest = rest.meet(_dot(linear - h, box) + quadratic)

        by_column = _times(Interval(h), Interval(Psi)).map(lambda a: a.swapaxes(-3, -2))
        omega = (by_column @ np.moveaxis(h, -3, -1)).magnitude
        reach = _dot(Interval(h), box).meet(plus_minus(_root(diagonals(omega)).mT))
        whole = self._over_box(W, fit, drift, H)
        rest = rest + drift + whole.poison
        return Parts(whole.meet(rest + reach).hull(-3), rest.hull(-3), omega.max(axis=-4))
