"""Closed-loop runs of the nonlinear system, all integrated as one batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from funnel_cli.arrays import Array, diagonals
from funnel_cli.bounds.extremes import unit
from funnel_cli.errors import InputError
from funnel_cli.result import Funnel
from funnel_cli.validation.flow import ESCAPED, Flow
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.times import even_times, input_steps, pinched_times

Disturbance = Literal["mixed", "worst-case", "constant", "switching", "none"]

MIXTURE = ("worst-case", "constant", "switching")
RECORDED_TIMES = 120
SWITCHING_CHANCE = 0.15  # at each recorded time
MOST_RUNS = 20_000
MOST_SAMPLES = 200_000


@dataclass(frozen=True, eq=False)
class Runs:
    """A run is NaN once it has escaped far from the funnel or left the dynamics' domain."""

    t: Array  # (times,)
    x: Array  # (runs, times, nx), with angles continuous and near the nominal's
    u: Array  # (runs, times, nu)
    w: Array  # (runs, times, nw), held until the next time
    V: Array  # (runs, times)
    disturbance: tuple[str, ...]  # each run's kind


def simulate(
    funnel: Funnel,
    runs: int = 500,
    *,
    starts: ArrayLike | None = None,
    disturbance: Disturbance = "mixed",
    sample_period: float | None = None,
    seed: int | None = None,
    tolerance: float = 1e-4,
) -> Runs:
    """Flies `runs` states on the entry's surface, or the states `starts` (runs, nx), to the end.

    Every disturbance has ‖w‖ = 1; the worst-case one raises V fastest. With `sample_period` the
    whole input is computed at multiples of that time and held. `tolerance` bounds the estimated
    error of a step as a share of the funnel's width; the true error is far smaller.
    """
    random = np.random.default_rng(funnel.problem.seed if seed is None else seed)
    if starts is None:
        error = entry_surface(funnel, runs, random)
    else:
        error = funnel.error(funnel.t[0], np.atleast_2d(np.asarray(starts, dtype=float)))
    names = MIXTURE if disturbance == "mixed" else (disturbance,)
    kinds = np.resize(names if funnel.problem.nw else ("none",), len(error))
    t = np.union1d(even_times(funnel, RECORDED_TIMES, 2), pinched_times(funnel, 4))
    t = np.union1d(t, input_steps(funnel))
    policy = _disturbances(funnel, kinds, random)
    return _fly(Flow(funnel, tolerance), t, error, policy, sample_period, tuple(map(str, kinds)))


def replay(
    funnel: Funnel, runs: Runs, run: int, last: int, sample_period: float | None, tolerance: float
) -> Runs:
    """One of `runs` again, up to the time `runs.t[last]`, with another tolerance."""
    t = runs.t[: last + 1]
    error = runs.x[[run], 0] - funnel.nominal.state(t[0])
    flow, kinds = Flow(funnel, tolerance), (runs.disturbance[run],)
    return _fly(flow, t, error, lambda i, *_: runs.w[[run], i], sample_period, kinds)


def entry_surface(funnel: Funnel, runs: int, random: np.random.Generator) -> Array:
    """Deviations (runs, nx) with V = 1: the extremes of each state, then random ones."""
    if not 1 <= runs <= MOST_RUNS:
        raise InputError(f"the number of runs is {runs}. Give one from 1 to {MOST_RUNS}.")
    Q = funnel.Q[0]
    extremes = Q / np.sqrt(diagonals(Q))[:, None]
    root = Loop.at(funnel, funnel.t[:1]).root[0]
    scattered = unit(random.normal(size=(runs, len(Q)))) @ root.T
    return np.concatenate([extremes, -extremes, scattered])[:runs]


def sample_times(funnel: Funnel, period: float | None) -> Array:
    """When a digital controller acts."""
    if period is None:
        return np.empty(0)
    duration = funnel.t[-1] - funnel.t[0]
    if not (np.isfinite(period) and period >= duration / MOST_SAMPLES):
        raise InputError(
            f"the sample period is {period:g}. Give a time of at least "
            f"{duration / MOST_SAMPLES:.3g}, which makes {MOST_SAMPLES} samples over this horizon."
        )
    return funnel.t[0] + period * np.arange(max(1, np.ceil(duration / period - 1e-9)))


# From a time's index, that time, the points (x, u) and Q⁻¹η to the next disturbances.
Policy = Callable[[int, float, Array, Array], Array]


def _disturbances(funnel: Funnel, kinds: np.ndarray, random: np.random.Generator) -> Policy:
    problem = funnel.problem
    slopes = problem.f.jacobian[:, problem.nx + problem.nu :]
    worst = np.flatnonzero(kinds == "worst-case")
    w = unit(random.normal(size=(len(kinds), problem.nw))) * (kinds != "none")[:, None]

    def policy(_: int, t: float, point: Array, normal: Array) -> Array:
        switch = (kinds == "switching") & (random.random(len(w)) < SWITCHING_CHANCE)
        w[switch] = unit(random.normal(size=w.shape))[switch]
        if len(worst):
            F = slopes(t, np.concatenate([point[worst], np.zeros_like(w[worst])], axis=1))
            push = unit((normal[worst, None] @ F)[:, 0])
            w[worst] = np.where(push.any(axis=1, keepdims=True), push, w[worst])
        return w.copy()

    return policy


def _fly(
    flow: Flow,
    t: Array,
    error: Array,
    policy: Policy,
    sample_period: float | None,
    kinds: tuple[str, ...],
) -> Runs:
    funnel = flow.funnel
    nx, nu = funnel.problem.nx, funnel.problem.nu
    samples = sample_times(funnel, sample_period)
    stops = np.union1d(t, samples[samples <= t[-1]])
    recorded, sampled = np.isin(stops, t), np.isin(stops, samples)
    records: list[tuple[Array, ...]] = []
    held = None
    with np.errstate(all="ignore"):
        for i, now in enumerate(stops):
            loop = Loop.at(funnel, stops[i : i + 1])
            s = error @ loop.whiten[0].T
            point = (loop.centre[0] + s @ loop.axes[0].T)[:, : nx + nu]
            if sampled[i]:
                held = point[:, nx:]
            if held is not None:
                point = np.concatenate([point[:, :nx], held], axis=1)
            if recorded[i]:
                w = policy(len(records), now, point, s @ loop.whiten[0])
                V = np.sum(s**2, axis=1)
                records.append((point[:, :nx], point[:, nx:], w, V))
                error = np.where((V <= ESCAPED)[:, None], error, np.nan)
            if i + 1 < len(stops):
                error = flow.advance(error, now, stops[i + 1], w, held)
    x, u, w, V = (np.stack(part, axis=1) for part in zip(*records, strict=True))
    return Runs(t, x, u, w, V, kinds)
