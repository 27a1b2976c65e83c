"""The entry, the exit and the gates as the user meant them: around the plan, not the nominal.

Where repair moved a point, a condition around the nominal is found that implies the one meant.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from funnel_cli.problem.types import Ellipsoid, Problem
from funnel_cli.support import ellipsoids
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.synthesis.scaling import axis_scales
from funnel_cli.trajectory.prepare import Prepared
from funnel_cli.verify.chains.containment import inside

ENTRY = "funnel.entry"
_ROUNDING = 1e-11  # of a scale: a state that was held moves by less
_UNMOVED = 1e-9  # of a half-width: far below what the synthesis leaves to spare
_SPARE = (
    1e-5,
    1e-3,
    0.01,
    0.03,
    0.06,
    0.1,
    0.2,
    0.4,
)  # tried in turn, until the containment is proved
_WEIGHTS = 1 / (1 + np.geomspace(1e-6, 1e9, 151))  # the m in A/(1 − m) + ddᵀ/m ⪯ B


@dataclass(frozen=True, eq=False)
class Target:
    """One set asked for. The funnel must hold the entry, and lie inside any other."""

    problem: Problem
    key: str
    place: str  # such as "the planned end"
    time: float
    asked: Ellipsoid | None  # None: the entry must hold the planned start alone
    offset: Array  # of the nominal from the plan, on the axes
    scales: Array  # of the axes

    @cached_property
    def axes(self) -> Indices:
        """Those that the condition is about."""
        named = np.array(self.asked.states if self.asked else (), dtype=int)
        moved = np.flatnonzero(self.offset)
        for axes in self.problem.chart.attitudes:  # a turn mixes the three
            if self.offset[axes].any() and np.isin(axes, named).any():
                moved = np.union1d(moved, axes)
        return np.union1d(named, moved) if self.key == ENTRY else named

    @cached_property
    def matrix(self) -> Array:
        """The set asked for, on all the axes. An entry's angles θ are 2 tan(θ/2) there."""
        size = len(self.offset)
        matrix = self.asked.embedded(size) if self.asked else np.zeros((size, size))
        for axes in self.problem.chart.attitudes if self.key == ENTRY else ():
            half = np.sqrt(np.diag(matrix)[axes]) / 2
            factor = np.ones(size)
            factor[axes] = np.sinc(half / np.pi) / np.cos(half)
            matrix = matrix * np.outer(factor, factor)
        return matrix

    def _block(self, matrix: Array) -> Array:
        return matrix[np.ix_(self.axes, self.axes)]

    @property
    def moved(self) -> bool:
        if self.key == ENTRY:
            return bool(self.offset.any())
        return ellipsoids.distance(self.offset[self.axes], self._block(self.matrix)) > _UNMOVED

    def _composed(self, inner: Array) -> Array:
        """`inner` on all axes, widened so that adding the offset covers composing with it.

        Attitude errors compose as (d + e + d × e / 2) / (1 − d · e / 4), which is within `slack`
        of d + e; and ellipsoids A and B add up to within A/(1 − p) + B/p.
        """
        for axes in self.problem.chart.attitudes:
            d = np.linalg.norm(self.offset[axes])
            e = np.sqrt(np.linalg.norm(inner[np.ix_(axes, axes)], 2))
            if d * e > 0:
                slack = d * e * (2 + d + e) / max(4 - d * e, 1e-9)
                p, ball = slack / (slack + e), np.isin(np.arange(len(inner)), axes)
                inner = inner / (1 - p) + np.diag(ball * slack**2 / p)
        return inner

    def is_met_by(self, Q: Array) -> bool:
        """Whether this matrix of the funnel does what was meant; rounded outward."""
        inner, outer = (self.matrix, Q) if self.key == ENTRY else (Q, self.matrix)
        axes = np.flatnonzero(np.diag(outer))
        block = np.ix_(axes, axes)
        return bool(inside(self.offset[axes], self._composed(inner)[block], outer[block]))

    @property
    def is_implied(self) -> bool:
        """Whether the `condition` is enough. A turn mixes in any attitude axis that it omits."""
        turned = [axes for axes in self.problem.chart.attitudes if self.offset[axes].any()]
        return all(len(np.intersect1d(axes, self.axes)) in (0, 3) for axes in turned)

    def reach(self, Q: Array) -> float:
        """By what factor the outer of the two sets would have to grow."""
        if self.key == ENTRY:
            return float(ellipsoids.reach(self.offset, self.matrix, Q))
        offset = self.offset[self.axes]
        return float(ellipsoids.reach(offset, self._block(Q), self._block(self.matrix)))

    def _shapes(self) -> Iterator[Array]:
        """Conditions on `axes` that just do. On some axes only, a problem can state a diagonal."""
        d, asked = self.offset[self.axes], self._block(self.matrix)
        whole = len(self.axes) == len(self.offset) and np.count_nonzero(asked) > len(asked)
        widths = np.sqrt(np.diag(asked))
        shares = np.abs(d) / np.where(widths > 0, widths, self.scales[self.axes])
        # ddᵀ ⪯ diag(d²/α) for any α that sums to one.
        spread = np.diag(np.divide(d**2 * shares.sum(), shares, out=0 * d, where=shares > 0))
        if self.key == ENTRY:
            cover = np.outer(d, d) if whole else spread
            yield from (asked / (1 - m) + cover / m for m in _WEIGHTS)
        elif (r := ellipsoids.distance(d, asked)) < 1:
            yield (1 - r) ** 2 * asked
            if len(self.axes) == len(self.offset) or np.count_nonzero(d) == 1:
                yield ellipsoids.largest_inside(d, asked)
            else:
                yield from ((1 - m) * (asked - spread / m) for m in _WEIGHTS)

    @cached_property
    def condition(self) -> Array | None:
        """On `axes`: the least demanding matrix found that implies what was meant."""
        sign = 1 if self.key == ENTRY else -1
        shapes = [shape for shape in self._shapes() if (np.diag(shape) > 0).all()]
        if not shapes:
            return None
        best = min(shapes, key=lambda shape: sign * np.linalg.slogdet(shape)[1])
        for spare in _SPARE:
            matrix = (1 + sign * spare) * best
            if self.is_met_by(Ellipsoid(tuple(self.axes), matrix).embedded(len(self.offset))):
                return matrix
        return None

    @property
    def half_widths(self) -> dict[str, float]:
        assert self.condition is not None
        widths = np.sqrt(np.diag(self.condition)).tolist()
        return {self.problem.axes[j]: width for j, width in zip(self.axes, widths, strict=True)}

    @property
    def written(self) -> Any:
        """The condition as a problem file gives it."""
        assert self.condition is not None
        diagonal = np.count_nonzero(self.condition) == len(self.axes)
        return self.half_widths if diagonal else self.condition


def moved_targets(problem: Problem, prepared: Prepared) -> list[Target]:
    """Those whose centre repair has moved: the exit first, then the gates and the entry."""
    nominal, chart = prepared.nominal, problem.chart
    scales = axis_scales(problem, prepared.scales)

    def target(key: str, place: str, time: float, asked: Ellipsoid | None, at: str) -> Target:
        offset = chart.error(nominal.state(time), prepared.planned[at])
        offset[np.abs(offset) < _ROUNDING * scales] = 0.0
        return Target(problem, key, place, time, asked, offset, scales)

    found = [
        target(f"{gate.key}.max", f"the plan at t = {gate.at:.6g}", gate.at, gate.max, gate.key)
        for gate in problem.gates
    ]
    if problem.exit is not None:
        found.insert(0, target("funnel.exit", "the planned end", nominal.end, problem.exit, "end"))
    found.append(target(ENTRY, "the planned start", nominal.start, problem.entry, "start"))
    return [each for each in found if each.moved]
