"""Expressions as one straight-line program, with exact constants and symbolic derivatives.

A node is an index into `Graph.nodes`. Equal subexpressions share a node, and a node's arguments
come before it, so floats, intervals and Taylor series are all evaluated by one forward loop.
"""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

from funnel_cli.model.slope_rules import RULES, SLOPES

__all__ = ["BETTER", "BOTH", "RULES", "SLOPES", "WRITTEN", "Graph", "Node"]

# Which arguments of a "same" node to follow.
WRITTEN, BETTER, BOTH = slice(0, 1), slice(1, 2), slice(0, 2)


class Node(NamedTuple):
    op: str  # "number", "pi", "variable", "add", "mul", "power", "same", or in SLOPES or RULES
    args: tuple[int, ...] = ()
    value: Any = None  # the number, the variable's index, an exponent, or a function's own data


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

    def subtract(self, a: int, b: int) -> int:
        return self.add(a, self.scale(-1, b))

    def scale(self, factor: Fraction | int, a: int) -> int:
        return self.mul(self.number(factor), a)

    def power(self, a: int, exponent: int) -> int:
        if exponent < 0:
            return self.power(self.apply("reciprocal", a), -exponent)
        if exponent < 2:
            return a if exponent else self.one
        return self._node("power", (a,), exponent)

    def apply(self, function: str, *args: int, value: Any = None) -> int:
        if function not in SLOPES and function not in RULES:
            raise ValueError(f"{function} is not a supported function")
        return self._node(function, args, value)

    def same(self, written: int, better: int) -> int:
        """Two spellings of one function. Floats follow `better`, and enclosures intersect."""
        if written == better or not self.variables[written]:
            return written
        # The slopes hold each sign still, and two spellings then need not be one function.
        jumps = [
            any(self.nodes[n].op == "sign" for n in self.ancestors([a])) for a in (written, better)
        ]
        if any(jumps):
            return written if jumps[1] else better
        return self._node("same", (written, better))

    def slopes(self, n: int) -> list[int]:
        """The derivatives of a power or a function with respect to each of its arguments."""
        op, args, value = node = self.nodes[n]
        if op == "power":
            return [self.scale(value, self.power(args[0], value - 1))]
        return [SLOPES[op](self, args[0], n)] if op in SLOPES else RULES[op](self, node, n)

    def needs(self, n: int, spellings: slice = BOTH) -> tuple[int, ...]:
        op, args, _ = self.nodes[n]
        return args[spellings] if op == "same" else args

    def ancestors(self, outputs: Iterable[int], spellings: slice = BOTH) -> list[int]:
        """The nodes that `outputs` need, in an order in which they can be evaluated."""
        seen, stack = set(), list(outputs)
        while stack:
            n = stack.pop()
            if n not in seen:
                seen.add(n)
                stack.extend(self.needs(n, spellings))
        return sorted(seen)

    def substitute(self, outputs: list[int], changes: Mapping[int, int]) -> list[int]:
        """The outputs, with some nodes replaced by others.

        That may part two spellings, so where it touches either, only the better is kept.
        """
        changed = dict(changes)
        for n in self.ancestors(outputs):
            op, args, value = self.nodes[n]
            if n not in changed and not changed.keys().isdisjoint(args):
                args = tuple(changed.get(a, a) for a in args)
                changed[n] = args[1] if op == "same" else self._node(op, args, value)
        return [changed.get(n, n) for n in outputs]

    def differentiate(self, outputs: list[int], variable: int) -> list[int]:
        def d(n: int) -> int:
            return self._derivatives.get((n, variable), self.zero)

        for n in self.ancestors(o for o in outputs if variable in self.variables[o]):
            if variable in self.variables[n] and (n, variable) not in self._derivatives:
                self._derivatives[n, variable] = self._chain(n, [d(a) for a in self.nodes[n].args])
        return [d(n) for n in outputs]

    def _chain(self, n: int, rates: list[int]) -> int:
        """The derivative of a node, from those of its arguments."""
        op, args, _ = self.nodes[n]
        if op == "variable":
            return self.one
        if op == "sign":  # held constant; the checker's `Switches` bounds what that leaves out
            return self.zero
        if op in ("add", "same"):
            return (self.add if op == "add" else self.same)(*rates)
        slopes = args[::-1] if op == "mul" else self.slopes(n)
        if op == "max" and self.zero not in rates:  # the two slopes sum to one
            a, b = rates
            return self.same(
                self.add(b, self.mul(slopes[0], self.subtract(a, b))),
                self.add(a, self.mul(slopes[1], self.subtract(b, a))),
            )
        return reduce(self.add, map(self.mul, slopes, rates))
