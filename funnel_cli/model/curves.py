"""Finds sums that depend on one quantity alone, such as v + softplus(1 − v) or x − tanh(x).

Term by term such a sum is overestimated. Its values at the two ends and its slope do better.
"""

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.model.graph import Graph

MOST_STEPS = 100  # between the sum and the quantity
_JUMPING = ("sign", "signal")  # their slopes do not tell how far they move


def _source(g: Graph, total: int) -> int | None:
    """The nearest node through which all that varies in `total` passes, after two or more ways."""
    frontier, branched = {total}, False
    for _ in range(MOST_STEPS):
        if branched and len(frontier) == 1:
            return frontier.pop()
        op, args, _ = g.nodes[n := max(frontier)]
        if op in ("variable", *_JUMPING) or not (branched or op == "add"):
            break
        frontier = frontier - {n} | {a for a in args if g.variables[a]}
        branched |= len(frontier) > 1
    return None


def as_curve(g: Graph, total: int) -> int:
    """`total`, with a "curve" node as its second spelling if it depends on one quantity."""
    if not g.variables[total] or (source := _source(g, total)) is None:
        return total
    alone = Function(g, np.array(g.substitute([total], {source: g.variable(0)})), 1)
    return g.same(total, g.apply("curve", total, source, value=alone))
