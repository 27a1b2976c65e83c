"""A trajectory as Gauss collocation sees it: one polynomial on each segment of a mesh."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices, locate
from funnel_cli.support.subdivision import subdivide
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.trajectory.repair.holds import Flight, Hold, input_ends
from funnel_cli.trajectory.scales import points

MAX_DEGREE = 7


@cache
def gauss_nodes(degree: int) -> Array:
    """The collocation points in [0, 1]."""
    return (np.polynomial.legendre.leggauss(degree)[0] + 1) / 2


@cache
def _monomials(degree: int) -> Array:
    """Takes values at the nodes to their interpolant's coefficients, lowest power first."""
    return np.linalg.inv(np.vander(gauss_nodes(degree), increasing=True))


def slope_weights(degree: int, share: Array) -> Array:
    """(..., degree): the slope at a share of a segment, from the slopes at its nodes."""
    return share[..., None] ** np.arange(degree) @ _monomials(degree)


def rise_weights(degree: int, share: Array) -> Array:
    """(..., degree): the integral of `slope_weights` from 0 to that share."""
    powers = np.arange(1, degree + 1)
    return (share[..., None] ** powers / powers) @ _monomials(degree)


@dataclass(frozen=True, eq=False)
class Curve:
    """Each polynomial starts at x[k]; it ends at x[k + 1] once the curve has been solved.

    Places are given as `segments` (m,) or a slice, and `share` (m, p) or (p,) of each one's length.
    """

    t: Array  # (n,) sample times
    u: Array  # (n, nu)
    hold: Hold
    breaks: Array  # (segments + 1,), holding every sample time
    x: Array  # (segments + 1, nx)
    slopes: Array  # (segments, degree, nx): x′ at the nodes
    kinks: Array = field(default_factory=lambda: np.zeros(0))  # the breaks that lie on one

    @property
    def degree(self) -> int:
        return self.slopes.shape[1]

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.breaks)

    @cached_property
    def interval(self) -> Indices:
        """The sample interval that holds each segment."""
        return locate(self.t, self.breaks[:-1])

    @cached_property
    def sampled(self) -> Indices:
        """The break of each sample."""
        return np.searchsorted(self.breaks, self.t)

    def time(self, share: Array, segments: Any = slice(None)) -> Array:
        return self.breaks[:-1][segments, None] + share * self.lengths[segments, None]

    def progress(self, share: Array, segments: Any = slice(None)) -> Array:
        """The share of the sample interval that has passed."""
        k = self.interval[segments]
        lead = self.breaks[:-1][segments] - self.t[k]
        span = self.t[k + 1] - self.t[k]
        return (lead[:, None] + share * self.lengths[segments, None]) / span[:, None]

    def state(self, share: Array, segments: Any = slice(None)) -> Array:
        slopes = self.slopes[segments]
        # Only the slope's variation meets the weights, whose rounding would otherwise show.
        rise = share[..., None] * slopes[:, :1]
        rise = rise + rise_weights(self.degree, share) @ (slopes - slopes[:, :1])
        return self.x[:-1][segments, None] + self.lengths[segments, None, None] * rise

    def slope(self, share: Array, segments: Any = slice(None)) -> Array:
        slopes = self.slopes[segments]
        return slopes[:, :1] + slope_weights(self.degree, share) @ (slopes - slopes[:, :1])

    def point(self, problem: Problem, share: Array, segments: Any = slice(None)) -> Array:
        """z = (x, u, 0)."""
        first, last = (u[self.interval[segments], None] for u in input_ends(self.u, self.hold))
        u = first + self.progress(share, segments)[..., None] * (last - first)
        return points(problem, self.state(share, segments), u)

    def remeshed(self, breaks: Array, degree: int) -> "Curve":
        """Nearly the same curve on other segments."""

        def place(t: Array) -> tuple[Array, Indices]:
            k = locate(self.breaks, t)
            return ((t - self.breaks[k]) / self.lengths[k])[:, None], k

        x = np.vstack([self.state(*place(breaks[:-1]))[:, 0], self.x[-1]])
        nodes = breaks[:-1, None] + np.diff(breaks)[:, None] * gauss_nodes(degree)
        slopes = self.slope(*place(nodes.ravel())).reshape(*nodes.shape, -1)
        return replace(self, breaks=breaks, x=x, slopes=slopes)

    def stretched(self, share: float) -> "Curve":
        """The same path from the same start, taking longer by that share."""
        if share == 0:
            return self
        t, breaks, kinks = (s + share * (s - self.t[0]) for s in (self.t, self.breaks, self.kinks))
        return replace(self, t=t, breaks=breaks, kinks=kinks, slopes=self.slopes / (1 + share))

    def nominal(self) -> Nominal:
        """The curve in powers of t − break, with any gap at a segment's end spread over it."""
        h = self.lengths[:, None]
        powers = np.arange(1, self.degree + 1)[:, None, None]
        variation = self.slopes - self.slopes[:, :1]
        terms = np.moveaxis(_monomials(self.degree) @ variation, 1, 0) / powers
        terms[0] = np.diff(self.x, axis=0) / h - terms[1:].sum(axis=0)
        x = np.concatenate([self.x[None, :-1], terms / h ** (powers - 1)])[::-1]

        k = self.interval
        if self.hold == "constant":
            return Nominal(self.breaks, x, self.u[None, k])
        ramp = (np.diff(self.u, axis=0) / np.diff(self.t)[:, None])[k]
        start = self.u[k] + ramp * (self.breaks[:-1] - self.t[k])[:, None]
        return Nominal(self.breaks, x, np.array([ramp, start]))


def first_curve(flight: Flight, rate: float) -> Curve:
    """A guess through the samples: the flown paths, bent to meet the next sample."""
    t, x = flight.samples.t, flight.samples.x
    steps, span = len(flight.path) - 1, np.diff(t)
    share = np.linspace(0, 1, steps + 1)[:, None, None]
    with np.errstate(all="ignore"):
        bent = flight.path + share * (x[1:] - flight.path[-1])
    close = flight.defects.max(axis=1, keepdims=True) < 0.5
    path = np.where(close, bent, x[:-1] + share * np.diff(x, axis=0))
    fine = subdivide(t, steps)
    path = np.vstack([*path[:-1].swapaxes(0, 1), x[-1:]])
    chords = np.diff(path, axis=0) / np.repeat(span / steps, steps)[:, None]
    polygon = Curve(t, flight.samples.u, flight.hold, fine, path, chords[:, None])

    most = max(1, min(steps, 2000 // len(span)))
    parts = np.clip(np.ceil(span * rate / 2 - 1e-6), 1, most).astype(int)
    # Many short segments reach the same accuracy with a lower degree, at less cost.
    return polygon.remeshed(subdivide(t, parts), 5 if len(span) > 500 else MAX_DEGREE)
