"""The times at which the limits want Q to turn: gates, the ends of windows, and pinches."""

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, locate
from funnel_cli.trajectory.nominal import Nominal

PROBES = 2049
PINCH = 0.25  # a margin that falls to this share of those a node's spacing away needs a node
NEAR = 0.37  # of an interval: a node this close to a landmark moves to it
TOO_NEAR = 0.02  # of an interval: a landmark this close to another, or to an end, gets no node


def with_landmarks(problem: Problem, nominal: Nominal, nodes: Array) -> Array:
    """The nodes, with one moved to each landmark, or added there."""
    times = [gate.at for gate in problem.gates]
    times += [end for c in problem.constraints for end in c.during or ()]
    times += _pinches(problem, nominal, np.diff(nodes).mean()).tolist()
    fixed, free = nodes[[0, -1]], nodes[1:-1]
    for time in times:
        step = np.diff(nodes)[locate(nodes, np.array(time))]
        if nodes[0] < time < nodes[-1] and np.abs(fixed - time).min() > TOO_NEAR * step:
            fixed, free = np.append(fixed, time), free[np.abs(free - time) > NEAR * step]
    return np.union1d(fixed, free)


def _pinches(problem: Problem, nominal: Nominal, spacing: float) -> Array:
    """Where a limit on the states that changes with t closes in sharply, and opens again."""
    depends = problem.g.depends
    rows = np.flatnonzero(depends[:, -1] & ~depends[:, problem.nx : -1].any(axis=1))
    g, t = problem.g[rows], np.linspace(nominal.start, nominal.end, PROBES)
    margin = -g(t, nominal.point(t, problem.nw))
    k, row = np.nonzero((margin[1:-1] < margin[:-2]) & (margin[1:-1] <= margin[2:]))
    apart = int(np.ceil(spacing / (t[1] - t[0])))
    around = margin[np.clip(k + 1 + np.array([[-apart], [apart]]), 0, PROBES - 1), row]
    return t[k + 1][margin[k + 1, row] < PINCH * around.min(axis=0)]
