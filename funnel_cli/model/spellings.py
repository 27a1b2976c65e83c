"""Finds functions that were written out, so that enclosures do not depend on the spelling.

Each public method is given the node of an expression as it was written. It returns that, or a
"same" node that pairs it with a spelling in which no argument occurs twice.
"""

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import reduce

import numpy as np
import sympy as sp

from funnel_cli.model.factors import Factor, factors_of, fraction, ratio, terms_of
from funnel_cli.model.function import Function
from funnel_cli.model.graph import Graph
from funnel_cli.model.slope_rules import HALF, direction, kinked_power

Exponentials = dict[int, int]  # the sum of k · exp(a): the constant node k of each node a


class Spellings:
    def __init__(self, graph: Graph, node: Callable[[sp.Expr], int]) -> None:
        self.g, self.node = graph, node

    def _product(self, factors: Iterable[Factor], start: Iterable[int] = ()) -> int:
        nodes = [*start, *(self.node(factor.expression) for factor in factors)]
        return reduce(self.g.mul, nodes, self.g.one)

    def _over(self, a: int, b: int) -> int:
        return self.g.mul(a, self.g.power(b, -1))

    def _positive(self, n: int) -> bool:
        """A wrong answer would cost only tightness, as the log or root taken of it is enclosed."""
        if self.g.variables[n]:
            return False
        return bool(Function(self.g, np.array(n), 0)(0.0, np.zeros(0)) > 0)

    def _split(self, term: sp.Expr) -> tuple[int, list[Factor]]:
        """A product's constant, and its other factors."""
        factors = list(factors_of([term]))
        varying = [f for f in factors if self.g.variables[self.node(f.base)]]
        return self._product(f for f in factors if f not in varying), varying

    def _sides(self, square: sp.Expr) -> tuple[int, ...]:
        """The nodes whose squares sum to `square`, if its form shows any."""
        g, sides = self.g, []
        for term in terms_of(square):
            k, varying = self._split(term)
            if not self._positive(k):
                return ()
            if len(varying) == 1 and varying[0].base.is_Add and varying[0].exponent == 1:
                found = self._sides(varying[0].base)
            else:
                even = all(f.exponent % 2 == 0 for f in varying)
                found = (self._product(Factor(b, p / 2) for b, p in varying),) if even else ()
            if not found:
                return ()
            sides += [side if k == g.one else g.mul(g.apply("sqrt", k), side) for side in found]
        return tuple(sides)

    def root(self, square: sp.Expr, written: int) -> int:
        if sides := self._sides(square):
            return self.g.same(written, self.g.apply("norm" if sides[1:] else "abs", *sides))
        return written

    def fractional_power(self, base: sp.Expr, exponent: sp.Expr, written: int) -> int:
        """|x|ᵖ, max(x, 0)ᵖ and ‖x‖ᵖ have bounded slopes at zero for p > 1."""
        if not exponent.is_Rational or exponent <= 0:
            return written
        g, x, p = self.g, self.node(base), fraction(exponent)
        if isinstance(base, sp.Max) and any(a.is_Rational and a >= 0 for a in base.args):
            return g.same(written, kinked_power(g, x, p, signed=False))
        if isinstance(base, sp.Abs):
            return g.same(written, kinked_power(g, self.node(base.args[0]), p, signed=False))
        if base.is_Pow and base.exp == sp.S.Half and self._sides(base.base):
            return g.same(written, kinked_power(g, x, p, signed=False))
        return written

    def _exponentials(self, e: sp.Expr) -> Exponentials:
        g, found = self.g, Exponentials()
        for term in terms_of(e):
            k, varying = self._split(term)
            if not all(isinstance(f.base, sp.exp) for f in varying):
                return {}
            a = reduce(g.add, (g.scale(p, self.node(b.args[0])) for b, p in varying), g.zero)
            found[a] = g.add(found.get(a, g.zero), k)
        return found

    def _shares(self, total: sp.Expr) -> list[tuple[int, int, int]]:
        """For a sum of two exponentials of one sign, each one's a and k, and log(it / other)."""
        g, terms = self.g, sorted(self._exponentials(total).items())
        if len(terms) != 2 or not self._positive(gain := self._over(terms[1][1], terms[0][1])):
            return []
        lead = g.subtract(terms[1][0], terms[0][0])
        if terms[0][1] != terms[1][1]:
            lead = g.add(lead, g.apply("log", gain))
        return [(*terms[0], g.scale(-1, lead)), (*terms[1], lead)]

    def call(self, name: str, argument: sp.Expr, written: int) -> int:
        """log(A + B) = log A + softplus(log(B/A)), and atan(a/b) has the slopes of atan2."""
        g = self.g
        if name == "log" and (shares := self._shares(argument)):
            (a, k, _), (_, _, lead) = shares
            level = a if k == g.one else g.add(a, g.apply("log", k))
            return g.same(written, g.add(level, g.apply("softplus", lead)))
        if name == "atan":
            k, varying = self._split(argument)
            above = self._product((f for f in varying if f.exponent > 0), [k])
            below = self._product(Factor(b, -p) for b, p in varying if p < 0)
            if g.variables[below]:
                return g.same(written, g.apply("atan_ratio", above, below))
        return written

    def _logistic(self, above: Exponentials, total: sp.Expr) -> int | None:
        """(αA + βB)/(A + B) = α + (β − α) · logistic(log(B/A))."""
        g, shares = self.g, self._shares(total)
        found = [(self._over(above[a], k), lead) for a, k, lead in shares if a in above]
        if not found or len(found) < len(above):
            return None
        weight, lead = found[-1]
        level = found[0][0] if len(found) == 2 else g.zero
        return g.add(level, g.mul(g.subtract(weight, level), g.apply("logistic", lead)))

    def reciprocal(self, total: sp.Expr, written: int) -> int:
        better = self._logistic({self.g.zero: self.g.one}, total)
        return written if better is None else self.g.same(written, better)

    def _quotient(self, above: sp.Expr, below: Factor) -> tuple[int, Fraction] | None:
        """above / below.base^p as a logistic or as one side over a norm, and that p."""
        if below.exponent.denominator == 1:
            quotient = self._logistic(self._exponentials(above), below.base)
            return None if quotient is None else (quotient, Fraction(1))
        sides = self._sides(below.base) if below.exponent.denominator == 2 else ()
        if len(sides) > 1 and (side := self.node(above)) in sides:
            return direction(self.g, sides, sides.index(side)), HALF
        return None

    def _quotients(self, factors: list[Factor]) -> list[int]:
        """Takes out of `factors` each pair that makes such a quotient."""
        found = []
        for j in [j for j, f in enumerate(factors) if f.exponent < 0 and f.base.is_Add]:
            for i, (base, p) in enumerate(factors):
                usable = p >= 1 and factors[j].exponent < 0 and self.g.variables[self.node(base)]
                if usable and (pair := self._quotient(base, factors[j])):
                    found.append(pair[0])
                    factors[i] = Factor(base, p - 1)
                    factors[j] = Factor(factors[j].base, factors[j].exponent + pair[1])
        return found

    def _kinked_powers(self, factors: list[Factor]) -> list[int]:
        """Takes out of `factors` the powers of x, |x| and sign(x) that make up one power of |x|."""
        g, found = self.g, []
        for x in [f.base.args[0] for f in factors if isinstance(f.base, sp.Abs | sp.sign)]:
            group = {f: part for f in factors if (part := _as_power_of(x, f))}
            parts = [group[f] for f in factors if f in group]
            if len(parts) > 1 and (exponent := sum(p for _, p, _ in parts)):
                signed = sum(signs for _, _, signs in parts) % 2 == 1
                found += [g.number(c) for c, _, _ in parts]
                found.append(kinked_power(g, self.node(x), Fraction(exponent), signed))
                factors[:] = [f for f in factors if f not in group]
        return found

    def product(self, parts: Sequence[sp.Expr], written: int) -> int:
        factors = list(factors_of(parts))
        # x · sign(x) has no jump, so here the written form is dropped.
        if powers := self._kinked_powers(factors):
            written = self._product(factors, powers)
        if quotients := self._quotients(factors):
            return self.g.same(written, self._product(factors, [*powers, *quotients]))
        return written


def _as_power_of(x: sp.Expr, factor: Factor) -> tuple[Fraction, Fraction, int] | None:
    """c, p and n, if the factor is c · |x|ᵖ · sign(x)ⁿ."""
    base, p = factor
    if p > 0 and isinstance(base, sp.Abs) and base.args[0] == x:
        return Fraction(1), p, 0
    if p < 0 or p.denominator > 1:
        return None
    if isinstance(base, sp.sign) and base.args[0] == x:
        return Fraction(1), Fraction(0), int(p)
    c = ratio(base, x)
    return None if c is None else (c ** int(p), p, int(p))
