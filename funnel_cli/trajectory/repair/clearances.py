"""Constraints and obstacles as one list of limits, and the room that a curve leaves in each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.problem import shapes
from funnel_cli.problem.types import Constraint, Ellipsoid, Obstacle, Problem, Samples
from funnel_cli.support.arrays import Array, Indices, Mask, locate
from funnel_cli.trajectory.repair.curve import Curve
from funnel_cli.trajectory.scales import on_states, points

GRID = np.linspace(0, 1, 9)  # where a segment is searched first
ARRIVAL = 0.2  # the last share of the duration
_NEAR = 0.25  # room, as a share of the span, above which the grid's answer will do


def _unit(obstacle: Obstacle) -> float:
    """The obstacle's size, in the units of `shapes.room`."""
    return 1.0 if obstacle.is_plain else obstacle.size


@dataclass(frozen=True, eq=False)
class Limits:
    """Room is positive inside a limit. It is measured in a constraint's own units, and from an
    obstacle in its radii, or in its size if it has another shape."""

    problem: Problem

    @cached_property
    def items(self) -> tuple[Constraint | Obstacle, ...]:
        return self.problem.constraints + self.problem.obstacles

    @cached_property
    def involves(self) -> Mask:
        """(limits, nx + nu)."""
        problem = self.problem
        size = problem.nx + problem.nu
        obstacles = [np.isin(np.arange(size), o.states) for o in problem.obstacles]
        return np.vstack([problem.g.depends[:, :size], *obstacles])

    @cached_property
    def windows(self) -> Array:
        """(2, limits): when each begins to apply, and when it ends."""
        always = (-np.inf, np.inf)
        during = [c.during or always for c in self.problem.constraints]
        return np.reshape(during + [always] * len(self.problem.obstacles), (-1, 2)).T

    def window_shares(self, curve: Curve) -> tuple[Array, Array]:
        """(segments, limits) twice: the shares between which a limit applies, if in order."""
        opens, closes = (self.windows[:, None] - curve.breaks[:-1, None]) / curve.lengths[:, None]
        # A held input that steps on a window's edge counts on the window's side only.
        beside = ((opens >= 1) | (closes <= 0)) & (opens < closes)
        opens[beside & ~beside.all(axis=0)] = np.inf
        return np.maximum(opens, 0.0), np.minimum(closes, 1.0)

    def room(self, t: Array, z: Array) -> Array:
        """(..., limits): the `distance`, or inf outside a limit's window."""
        applies = (self.windows[0] <= t[..., None]) & (t[..., None] <= self.windows[1])
        return np.where(applies, self.distance(t, z), np.inf)

    def closest(self, samples: Samples) -> tuple[Array, Array]:
        """For each limit, the sample (t, z) with the least room, or else one beside its window."""
        t, z = samples.t, points(self.problem, samples.x, samples.u)
        room = self.room(t, z)
        rows = np.where(room.min(axis=0) < np.inf, room.argmin(axis=0), locate(t, self.windows[0]))
        return t[rows], z[rows]

    def distance(self, t: Array, z: Array) -> Array:
        """(..., limits): the room, windows aside; −inf where a constraint is undefined."""
        distances = [shapes.room(o, t, z)[..., None] / _unit(o) for o in self.problem.obstacles]
        room = np.concatenate([self.problem.margins(t, z), *distances], axis=-1)
        return np.where(np.isnan(room), -np.inf, room)

    def gradient(self, t: Array, z: Array) -> Array:
        """(..., limits, nx + nu); zero where there is none, as at the centre of a ball."""
        size = self.involves.shape[1]
        rows = [self.problem.margins.jacobian(t, z)[..., :size]]
        for o in self.problem.obstacles:
            rows.append(shapes.room_and_gradient(o, t, z[..., :size])[1][..., None, :] / _unit(o))
        gradient = np.concatenate(rows, axis=-2)
        return np.where(np.isfinite(gradient), gradient, 0.0)

    def spans(self, samples: Samples, scales: Array) -> Array:
        """What room is a share of: the width of a band, or an obstacle's radius.

        None is more than twice its signals' scale, which also serves a limit with one side.
        """
        closest = self.closest(samples)
        room, normals = self.distance(*closest), self.gradient(*closest) * scales
        lengths = np.linalg.norm(normals, axis=-1)
        spans = np.minimum(1.0, 2 * np.diagonal(lengths)) + (np.diagonal(lengths) == 0)
        for c in range(len(self.problem.constraints)):
            here, length = room[c], lengths[c]
            opposite = normals[c] @ normals[c, c] < -(1 - 1e-9) * length * length[c]
            widths = here[c] + here[opposite] * length[c] / length[opposite]
            spans[c] = min([2 * length[c], *widths[widths > 0]]) or abs(here[c]) or 1.0
        return np.where(np.isfinite(spans), spans, 1.0)

    def reach(self, samples: Samples, ellipsoid: Ellipsoid) -> Array:
        """The room that errors in the ellipsoid use up, where each limit is closest."""
        normals = np.diagonal(self.gradient(*self.closest(samples))).T[:, : self.problem.nx]
        matrix = on_states(self.problem, ellipsoid)
        return np.sqrt(np.einsum("ci,ij,cj->c", normals, matrix, normals))

    def least_room(
        self, curve: Curve, spans: Array, wanted: Callable[[Array], Array | float] = lambda t: 0.0
    ) -> tuple[Array, Array]:
        """(segments, limits): the least room over the span, and the segment's share there.

        What is `wanted` at each time is taken off.
        """

        def room(share: Array, segments: Indices | slice) -> Array:
            t = curve.time(share, segments)
            return self.distance(t, curve.point(self.problem, share, segments)) / spans - wanted(t)

        grid, (opens, closes) = room(GRID, slice(None)), self.window_shares(curve)
        with np.errstate(invalid="ignore"):
            # A small obstacle can hide between two points of the grid that are both far from it.
            near = grid.min(axis=1) - np.abs(np.diff(grid, axis=1)).max(axis=1) < _NEAR
        k, c = np.nonzero((near | (closes - opens < 1)) & (opens <= closes))
        grid[(GRID[:, None] < opens[:, None]) | (GRID[:, None] > closes[:, None])] = np.inf
        least, share, rows = grid.min(axis=1), GRID[grid.argmin(axis=1)], np.arange(len(k))
        first, last = opens[k, c, None], closes[k, c, None]
        for reach in GRID[1] / 4.0 ** np.arange(5 if len(k) else 0):
            middle = np.clip(share[k, c, None], first, last)
            tried = np.clip(middle + reach * (2 * GRID - 1), first, last)
            found = room(tried, k)[rows, :, c]
            least[k, c], share[k, c] = found.min(axis=1), tried[rows, found.argmin(axis=1)]
        return least, share


@dataclass(frozen=True, eq=False)
class Clearance:
    """The room to leave in each limit, as a share of its span."""

    limits: Limits
    spans: Array
    wanted: Array
    final: Array  # no more than `wanted`, which falls to it over the arrival

    def wanted_at(self, curve: Curve, t: Array) -> Array:
        left = np.clip((curve.t[-1] - t) / (ARRIVAL * np.ptp(curve.t)), 0, 1)[..., None]
        return self.final + (self.wanted - self.final) * left**2 * (3 - 2 * left)

    def least_spare(self, curve: Curve, share: float = 1.0) -> tuple[Array, Array]:
        """`Limits.least_room` beyond a share of what is wanted."""
        return self.limits.least_room(curve, self.spans, lambda t: share * self.wanted_at(curve, t))

    def is_kept(self, curve: Curve) -> bool:
        return bool((self.least_spare(curve, 0.9)[0] >= 0).all())
