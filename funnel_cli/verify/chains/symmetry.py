"""The moves that change nothing in a problem: a whole turn of an angle, a shift, another clock."""

from fractions import Fraction
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

from funnel_cli.model.function import Function
from funnel_cli.model.graph import WRITTEN, Node
from funnel_cli.problem.types import Problem

_REMEMBERED = 4096  # answers: a library asks the same of a funnel for every pair that it is in
_ODD = ("reciprocal", "sin", "tan", "asin", "atan", "sinh", "tanh", "asinh", "atanh")
_EVEN = ("cos", "cosh", "abs")


class Change(NamedTuple):
    """What a whole turn of one variable does to an expression e: it becomes sign·e + π·advance."""

    sign: int
    advance: Fraction = Fraction(0)


_SAME = Change(1)


def periodic(problem: Problem, state: int) -> bool:
    """True only if adding 2π to this state changes no dynamics, constraint or obstacle."""
    return aperiodic_part(problem, state) is None


@lru_cache(_REMEMBERED)
def aperiodic_part(problem: Problem, state: int) -> str | None:
    """In words, the first thing that a whole turn of this state may change."""
    for name, same in zip(problem.states, _unchanged(problem.f, state), strict=True):
        if not same:
            return f'the derivative of "{name}"'
    for constraint, same in zip(problem.constraints, _unchanged(problem.g, state), strict=True):
        if not same:
            return f"the constraint {constraint.label}"
    # An obstacle repeats with every turn of an angle, and of nothing else.
    return None if state in problem.angles else _obstacle_on(problem, state)


@lru_cache(_REMEMBERED)
def placed_part(problem: Problem, state: int) -> str | None:
    """In words, the first constraint or obstacle that a shift along this state would change."""
    return _constraint_on(problem, state) or _obstacle_on(problem, state)


@lru_cache(_REMEMBERED)
def timed_part(problem: Problem) -> str | None:
    """The same for a change of clock. Windows and gates belong to the manoeuvre, and go with it."""
    return _constraint_on(problem, -1) or next(
        (o.label for o in problem.obstacles if o.motion), None
    )


def _constraint_on(problem: Problem, variable: int) -> str | None:
    holding = compress(problem.constraints, problem.g.depends[:, variable])
    return next((f"the constraint {constraint.label}" for constraint in holding), None)


def _obstacle_on(problem: Problem, state: int) -> str | None:
    return next((o.label for o in problem.obstacles if state in o.states), None)


def _unchanged(function: Function, variable: int) -> list[bool]:
    """For each entry, whether the rules of `_change` show it to have the period 2π."""
    graph, outputs = function.graph, function.outputs.ravel().tolist()
    changes: dict[int, Change | None] = {}
    for n in graph.ancestors(outputs, WRITTEN):
        node, args = graph.nodes[n], graph.needs(n, WRITTEN)
        known = [change for a in args if (change := changes[a]) is not None]
        if node.op == "variable":
            changes[n] = Change(1, Fraction(2)) if node.value == variable else _SAME
        elif len(known) < len(args):
            changes[n] = None
        else:
            changes[n] = _change(node, known, [graph.nodes[a] for a in args])
    return [changes[n] == _SAME for n in outputs]


def _change(node: Node, changes: list[Change], operands: list[Node]) -> Change | None:
    """A node's change, given its operands'. None where no rule applies."""
    if all(change == _SAME for change in changes):
        return _SAME
    a, b = changes[0], changes[-1]
    if node.op == "same":
        return a
    if node.op == "add":
        return Change(a.sign, a.advance + b.advance) if a.sign == b.sign else None
    if node.op == "mul":
        for factor, other in zip(operands, (b, a), strict=True):
            if factor.op == "number":
                return Change(other.sign, other.advance * factor.value)
        return None if a.advance or b.advance else Change(a.sign * b.sign)
    if node.op in ("sin", "cos", "tan") and a.advance.denominator == 1:
        half_turns = 0 if node.op == "tan" else a.advance.numerator % 2
        return Change((-1) ** half_turns * (1 if node.op == "cos" else a.sign))
    if a.advance:
        return None
    if node.op == "power":
        return Change(a.sign**node.value)
    return _SAME if node.op in _EVEN else a if node.op in _ODD else None
