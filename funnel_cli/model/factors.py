"""Reads the shape of a SymPy product or sum, without letting SymPy simplify it."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import sympy as sp


class Factor(NamedTuple):
    base: sp.Expr
    exponent: Fraction

    @property
    def expression(self) -> sp.Expr:
        exponent = sp.Rational(self.exponent)
        return self.base if exponent == 1 else sp.Pow(self.base, exponent, evaluate=False)


def fraction(number: sp.Expr) -> Fraction:
    exact = sp.Rational(number)
    return Fraction(int(exact.p), int(exact.q))


def factors_of(parts: Sequence[sp.Expr], outer: int = 1) -> Iterator[Factor]:
    """Of the product of `parts`. A root raised to a whole power keeps its root, and its domain."""
    for e in parts:
        if e.is_Mul:
            yield from factors_of(e.args, outer)
        elif e.is_Pow and e.exp.is_Integer:
            yield from factors_of([e.base], outer * int(e.exp))
        elif e.is_Pow and e.exp.is_Rational and outer % e.exp.q:
            yield Factor(e.base, outer * fraction(e.exp))
        else:
            yield Factor(e, Fraction(outer))


def terms_of(e: sp.Expr) -> Iterator[sp.Expr]:
    if e.is_Add:
        for term in e.args:
            yield from terms_of(term)
    else:
        yield e


def ratio(a: sp.Expr, b: sp.Expr) -> Fraction | None:
    """The number c with a = c · b term by term. SymPy multiplies 2·(v − w) out unasked."""
    left, right = ([term.as_coeff_Mul() for term in terms_of(e)] for e in (a, b))
    ours, theirs = ({rest: fraction(c) for c, rest in terms} for terms in (left, right))
    if ours.keys() != theirs.keys() or not len(left) == len(right) == len(ours):
        return None
    ratios = {ours[rest] / c if c else None for rest, c in theirs.items()}
    return (ratios.pop() or None) if len(ratios) == 1 else None
