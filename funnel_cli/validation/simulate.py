"""Closed-loop runs of the nonlinear system, all integrated as one batch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from funnel_cli.errors import InputError
from funnel_cli.result.funnel import Funnel
from funnel_cli.sampling.extremes import unit
from funnel_cli.support.arrays import Array, diagonals
from funnel_cli.validation.flow import ESCAPED, Flow
from funnel_cli.validation.held import coast, sample_times
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.times import even_times, in_chunks, input_steps, pinched_times

Disturbance = Literal["mixed", "worst-case", "constant", "switching", "none"]

MIXTURE = ("worst-case", "constant", "switching")
RECORDED_TIMES = 120
MOST_RECORDED_SAMPLES = 500
SWITCHING_CHANCE = 0.15  # at each recorded time
MOST_RUNS = 20_000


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
    samples = sample_times(funnel, sample_period)
    t = np.union1d(
        t, np.r_[input_steps(funnel), samples[:: 1 + len(samples) // MOST_RECORDED_SAMPLES]]
    )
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


def _frames(funnel: Funnel, t: Array) -> Iterator[tuple[Array, Array, Array]]:
    """(x̄, ū), the whitening, and the map from whitened errors to (η, ξ), at each time."""
    size = funnel.problem.nx + funnel.problem.nu
    for part in in_chunks(t):
        loop = Loop.at(funnel, part)
        yield from zip(loop.centre[:, :size], loop.whiten, loop.axes[:, :size], strict=True)


@np.errstate(all="ignore")
def _fly(
    flow: Flow,
    t: Array,
    error: Array,
    policy: Policy,
    sample_period: float | None,
    kinds: tuple[str, ...],
) -> Runs:
    funnel, nx = flow.funnel, flow.funnel.problem.nx
    samples = sample_times(funnel, sample_period)
    stops = np.union1d(t, samples[samples <= t[-1]])
    recorded, sampled = np.isin(stops, t), np.isin(stops, samples)
    records: list[tuple[Array, ...]] = []
    x = u = w = error[:0]
    for i, (centre, whiten, axes) in enumerate(_frames(funnel, stops)):
        if i:
            span, held = stops[i - 1 : i + 1], None if sample_period is None else u
            after = None
            if held is not None:
                after = coast(funnel.problem, x, np.hstack([u, w]), span, whiten, flow.tolerance)
            if after is None:
                error = flow.advance(error, span[0], span[1], w, held)
            else:
                error = after - centre[:nx]
        s = error @ whiten.T
        x = centre[:nx] + error
        if sample_period is None or sampled[i]:
            u = centre[nx:] + s @ axes[nx:].T
        if recorded[i]:
            w, V = (
                policy(len(records), stops[i], np.hstack([x, u]), s @ whiten),
                np.sum(s**2, axis=1),
            )
            records.append((x, u, w, V))
            error, x = np.where((V <= ESCAPED)[:, None], [error, x], np.nan)
    x, u, w, V = (np.stack(part, axis=1) for part in zip(*records, strict=True))
    return Runs(t, x, u, w, V, kinds)
