"""An expression with some of its symbols replaced, built again by the same rules."""

from collections.abc import Callable, Mapping
from functools import cache

import sympy as sp

from funnel_cli.problem.language.exact_arithmetic import Algebra
from funnel_cli.problem.language.scalar_functions import called

Values = Mapping[sp.Symbol, sp.Expr]


def substitution(algebra: Algebra, values: Values) -> Callable[[sp.Expr], sp.Expr]:
    """The function that puts these values in, all at once."""

    @cache
    def replaced(e: sp.Expr) -> sp.Expr:
        if algebra.facts(e).variables.isdisjoint(values):
            return e
        if e in values:
            return values[e]
        if e in algebra.atoms:
            function, args = algebra.atoms[e]
            return called(algebra, function, *map(replaced, args))
        if e.is_Pow:
            return algebra.whole_power(replaced(e.base), int(e.exp))
        return (algebra.add if e.is_Add else algebra.mul)(*map(replaced, e.args))

    return replaced
