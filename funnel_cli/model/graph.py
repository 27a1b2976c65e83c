"""Expressions as one straight-line program, with exact constants and symbolic derivatives.

A node is an index into `Graph.nodes`. Equal subexpressions share a node, and a node's arguments
come before it, so floats, intervals and Taylor series are all evaluated by one forward loop.
"""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, NamedTuple


class Node(NamedTuple):
    op: str  # "number", "pi", "variable", "add", "mul", "power", or a key of SLOPES
    args: tuple[int, ...] = ()
    value: Any = None  # the number, the variable's index, or the integer exponent (≥ 2)


class Graph:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.variables: list[frozenset[int]] = []  # those that each node depends on
        self._known: dict[Node, int] = {}
        self._derivatives: dict[tuple[int, int], int] = {}
        self.zero = self.number(0)
        self.one = self.number(1)

    def _node(self, op: str, args: tuple[int, ...] = (), value: Any = None) -> int:
        node = Node(op, args, value)
        if node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
            own = frozenset([value] if op == "variable" else [])
            self.variables.append(own.union(*(self.variables[a] for a in args)))
        return self._known[node]

    def _exact(self, a: int) -> Fraction | None:
        return self.nodes[a].value if self.nodes[a].op == "number" else None

    def number(self, value: Fraction | int) -> int:
        return self._node("number", value=Fraction(value))

    def pi(self) -> int:
        return self._node("pi")

    def variable(self, index: int) -> int:
        return self._node("variable", value=index)

    def add(self, a: int, b: int) -> int:
        x, y = self._exact(a), self._exact(b)
        if x is not None and y is not None:
            return self.number(x + y)
        if x == 0 or y == 0:
            return b if x == 0 else a
        return self._node("add", (min(a, b), max(a, b)))

    def mul(self, a: int, b: int) -> int:
        x, y = self._exact(a), self._exact(b)
        if x is not None and y is not None:
            return self.number(x * y)
        if x == 0 or y == 0:
            return self.zero
        if x == 1 or y == 1:
            return b if x == 1 else a
        if a == b:
            return self.power(a, 2)  # an interval square is tighter than a product
        return self._node("mul", (min(a, b), max(a, b)))

    def scale(self, factor: Fraction | int, a: int) -> int:
        return self.mul(self.number(factor), a)

    def power(self, a: int, exponent: int) -> int:
        if exponent < 0:
            return self.power(self.apply("reciprocal", a), -exponent)
        if exponent < 2:
            return a if exponent else self.one
        return self._node("power", (a,), exponent)

    def apply(self, function: str, a: int) -> int:
        if function not in SLOPES:
            raise ValueError(f"{function} is not a supported smooth function")
        return self._node(function, (a,))

    def slope(self, n: int) -> int:
        """The derivative of a one-argument node with respect to that argument."""
        op, (a,), value = self.nodes[n]
        if op == "power":
            return self.scale(value, self.power(a, value - 1))
        return SLOPES[op](self, a, n)

    def ancestors(self, outputs: Iterable[int]) -> list[int]:
        """The nodes that `outputs` need, in an order in which they can be evaluated."""
        seen, stack = set(), list(outputs)
        while stack:
            n = stack.pop()
            if n not in seen:
                seen.add(n)
                stack.extend(self.nodes[n].args)
        return sorted(seen)

    def differentiate(self, outputs: list[int], variable: int) -> list[int]:
        def d(n: int) -> int:
            return self._derivatives.get((n, variable), self.zero)

        for n in self.ancestors(o for o in outputs if variable in self.variables[o]):
            if variable not in self.variables[n] or (n, variable) in self._derivatives:
                continue
            op, args, _ = self.nodes[n]
            if op == "variable":
                result = self.one
            elif op == "add":
                result = self.add(d(args[0]), d(args[1]))
            elif op == "mul":
                result = self.add(self.mul(d(args[0]), args[1]), self.mul(args[0], d(args[1])))
            else:
                result = self.mul(self.slope(n), d(args[0]))
            self._derivatives[n, variable] = result
        return [d(n) for n in outputs]


def _quadratic(g: Graph, constant: int, sign: int, x: int) -> int:
    """constant + sign · x²."""
    return g.add(g.number(constant), g.scale(sign, g.power(x, 2)))


def _inverse_root(g: Graph, x: int) -> int:
    return g.power(g.apply("sqrt", x), -1)


# dy/dx for y = function(x). Taking slopes again and again reaches finitely many nodes,
# which the Taylor arithmetic relies on.
SLOPES: dict[str, Callable[[Graph, int, int], int]] = {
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
