"""The search for a point of the funnel's boundary at which the flow leads outwards.

With s = whiten @ η on the unit sphere, V̇ = 2 sᵀ whiten (f − x̄′) − sᵀ (whiten Q̇ whitenᵀ) s. It is
evaluated directly, so no integration error enters. A digital controller is taken at a tick, with an
output that acts at once and the noise that raises V fastest.
"""

from dataclasses import dataclass, fields

import numpy as np

from funnel_cli.problem.shapes import unit
from funnel_cli.result.funnel import Funnel
from funnel_cli.sampling.extremes import into_ball
from funnel_cli.support.arrays import Array, diagonals
from funnel_cli.validation.adversary import by_group
from funnel_cli.validation.loop import NUDGE, Loop
from funnel_cli.validation.residual import residual_history
from funnel_cli.validation.times import in_chunks, probe_times

RANDOM_STARTS = 24
KEPT_STARTS = 2  # of each family
ASCENT_STEPS = 20
SUSPECT_TIMES = 24
ROUNDING = 20 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Boundary:
    """The largest V̇ found on the boundary at each time, and where."""

    t: Array  # (T,), sorted
    rate: Array  # (T,): V̇, or +∞ where the dynamics are undefined
    noise: Array  # (T,): how much of it rounding could explain
    x: Array  # (T, nx)
    w: Array  # (T, nw)


def search_boundary(funnel: Funnel, t: Array | None = None, *, seed: int = 0) -> Boundary:
    """Samples the boundary and the disturbances, and climbs from the best samples.

    Without `t` it covers the horizon, and then looks again around the worst times.
    """
    random = np.random.default_rng(seed)

    def search(times: Array) -> list[Boundary]:
        with np.errstate(all="ignore"):
            return [_search(Loop.at(funnel, part), random) for part in in_chunks(times, 200)]

    if t is not None:
        return _merged(search(t))
    # The nominal may miss its dynamics in one segment among thousands.
    segments, residual = residual_history(funnel)
    rough = segments[np.argsort(-residual)[:SUSPECT_TIMES]]
    first = _merged(search(np.union1d(probe_times(funnel), rough)))
    worst = np.argsort(first.noise - first.rate)[:SUSPECT_TIMES]
    before, after = (first.t[np.clip(worst + side, 0, len(first.t) - 1)] for side in (-1, 1))
    closer = np.concatenate([before + (after - before) * share for share in (0.2, 0.35, 0.65, 0.8)])
    return _merged([first, *search(np.unique(closer))])


def _merged(parts: list[Boundary]) -> Boundary:
    columns = [np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Boundary)]
    order = np.argsort(columns[0], kind="stable")
    return Boundary(*(column[order] for column in columns))


def _point(loop: Loop, s: Array, w: Array) -> Array:
    problem, z = loop.funnel.problem, loop.point(s, w)
    if problem.controller and any(problem.controller.noise):
        noise = np.copysign(problem.controller.noise, s @ loop.steering)
        seen = loop.scaled(z[..., : problem.nx] - loop.state, noise)
        z[..., problem.nx : problem.nx + problem.nu] = loop.command(seen)
    return z


def _rate(loop: Loop, s: Array, w: Array) -> Array:
    flow = loop.velocity(_point(loop, s, w)) @ loop.whiten.mT
    rate = np.sum(s * (2 * flow - s @ loop.growth), axis=-1)
    return np.where(np.isnan(rate), np.inf, rate)


def _gradients(loop: Loop, s: Array, w: Array) -> tuple[Array, Array]:
    """Half of V̇'s gradient along the sphere, and in w."""
    problem, z = loop.funnel.problem, _point(loop, s, w)
    J = problem.f.jacobian(loop.t[:, None], z)
    normal = s @ loop.whiten
    if problem.quaternions:
        normal = np.einsum(
            "tpi,tpij->tpj", normal, problem.chart.jacobian(z[..., : problem.nx], loop.state)
        )
    pulled = np.einsum("tpi,tpij->tpj", normal, J)
    in_s = loop.velocity(z) @ loop.whiten.mT + pulled @ loop.axes - s @ loop.growth
    rate = _rate(loop, s, w) if problem.quaternions else 0.0
    for axis in (axis for axes in problem.chart.attitudes for axis in axes):
        # The axes bend with the attitude. Differences mend the slope along each of its errors.
        size = np.linalg.norm(loop.root[:, None, axis], axis=-1, keepdims=True)
        step = loop.whiten[:, None, :, axis] * size
        h = NUDGE / np.linalg.norm(step, axis=-1, keepdims=True)
        slope = (_rate(loop, s + h * step, w) - rate)[..., None] / (2 * h)
        missed = slope - np.sum(in_s * step, axis=-1, keepdims=True)
        in_s = in_s + missed * loop.root[:, None, axis] / size
    along = in_s - s * np.sum(s * in_s, axis=-1, keepdims=True)
    return np.nan_to_num(along, posinf=0, neginf=0), pulled[..., problem.nx + problem.nu :]


