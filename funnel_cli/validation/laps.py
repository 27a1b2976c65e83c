"""A funnel that repeats, laid out lap after lap as one that ends."""

from dataclasses import replace

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, wrap
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.validation.loop import Loop

LAPS = 3
TIME_CONSTANTS = 5  # of its slowest pole, for which an equilibrium is flown
MOST_SEGMENTS = 1_000_000


def is_steady(funnel: Funnel) -> bool:
    """Whether it holds an equilibrium: nothing about it changes, ever."""
    x, u = funnel.nominal.x, funnel.nominal.u
    same = all((array == array[0]).all() for array in (funnel.Q, funnel.Y, x[-1], u[-1]))
    return funnel.problem.repeat and same and not (x[:-1].any() or u[:-1].any())


def default_laps(funnel: Funnel) -> float:
    """An equilibrium's horizon means nothing, so its flight is timed by the closed loop."""
    if not is_steady(funnel):
        return LAPS if funnel.problem.repeat else 1
    slowest = np.abs(np.linalg.eigvals(Loop.at(funnel, funnel.t[:1]).linearised).real).min()
    return float(np.clip(TIME_CONSTANTS / max(slowest * funnel.nominal.duration, 1e-9), 1e-3, 1e6))


def each_lap(funnel: Funnel, t: Array, laps: float) -> Array:
    """Times of the first lap, and the same in every later one."""
    return (t + np.arange(np.ceil(laps))[:, None] * (funnel.t[-1] - funnel.t[0])).ravel()


def unrolled(funnel: Funnel, laps: float) -> Funnel:
    """Angles go on winding and a quaternion keeps its side, as they do on the vehicle."""
    problem, nominal = funnel.problem, funnel.nominal
    if not problem.repeat:
        if laps != 1:
            raise InputError("this funnel does not repeat, so it has no laps. Leave out --laps.")
        return funnel
    problem, end = replace(problem, repeat=False), funnel.t[0] + laps * nominal.duration
    if is_steady(funnel) and 0 < laps < np.inf:
        t = np.array([funnel.t[0], end])
        resting = Nominal(t, nominal.x[-1:, :1], nominal.u[-1:, :1])
        return replace(
            funnel, problem=problem, nominal=resting, t=t, Q=funnel.Q[:2], Y=funnel.Y[:2]
        )
    most = max(LAPS, MOST_SEGMENTS // max(len(nominal.breaks), len(funnel.t)))
    if laps not in range(1, most + 1):
        raise InputError(f"the number of laps is {laps:g}. Give a whole one from 1 to {most}.")
    t, Q, Y = funnel.t.copy(), funnel.Q, funnel.Y
    if (Q[-1] == Q[0]).all() and (Y[-1] == Y[0]).all():
        t, Q, Y = t[:-1], Q[:-1], Y[:-1]
    else:  # it steps back to its entry
        t[-1] -= 1e-7 * (t[-1] - t[-2])
    Q, Y = (np.concatenate([*[array] * int(laps), array[:1]]) for array in (Q, Y))
    breaks, t = (np.r_[each_lap(funnel, times, laps), end] for times in (nominal.breaks[:-1], t))
    onward = Nominal(breaks, _wound(funnel, int(laps)), np.tile(nominal.u, (1, int(laps), 1)))
    return replace(funnel, problem=problem, nominal=onward, t=t, Q=Q, Y=Y)


def _wound(funnel: Funnel, laps: int) -> Array:
    problem, nominal = funnel.problem, funnel.nominal
    first, last = nominal.state(funnel.t[[0, -1]])
    turns = (last - first - wrap(last - first)) * np.isin(np.arange(problem.nx), problem.angles)
    side = np.ones(problem.nx)
    for q in problem.chart.quaternions:
        side[q] = np.copysign(1, first[q] @ last[q])
    constant = (np.arange(len(nominal.x)) == len(nominal.x) - 1)[:, None, None]
    return np.concatenate([nominal.x * side**k + k * turns * constant for k in range(laps)], axis=1)
