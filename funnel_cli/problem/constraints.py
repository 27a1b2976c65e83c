"""The `constraints` key: from inequalities as written to labelled, smooth, single sides."""

import ast
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise

import sympy as sp

from funnel_cli.problem import caps
from funnel_cli.problem.document.schema import WindowSection
from funnel_cli.problem.language.corners import Box
from funnel_cli.problem.language.evaluation import Evaluator
from funnel_cli.problem.language.matrices import entrywise
from funnel_cli.problem.language.parsing import Syntax, parse
from funnel_cli.problem.language.smoothing import Side, smooth_sides
from funnel_cli.problem.reader import Reader
from funnel_cli.problem.types import TIME, Constraint
from funnel_cli.problem.wording import Mistake, quoted


def read_constraints(
    written: Sequence[str | WindowSection], reader: Reader
) -> tuple[Constraint, ...]:
    export, box = reader.scope.algebra.export, Box(reader.scope.algebra, reader.ranges)
    constraints: list[Constraint] = []
    for key, place, text, during in _inequalities(written, reader):
        with reader.blaming(place):
            for label, side in _labelled_sides(Evaluator(reader.scope, parse(text)), box):
                if during:
                    label += f" during [{during[0]:g}, {during[1]:g}]"
                excess, margin = export(side.excess), export(side.margin)
                constraints.append(Constraint(label, key, excess, margin, during))
                if len(constraints) > caps.CONSTRAINTS:
                    raise Mistake(
                        f"takes the problem past the limit of {caps.CONSTRAINTS:,} single "
                        "inequalities. Use fewer; each abs in a sum doubles its count."
                    )
    return tuple(constraints)


def _inequalities(
    written: Sequence[str | WindowSection], reader: Reader
) -> Iterator[tuple[str, str, str, tuple[float, float] | None]]:
    """Each item's key, then the key, the text and the window of each inequality in it."""
    for i, item in enumerate(written):
        key = f"constraints.{i}"
        if isinstance(item, str):
            yield key, key, item, None
            continue
        during = None if item.during is None else _window(f"{key}.during", item.during, reader)
        if isinstance(item.require, str):
            yield key, f"{key}.require", item.require, during
        else:
            for j, text in enumerate(item.require):
                yield key, f"{key}.require.{j}", text, during


def _window(key: str, written: object, reader: Reader) -> tuple[float, float]:
    with reader.blaming(key):
        start, end = map(reader.scope.algebra.rounded, reader.pair(key, written, "[start, end]"))
    if start > end:
        raise reader.error(key, f"is [{start:g}, {end:g}]. Give the earlier time first.")
    return start, end


def _labelled_sides(evaluator: Evaluator, box: Box) -> Iterator[tuple[str, Side]]:
    algebra = evaluator.algebra
    for small, large in _links(evaluator.syntax):
        lower, upper = evaluator.value(small), evaluator.value(large)
        excesses = entrywise(algebra.sub, "compares", lower, upper)
        _check_variables(evaluator, list(excesses.flat), box)
        # A label leads with what varies, and otherwise keeps the order in which it was written.
        fixed = [not _variables(box, side.flat) for side in (lower, upper)]
        flipped = fixed[0] if any(fixed) else large.col_offset < small.col_offset
        for i, excess in enumerate(excesses.flat):
            for corner, case in box.worst_cases(excess):
                sides = list(islice(smooth_sides(algebra, case), caps.CONSTRAINTS + 1))
                labels = _labels(evaluator.syntax, small, large, flipped, sides)
                notes = [f"entry {i}"] * (excesses.size > 1)
                notes += [f"{p} = {float(algebra.value(e)):g}" for p, e in corner.items()]
                note = f" ({', '.join(notes)})" if notes else ""
                yield from zip((label + note for label in labels), sides, strict=True)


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


def _variables(box: Box, entries: Iterable[sp.Expr]) -> set[sp.Symbol]:
    return {v for e in entries for v in box.algebra.facts(e).variables if v not in box.ranges}


def _check_variables(evaluator: Evaluator, excesses: list[sp.Expr], box: Box) -> None:
    symbols = _variables(box, excesses) - {TIME}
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