def _candidates(loop: Loop, modes: Array, ease: Array, random: np.random.Generator) -> list[Array]:
    """Families of directions, each of which gets its own climbers.

    They are the linearisation's modes, the extremes of each state and input, and random mixtures
    that lean less and less towards the slow modes.
    """
    extremes = loop.axes[:, : loop.axes.shape[1] - loop.funnel.problem.nw]
    families = [modes.mT, np.concatenate([extremes, loop.residual[:, None]], axis=1)]
    for leaning in (1, 0.5, 0):
        mixture = random.normal(size=(len(loop.t), RANDOM_STARTS, modes.shape[1]))
        families.append((mixture * ease[:, None] ** leaning) @ modes.mT)
    families = [unit(s) for s in families]
    families = [np.where(s.any(axis=-1, keepdims=True), s, modes.mT[:, -1:]) for s in families]
    return [np.concatenate([s, -s], axis=1) for s in families]


def _best(loop: Loop, s: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """The most promising of the directions, each with a disturbance."""
    problem = loop.funnel.problem
    w = by_group(problem, unit, s @ loop.sensing @ loop.jacobian[:, :, problem.nx + problem.nu :])
    scattered = by_group(problem, into_ball, 1.5 * random.normal(size=w.shape))
    rate, other = _rate(loop, s, w), _rate(loop, s, scattered)
    w = np.where((other > rate)[..., None], scattered, w)
    kept = np.argsort(-np.maximum(rate, other), axis=1)[:, :KEPT_STARTS, None]
    return np.take_along_axis(s, kept, axis=1), np.take_along_axis(w, kept, axis=1)


def _search(loop: Loop, random: np.random.Generator) -> Boundary:
    problem = loop.funnel.problem
    values, modes = np.linalg.eigh(loop.linearised + loop.linearised.mT - loop.growth)
    # Under high gain V̇ falls steeply in most directions. Steps are scaled to that curvature.
    floor = np.abs(values[:, -1:]) + 1 / (loop.funnel.t[-1] - loop.funnel.t[0])
    ease = 1 / (values[:, -1:] - values + floor)
    starts = [_best(loop, s, random) for s in _candidates(loop, modes, ease, random)]
    s, w = (np.concatenate(part, axis=1) for part in zip(*starts, strict=True))

    rate, step = _rate(loop, s, w), np.ones((*s.shape[:2], 1))
    for _ in range(ASCENT_STEPS):
        in_s, in_w = _gradients(loop, s, w)
        trial_s = unit(s + step * ((in_s @ modes) * ease[:, None]) @ modes.mT)
        trial_w = by_group(problem, into_ball, w + step * by_group(problem, unit, in_w))
        trial = _rate(loop, trial_s, trial_w)
        better = ((trial > rate) & trial_s.any(axis=-1))[..., None]
        s, w = np.where(better, trial_s, s), np.where(better, trial_w, w)
        rate, step = np.where(better[..., 0], trial, rate), step * np.where(better, 1.6, 0.3)
    rows, best = np.arange(len(loop.t)), rate.argmax(axis=1)
    x = loop.point(s, w)[rows, best, : problem.nx]
    return Boundary(loop.t, rate[rows, best], _noise(loop), x, w[rows, best])


def _noise(loop: Loop) -> Array:
    """Rounding in V̇: from Q's condition, and from deviations that are small beside the nominal."""
    width = np.sqrt(diagonals(loop.root @ loop.root.mT))
    condition = np.sum((loop.whiten * width[:, None]) ** 2, axis=(1, 2))
    speed = np.linalg.norm(loop.linearised, axis=(1, 2)) + np.linalg.norm(loop.growth, axis=(1, 2))
    terms = (np.abs(loop.jacobian) @ np.abs(loop.centre)[..., None])[..., 0] + np.abs(loop.rate)
    cancelled = np.linalg.norm(np.abs(loop.sensing) @ terms[..., None], axis=(1, 2))
    return ROUNDING * (condition * speed + cancelled)
