"""The meaning of a syntax tree: a walk that knows each allowed node and runs nothing."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import sympy as sp

from funnel_cli.problem import caps
from funnel_cli.problem.language import inverse, matrices, tables
from funnel_cli.problem.language.exact_arithmetic import Algebra
from funnel_cli.problem.language.matrices import Value, array, entrywise, shapes
from funnel_cli.problem.language.parsing import Syntax, too_deep
from funnel_cli.problem.language.scalar_functions import SCALAR_FUNCTIONS, extreme, power
from funnel_cli.problem.types import TIME
from funnel_cli.problem.wording import Mistake, listed, quoted, suggestion


def _extreme(name: str, algebra: Algebra, *values: Value) -> Value:
    if len(values) == 1:
        return array(extreme(algebra, name, tuple(values[0].flat)))
    return entrywise(lambda *args: extreme(algebra, name, args), f"takes {name} of", *values)


# Name → its number of arguments (None: any), and what it does.
ARRAY_FUNCTIONS: dict[str, tuple[int | None, Callable[..., Value]]] = {
    "cross": (2, matrices.cross),
    "dot": (2, matrices.dot),
    "diag": (None, matrices.diag),
    "transpose": (1, matrices.transpose),
    "norm": (1, matrices.norm),
    "inv": (1, inverse.inv),
    "solve": (2, inverse.solve),
    "interp": (3, tables.interp),
    "min": (None, partial(_extreme, "min")),
    "max": (None, partial(_extreme, "max")),
}
FUNCTIONS = {**SCALAR_FUNCTIONS, **ARRAY_FUNCTIONS}
_NOT_BUILT_IN = {
    "e": "Write exp(1) for Euler's number, or declare it.",
    **dict.fromkeys(["inf", "infinity", "nan"], "Numbers must be finite: leave out an open bound."),
}


@dataclass
class Scope:
    """The names of a problem. A declared name hides a built-in one from the first line on."""

    algebra: Algebra
    declared: Mapping[str, str]  # name → "state", "parameter", …
    values: dict[str, Value] = field(default_factory=dict)  # those defined so far
    used: set[str] = field(default_factory=set)
    # By their text, because output pasted from a computer algebra system repeats itself a lot.
    evaluated: dict[str, Value] = field(default_factory=dict)

    def lookup(self, name: str) -> Value:
        self.used.add(name)
        if name in self.values:
            return self.values[name]
        if name in self.declared:
            raise Mistake(
                f"uses the {self.declared[name]} {quoted(name)} before it is defined. Parameters "
                "may use earlier parameters, and definitions may also use earlier definitions."
            )
        pi = self.algebra.pi
        built_in = {"t": TIME, "pi": pi, "π": pi, "deg": pi / 180}
        if name in built_in:
            return array(built_in[name])
        if name in FUNCTIONS:
            raise Mistake(f"uses the function {name} with no argument. Write {name}(...).")
        remedy = _NOT_BUILT_IN.get(name.lower(), "Declare it as a variable or in parameters.")
        remedy = suggestion(name, [*built_in, *self.declared], remedy)
        raise Mistake(f"uses {quoted(name)}, which is not declared. {remedy}")


@dataclass(frozen=True)
class Evaluator:
    scope: Scope
    syntax: Syntax

    def __post_init__(self) -> None:
        self.algebra.spend(1 + len(self.syntax.tokens) // 5)

    @property
    def algebra(self) -> Algebra:
        return self.scope.algebra

    def value(self, node: ast.expr, depth: int = 0) -> Value:
        if depth > caps.DEPTH:
            raise too_deep()
        text, evaluated = self.syntax.excerpt(node), self.scope.evaluated
        if text not in evaluated:
            evaluated[text] = self._evaluate(node, depth + 1)
        return evaluated[text]

    def _evaluate(self, node: ast.expr, depth: int) -> Value:
        self.algebra.spend(1)
        match node:
            case ast.Name():
                leaf = self.syntax.leaf(node)
                if isinstance(leaf, str):
                    return self.scope.lookup(leaf)
                return array(self.algebra.checked(sp.Rational(leaf.numerator, leaf.denominator)))
            case ast.UnaryOp(op=op, operand=operand):
                value = self.value(operand, depth)
                return entrywise(self.algebra.neg, "", value) if type(op) is ast.USub else value
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node, depth)
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                return self._power(self.value(left, depth), self.value(right, depth))
            case ast.BinOp():
                return self._product(node, depth)
            case ast.List(elts=items):
                return matrices.stack([self.value(item, depth) for item in items])
            case ast.Call():
                return self._call(node, depth)
            case ast.Subscript():
                return self._subscript(node, depth)
        text = quoted(self.syntax.text(node))
        if isinstance(node, ast.Compare):
            raise Mistake(f"has the comparison {text}. Each belongs on its own in constraints.")
        raise Mistake(f"has a stray comma in {text}. Write decimals as 0.5 and vectors as [a, b].")

    def _chain(
        self, node: ast.expr, operators: tuple[type, ...], depth: int
    ) -> list[tuple[type | None, Value]]:
        """The operands of `a + b - c …`, found by a loop: a pasted sum has hundreds."""
        links = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, operators):
            links.append((type(node.op), node.right))
            node = node.left
        return [(op, self.value(item, depth)) for op, item in [(None, node), *links[::-1]]]

    def _sum(self, node: ast.BinOp, depth: int) -> Value:
        terms = [
            entrywise(self.algebra.neg, "", term) if op is ast.Sub else term
            for op, term in self._chain(node, (ast.Add, ast.Sub), depth)
        ]
        for term in terms:
            # Adding a scalar to every entry is far more often a slip, such as `F/m - g`.
            if term.shape != terms[0].shape:
                raise Mistake(f"adds {shapes(terms[0], term)}. Make their shapes match.")
        return entrywise(self.algebra.add, "adds", *terms)

    def _product(self, node: ast.BinOp, depth: int) -> Value:
        factors: list[Value] = []
        for op, factor in self._chain(node, (ast.Mult, ast.Div, ast.MatMult), depth):
            if op is ast.MatMult:
                factors = [matrices.matmul(self.algebra, self._multiplied(factors), factor)]
            elif op is ast.Div:
                if factor.ndim == 2:
                    raise Mistake("divides by a matrix. Write solve(A, b) or inv(A) @ b.")
                factors.append(entrywise(lambda e: self.algebra.whole_power(e, -1), "", factor))
            else:
                factors.append(factor)
        return self._multiplied(factors)

    def _multiplied(self, factors: list[Value]) -> Value:
        arrays = [factor for factor in factors if factor.ndim]
        if len(arrays) > 1 and any(factor.ndim == 2 for factor in arrays):
            raise Mistake(f"multiplies {shapes(*arrays[:2])} with *. The matrix product is @.")
        if len(factors) == 1:
            return factors[0]
        return entrywise(self.algebra.mul, "multiplies", *factors)

    def _power(self, base: Value, exponent: Value) -> Value:
        if 2 in (base.ndim, exponent.ndim):
            raise Mistake("takes a power with a matrix. Write A @ A, or inv(A).")
        return entrywise(partial(power, self.algebra), "takes a power with", base, exponent)

    def _function_name(self, node: ast.expr) -> str:
        name = self.syntax.leaf(node) if isinstance(node, ast.Name) else None
        text = quoted(self.syntax.text(node))
        if not isinstance(name, str):
            raise Mistake(f'has no operator between {text} and "(". Write a product with *.')
        if name in self.scope.declared:
            raise Mistake(
                f"calls {text}, which is declared as a {self.scope.declared[name]}. Write a "
                "product with * and an index with [ ], or rename it to use the function."
            )
        if name not in FUNCTIONS:
            remedy = suggestion(name, FUNCTIONS, f"Use {listed(sorted(FUNCTIONS))}.")
            raise Mistake(f"calls {text}, which is not a supported function. {remedy}")
        return name

    def _call(self, node: ast.Call, depth: int) -> Value:
        name = self._function_name(node.func)
        count, function = FUNCTIONS[name]
        if not node.args or count not in (None, len(node.args)):
            raise Mistake(
                f"gives {name} {len(node.args)} arguments. Give it {count or 'at least 1'}."
            )
        args = [self.value(arg, depth) for arg in node.args]
        if name in ARRAY_FUNCTIONS:
            return function(self.algebra, *args)
        if any(arg.ndim == 2 for arg in args):
            raise Mistake(f"takes {name} of a matrix. Give it a scalar or a vector.")
        return entrywise(partial(function, self.algebra), f"takes {name} of", *args)

    def _subscript(self, node: ast.Subscript, depth: int) -> Value:
        value = self.value(node.value, depth)
        parts = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        index = tuple(self._index(part, depth) for part in parts)
        if not 0 < len(index) <= value.ndim or not all(map(_fits, index, value.shape)):
            raise Mistake(
                f"has {quoted(self.syntax.text(node))}, which is out of range for {shapes(value)}. "
                "Indices count from 0, and a slice stops before its end."
            )
        picked = value[index]
        return picked if isinstance(picked, np.ndarray) else array(picked)

    def _index(self, node: ast.expr, depth: int) -> int | slice:
        if isinstance(node, ast.Slice):
            bounds = (node.lower, node.upper, node.step)
            return slice(*(bound and self._index(bound, depth) for bound in bounds))
        value = self.value(node, depth)
        if value.ndim or not value.item().is_Integer:
            raise Mistake(f"has the index {quoted(self.syntax.text(node))}. Use a whole number.")
        return int(value.item())


def _fits(index: int | slice, length: int) -> bool:
    if isinstance(index, int):
        return -length <= index < length
    inside = all(abs(bound or 0) <= length for bound in (index.start, index.stop, index.step))
    return inside and index.step != 0 and bool(range(length)[index])
