"""An obstacle as half-spaces on each piece: one for each copy of it that an angle's turns make."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.problem import shapes
from funnel_cli.problem.types import Obstacle
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.verify.arithmetic.elementary import INTERVALS, PI, power
from funnel_cli.verify.arithmetic.interval import Interval, up
from funnel_cli.verify.limits.margins import READING_ULPS, HalfSpaces
from funnel_cli.verify.nominal.timeline import Timeline


def _read(value: Array | float) -> Interval:
    return Interval.around(value, READING_ULPS)


def _length(vectors: Interval) -> Array:
    return INTERVALS["sqrt"](Interval(power(vectors, 2).sum(-1).hi)).hi


def support(obstacle: Obstacle, n: Array) -> Array:
    """(...): at least nᵀ(x − centre), for n (..., d) and every x within the clearance."""
    if obstacle.vertices is not None:
        body = (n[..., None, :] * _read(obstacle.vertices)).sum(-1).hi.max(axis=-1)
    elif obstacle.is_box:
        body = (np.abs(n) * _read(obstacle.radii)).sum(-1).hi
    else:
        body = _length(n * _read(obstacle.radii))
    return (_read(obstacle.clearance) * _length(Interval(n)) + body).hi


@dataclass(frozen=True, eq=False)
class Copies:
    """On each piece: the copy nearest the nominal, and those a turn from it in any angles."""

    timeline: Timeline
    obstacle: Obstacle

    @cached_property
    def _offset(self) -> Interval:
        """(cells, 2, d): the band of x̄ − centre."""
        timeline, obstacle = self.timeline, self.obstacle
        x = timeline.path[..., list(obstacle.states)]
        if obstacle.motion:
            return x - timeline.band(obstacle.position(timeline.problem.f.size), order=3)
        return x - _read(obstacle.center)

    @cached_property
    def turns(self) -> Array:
        """(pieces, copies, d): whole numbers. Any would do; the odd offset keeps ties away."""
        middle = self.timeline.per_span(self._offset).hull(1).mid
        steps = np.round(shapes.turns(self.obstacle, 1) / shapes.TURN)
        nearest = np.floor(middle / shapes.TURN + 0.4937)
        return np.where(steps.any(axis=0), nearest[:, None] + steps, 0)

    @cached_property
    def offsets(self) -> Interval:
        """(cells, 2, copies, d): the band of x̄ less each copy's centre."""
        return self._offset[:, :, None] - (2 * PI * self.turns)[self.timeline.piece, None]

    @cached_property
    def _extent(self) -> Array:
        """How far along each angle from a copy's centre a point may lie and need that copy.

        A point in some copy of a box or an ellipsoid is in the copy whose centre is nearest.
        """
        extent = up(self.obstacle.extent, 2 * READING_ULPS)[list(self.obstacle.turning)]
        return np.minimum(extent, PI.hi) if self.obstacle.vertices is None else extent

    @cached_property
    def within_reach(self) -> Mask:
        """(cells, copies): false only if no state within half a turn of x̄ can need the copy."""
        offsets = self.offsets.hull(1)[..., list(self.obstacle.turning)]
        reach = (PI + self._extent).hi
        return ~np.asarray(((offsets.lo > reach) | (offsets.hi < -reach)).any(axis=-1))

    @cached_property
    def complete(self) -> Mask:
        """(cells,): whether every copy that is not among these is out of reach."""
        nearest = self.offsets[:, :, self.turns.shape[1] // 2][..., list(self.obstacle.turning)]
        return np.asarray(((3 * PI - self._extent - nearest.magnitude).lo > 0).all(axis=(1, 2)))

    def half_spaces(self, planes: Array) -> HalfSpaces:
        """For any normals n (pieces, copies, nx), a copy has nᵀ(x − its centre) ≤ support(n)."""
        problem, piece = self.timeline.problem, self.timeline.piece
        states = list(self.obstacle.states)
        n = planes[..., states]
        margin = (self.offsets * n[piece, None]).sum(-1) - support(self.obstacle, n)[piece, None]
        normal = np.zeros((*n.shape[:2], problem.nx + problem.nu))
        normal[..., states] = -n
        labels = [self.obstacle.label] * n.shape[1]
        return HalfSpaces(labels, Interval(normal), margin.lo, self.within_reach)

    def facing_planes(self) -> Array:
        """(pieces, copies, nx): a guess, from the nominal in the middle of each piece."""
        middle = self.timeline.per_span(self.offsets).hull(1).mid
        planes = np.zeros((*middle.shape[:2], self.timeline.problem.nx))
        planes[..., list(self.obstacle.states)] = shapes.from_centre(self.obstacle, middle)[1]
        return planes
