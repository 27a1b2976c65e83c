"""Kinks and jumps in the dynamics. No polynomial follows one, so each crossing gets a break."""

from dataclasses import replace

import numpy as np
import sympy as sp

from funnel_cli.model.translate import translate
from funnel_cli.problem.types import TIME, Problem, Samples
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.trajectory.repair.curve import Curve
from funnel_cli.trajectory.scales import points

_GRID = np.linspace(0, 1, 9)  # where each segment is searched
_NOISE = 1e-10  # of a corner's terms: a swing this small is no crossing
# Shares of a segment.
_PLACED = 1e-8  # a break this near to its crossing stays
_SLIVER = 1e-6  # a crossing this near to a sample needs no break of its own
_NEARBY = 0.3  # a break this near gives way to the crossing's
_SOFTNESS = 0.005  # of the range of a sign's argument


def _corner(problem: Problem, curve: Curve, share: Array, k: Indices, c: Indices) -> Array:
    """Corner c[i] at share[i] of segment k[i]."""
    t, z = curve.time(share[:, None], k), curve.point(problem, share[:, None], k)
    return problem.f.corners(t, z)[np.arange(len(k)), 0, c]


def _crossings(problem: Problem, curve: Curve) -> tuple[Indices, Indices, Array]:
    """The segment, the corner and the share of every change of sign, by bisection."""
    t, z = curve.time(_GRID), curve.point(problem, _GRID)
    values, sizes = problem.f.corners(t, z), np.abs(z).max(axis=(0, 1))
    terms = np.nanmax(np.abs(problem.f.corners.jacobian(t[:, 1], z[:, 1])) @ sizes, axis=0)
    swing = np.abs(np.diff(values, axis=1)) > _NOISE * terms
    k, i, c = np.nonzero(swing & ((values[:, :-1] > 0) != (values[:, 1:] > 0)))
    low, positive = _GRID[i], values[k, i, c] > 0
    for width in _GRID[1] / 2.0 ** np.arange(1, 37 if len(k) else 0):
        low = low + width * ((_corner(problem, curve, low + width, k, c) > 0) == positive)
    return k, c, low


def _as_approached(problem: Problem, curve: Curve, k: Indices, c: Indices) -> Array:
    """When the segment before break k would cross. After a jump the slope is another."""
    end, near = (_corner(problem, curve, np.full(len(k), s), k - 1, c) for s in (1, 1 - 1e-5))
    return curve.breaks[k] - end * 1e-5 * curve.lengths[k - 1] / (end - near)


def with_kinks(problem: Problem, curve: Curve) -> Curve:
    """The curve with a break at every crossing; itself, if it has them."""
    if not problem.f.corners.shape[0]:
        return curve
    k, c, share = _crossings(problem, curve)
    nearest, distance = k + (share > 0.5), np.minimum(share, 1 - share)
    pinned = np.isin(curve.breaks[nearest], curve.kinks)
    sampled = np.isin(curve.breaks[nearest], curve.t)
    new = distance > np.where(sampled, _SLIVER, _PLACED)
    times = curve.breaks[k] + share * curve.lengths[k]
    late = new & pinned & (share < _NEARBY)
    guess = _as_approached(problem, curve, k[late], c[late])
    ahead = (guess - curve.breaks[k[late]]) / curve.lengths[k[late]]
    times[late] = np.where((ahead > 0) & (ahead < 0.9), guess, times[late])
    if not new.any():
        return curve
    staying = np.isin(nearest, nearest[~new])  # on another corner's crossing
    dropped = curve.breaks[nearest[new & ~sampled & ~staying & (distance < _NEARBY)]]
    kept, added = np.setdiff1d(curve.breaks, dropped), np.sort(times[new])
    added = added[np.diff(added, prepend=-np.inf) > _SLIVER * np.median(curve.lengths)]
    remeshed = curve.remeshed(np.union1d(kept, added), curve.degree)
    return replace(remeshed, kinks=np.union1d(np.setdiff1d(curve.kinks, dropped), added))


def softened(problem: Problem, samples: Samples) -> Problem | None:
    """With a steep tanh for each sign of a signal, if there is one.

    A plan may stick at zero, as under dry friction, which no choice of sign describes. The two
    differ only so near zero that a funnel straddles it, and the proof carries what is left.
    """
    signs = {s for f in problem.dynamics for s in f.atoms(sp.sign) if s.free_symbols - {TIME}}
    z, soft = points(problem, samples.x, samples.u), {}
    for sign in signs:
        reach = np.abs(translate(sign.args, problem.symbols, TIME)(samples.t, z)).max()
        width = sp.Rational(f"{_SOFTNESS * (reach if 0 < reach < np.inf else 1e-3):.2g}")
        soft[sign] = sp.tanh(sign.args[0] / width, evaluate=False)
    if not soft:
        return None
    return replace(problem, dynamics=tuple(f.xreplace(soft) for f in problem.dynamics))
