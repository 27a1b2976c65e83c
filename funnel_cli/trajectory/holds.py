"""Which input hold the optimiser used, judged by flying each interval from its first sample."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from funnel_cli.arrays import Array
from funnel_cli.problem.types import Problem, Samples
from funnel_cli.trajectory.scales import points

Hold = Literal["linear", "constant"]
HOLDS: tuple[Hold, ...] = ("linear", "constant")

_MAX_STEPS = 512  # Runge-Kutta steps in one interval
_MAX_WORK = 200_000  # and in all of them
_NEGLIGIBLE = 1e-9  # defects below this share of a state's scale decide nothing
_LOST = 1e3  # the defect of a flight that diverged
_LATE = 0.75  # inputs are late if moving them back leaves at most this share of the defect


@dataclass(frozen=True, eq=False)
class Flight:
    """Every interval flown open loop from its first sample."""

    samples: Samples
    hold: Hold
    path: Array  # (steps + 1, intervals, nx)
    defects: Array  # (intervals, nx): distance from the next sample, over the state's scale

    @property
    def defect(self) -> float:
        return float(self.defects.max())

    @property
    def diverged(self) -> bool:
        return self.defect >= _LOST


@dataclass(frozen=True, eq=False)
class Choice:
    flight: Flight  # the reading to go on with
    as_read: dict[Hold, Flight]
    moved_back: Flight | None  # set if the inputs sit one row late


def input_ends(u: Array, hold: Hold) -> tuple[Array, Array]:
    """The input at the start and at the end of each interval."""
    return u[:-1], u[1:] if hold == "linear" else u[:-1]


def _runge_kutta(problem: Problem, samples: Samples, hold: Hold, steps: int) -> Array:
    first, last = input_ends(samples.u, hold)
    span = np.diff(samples.t)
    h = span[:, None] / steps

    def f(step: float, x: Array) -> Array:
        share = step / steps
        z = points(problem, x, first + share * (last - first))
        return problem.f(samples.t[:-1] + share * span, z)

    path = [samples.x[:-1]]
    for i in range(steps):
        x = path[-1]
        k1 = f(i, x)
        k2 = f(i + 0.5, x + h / 2 * k1)
        k3 = f(i + 0.5, x + h / 2 * k2)
        k4 = f(i + 1, x + h * k3)
        path.append(x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
    return np.array(path)


def fly(problem: Problem, samples: Samples, hold: Hold, scales: Array, rate: float) -> Flight:
    """Doubles the number of steps until the largest defect is known to a few percent."""
    most = int(np.clip(_MAX_WORK // len(samples.t), 2, _MAX_STEPS))
    steps = int(np.clip(np.ceil(rate * np.diff(samples.t).max() / 2), 1, most // 2))

    def distance(a: Array, b: Array) -> Array:
        return np.fmin(np.abs(a - b) / scales[: problem.nx], _LOST)

    with np.errstate(all="ignore"):
        path = _runge_kutta(problem, samples, hold, steps)
        while True:
            steps *= 2
            coarse, path = path, _runge_kutta(problem, samples, hold, steps)
            defects = distance(path[-1], samples.x[1:])
            error = distance(path[-1], coarse[-1]).max() / 15
            if error <= max(0.02 * min(defects.max(), 1.0), 1e-7) or 2 * steps > most:
                return Flight(samples, hold, path, defects)


def _size(flight: Flight) -> float:
    """The root-mean-square defect. The last input is often filler, so its interval is left out."""
    defects = flight.defects[:-1] if len(flight.defects) > 3 else flight.defects
    return max(float(np.sqrt(np.mean(defects**2))), _NEGLIGIBLE)


def choose_hold(problem: Problem, samples: Samples, scales: Array, rate: float) -> Choice:
    """The hold with the smaller defect, unless one is given, and whether the inputs are late."""
    options = problem.trajectory
    allowed = [hold for hold in HOLDS if options.hold in ("auto", hold)]
    as_read = {hold: fly(problem, samples, hold, scales, rate) for hold in HOLDS}
    best = as_read[allowed[0]]
    if _size(as_read[allowed[-1]]) < 0.999 * _size(best):  # a tie must not hang on rounding
        best = as_read[allowed[-1]]
    if len(samples.t) < 5 or best.defect < 1e-5:
        return Choice(best, as_read, None)
    earlier = replace(samples, u=np.vstack([samples.u[1:], samples.u[-1:]]))
    moved = min((fly(problem, earlier, hold, scales, rate) for hold in allowed), key=_size)
    if _size(moved) > _LATE * _size(best):
        return Choice(best, as_read, None)
    return Choice(moved if options.repair else best, as_read, moved)
