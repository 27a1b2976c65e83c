"""Closed-loop runs of the nonlinear system on its hardware, all integrated as one batch."""

from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from funnel_cli.errors import InputError
from funnel_cli.problem.shapes import unit
from funnel_cli.problem.types import Controller
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, diagonals
from funnel_cli.validation.adversary import Disturbance, Sensing, Timing
from funnel_cli.validation.flight import Flight, Runs
from funnel_cli.validation.hardware import Noise, chosen, timetable
from funnel_cli.validation.laps import default_laps, each_lap, is_steady, unrolled
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.times import even_times, input_steps, pinched_times, window_ends

__all__ = ["Disturbance", "Runs", "entry_surface", "plan", "simulate"]

Start = Literal["mixed", "cold", "warm"]

MIXTURE = ("worst-case", "constant", "switching")
SENSING = ("adversarial", "adversarial", "straining", "biased", "switching")
TIMING = ("latest", "latest", "alternating", "random")
RECORDED_TIMES = 120
MOST_RECORDED_TICKS = 500
USUAL_TICKS = 10_000  # the most that are flown unasked; continuous feedback flies the rest
RESTING_TICKS = 2_000  # the same at an equilibrium
MOST_RUNS = 20_000
TOLERANCE = 1e-4


def simulate(
    funnel: Funnel,
    runs: int = 500,
    *,
    starts: ArrayLike | None = None,
    disturbance: Disturbance = "mixed",
    sample_period: float | None = None,
    seed: int | None = None,
    tolerance: float = TOLERANCE,
    period: float | None = None,
    delay: float | None = None,
    noise: Noise | None = None,
    sensing: Sensing = "mixed",
    timing: Timing = "mixed",
    start: Start = "mixed",
    laps: float | None = None,
) -> Runs:
    """Flies `runs` states on the entry's surface, or the states `starts` (runs, nx), to the end.

    The hardware is the problem's, with `period` (or `sample_period`), `delay` and `noise` in place
    of its own. docs/validation.md explains the kinds of run. `tolerance` bounds the estimated error
    of a step as a share of the funnel's width; the true error is far smaller.
    """
    controller = chosen(funnel.problem, one_period(period, sample_period), delay, noise)
    kinds = {"disturbance": disturbance, "sensing": sensing, "timing": timing, "start": start}
    return plan(funnel, runs, controller, laps, starts, seed, **kinds).fly(tolerance)


def one_period(period: float | None, sample_period: float | None) -> float | None:
    if period is not None and sample_period is not None:
        raise InputError("--period and --sample-period both set the period. Give only one.")
    return sample_period if period is None else period


def plan(
    funnel: Funnel,
    runs: int,
    controller: Controller | None,
    laps: float | None = None,
    starts: ArrayLike | None = None,
    seed: int | None = None,
    **kinds: str,
) -> Flight:
    """The flight that `simulate` flies."""
    problem, seed = funnel.problem, funnel.problem.seed if seed is None else seed
    random = np.random.default_rng(seed)
    course, end = _course(funnel, controller, laps)
    if starts is None:
        error = entry_surface(funnel, runs, random)
    else:
        error = funnel.error(funnel.t[0], np.atleast_2d(np.asarray(starts, dtype=float)))

    def mixed(key: str, allowed: object, mixture: tuple[str, ...]) -> np.ndarray:
        kind = kinds.get(key, "mixed")
        if kind not in get_args(allowed):
            raise InputError(f'{key} is "{kind}". Give one of {", ".join(get_args(allowed))}.')
        if key == "disturbance" or kind != "mixed":
            return np.resize(mixture if kind == "mixed" else [kind], len(error))
        return np.r_[np.array(mixture[:1]), random.choice(mixture, len(error) - 1)]

    disturbance = mixed(
        "disturbance", Disturbance, MIXTURE + ("drifting",) * bool(problem.uncertain)
    )
    sensing, timing = mixed("sensing", Sensing, SENSING), mixed("timing", Timing, TIMING)
    cold = (mixed("start", Start, ("cold", "warm")) == "cold") & (timing != "prompt")
    if starts is None:
        error[cold] *= np.sqrt(cold_level(funnel))
    elif kinds.get("start") != "cold":
        level = np.sum((error @ Loop.at(funnel, funnel.t[:1]).whiten[0].T) ** 2, axis=1)
        cold &= (level <= cold_level(funnel)) | (cold_level(funnel) == 1)
    if problem.quaternions:
        centre = funnel.nominal.state(funnel.t[0])
        error = problem.chart.state(error, centre) - centre
    times = timetable(course, controller, end, random) if controller else None
    t = _choosing_times(funnel, course, times.ticks if times else np.empty(0))
    if not problem.nw:
        disturbance = np.resize(["none"], len(error))
    return Flight(
        funnel, course, t, error, disturbance, controller, times, sensing, timing, cold, seed
    )


def cold_level(funnel: Funnel) -> float:
    """The V from which a run may start before any output has arrived."""
    level = np.ravel(funnel.certificate.get("cold_level", 1.0))
    return float(level[0]) if level.size == 1 and 0 <= level[0] <= 1 else 1.0


def _course(
    funnel: Funnel, controller: Controller | None, laps: float | None
) -> tuple[Funnel, float]:
    """The laps laid out, and until when the controller ticks."""
    course = unrolled(funnel, default_laps(funnel) if laps is None else laps)
    if controller is None or laps is not None:
        return course, float(course.t[-1])
    most = np.inf  # `timetable` refuses too many
    if is_steady(funnel):
        span = max(course.nominal.duration, 20 * controller.age)
        course, most = unrolled(funnel, span / funnel.nominal.duration), RESTING_TICKS
    elif controller == funnel.problem.controller or funnel.problem.repeat:
        most = USUAL_TICKS
    return course, float(min(course.t[-1], course.t[0] + most * controller.period))


def _choosing_times(funnel: Funnel, course: Funnel, ticks: Array) -> Array:
    laps = 1 if is_steady(funnel) else round(course.nominal.duration / funnel.nominal.duration)
    parts = [
        even_times(course, RECORDED_TIMES * laps, 2),
        pinched_times(course, 4),
        input_steps(course),
        each_lap(funnel, window_ends(funnel), laps),
        ticks[:: 1 + len(ticks) // (MOST_RECORDED_TICKS * laps)],
    ]
    return np.unique(np.minimum(np.concatenate(parts), course.t[-1]))


def entry_surface(funnel: Funnel, runs: int, random: np.random.Generator) -> Array:
    """Errors (runs, axes) with V = 1: the extremes of each axis, then random ones."""
    if not 1 <= runs <= MOST_RUNS:
        raise InputError(f"the number of runs is {runs}. Give one from 1 to {MOST_RUNS}.")
    Q = funnel.Q[0]
    extremes = Q / np.sqrt(diagonals(Q))[:, None]
    root = Loop.at(funnel, funnel.t[:1]).root[0]
    scattered = unit(random.normal(size=(runs, len(Q)))) @ root.T
    return np.concatenate([extremes, -extremes, scattered])[:runs]
