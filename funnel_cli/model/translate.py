"""From SymPy expressions to the expression graph."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache, reduce

import numpy as np
import sympy as sp

from funnel_cli.model.function import Function
from funnel_cli.model.graph import Graph

# SymPy introduces these by itself, as in tan(π/2 − x) = cot(x).
_RECIPROCALS = {"sec": "cos", "csc": "sin", "sech": "cosh", "csch": "sinh", "coth": "tanh"}


def translate(
    expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol], time: sp.Symbol
) -> Function:
    """The expressions as a function of (time, variables). ValueError if one is not smooth."""
    g = Graph()
    index = {symbol: j for j, symbol in enumerate([*variables, time])}

    def power(base: sp.Expr, exponent: sp.Expr) -> int:
        if exponent.is_Integer:
            return g.power(node(base), int(exponent))
        if (2 * exponent).is_Integer:
            return g.power(g.apply("sqrt", node(base)), int(2 * exponent))
        return g.apply("exp", g.mul(node(exponent), g.apply("log", node(base))))

    def atan2(y: int, x: int) -> int:
        if y == g.zero:  # a product with zero would lose the sign of x
            sign = g.mul(x, g.power(g.apply("sqrt", g.power(x, 2)), -1))
            return g.mul(g.scale(Fraction(1, 2), g.pi()), g.add(g.one, g.scale(-1, sign)))
        # The half-angle form is smooth wherever atan2 is, and undefined on its branch cut.
        radius = g.apply("sqrt", g.add(g.power(x, 2), g.power(y, 2)))
        return g.scale(2, g.apply("atan", g.mul(y, g.power(g.add(radius, x), -1))))

    @cache
    def node(e: sp.Expr) -> int:
        name = type(e).__name__
        if e in index:
            return g.variable(index[e])
        if e.is_Rational or e.is_Float:
            exact = sp.Rational(e)
            return g.number(Fraction(int(exact.p), int(exact.q)))
        if e is sp.pi:
            return g.pi()
        if e is sp.E:
            return g.apply("exp", g.one)
        if e.is_Add or e.is_Mul:
            return reduce(g.add if e.is_Add else g.mul, map(node, e.args))
        if e.is_Pow:
            return power(*e.args)
        if name == "atan2":
            return atan2(*map(node, e.args))
        if len(e.args) != 1:
            raise ValueError(f"{e} is not a real, smooth expression in the declared variables")
        x = node(e.args[0])
        if name == "cot":
            return g.mul(g.apply("cos", x), g.power(g.apply("sin", x), -1))
        if name in _RECIPROCALS:
            return g.power(g.apply(_RECIPROCALS[name], x), -1)
        return g.apply(name, x)

    return Function(g, np.array([node(e) for e in expressions], dtype=int), len(variables))
