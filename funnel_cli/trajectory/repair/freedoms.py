"""What repair may change besides the samples in between: the two ends, and the duration."""

import numpy as np

from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array, Mask

STRETCH = 0.05  # the default share by which the horizon may grow


def unreachable(problem: Problem) -> Mask:
    """(nx,): the states that no input acts on, directly or through other states."""
    nx, depends = problem.nx, problem.f.depends
    reached = depends[:, nx : nx + problem.nu].any(axis=1)
    for _ in range(nx):
        reached = reached | depends[:, :nx] @ reached
    return ~reached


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
