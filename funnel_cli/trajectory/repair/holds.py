"""Which input hold the optimiser used, judged by flying each interval from its first sample."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.scales import points

Hold = Literal["linear", "constant"]
HOLDS: tuple[Hold, ...] = ("linear", "constant")
Field = Callable[[float, Array], Array]  # of the share of each interval, and the state there

_MAX_STEPS = 512  # integration steps in one interval
_MAX_WORK = 200_000  # and in all of them
_NEGLIGIBLE = 1e-9  # defects below this share of a state's scale decide nothing
_LOST = 1e3  # the defect of a flight that diverged
_LATE = 0.6  # inputs are late if moving them back leaves at most this share of the defect


@dataclass(frozen=True, eq=False)
class Flight:
    """Every interval flown open loop from its first sample."""

    samples: Samples
    hold: Hold
    path: Array  # (steps + 1, intervals, nx), or the chord where that is the better guess
    defects: Array  # (intervals, nx): distance from the next sample, over the state's scale

    @property
    def defect(self) -> float:
        return float(self.defects.max())

    @property
    def typical(self) -> float:
        """The root-mean-square defect, without the last interval: the last input may be filler."""
        defects = self.defects[:-1] if len(self.defects) > 3 else self.defects
        return max(float(np.sqrt(np.mean(defects**2))), _NEGLIGIBLE)

    @property
    def worst(self) -> tuple[int, int]:
        """The interval and the state of the largest defect."""
        k, i = np.unravel_index(self.defects.argmax(), self.defects.shape)
        return int(k), int(i)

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


def _runge_kutta(f: Field, jacobian: Field, x: Array, start: float, h: float) -> Array:
    k1 = f(start, x)
    k2 = f(start + h / 2, x + h / 2 * k1)
    k3 = f(start + h / 2, x + h / 2 * k2)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(start + h, x + h * k3))


def _rosenbrock(f: Field, jacobian: Field, x: Array, start: float, h: float) -> Array:
    """Of second order only, but it damps modes that are too fast to follow."""
    matrix = np.eye(x.shape[1]) - (1 + 0.5**0.5) * h * jacobian(start, x)
    k1 = np.linalg.solve(matrix, f(start, x)[..., None])[..., 0]
    k2 = np.linalg.solve(matrix, (f(start + h, x + h * k1) - 2 * k1)[..., None])[..., 0]
    return x + h * (1.5 * k1 + 0.5 * k2)


def _path(problem: Problem, samples: Samples, hold: Hold, steps: int, stiff: bool) -> Array:
    first, last = input_ends(samples.u, hold)
    span = np.diff(samples.t)

    def at(share: float, x: Array) -> tuple[Array, Array]:
        return samples.t[:-1] + share * span, points(problem, x, first + share * (last - first))

    def f(share: float, x: Array) -> Array:
        return span[:, None] * problem.f(*at(share, x))

    def jacobian(share: float, x: Array) -> Array:
        return span[:, None, None] * problem.f.jacobian(*at(share, x))[..., : problem.nx]

    advance = _rosenbrock if stiff else _runge_kutta
    path = np.full((steps + 1, *samples.x[1:].shape), np.nan)
    path[0] = samples.x[:-1]
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
        for i in range(steps):
            path[i + 1] = advance(f, jacobian, path[i], i / steps, 1 / steps)
    return path


def _with_chords(problem: Problem, flight: Flight, scales: Array, rate: float) -> Flight:
    """Near an unstable equilibrium a long flight falls away, though the samples nearly rest."""
    t, x, share = flight.samples.t, flight.samples.x, np.array([0.0, 0.4, 1.0])[:, None, None]
    first, last = input_ends(flight.samples.u, flight.hold)
    span, rise = np.diff(t), np.diff(x, axis=0)
    z = points(problem, x[:-1] + share * rise, first + share * (last - first))
    residual = problem.f(t[:-1] + share[..., 0] * span, z) - rise / span[:, None]
    drift = np.abs(residual / (rate * scales[: problem.nx])).max(axis=(0, 2))
    straight = (drift < 0.1 * np.minimum(flight.defects.max(axis=1), 1)) & (rate * span > 2)
    chords = x[:-1] + np.linspace(0, 1, len(flight.path))[:, None, None] * rise
    return replace(flight, path=np.where(straight[:, None], chords, flight.path))


def fly(problem: Problem, samples: Samples, hold: Hold, scales: Array, rate: float) -> Flight:
    """Doubles the number of steps until the largest defect is known to a few percent."""
    most = int(np.clip(_MAX_WORK // len(samples.t), 2, _MAX_STEPS))
    steps = max(1, int(np.ceil(rate * np.diff(samples.t).max() / 2 - 1e-6)))
    stiff = 2 * steps > most
    if stiff:
        steps, most = 1, max(2, most // 8)

    def distance(a: Array, b: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.fmin(np.abs(a - b) / scales[: problem.nx], _LOST)

    path = _path(problem, samples, hold, steps, stiff)
    while True:
        steps *= 2
        coarse, path = path, _path(problem, samples, hold, steps, stiff)
        defects = distance(path[-1], samples.x[1:])
        error = distance(path[-1], coarse[-1]).max() / (3 if stiff else 15)
        if error <= max(0.02 * min(defects.max(), 1.0), 1e-7) or 2 * steps > most:
            return _with_chords(problem, Flight(samples, hold, path, defects), scales, rate)


def choose_hold(problem: Problem, samples: Samples, scales: Array, rate: float) -> Choice:
    """The hold with the smaller defect, unless one is given, and whether the inputs are late."""
    options = problem.trajectory
    allowed = [hold for hold in HOLDS if options.hold in ("auto", hold)]
    as_read = {hold: fly(problem, samples, hold, scales, rate) for hold in HOLDS}
    best = as_read[allowed[0]]
    if as_read[allowed[-1]].typical < 0.999 * best.typical:  # a tie must not hang on rounding
        best = as_read[allowed[-1]]
    if len(samples.t) < 5 or best.defect < 1e-5:
        return Choice(best, as_read, None)
    earlier = replace(samples, u=np.vstack([samples.u[1:], samples.u[-1:]]))
    moved = min((fly(problem, earlier, h, scales, rate) for h in allowed), key=lambda f: f.typical)
    if moved.typical > _LATE * min(flight.typical for flight in as_read.values()):
        return Choice(best, as_read, None)
    return Choice(moved if options.repair else best, as_read, moved)
