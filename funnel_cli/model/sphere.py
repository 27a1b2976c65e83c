"""Expressions as exact polynomials in a unit quaternion q, reduced by ‖q‖² = 1.

Whatever is not a sum, a product or a whole power is an *atom*, one more variable. Two expressions
with the same polynomial are equal on the unit sphere. Variables 0 to 3 are q.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import sympy as sp

from funnel_cli.model.factors import fraction

Monomial = tuple[int, ...]  # its variables in order, with repeats
Polynomial = frozenset[tuple[Monomial, Fraction]]

MOST_TERMS = 50_000
_EVEN = (sp.Abs, sp.cos, sp.cosh, sp.sec, sp.sech)
_ODD = (sp.Add, sp.sign, sp.sin, sp.tan, sp.cot, sp.csc, sp.asin, sp.atan, sp.sinh, sp.tanh)


class Atom(NamedTuple):
    function: Any  # sp.Add stands for its one argument, kept in brackets
    args: tuple[Polynomial, ...]


def collect(terms: Iterable[tuple[Monomial, Fraction]]) -> Polynomial:
    """The sum of the terms, with q₀² replaced by 1 − q₁² − q₂² − q₃²."""
    total: dict[Monomial, Fraction] = defaultdict(Fraction)
    pending = list(terms)
    while pending:
        monomial, c = pending.pop()
        if monomial[:2] == (0, 0):
            pending.append((monomial[2:], c))
            pending += [(tuple(sorted((j, j, *monomial[2:]))), -c) for j in (1, 2, 3)]
        else:
            total[monomial] += c
    return frozenset(term for term in total.items() if term[1])


def single(*variables: int, factor: Fraction | int = 1) -> Polynomial:
    return collect([(variables, Fraction(factor))])


def add(polynomials: Iterable[Polynomial]) -> Polynomial:
    return collect(term for p in polynomials for term in p)


def multiply(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > MOST_TERMS:
        raise OverflowError
    return collect((tuple(sorted(m + n)), c * d) for m, c in a for n, d in b)


def negate(a: Polynomial) -> Polynomial:
    return frozenset((m, -c) for m, c in a)


class Sphere:
    """With `expand`, every bracket is multiplied out, and OverflowError may be raised.

    Without, only those of at most the second degree in q are, which keeps the equations' shape.
    """

    def __init__(self, q: Sequence[sp.Symbol], expand: bool = False) -> None:
        self.variables: list[sp.Expr | Atom] = list(q)
        self._index = {symbol: j for j, symbol in enumerate(self.variables)}
        self._expand = expand
        self._holds: dict[sp.Expr, bool] = dict.fromkeys(q, True)
        self._found: dict[tuple[sp.Expr, int], Polynomial] = {}

    def holds(self, e: sp.Expr) -> bool:
        """Whether q occurs in e."""
        if e not in self._holds:
            self._holds[e] = any(map(self.holds, e.args))
        return self._holds[e]

    def of(self, e: sp.Expr, sign: int = 1) -> Polynomial:
        """e at sign · q."""
        if (e, sign) not in self._found:
            self._found[e, sign] = self._find(e, sign)
        return self._found[e, sign]

    def _find(self, e: sp.Expr, sign: int) -> Polynomial:
        if e.is_Rational:
            return single(factor=fraction(e))
        if e.is_Symbol and self.holds(e):
            return single(self._index[e], factor=sign)
        whole_power = e.is_Pow and e.exp.is_Integer and e.exp > 0
        if not (self.holds(e) or e.is_Mul or (self._expand and (e.is_Add or whole_power))):
            return single(self._variable(e))
        args = [self.of(arg, sign) for arg in e.args]
        if e.is_Add:
            return add(args)
        if e.is_Mul or whole_power:
            return self._product(args if e.is_Mul else args[:1] * int(e.exp))
        if e.is_Pow and args[0] == single():
            return args[0]
        return self._call(e.func, args, odd=e.func in _ODD or bool(e.is_Pow and e.exp.is_odd))

    def _variable(self, what: sp.Expr | Atom) -> int:
        if what not in self._index:
            self._index[what] = len(self.variables)
            self.variables.append(what)
        return self._index[what]

    def _call(self, function: Any, args: list[Polynomial], odd: bool) -> Polynomial:
        """An even or odd function is given the same one of x and −x for both."""
        even = function in _EVEN or (function is sp.Pow and _is_even_number(args[1]))
        flipped = (odd or even) and bool(args[0]) and min(args[0])[1] < 0
        atom = Atom(function, (negate(args[0]) if flipped else args[0], *args[1:]))
        return single(self._variable(atom), factor=-1 if flipped and odd else 1)

    def _degree(self, p: Polynomial) -> int:
        """In q, with an atom that holds q counting for more than a square."""
        degrees = (
            [1 if j < 4 else 3 * isinstance(self.variables[j], Atom) for j in m] for m, _ in p
        )
        return max(map(sum, degrees), default=0)

    def _product(self, factors: list[Polynomial]) -> Polynomial:
        if not self._expand and sum(map(self._degree, factors)) > 2:
            factors = [self._call(sp.Add, [p], odd=True) if len(p) > 1 else p for p in factors]
        return reduce(multiply, factors)


def _is_even_number(p: Polynomial) -> bool:
    return all(not monomial and c % 2 == 0 for monomial, c in p)
