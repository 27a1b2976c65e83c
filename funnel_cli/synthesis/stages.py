"""The stage of each node. A block may link neighbouring stages only, for the banded solver."""

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices, locate


def stages(problem: Problem, t: Array) -> Indices:
    """One node a stage, with two exceptions.

    Nodes closer together than a controller's memory share stages, and a lap is folded in two so
    that its ends meet.
    """
    stage = np.arange(len(t))
    if problem.controller:
        remembered = locate(t, t - problem.controller.age * (1 + 1e-9) - 64 * np.spacing(np.abs(t)))
        for k in range(1, len(t)):
            stage[k] = stage[min(remembered[k], k - 1)] + 1
    return np.minimum(stage, stage[-1] - stage) if problem.repeat else stage


def slots(problem: Problem, count: int) -> Indices:
    """Which Q and Y each of `count` nodes has: a lap's last node has its first node's."""
    return np.arange(count) % (count - problem.repeat)
