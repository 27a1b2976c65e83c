"""From SymPy expressions to the expression graph."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

import numpy as np
import sympy as sp

from funnel_cli.model.calls import Interp, Known
from funnel_cli.model.curves import as_curve
from funnel_cli.model.factors import fraction
from funnel_cli.model.function import Function
from funnel_cli.model.graph import SLOPES, Graph
from funnel_cli.model.piecewise import Table
from funnel_cli.model.spellings import Spellings

# SymPy introduces these by itself, as in tan(π/2 − x) = cot(x).
_RECIPROCALS = {"sec": "cos", "csc": "sin", "sech": "cosh", "csch": "sinh", "coth": "tanh"}


def translate(
    expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol], time: sp.Symbol
) -> Function:
    """The expressions as a function of (time, variables). ValueError if one is not supported."""
    translator = _Translator([*variables, time])
    outputs = np.array([translator.whole(e) for e in expressions], dtype=int)
    return Function(translator.g, outputs, len(variables))


class _Translator:
    def __init__(self, symbols: list[sp.Symbol]) -> None:
        self.g = Graph()
        self._index = {symbol: j for j, symbol in enumerate(symbols)}
        self._nodes: dict[sp.Expr, int] = {}
        self._spellings = Spellings(self.g, self.node)

    def node(self, e: sp.Expr) -> int:
        if e not in self._nodes:
            n = self.whole(e)
            self._nodes[e] = as_curve(self.g, n) if e.is_Add else n
        return self._nodes[e]

    def whole(self, e: sp.Expr) -> int:
        """For an expression that is no part of another, so that its range matters little."""
        return self._call(e) if e.args else self._leaf(e)

    def _leaf(self, e: sp.Expr) -> int:
        g = self.g
        if e in self._index:
            return g.variable(self._index[e])
        if isinstance(e, Known):
            return g.apply("signal", g.variable(len(self._index) - 1), value=e.signal)
        if e.is_Rational or e.is_Float:
            return g.number(fraction(e))
        if e is sp.pi:
            return g.pi()
        if e is sp.E:
            return g.apply("exp", g.one)
        raise ValueError(f"{e} is not a real expression in the declared variables")

    def _call(self, e: sp.Expr) -> int:
        g, name, node = self.g, type(e).__name__, self.node
        if e.is_Add:
            return reduce(g.add, map(node, e.args))
        if e.is_Mul:
            return self._spellings.product(e.args, reduce(g.mul, map(node, e.args)))
        if e.is_Pow:
            return self._power(*e.args)
        if isinstance(e, Interp):
            return self._interp(*e.args)
        if name in ("Max", "Min"):  # min(a, b) = −max(−a, −b)
            way = 1 if name == "Max" else -1
            args = [g.scale(way, node(a)) for a in e.args]
            return g.scale(way, reduce(lambda a, b: g.apply("max", a, b), args))
        if name == "atan2":
            return self._atan2(*map(node, e.args))
        if len(e.args) != 1:
            raise ValueError(f"{name} is not a supported function")
        x = node(e.args[0])
        if name == "cot":
            return g.mul(g.apply("cos", x), g.power(g.apply("sin", x), -1))
        if name in _RECIPROCALS:
            return g.power(g.apply(_RECIPROCALS[name], x), -1)
        if name not in (*SLOPES, "Abs", "sign"):
            raise ValueError(f"{name} is not a supported function")
        return self._spellings.call(name, e.args[0], g.apply(name.lower(), x))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> int:
        g, spellings, x = self.g, self._spellings, self.node(base)
        if exponent.is_Integer and exponent < 0:
            return g.power(spellings.reciprocal(base, g.power(x, -1)), -int(exponent))
        if exponent.is_Integer:
            return g.power(x, int(exponent))
        if exponent.is_Rational and exponent.q == 2:
            written = g.power(spellings.root(base, g.apply("sqrt", x)), int(exponent.p))
        else:
            written = g.apply("exp", g.mul(self.node(exponent), g.apply("log", x)))
        return spellings.fractional_power(base, exponent, written)

    def _atan2(self, y: int, x: int) -> int:
        g = self.g
        if y == g.zero:  # a product with zero would lose the sign of x
            sign = g.mul(x, g.power(g.apply("sqrt", g.power(x, 2)), -1))
            return g.mul(g.scale(Fraction(1, 2), g.pi()), g.subtract(g.one, sign))
        # The half-angle form is smooth wherever atan2 is, and undefined on its branch cut.
        radius = g.apply("sqrt", g.add(g.power(x, 2), g.power(y, 2)))
        halved = g.scale(2, g.apply("atan", g.mul(y, g.power(g.add(radius, x), -1))))
        return g.same(halved, g.apply("atan2", y, x))

    def _interp(self, argument: sp.Expr, *points: sp.Expr) -> int:
        g, x, n = self.g, self.node(argument), len(points) // 2
        xs, ys = tuple(map(_nearest, points[:n])), [self.node(y) for y in points[n:]]
        if n < 2 or not np.all(np.diff(xs) > 0):
            raise ValueError("interp needs two or more points in increasing order")

        def table(heights: Sequence[float]) -> int:
            return g.apply("table", x, value=Table(xs, tuple(heights)))

        # A height that varies multiplies a table that is 1 at its point and 0 at the others.
        fixed = [
            0.0 if g.variables[y] else _nearest(e) for y, e in zip(ys, points[n:], strict=True)
        ]
        varying = dict.fromkeys(y for y in ys if g.variables[y])
        hats = [g.mul(y, table([float(other == y) for other in ys])) for y in varying]
        return reduce(g.add, hats, table(fixed) if any(fixed) else g.zero)


def _nearest(constant: sp.Expr) -> float:
    return float(fraction(constant) if constant.is_Rational else constant.evalf(30, maxn=400))
