"""The derivative of each operation of the graph, as more nodes of that graph.

Taking slopes again and again reaches finitely many nodes, which the Taylor arithmetic relies on.
docs/proof/functions.md says what the slopes mean at a kink.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from funnel_cli.model.graph import Graph, Node

HALF = Fraction(1, 2)


def _quadratic(g: "Graph", constant: int, sign: int, x: int) -> int:
    """constant + sign · x²."""
    return g.add(g.number(constant), g.scale(sign, g.power(x, 2)))


def _inverse_root(g: "Graph", x: int) -> int:
    return g.power(g.apply("sqrt", x), -1)


# The elementary functions: dy/dx for y = function(x).
SLOPES: dict[str, Callable[["Graph", int, int], int]] = {
    "reciprocal": lambda g, x, y: g.scale(-1, g.power(y, 2)),
    "sqrt": lambda g, x, y: g.scale(Fraction(1, 2), g.power(y, -1)),
    "exp": lambda g, x, y: y,
    "log": lambda g, x, y: g.power(x, -1),
    "sin": lambda g, x, y: g.apply("cos", x),
    "cos": lambda g, x, y: g.scale(-1, g.apply("sin", x)),
    "tan": lambda g, x, y: _quadratic(g, 1, 1, y),
    "asin": lambda g, x, y: _inverse_root(g, _quadratic(g, 1, -1, x)),
    "acos": lambda g, x, y: g.scale(-1, _inverse_root(g, _quadratic(g, 1, -1, x))),
    "atan": lambda g, x, y: g.power(_quadratic(g, 1, 1, x), -1),
    "sinh": lambda g, x, y: g.apply("cosh", x),
    "cosh": lambda g, x, y: g.apply("sinh", x),
    "tanh": lambda g, x, y: _quadratic(g, 1, -1, y),
    "asinh": lambda g, x, y: _inverse_root(g, _quadratic(g, 1, 1, x)),
    "acosh": lambda g, x, y: _inverse_root(g, _quadratic(g, -1, 1, x)),
    "atanh": lambda g, x, y: g.power(_quadratic(g, 1, -1, x), -1),
}


def direction(g: "Graph", sides: tuple[int, ...], i: int) -> int:
    """sides[i] / ‖sides‖."""
    rest = reduce(g.add, (g.power(a, 2) for j, a in enumerate(sides) if j != i))
    return g.apply("direction", sides[i], rest)


def kinked_power(g: "Graph", x: int, exponent: Fraction, signed: bool) -> int:
    """|x| to a positive power, times the sign of x if `signed`."""
    if exponent.denominator == 1 and exponent % 2 == signed:
        return g.power(x, int(exponent))
    if exponent == 1:
        return g.apply("abs", x)
    return g.apply("signed_power" if signed else "abs_power", x, value=exponent)


def _kinked_power_slope(g: "Graph", node: "Node", y: int) -> list[int]:
    (x,), p = node.args, node.value
    if p < 1:
        return [g.scale(p, g.mul(y, g.power(x, -1)))]
    return [g.scale(p, kinked_power(g, x, p - 1, signed=node.op == "abs_power"))]


def _max_slopes(g: "Graph", node: "Node", y: int) -> list[int]:
    side = g.apply("side", g.subtract(*node.args))
    return [g.add(g.number(HALF), g.scale(half, side)) for half in (HALF, -HALF)]


def _direction_slopes(g: "Graph", node: "Node", y: int) -> list[int]:
    a, rest = node.args
    inverse = _inverse_root(g, g.add(g.power(a, 2), rest))
    return [g.mul(_quadratic(g, 1, -1, y), inverse), g.scale(-HALF, g.mul(y, g.power(inverse, 2)))]


def _angle_slopes(g: "Graph", node: "Node", y: int) -> list[int]:
    a, b = node.args
    return [g.apply("inversion", b, a), g.scale(-1, g.apply("inversion", a, b))]


def _inversion_slopes(g: "Graph", node: "Node", y: int) -> list[int]:
    other = g.apply("inversion", *node.args[::-1])
    return [g.subtract(g.power(other, 2), g.power(y, 2)), g.scale(-2, g.mul(y, other))]


def _bell_slope(g: "Graph", node: "Node", y: int) -> list[int]:
    return [g.scale(-1, g.mul(y, g.apply("tanh", g.scale(HALF, *node.args))))]


def _piecewise_slope(g: "Graph", node: "Node", y: int) -> list[int]:
    order = node.value.order + 1
    if node.op == "table":
        order = min(order, 2)
    return [g.apply(node.op, *node.args, value=replace(node.value, order=order))]


Rule = Callable[["Graph", "Node", int], list[int]]


def _named(op: str) -> Rule:
    return lambda g, node, y: [g.apply(op, *node.args)]


# Every other function: the partial derivatives of y, the node, in the order of its arguments.
RULES: dict[str, Rule] = {
    "softplus": _named("logistic"),  # log(1 + eˣ)
    "logistic": _named("bell"),  # 1/(1 + e⁻ˣ)
    "bell": _bell_slope,  # logistic(x) · logistic(−x)
    "atan2": _angle_slopes,
    "atan_ratio": _angle_slopes,  # atan(a/b)
    "inversion": _inversion_slopes,  # a/(a² + b²)
    "norm": lambda g, node, y: [direction(g, node.args, i) for i in range(len(node.args))],
    "direction": _direction_slopes,  # a/√(a² + rest) for rest ≥ 0: anything in [−1, 1] at 0/0
    "abs": _named("side"),
    "abs_power": _kinked_power_slope,  # |x|ᵖ
    "signed_power": _kinked_power_slope,  # sign(x) · |x|ᵖ
    "max": _max_slopes,
    "side": _named("impulse"),  # the slope of abs: anything in [−1, 1] at 0
    "sign": _named("impulse"),  # the same values, in the equations themselves
    "impulse": _named("impulse"),  # 0, but unknown at 0
    "curve": lambda g, node, y: [g.number(1), g.number(0)],  # its first argument: see curves.py
    "table": _piecewise_slope,
    "signal": _piecewise_slope,
}
