"""Enclosures of the derivatives of f and the constraints over a region; see docs/proof/slopes.md.

With δ = z − z̄(t) in the box |δ| ≤ r, f(t, z) − f(t, z̄) = S δ, where column j of S is the mean

    S_j = ∫ J_j do_j = J_j(z̄) + Σ_k δ_k ∫ H_jk (1 − o_j) do_k
        = J_j(z̄) + Σ_k δ_k H_jk(z̄) T_jk(0) + Σ_kl δ_k δ_l ∫ C_jkl T_jk do_l

along a route (routes.py). J, H and C are the first, second and third derivatives in z. The first
form is the tightest over a large region and the last over a small one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.verify.arithmetic.elementary import INTERVALS, columns_of, enclose, gather
from funnel_cli.verify.arithmetic.interval import (
    Interval,
    between,
    concatenate,
    down,
    plus_minus,
    up,
)
from funnel_cli.verify.nominal.timeline import Timeline
from funnel_cli.verify.nonlinearity.routes import Route
from funnel_cli.verify.nonlinearity.spread import Expansion, Spread
from funnel_cli.verify.nonlinearity.switches import Switches


@dataclass(frozen=True, eq=False)
class Nonlinearity:
    """The block of a vector function's Jacobian outside which every entry is constant."""

    function: Function

    @cached_property
    def rows(self) -> Indices:
        return np.flatnonzero(self.function.jacobian.varying.any(axis=1))

    @cached_property
    def arguments(self) -> Indices:
        """The entries of z on which the Jacobian depends."""
        return np.flatnonzero(self.function.jacobian.depends[..., :-1].any(axis=(0, 1)))

    @cached_property
    def columns(self) -> Indices:
        varying = np.flatnonzero(self.function.jacobian.varying.any(axis=0))
        return np.union1d(varying, self.arguments)

    @cached_property
    def jacobian(self) -> Function:
        return self.function.jacobian[np.ix_(self.rows, self.columns)]

    @cached_property
    def hessian(self) -> Function:
        return self.jacobian.derivative(self.columns)

    @cached_property
    def third(self) -> tuple[Function, Indices]:
        """C (rows, columns, pairs), and the pairs of columns k ≤ l outside which it is zero."""
        pairs = np.array(np.triu_indices(len(self.columns)))
        C = self.hessian[:, *pairs].derivative(self.columns)
        used = (C.outputs != C.graph.zero).any(axis=(0, 2))
        return Function(C.graph, C.outputs[:, used].mT, C.size), pairs[:, used]

    @cached_property
    def constants(self) -> Interval:
        """The whole Jacobian, with zeros in the block."""
        origin = Interval(np.zeros(self.function.size))
        values = enclose(self.function.jacobian, Interval(0.0), origin)
        in_block = np.zeros(values.shape, dtype=bool)
        in_block[np.ix_(self.rows, self.columns)] = True
        return values.map(lambda a: np.where(in_block, 0, a))

    def whole(self, block: Array) -> Interval:
        """The whole Jacobian (..., m, size), with `block` in the block."""
        filled = np.zeros(block.shape[:-2] + self.constants.shape)
        filled[..., self.rows[:, None], self.columns] = block
        return self.constants + filled

    @cached_property
    def _gathered(self) -> dict[bool, Function]:
        return {}

    def _distinct(self, cubic: bool) -> Function:
        """Each expression in the function, J, H and perhaps C, once and in order."""
        if cubic not in self._gathered:
            parts = [self.function, self.jacobian, self.hessian, *(self.third[:1] if cubic else ())]
            nodes = np.unique(np.concatenate([part.outputs.ravel() for part in parts]))
            self._gathered[cubic] = Function(self.function.graph, nodes, self.function.size)
        return self._gathered[cubic]

    def entries(self, slices: int, cubic: bool = False) -> int:
        """About how many intervals `spread` holds for each span."""
        dense = self.hessian.outputs.size + (self.third[0].outputs.size if cubic else 0)
        return (self._distinct(cubic).shape[0] + self.function.size) * slices + dense

    def spread(
        self, t: Interval, path: Interval, region: Array, slices: int | Route, cubic: bool = False
    ) -> Spread:
        """Over times t (..., spans), z̄ in `path` (..., spans, size) and `region` (..., size).

        A count of `slices` stands for the straight route. `cubic` asks for the third form too.
        """
        route = slices if isinstance(slices, Route) else Route.straight(slices, len(self.columns))
        r, boxes = region[..., self.columns], columns_of(path[..., None, :])
        reach = plus_minus(r[..., None, None, :]) * route.outer[..., None, :, :]
        batch = np.broadcast_shapes((*t.shape, 1), reach.shape[:-1])
        # A sign has no slope to carry its value at the centre to the rest of the span.
        centre = path if Switches(self.function).signs.shape[0] else Interval(path.mid)
        for i in np.flatnonzero(np.isin(self.columns, self.arguments)):  # affine in the others
            j = self.columns[i]
            boxes[j] = (boxes[j] + reach[..., i]).map(lambda a: np.broadcast_to(a, batch))
            if cubic:  # one more box, after the slices
                last = centre[..., j, None].map(lambda a: np.broadcast_to(a, (*batch[:-1], 1)))
                boxes[j] = concatenate([boxes[j], last], axis=-1)
        distinct = self._distinct(cubic)
        entries = distinct.evaluate(INTERVALS, [*boxes, t[..., None]])
        values = gather(entries, (*batch[:-1], batch[-1] + cubic), distinct.shape)
        table = _Table(distinct, values, batch[-1])

        # The derivatives mean nothing unless the function itself is defined throughout.
        slope = table.integral(self.jacobian, route.first)
        unknown = table.at(self.function, np.s_[:]).poison.sum(axis=(-2, -1))
        unknown = (unknown + slope.poison.sum(axis=(-2, -1)))[..., None, None]
        slope = slope + unknown
        curvature = table.integral(self.hessian, route.second) + unknown[..., None]
        if not cubic:
            return Spread(slope, curvature, r)
        C, pairs = self.third
        expansion = Expansion(
            table.at(self.hessian, -1),
            table.at(C, 0),
            path[..., self.columns].radius,
            route.second.sum(axis=-3),
            table.integral(C, route.third(pairs)) / 6,
            pairs,
        )
        return Spread(slope, curvature, r, expansion)


