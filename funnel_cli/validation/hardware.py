"""The digital controller to fly: the stated one or another, and the times at which it acts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Controller, Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, locate

MOST_TICKS = 200_000
MOST_PENDING = 100  # outputs on their way at one time
MOST_SCATTERED = 500  # ticks whose output may arrive at any moment; the rest are prompt or latest

Noise = Mapping[str, float] | float


def chosen(
    problem: Problem, period: float | None, delay: float | None, noise: Noise | None
) -> Controller | None:
    """The stated controller with these in place of its own values; None for continuous feedback.

    `noise` gives bounds by name, or is a factor on all the stated ones.
    """
    stated = problem.controller
    if stated is None:
        if period is None:
            if delay is None and noise is None:
                return None
            raise InputError(
                "a delay or noise needs a period, and this result states none. Give --period too."
            )
        stated = Controller(period, 0.0, (0.0,) * len(problem.axes))
    period, delay = (
        a if b is None else b for a, b in [(stated.period, period), (stated.delay, delay)]
    )
    if not 0 < period < np.inf:
        raise InputError(f"the period is {period:g}. Give a positive time.")
    if not 0 <= delay <= max(MOST_PENDING * period, stated.delay * (period == stated.period)):
        raise InputError(f"the delay is {delay:g}. Give one from 0 to {MOST_PENDING} periods.")
    return Controller(period, delay, _bounds(problem, stated.noise, noise))


def _bounds(problem: Problem, stated: tuple[float, ...], noise: Noise | None) -> tuple[float, ...]:
    if noise is None:
        return stated
    for size in noise.values() if isinstance(noise, Mapping) else [noise]:
        if not 0 <= size < np.inf:
            raise InputError(f"the noise is {size:g}. Give a finite size of 0 or more.")
    if not isinstance(noise, Mapping):
        if noise and not any(stated):
            raise InputError(
                f"this result states no noise to multiply by {noise:g}. Give it by name, as in "
                f"--noise {problem.axes[0]}=0.01."
            )
        return tuple(noise * bound for bound in stated)
    bounds = dict(zip(problem.axes, stated, strict=True))
    whole = {q.name: [f"{q.name}_{a}" for a in "xyz"] for q in problem.quaternions}
    for name, size in noise.items():
        if name not in bounds and name not in whole:
            names = ", ".join([*bounds, *whole])
            raise InputError(f'there is noise on "{name}", which is unknown. Choose from {names}.')
        bounds |= dict.fromkeys(whole.get(name, [name]), float(size))
    return tuple(bounds.values())


def within(tried: Controller | None, stated: Controller | None) -> bool:
    """Whether the hardware is no worse than the stated, so that the guarantee covers it."""
    if tried is None or stated is None:
        return tried is stated
    pairs = zip(
        (tried.period, tried.delay, *tried.noise),
        (stated.period, stated.delay, *stated.noise),
        strict=True,
    )
    return all(a <= b for a, b in pairs)


def in_words(controller: Controller, problem: Problem) -> str:
    noise = zip(problem.axes, controller.noise, strict=True)
    sizes = ", ".join(f"{name} ±{size:.3g}" for name, size in noise if size)
    delay = f"delay {controller.delay:g}" if controller.delay else "no delay"
    return f"period {controller.period:g}, {delay}, {f'noise {sizes}' if sizes else 'no noise'}"


@dataclass(frozen=True, eq=False)
class Timetable:
    """All runs share three moments at which each output may take effect, and so share steps."""

    ticks: Array
    scattered: Array  # for each tick: some moment up to the latest
    latest: Array
    end: float  # after which the feedback is continuous

    @property
    def moments(self) -> Array:
        return np.unique(np.r_[self.ticks, self.scattered, self.latest, self.end])


def timetable(
    funnel: Funnel, controller: Controller, end: float, random: np.random.Generator
) -> Timetable:
    """The ticks before `end`."""
    period, duration = controller.period, end - funnel.t[0]
    if period < duration / MOST_TICKS:
        raise InputError(
            f"the sample period is {period:g}. Give a time of at least "
            f"{duration / MOST_TICKS:.3g}, which makes {MOST_TICKS} samples over this horizon."
        )
    k = np.arange(max(1, np.ceil(duration / period - 1e-9)))
    ticks, late = funnel.t[0] + period * k, controller.delay / period
    # A delay of whole periods ends on a later tick, to the last bit.
    latest = funnel.t[0] + period * (k + (round(late) if abs(late - round(late)) < 1e-9 else late))
    if funnel.problem.controller is None:
        ticks, latest = (_onto_breaks(funnel, t, period) for t in (ticks, latest))
    anywhere = random.random(len(k)) < MOST_SCATTERED / len(k)
    between = ticks + random.random(len(k)) * (latest - ticks)
    return Timetable(ticks, np.where(anywhere, between, latest), latest, end)


def _onto_breaks(funnel: Funnel, t: Array, period: float) -> Array:
    """A tick a rounding error before a step of ū would hold the old value for a whole period.

    A proof for stated hardware allows for that. A trial of other hardware is spared it.
    """
    breaks = funnel.nominal.breaks
    following = breaks[locate(breaks, t) + 1]
    near = following - t < 1e-4 * min(period, funnel.nominal.duration)
    return np.where(near & (t > funnel.t[0]) & (following < funnel.t[-1]), following, t)
