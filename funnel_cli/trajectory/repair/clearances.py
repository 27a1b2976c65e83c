"""Constraints and obstacles as one list of limits, and the room that a curve leaves in each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.problem.types import Constraint, Ellipsoid, Obstacle, Problem, Samples
from funnel_cli.support.arrays import Array, Indices, Mask
from funnel_cli.trajectory.repair.curve import Curve
from funnel_cli.trajectory.scales import points

GRID = np.linspace(0, 1, 9)  # where a segment is searched first
_NEAR = 0.25  # room, as a share of the span, above which the grid's answer will do


@dataclass(frozen=True, eq=False)
class Limits:
    """Room is positive inside a limit. It is measured in a constraint's own units, and in radii
    from an obstacle."""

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

    def room(self, t: Array, z: Array) -> Array:
        """(..., limits); −inf where a constraint is undefined."""
        distances = [
            np.linalg.norm((z[..., o.states] - o.center) / o.radii, axis=-1, keepdims=True) - 1
            for o in self.problem.obstacles
        ]
        room = np.concatenate([self.problem.margins(t, z), *distances], axis=-1)
        return np.where(np.isnan(room), -np.inf, room)

    def gradient(self, t: Array, z: Array) -> Array:
        """(..., limits, nx + nu); zero where there is none, as at the centre of a ball."""
        size = self.involves.shape[1]
        rows = [self.problem.margins.jacobian(t, z)[..., :size]]
        for o in self.problem.obstacles:
            offset = (z[..., o.states] - o.center) / o.radii
            row = np.zeros((*z.shape[:-1], 1, size))
            with np.errstate(invalid="ignore"):
                normal = offset / np.linalg.norm(offset, axis=-1, keepdims=True)
            row[..., 0, o.states] = normal / o.radii
            rows.append(row)
        gradient = np.concatenate(rows, axis=-2)
        return np.where(np.isfinite(gradient), gradient, 0.0)

    def spans(self, samples: Samples, scales: Array) -> Array:
        """What room is a share of: the width of a band, or an obstacle's radius.

        None is more than twice its signals' scale, which also serves a limit with one side.
        """
        z = points(self.problem, samples.x, samples.u)
        room = self.room(samples.t, z)
        closest = room.argmin(axis=0)
        normals = self.gradient(samples.t[closest], z[closest]) * scales
        lengths = np.linalg.norm(normals, axis=-1)
        spans = np.minimum(1.0, 2 * np.diagonal(lengths)) + (np.diagonal(lengths) == 0)
        for c in range(len(self.problem.constraints)):
            here, length = room[closest[c]], lengths[c]
            opposite = normals[c] @ normals[c, c] < -(1 - 1e-9) * length * length[c]
            widths = here[c] + here[opposite] * length[c] / length[opposite]
            spans[c] = min([2 * length[c], *widths[widths > 0]]) or abs(here[c]) or 1.0
        return np.where(np.isfinite(spans), spans, 1.0)

    def reach(self, samples: Samples, ellipsoid: Ellipsoid) -> Array:
        """The room that errors in the ellipsoid use up, where each limit is closest."""
        nx, z = self.problem.nx, points(self.problem, samples.x, samples.u)
        closest = self.room(samples.t, z).argmin(axis=0)
        normals = np.diagonal(self.gradient(samples.t[closest], z[closest])).T[:, :nx]
        return np.sqrt(np.einsum("ci,ij,cj->c", normals, ellipsoid.embedded(nx), normals))

    def room_along(self, curve: Curve, share: Array, segments: Indices | slice) -> Array:
        return self.room(curve.time(share, segments), curve.point(self.problem, share, segments))

    def least_room(self, curve: Curve, spans: Array) -> tuple[Array, Array]:
        """(segments, limits): the least room over the span, and the segment's share there."""
        grid = self.room_along(curve, GRID, slice(None)) / spans
        least, share = grid.min(axis=1), GRID[grid.argmin(axis=1)]
        with np.errstate(invalid="ignore"):
            # A small obstacle can hide between two points of the grid that are both far from it.
            k, c = np.nonzero(least - np.abs(np.diff(grid, axis=1)).max(axis=1) < _NEAR)
        rows = np.arange(len(k))
        for reach in GRID[1] / 4.0 ** np.arange(5 if len(k) else 0):
            tried = np.clip(share[k, c, None] + reach * (2 * GRID - 1), 0, 1)
            room = self.room_along(curve, tried, k)[rows, :, c] / spans[c, None]
            least[k, c], share[k, c] = room.min(axis=1), tried[rows, room.argmin(axis=1)]
        return least, share


@dataclass(frozen=True, eq=False)
class Clearance:
    """The room to leave in each limit, as a share of its span."""

    limits: Limits
    spans: Array
    wanted: Array

    def is_kept(self, curve: Curve) -> bool:
        least, _ = self.limits.least_room(curve, self.spans)
        return bool((least >= 0.9 * self.wanted).all())