@dataclass(frozen=True, eq=False)
class _Table:
    """The ranges of some expressions over the boxes of each span."""

    expressions: Function
    values: Interval  # (..., spans, boxes, expressions)
    slices: int  # the first boxes

    def at(self, part: Function, box: int | slice) -> Interval:
        return self.values[..., box, :][
            ..., np.searchsorted(self.expressions.outputs, part.outputs)
        ]

    def integral(self, part: Function, weights: Array) -> Interval:
        """(..., spans, rows, *rest): the sum over slices, for weights ≥ 0 (..., slices, *rest)."""
        used = np.nonzero(part.outputs != part.graph.zero)
        places = np.searchsorted(self.expressions.outputs, part.outputs[used])
        everywhere: tuple[Any, ...] = (..., *used)
        weights = weights[everywhere[:1] + everywhere[2:]].mT[..., None]

        def summed(ends: Array) -> Array:
            total = np.zeros(ends.shape[:-2] + part.shape)
            total[everywhere] = (np.moveaxis(ends, -1, -3)[..., places, :, :] @ weights)[..., 0].mT
            return total

        return self._padded.map(summed)

    @cached_property
    def _padded(self) -> Interval:
        """A float dot product errs by less than n · ULP · |a|ᵀ|b|, which is allowed beforehand."""
        values = self.values[..., : self.slices, :]
        return Interval(down(values.lo, self.slices + 1), up(values.hi, self.slices + 1))


def fit_and_drift(
    timeline: Timeline, jacobian: Interval, fit: Array, W: Interval
) -> tuple[Interval, Interval]:
    """Over each span, the range of Ĵ and of W (J(t, z̄) − Ĵ).

    `jacobian` is J's band, and `fit` (pieces, 2, rows, columns) is Ĵ at each piece's two ends.
    """
    ends = fit[timeline.piece]
    line = between(ends[:, :1], ends[:, 1:], timeline.share[..., None, None])
    return timeline.per_span(line), timeline.per_span(W[timeline.piece, None] @ (jacobian - line))
