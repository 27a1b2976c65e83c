"""Rewrites `excess ≤ 0` as smooth inequalities that together imply it.

The proof is about the rewritten ones, so each rule carries its reason. With a constant c > 0:

    c·|e| + r ≤ 0        ⇔  c·e + r ≤ 0  and  −c·e + r ≤ 0
    c·max(a, b) + r ≤ 0  ⇔  c·a + r ≤ 0  and  c·b + r ≤ 0        (and −min(a, b) likewise)
    c·√S ≤ h, S ≥ 0      ⇔  c²·S ≤ h²  and  h ≥ 0
    c·√S ≥ h, S ≥ 0      ⇔  c²·S ≥ h²,  for a constant h > 0
"""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from funnel_cli.problem.language.exact_arithmetic import Algebra
from funnel_cli.problem.language.scalar_functions import refuse_jumps, sqrt
from funnel_cli.problem.wording import Mistake

Terms = dict[sp.Expr, sp.Expr]  # term → its constant coefficient


class Side(NamedTuple):
    excess: sp.Expr
    margin: sp.Expr
    is_guard: bool = False  # the h ≥ 0 that goes with a squared norm


def smooth_sides(algebra: Algebra, excess: sp.Expr) -> Iterator[Side]:
    """The sides of `excess ≤ 0`. Those that hold everywhere are left out."""
    pending = [excess]
    while pending:
        excess = pending.pop()
        if algebra.value(excess) is not None:
            if algebra.sign(excess) > 0:
                raise _impossible()
        elif choices := branches(algebra, excess):
            pending.extend(reversed(choices))
        else:
            for side in _squared(algebra, excess):
                refuse_jumps(algebra, side.excess)
                yield side


def _impossible() -> Mistake:
    return Mistake("leaves no room for a funnel, whatever the states are. Check its bounds.")


def terms_of(algebra: Algebra, e: sp.Expr) -> Terms:
    """e as a sum of constant multiples, with constants multiplied into brackets."""
    found: dict[sp.Expr, list[sp.Expr]] = {}
    pending = [(sp.S.One, e)]
    while pending:
        outer, part = pending.pop()
        factors = sp.Mul.make_args(part)
        varying = [f for f in factors if algebra.value(f) is None]
        coefficient = algebra.mul(outer, *(f for f in factors if f not in varying))
        if len(varying) == 1 and varying[0].is_Add:
            pending.extend((coefficient, term) for term in varying[0].args)
        else:
            found.setdefault(algebra.mul(*varying), []).append(coefficient)
    return {term: algebra.add(*coefficients) for term, coefficients in found.items()}


def _rest(algebra: Algebra, terms: Terms, left_out: sp.Expr) -> sp.Expr:
    return algebra.add(*(algebra.mul(c, term) for term, c in terms.items() if term != left_out))


def branches(algebra: Algebra, total: sp.Expr) -> list[sp.Expr]:
    """Expressions whose maximum is this sum, if one of its terms is such a maximum."""
    terms = terms_of(algebra, total)
    for term, c in terms.items():
        factors = sp.Mul.make_args(term)
        for i, factor in enumerate(factors):
            function, args = algebra.atoms.get(factor, ("", ()))
            others = factors[:i] + factors[i + 1 :]
            convex = function in ("Abs", "Max", "Min") and (
                algebra.sign(c) == (-1 if function == "Min" else 1)
            )
            if convex and all(map(algebra.never_negative, others)):
                choices = (args[0], algebra.neg(args[0])) if function == "Abs" else args
                rest = _rest(algebra, terms, term)
                return [algebra.add(algebra.mul(c, *others, e), rest) for e in choices]
    return []


def _squared(algebra: Algebra, excess: sp.Expr) -> list[Side]:
    """The inequality with its one norm squared, or else as it was written."""
    terms = terms_of(algebra, excess)
    norms = [term for term in terms if algebra.square_under(term) is not None]
    bounded = [norm for norm in norms if algebra.sign(terms[norm]) > 0]
    as_written = [Side(excess, algebra.neg(excess))]
    if len(bounded or norms) != 1:
        return as_written
    (norm,) = bounded or norms
    c, rest = terms[norm], _rest(algebra, terms, norm)
    square = algebra.whole_power(norm, 2)
    gap = algebra.sub(algebra.mul(c, c, square), algebra.whole_power(rest, 2))
    # An absolute value comes back as √(e²), which the expression graph can evaluate.
    margin = algebra.neg(algebra.add(algebra.mul(c, sqrt(algebra, square)), rest))
    refuse_jumps(algebra, margin)
    level = None if algebra.value(rest) is None else algebra.sign(rest)
    if bounded and level is None:
        bound = algebra.neg(rest)
        guard = [] if algebra.never_negative(bound) else [Side(rest, bound, is_guard=True)]
        return [Side(gap, margin), *guard]
    if bounded:
        if level != -1:
            raise _impossible()
        return [Side(gap, margin)]
    if level is None:  # squaring would also forbid ‖e‖ < −h where h is negative
        return [Side(algebra.neg(margin), margin)]
    return [Side(algebra.neg(gap), margin)] if level > 0 else []
