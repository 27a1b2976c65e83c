"""The times at which a funnel is looked at."""

import numpy as np

from funnel_cli.problem.types import Constraint
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.support.subdivision import subdivide
from funnel_cli.validation.loop import Loop

MOST_BREAKS = 300


def just_before(t: Array) -> Array:
    """Times at which Q̇ and ū still have their values from the left."""
    return np.nextafter(t, -np.inf)


def even_times(funnel: Funnel, count: int, least: int) -> Array:
    """About `count` times, the nodes among them, and at least `least` in each interval."""
    spans = np.diff(funnel.t)
    cuts = np.maximum(np.ceil(count * spans / spans.sum() - 1e-6), least).astype(int)
    return subdivide(funnel.t, cuts)


def pinched_times(funnel: Funnel, ratio: float) -> Array:
    """Times that close in, by `ratio` each, on the nodes where Q is far smaller than next door.

    Q is linear, so if it shrinks by 1e6 over an interval, half of that is in the last thousandth.
    """
    W = Loop.at(funnel, funnel.t).whiten
    times = []
    for near, far in ((slice(-1), slice(1, None)), (slice(1, None), slice(-1))):
        growth = np.linalg.eigvalsh(W[near] @ funnel.Q[far] @ W[near].mT)[:, -1]
        for a, b, factor in zip(funnel.t[near], funnel.t[far], growth, strict=True):
            depth = int(np.log(np.clip(factor, 1, 1e12)) / np.log(ratio))
            times.append(a + (b - a) * ratio ** -np.arange(2.0, depth + 1))
    return np.concatenate(times)


def inner_breaks(funnel: Funnel) -> Array:
    breaks = funnel.nominal.breaks
    return breaks[(breaks > funnel.t[0]) & (breaks < funnel.t[-1])]


def input_steps(funnel: Funnel, most: int = MOST_BREAKS) -> Array:
    """The times at which ū jumps, or the `most` largest jumps if there are more."""
    t = inner_breaks(funnel)
    after, before = funnel.nominal.input(t), funnel.nominal.input(just_before(t))
    size = np.abs(after).max(axis=0, initial=0) + np.abs(before).max(axis=0, initial=0)
    jump = (np.abs(after - before) / np.where(size > 0, size, 1)).max(axis=1, initial=0)
    largest = np.argsort(-jump, kind="stable")[:most]
    return np.sort(t[largest[jump[largest] > 1e-9]])


def applies(constraint: Constraint, t: Array) -> Mask:
    """A window's end is approached from the left: an input that steps there steps out of it."""
    start, end = constraint.during or (-np.inf, np.inf)
    return (t == start) | ((start < t) & (t < end))


def window_ends(funnel: Funnel) -> Array:
    """When a constraint starts or stops applying. A window may be a single instant."""
    ends = [t for constraint in funnel.problem.constraints for t in constraint.during or ()]
    return np.unique(np.clip([*ends, *just_before(np.array(ends))], funnel.t[0], funnel.t[-1]))


def probe_times(funnel: Funnel, count: int = 300) -> Array:
    """Sorted times for checks at an instant: both sides of each node and jump, and between."""
    steps = input_steps(funnel)
    parts = [even_times(funnel, count, 4), pinched_times(funnel, 3), steps, window_ends(funnel)]
    return np.unique(np.concatenate([*parts, just_before(funnel.t[1:]), just_before(steps)]))


def segment_times(funnel: Funnel) -> Array:
    """Both ends and two inner points of every segment of the nominal, however many it has."""
    edges = np.concatenate([funnel.t[:1], inner_breaks(funnel), funnel.t[-1:]])
    inner = edges[:-1] + np.outer([0, 0.21, 0.5], np.diff(edges))
    return np.unique(np.concatenate([inner.ravel(), just_before(edges[1:])]))


def in_chunks(t: Array, size: int = 1000) -> list[Array]:
    """`t` cut into parts small enough to keep memory flat."""
    return np.array_split(t, max(1, -(-len(t) // size)))
