"""What repair may change besides the samples in between: the two ends, and the duration."""

import numpy as np

from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.support.ellipsoids import distance
from funnel_cli.trajectory.scales import on_states

STRETCH = 0.05  # the default share by which the horizon may grow
# Beside the state that the exit holds tightest: how much any other matters at the end, at least,
# and at the start, where a funnel is far wider.
_UNNAMED, _AT_START = 0.01, 0.05
_FITTING = 0.95  # of the way from the exit's centre to its edge


def unreachable(problem: Problem) -> Mask:
    """(nx,): the states that no input acts on, directly or through other states."""
    nx, depends = problem.nx, problem.f.depends
    reached = depends[:, nx : nx + problem.nu].any(axis=1)
    for _ in range(nx):
        reached = reached | depends[:, :nx] @ reached
    return np.asarray(~reached)


def ends_to_hold(problem: Problem) -> list[Mask]:
    """(2, nx) each, from the strictest: both ends, the start, and neither.

    A state that no input reaches keeps its start and ends where the dynamics take it. Only the
    last choice lets its start go, for when that path strays too far from the samples.
    """
    alone = unreachable(problem)
    every, none = np.ones_like(alone), np.zeros_like(alone)
    both = [every, every if problem.repeat else ~alone]
    start = both if problem.repeat else [every, none]
    neither = [alone, alone if problem.repeat else none]
    return [np.array(ends) for ends in (both, start, neither, [none, none])]


def end_stakes(problem: Problem, scales: Array) -> Array:
    """(2, nx), up to 1: how much it matters that an end moves by a share of its scale."""
    stakes = np.outer([_AT_START, 1.0], np.ones(problem.nx))
    if problem.exit is not None:
        widths = np.sqrt(np.diag(on_states(problem, problem.exit)))
        tightness = scales[: problem.nx] / np.where(widths > 0, widths, np.inf)
        stakes[1] = np.maximum(tightness / tightness.max(), _UNNAMED)
    return stakes


def exit_fits(problem: Problem, end: Array, planned: Array) -> bool:
    """Whether a useful exit around this end fits in the one asked for, if any was."""
    if problem.exit is None:
        return True
    offset = problem.chart.error(end, planned)[list(problem.exit.states)]
    return distance(offset, problem.exit.matrix) < _FITTING


def clock_bound(problem: Problem, samples: Samples, scales: Array) -> str | None:
    """What ties the trajectory to its times, if anything does."""
    runs = np.ptp(samples.x, axis=0) > 1e-3 * scales[: problem.nx]
    clocks = [problem.states[i] for i in np.flatnonzero(unreachable(problem) & runs)]
    reasons = {
        "the dynamics depend on t": problem.f.depends[:, -1].any(),
        "a constraint depends on t": problem.g.depends[:, -1].any(),
        "a constraint has a time window": any(c.during for c in problem.constraints),
        "an obstacle moves": any(o.motion is not None for o in problem.obstacles),
        "there are gates": bool(problem.gates),
        "funnel.intervals lists times": isinstance(problem.intervals, tuple),
        f"{', '.join(clocks)} changes with time, whatever the inputs": bool(clocks),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def most_stretch(problem: Problem, samples: Samples, scales: Array) -> float:
    given = problem.trajectory.stretch
    return 0.0 if clock_bound(problem, samples, scales) else STRETCH if given is None else given
