"""`interp(x, xs, ys)`: straight between a table's points, and level beyond its ends."""

from functools import partial
from itertools import pairwise

import sympy as sp

from funnel_cli.problem import caps
from funnel_cli.problem.language.exact_arithmetic import Algebra
from funnel_cli.problem.language.matrices import Value, as_vector, entrywise, shapes
from funnel_cli.problem.language.scalar_functions import looked_up
from funnel_cli.problem.wording import Mistake


def interp(algebra: Algebra, x: Value, xs: Value, ys: Value) -> Value:
    xs, ys = as_vector(xs), as_vector(ys)
    if xs.ndim != 1 or xs.shape != ys.shape or not 2 <= len(xs) <= caps.TABLE_POINTS:
        raise Mistake(
            f"gives interp a table of {shapes(xs, ys)}. Write interp(x, xs, ys), with two lists "
            f"of the same length, from 2 up to the limit of {caps.TABLE_POINTS:,}."
        )
    _check_order(algebra, list(xs))
    return entrywise(partial(_entry, algebra, (*xs, *ys)), "takes interp of", x)


def _entry(algebra: Algebra, table: tuple[sp.Expr, ...], x: sp.Expr) -> sp.Expr:
    return looked_up(algebra, x, *table)


def _check_order(algebra: Algebra, points: list[sp.Expr]) -> None:
    if any(algebra.value(point) is None for point in points):
        raise Mistake(
            "gives interp a table whose points vary or are uncertain. Write interp(x, xs, ys) "
            "with constant xs; to move the table, shift or scale x."
        )
    for before, after in pairwise(points):
        if algebra.sign(algebra.sub(after, before)) <= 0:
            raise Mistake(
                f"gives interp a table whose points are out of order: {algebra.rounded(after):g} "
                f"comes after {algebra.rounded(before):g}. List xs in strictly increasing order."
            )
