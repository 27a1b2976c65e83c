"""Rewrites equations in a unit quaternion q as equations in its error e about a nominal q̄.

With q = q̄ ⊗ (1, e/2), scaled to unit length, the rotation matrices obey R(q) = R(q̄) R(e). Each
quadratic in q is affine in R(q), so it comes out the same however it was written.
Nothing here lets SymPy simplify: that could take for ever, or lose a domain.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np
import sympy as sp

from funnel_cli.model import sphere
from funnel_cli.model.attitude import CONJUGATE, hamilton
from funnel_cli.model.sphere import Atom, Monomial, Polynomial, Sphere

HALF, QUARTER = sp.Rational(1, 2), sp.Rational(1, 4)

_UNITS = np.eye(4, dtype=int).tolist()
# (a ⊗ b)_i = Σ PRODUCT[j, k, i] a_j b_k, and (a* ⊗ b)_i likewise.
PRODUCT = np.array([[hamilton(a, b) for b in _UNITS] for a in _UNITS])
RELATIVE = PRODUCT * CONJUGATE.astype(int)[:, None, None]
# ‖q‖² R(q)_ik = qᵀ ROTATION[i, k] q, from R v = q ⊗ v ⊗ q*. These nine symmetric matrices and I
# are orthogonal with squared norm 4, so on the sphere 4 q qᵀ = I + Σ R_ik ROTATION[i, k].
ROTATION = np.einsum("akm,mbi,b->ikab", PRODUCT, PRODUCT, CONJUGATE.astype(int))[1:, 1:]


def plus(terms: Iterable[sp.Expr]) -> sp.Expr:
    return sp.Add(*(term for term in terms if term != 0), evaluate=False)


def times(*factors: sp.Expr | int) -> sp.Expr:
    counts = Counter(sp.sympify(factor, strict=True) for factor in factors)
    number = sp.Mul(*(f**n for f, n in counts.items() if f.is_Rational))
    rest = [f if n == 1 else power(f, n) for f, n in counts.items() if not f.is_Rational]
    return sp.Mul(*rest, number, evaluate=False) if number else sp.S.Zero


def power(base: sp.Expr, exponent: sp.Expr | int) -> sp.Expr:
    return sp.Pow(base, exponent, evaluate=False)


def relative_rate(on: Sphere, rates: Sequence[sp.Expr]) -> list[Polynomial]:
    """2 q* ⊗ q̇. Its scalar part is the rate of ‖q‖², and its vector part the body's rate ω."""
    return [
        sphere.add(
            sphere.multiply(sphere.single(j, factor=2 * int(RELATIVE[j, k, i])), on.of(rates[k]))
            for j, k in product(range(4), repeat=2)
        )
        for i in range(4)
    ]


@dataclass(frozen=True)
class Frame:
    """A nominal attitude, as expressions in time, and the error about it."""

    error: Sequence[sp.Symbol]  # e
    unit: Sequence[sp.Expr]  # q̄/‖q̄‖
    matrix: Sequence[Sequence[sp.Expr]]  # R(q̄)
    rate: Sequence[sp.Expr]  # ω̄

    @property
    def _length(self) -> sp.Expr:
        """‖(1, e/2)‖²."""
        return plus([sp.S.One, *(times(e, e, QUARTER) for e in self.error)])

    def turn(self, j: int, k: int) -> sp.Expr:
        """R(e)_jk, where R(e) = I + ([e]× + [e]×²/2) / (1 + ‖e‖²/4)."""
        e, inverse = self.error, power(self._length, -1)
        if j == k:
            across = plus(times(e[i], e[i]) for i in range(3) if i != j)
            return plus([sp.S.One, times(across, inverse, -HALF)])
        i = 3 - j - k
        return times(plus([times(e[i], -sp.LeviCivita(i, j, k)), times(e[j], e[k], HALF)]), inverse)

    def part(self, i: int) -> sp.Expr:
        """q_i, for the one of ±q that is nearer q̄."""
        d = [sp.S.One, *(times(e, HALF) for e in self.error)]
        pairs = product(range(4), repeat=2)
        total = plus(times(self.unit[j], d[k], int(PRODUCT[j, k, i])) for j, k in pairs)
        return times(total, power(self._length, -HALF))

    def kinematics(self, rate: Sequence[sp.Expr]) -> list[sp.Expr]:
        """ė = Δ + e × (ω + ω̄)/2 + e (e·Δ)/4 with Δ = ω − ω̄, for the body's rate ω."""
        e, pairs = self.error, list(zip(rate, self.rate, strict=True))
        gap = [plus([ours, times(nominal, -1)]) for ours, nominal in pairs]
        both = [plus(pair) for pair in pairs]
        return [
            plus(
                [
                    gap[i],
                    times(e[j], both[k], HALF),
                    times(e[k], both[j], -HALF),
                    *(times(e[i], e[n], gap[n], QUARTER) for n in range(3)),
                ]
            )
            for i, j, k in [(0, 1, 2), (1, 2, 0), (2, 0, 1)]
        ]


class Rewriter:
    """From the polynomials of `on` to expressions in the frame's error."""

    def __init__(self, on: Sphere, frame: Frame) -> None:
        self.on, self.frame = on, frame
        self._turn = [[frame.turn(j, k) for k in range(3)] for j in range(3)]
        self._variables = {i: frame.part(i) for i in range(4)}

    def __call__(self, e: sp.Expr) -> sp.Expr:
        return self.expression(self.on.of(e)) if self.on.holds(e) else e

    def _variable(self, j: int) -> sp.Expr:
        if j not in self._variables:
            what = self.on.variables[j]
            if isinstance(what, Atom):
                what = what.function(*map(self.expression, what.args), evaluate=False)
            self._variables[j] = what
        return self._variables[j]

    def _term(self, monomial: Monomial, c: Fraction) -> sp.Expr:
        if len(monomial) > 1 and monomial[1] < 4:
            return times(self.expression(sphere.single(*monomial[:2])), self._term(monomial[2:], c))
        return times(*map(self._variable, monomial), sp.Rational(c))

    def _sum(self, terms: Iterable[tuple[Monomial, Fraction]]) -> sp.Expr:
        return plus(self._term(*term) for term in sorted(sphere.collect(terms)))

    def expression(self, p: Polynomial) -> sp.Expr:
        """rest + Σ A_ik R(q)_ik, as rest + Σ (R(q̄)ᵀA)_jk R(e)_jk."""
        rest, A = [], defaultdict(list)
        for monomial, c in p:
            if sum(j < 4 for j in monomial) != 2:
                rest.append((monomial, c))
                continue
            (a, b), others = monomial[:2], monomial[2:]
            rest.append((others, c * (a == b) / 4))
            for i, k in np.argwhere(ROTATION[:, :, a, b]).tolist():
                A[i, k].append((others, c * int(ROTATION[i, k, a, b]) / 4))
        weight = {(i, k): self._sum(A[i, k]) for i, k in product(range(3), repeat=2)}
        turned = [
            times(
                plus(times(self.frame.matrix[i][j], weight[i, k]) for i in range(3)),
                self._turn[j][k],
            )
            for j, k in product(range(3), repeat=2)
        ]
        return plus([self._sum(rest), *turned])
