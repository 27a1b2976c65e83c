"""The `constraints` key: from inequalities as written to labelled, smooth, single sides."""

import ast
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import sympy as sp

from funnel_cli.problem import caps
from funnel_cli.problem.language.evaluation import Evaluator
from funnel_cli.problem.language.matrices import entrywise
from funnel_cli.problem.language.parsing import Syntax, parse
from funnel_cli.problem.language.smoothing import Side, smooth_sides
from funnel_cli.problem.reader import Reader
from funnel_cli.problem.types import TIME, Constraint
from funnel_cli.problem.wording import Mistake, quoted


def read_constraints(written: Sequence[str], reader: Reader) -> tuple[Constraint, ...]:
    export = reader.scope.algebra.export
    constraints: list[Constraint] = []
    for i, text in enumerate(written):
        key = f"constraints.{i}"
        with reader.blaming(key):
            for label, side in _labelled_sides(Evaluator(reader.scope, parse(text))):
                constraints.append(Constraint(label, key, export(side.excess), export(side.margin)))
                if len(constraints) > caps.CONSTRAINTS:
                    raise Mistake(
                        f"takes the problem past the limit of {caps.CONSTRAINTS:,} single "
                        "inequalities. Use fewer; each abs in a sum doubles its count."
                    )
    return tuple(constraints)


def _labelled_sides(evaluator: Evaluator) -> Iterator[tuple[str, Side]]:
    algebra = evaluator.algebra
    for small, large in _links(evaluator.syntax):
        lower, upper = evaluator.value(small), evaluator.value(large)
        excesses = entrywise(algebra.sub, "compares", lower, upper)
        _check_variables(evaluator, list(excesses.flat))
        # A label leads with what varies, and otherwise keeps the order in which it was written.
        fixed = [all(algebra.value(e) is not None for e in side.flat) for side in (lower, upper)]
        flipped = fixed[0] if any(fixed) else large.col_offset < small.col_offset
        for i, excess in enumerate(excesses.flat):
            sides = list(islice(smooth_sides(algebra, excess), caps.CONSTRAINTS + 1))
            labels = _labels(evaluator.syntax, small, large, flipped, sides)
            entry = f" (entry {i})" if excesses.size > 1 else ""
            yield from zip((label + entry for label in labels), sides, strict=True)


def _links(syntax: Syntax) -> list[tuple[ast.expr, ast.expr]]:
    """The smaller and the larger side of each link in a chain like `0 <= v <= 2`."""
    root = syntax.root
    if not isinstance(root, ast.Compare):
        raise Mistake(
            f"is {quoted(syntax.source)}, which is not an inequality. Write one like 0 <= v <= 2. "
            "Inside a YAML [list], put a constraint that has a comma in quotes."
        )
    if any(isinstance(op, ast.Eq | ast.NotEq) for op in root.ops):
        raise Mistake(
            "has an equality or a !=, which a funnel cannot keep: it has width in every "
            "direction. Write an inequality, such as abs(x - 1) <= 0.1."
        )
    return [
        (left, right) if isinstance(op, ast.Lt | ast.LtE) else (right, left)
        for op, (left, right) in zip(
            root.ops, pairwise([root.left, *root.comparators]), strict=True
        )
    ]


def _check_variables(evaluator: Evaluator, excesses: list[sp.Expr]) -> None:
    symbols = {v for e in excesses for v in evaluator.algebra.facts(e).variables} - {TIME}
    if not symbols:
        raise Mistake(
            "has a comparison with no state or input in it, which feedback cannot affect. "
            "Remove it, or check its names."
        )
    for name in sorted(symbol.name for symbol in symbols):
        if evaluator.scope.declared[name] == "disturbance":
            raise Mistake(
                f"depends on the disturbance {quoted(name)}. Use only t, states and inputs; "
                "to change a disturbance's size, scale it in the dynamics."
            )


def _labels(
    syntax: Syntax, small: ast.expr, large: ast.expr, flipped: bool, sides: list[Side]
) -> list[str]:
    lower, upper = syntax.text(small), syntax.text(large)
    whole = f"{upper} >= {lower}" if flipped else f"{lower} <= {upper}"
    guards = [side.is_guard for side in sides]
    called = syntax.text(small.func) if isinstance(small, ast.Call) else ""
    if guards == [False, False] and called == "abs" and isinstance(small, ast.Call):
        inner = syntax.text(small.args[0])
        is_sum = isinstance(large, ast.BinOp) and isinstance(large.op, ast.Add | ast.Sub)
        negated = f"-({upper})" if is_sum or upper[0] in "+-" else f"-{upper}"
        return [f"{inner} <= {upper}", f"{inner} >= {negated}"]
    if guards == [False, True]:
        return [whole, f"{upper} >= 0" if called == "norm" else f"{whole} (bound >= 0)"]
    return [whole] if len(sides) == 1 else [f"{whole} (side {i + 1})" for i in range(len(sides))]
