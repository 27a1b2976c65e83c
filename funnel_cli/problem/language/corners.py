"""An inequality that holds uncertain parameters, as the few that imply it for their whole ranges.

A function that is monotone or convex in a parameter, or is the largest of some that are, is
greatest at an end of its range. If that is so for each parameter, whatever the values of everything
else, the function is greatest at a corner of their box.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import sympy as sp

from funnel_cli.problem import caps
from funnel_cli.problem.language.exact_arithmetic import Algebra
from funnel_cli.problem.language.smoothing import branches, terms_of
from funnel_cli.problem.language.substitution import Values, substitution
from funnel_cli.problem.wording import Mistake, listed, quoted

# Each is monotone on its domain, which is an interval.
_MONOTONE = {"exp", "log", "sinh", "tanh", "asin", "acos", "atan", "asinh", "acosh", "atanh"}
_MONOTONE |= {"Min", "Max", "sign"}


class Range(NamedTuple):
    nominal: sp.Expr
    low: sp.Expr
    high: sp.Expr


@dataclass(frozen=True)
class Box:
    algebra: Algebra
    ranges: Mapping[sp.Symbol, Range]

    def held_by(self, e: sp.Expr) -> list[sp.Symbol]:
        return [p for p in self.ranges if p in self.algebra.facts(e).variables]

    def corners(self, e: sp.Expr) -> Iterator[tuple[Values, sp.Expr]]:
        held = self.held_by(e)
        if len(held) > caps.CORNER_PARAMETERS:
            raise Mistake(
                f"depends on {len(held)} uncertain parameters; the limit is "
                f"{caps.CORNER_PARAMETERS}. Write the worst values of some as numbers."
            )
        for ends in product(*(self.ranges[p][1:] for p in held)):
            values = dict(zip(held, ends, strict=True))
            yield values, substitution(self.algebra, values)(e)

    def worst_cases(self, excess: sp.Expr) -> list[tuple[Values, sp.Expr]]:
        """Corners at which `excess ≤ 0` is enough, less those that another plainly implies."""
        for p in self.held_by(excess):
            if not self._greatest_at_an_end(excess, p):
                raise Mistake(
                    f"must hold for every value of the uncertain {quoted(p.name)}, and the worst "
                    "may lie inside its range. Write the worst value as a number."
                )
        worst: list[tuple[Values, sp.Expr]] = []
        for values, case in self.corners(excess):
            if not any(self._at_least(other, case) for _, other in worst):
                worst = [*(w for w in worst if not self._at_least(case, w[1])), (values, case)]
        return worst

    def _at_least(self, a: sp.Expr, b: sp.Expr) -> bool:
        return self.algebra.never_negative(self.algebra.sub(a, b))

    def _greatest_at_an_end(self, e: sp.Expr, p: sp.Symbol) -> bool:
        if self._monotone(e, p):
            return True
        if choices := branches(self.algebra, e):
            return all(self._greatest_at_an_end(choice, p) for choice in choices)
        return self._convex(e, p)

    def _convex(self, e: sp.Expr, p: sp.Symbol) -> bool:
        """Whether e is affine in p, but for squares and norms of what is, added and not taken."""
        algebra = self.algebra

        def affine(part: sp.Expr) -> bool:
            return self._carriers(part, p) <= {sp.S.One, p}

        def square(part: sp.Expr) -> bool:
            return bool(part.is_Pow and part.exp == 2 and affine(part.base))

        def norm(part: sp.Expr) -> bool:
            under = algebra.square_under(part)
            return under is not None and all(
                algebra.never_negative(c) and (square(term) or self._steady(term, p))
                for term, c in terms_of(algebra, under).items()
            )

        return all(
            affine(term) or (algebra.never_negative(c) and (square(term) or norm(term)))
            for term, c in terms_of(algebra, e).items()
        )

    def _steady(self, e: sp.Expr, p: sp.Symbol) -> bool:
        return p not in self.held_by(e) and self.algebra.never_negative(e)

    def _carriers(self, e: sp.Expr, p: sp.Symbol) -> set[sp.Expr]:
        """Expressions of which e is a linear combination, with coefficients free of p."""
        self.algebra.spend(1)
        if p not in self.algebra.facts(e).variables:
            return {sp.S.One}
        if e.is_Add:
            return set().union(*(self._carriers(term, p) for term in e.args))
        if not e.is_Mul:
            return {e}
        found = {sp.S.One}
        for factor in e.args:
            found = {self.algebra.mul(*pair) for pair in product(found, self._carriers(factor, p))}
        return found

    def _monotone(self, e: sp.Expr, p: sp.Symbol) -> bool:
        carriers = self._carriers(e, p) - {sp.S.One}
        if len(carriers) != 1 or p in carriers:
            return len(carriers) <= 1
        (c,) = carriers
        if c.is_Pow:
            unbroken = (c.exp > 0 and c.exp.is_odd) or self._keeps_its_sign(c.base)
            return bool(unbroken) and self._monotone(c.base, p)
        function, args = self.algebra.atoms.get(c, ("", ()))
        varying = [arg for arg in args if p in self.algebra.facts(arg).variables]
        rule = function in _MONOTONE or (function == "Pow" and varying == [args[0]])
        return rule and len(varying) == 1 and self._monotone(varying[0], p)

    def check_defined(self, e: sp.Expr, seen: set[sp.Expr]) -> None:
        """Refuse a divisor, root or logarithm of parameters that a corner shows to be undefined."""
        if e in seen or not self.held_by(e):
            return
        seen.add(e)
        function, args = self.algebra.atoms.get(e, ("", e.args))
        for arg in args:
            self.check_defined(arg, seen)
        singular = function in ("log", "Pow") or (e.is_Pow and e.exp < 0)
        if singular and self.held_by(args[0]) and self._signs(args[0]) not in ({1}, {-1}, set()):
            names = listed((quoted(p.name) for p in self.held_by(args[0])), "and")
            raise Mistake(
                "divides by, or takes a root or a logarithm of, something that reaches 0 within "
                f"the range of the uncertain {names}. Narrow that range."
            )

    def _signs(self, e: sp.Expr) -> set[int]:
        """At the corners, if e is made of a few parameters alone."""
        variables = self.algebra.facts(e).variables
        if not variables <= self.ranges.keys() or len(variables) > caps.CORNER_PARAMETERS // 2:
            return set()
        return {self.algebra.sign(value) for _, value in self.corners(e)}

    def _keeps_its_sign(self, e: sp.Expr) -> bool:
        """True only if e is made of parameters alone and is nowhere zero in the box."""
        return self._signs(e) in ({1}, {-1}) and all(self._monotone(e, p) for p in self.held_by(e))
