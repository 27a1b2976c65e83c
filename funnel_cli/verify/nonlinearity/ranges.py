"""The range of f(t, z̄, w) − f(t, z̄, 0), for a disturbance whose slope says far too much.

0.25 sin(6w) has slopes up to 1.5 and never exceeds 0.25.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.verify.arithmetic.elementary import INTERVALS, columns_of, gather
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.nominal.timeline import Timeline

MOST_BOXES = 64  # into which the cube of w is cut


class _Change(NamedTuple):
    """An expression without w and with it, and their difference, in which z̄'s own terms cancel."""

    calm: Interval
    disturbed: Interval
    difference: Interval | None  # None: the expression does not hold w


def _difference(op: str, args: list[_Change], plain: Interval) -> Interval | None:
    if all(a.difference is None for a in args):
        return None
    if op not in ("add", "mul", "same"):
        return plain
    a, b = args
    da, db = (Interval(0.0) if x.difference is None else x.difference for x in args)
    if op == "mul":
        return plain.meet(da * b.disturbed + a.calm * db)
    return plain.meet(da + db if op == "add" else da.meet(db))


def _rule(op: str) -> Callable[..., _Change]:
    def apply(*given: Any) -> _Change:
        args = [a for a in given if isinstance(a, _Change)]
        calm, disturbed = (
            INTERVALS[op](*[a[i] for a in args], *given[len(args) :]) for i in (0, 1)
        )
        return _Change(calm, disturbed, _difference(op, args, disturbed - calm))

    return apply


def disturbance_range(f: Function, timeline: Timeline, entries: Indices) -> Array:
    """(pieces, rows): bounds on the change in f, as those entries of z leave 0 for [−1, 1].

    f must hold no sign, and be defined for all such values.
    """
    cuts = 2 ** int(np.log2(MOST_BOXES) // len(entries))
    low = np.array(list(product(np.arange(cuts) * 2 / cuts - 1, repeat=len(entries))))
    calm = [*columns_of(timeline.span_path[..., None, :]), timeline.span_times[..., None]]
    variables = [_Change(value, value, None) for value in calm]
    for j, start in zip(entries, low.T, strict=True):
        w = Interval(start, start + 2 / cuts)
        variables[j] = _Change(Interval(0.0), w, w)
    changes = f.evaluate({op: _rule(op) for op in INTERVALS}, variables)
    differences = [Interval(0.0) if c.difference is None else c.difference for c in changes]
    batch = (*timeline.span_times.shape, len(low))
    return gather(differences, batch, f.shape).hull((1, 2)).magnitude
