"""What a limit on both states and inputs sees: the state now, and an input computed earlier.

    (η(t), u(t) − ū(t)) = (η(s), y(s)) + (η(t) − η(s), k + a)

The first pair lies in P(s), so the input still follows the state. The second is small with τ.
"""

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.verify.arithmetic.elementary import enclose
from funnel_cli.verify.arithmetic.interval import Interval, plus_minus
from funnel_cli.verify.digital.memory import Memory, over_ranges
from funnel_cli.verify.nominal.timeline import Timeline


def drift(memory: Memory, timeline: Timeline, rows: Indices, widths: Array, rest: Array) -> Array:
    """(pieces, rows): at least |η(t) − η(s)|, steps aside.

    `widths` (pieces, nx+nu) bound the errors in x and u, and `rest` (pieces, nx) is d̄.
    """
    problem, t, path = memory.problem, timeline.span_times, timeline.span_path
    widths = np.pad(widths, [(0, 0), (0, problem.nw)], constant_values=1)[:, None]
    f = problem.f[rows]
    change = (enclose(f, t, path + plus_minus(widths)) - enclose(f, t, path)).hull(1)
    speed = (Interval(change.magnitude) + rest[:, rows]).hi
    fastest = over_ranges(np.maximum, speed, *memory.recalled(memory.pieces, memory.pieces[:-1]))
    return (Interval(fastest) * memory.age).hi


def weights(problem: Problem, seen: Indices) -> tuple[int, int, int]:
    """Of each state's drift, of k, and of each input's a: their reciprocals sum to one at most."""
    states = int(np.sum(seen < problem.nx))
    return 2 * states, 4, 4 * (len(seen) - states)
