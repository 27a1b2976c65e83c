"""Enclosures of how far f and the constraints depart from linear over a region.

With δ = z − z̄(t) in the box |δ| ≤ r, f(t, z) − f(t, z̄) = S δ for the mean slope

    S = ∫₀¹ J(t, z̄ + sδ) ds = J(t, z̄) + (∫₀¹ (1 − s) H(t, z̄ + sδ) ds) δ,

where J and H are the first and second derivatives in z. The first form is the tighter over a large
region and the second over a small one, so both are enclosed and the two intersected.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.support.arrays import Array, Indices, Mask
from funnel_cli.verify.elementary import INTERVALS, columns_of, enclose, gather
from funnel_cli.verify.interval import Interval, between, plus_minus
from funnel_cli.verify.timeline import Timeline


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
    def _distinct(self) -> tuple[Function, list[Indices]]:
        """Each expression in the function, J and H once, and where those three find theirs."""
        parts = [self.function, self.jacobian, self.hessian]
        nodes = np.unique(np.concatenate([part.outputs.ravel() for part in parts]))
        places: list[Indices] = [np.searchsorted(nodes, part.outputs) for part in parts]
        return Function(self.function.graph, nodes, self.function.size), places

    def entries(self, slices: int) -> int:
        """About how many intervals `spread` holds for each span."""
        return (
            self._distinct[0].shape[0] + self.function.size
        ) * slices + self.hessian.outputs.size

    def spread(self, t: Interval, path: Interval, region: Array, slices: int) -> "Spread":
        """Over times t (..., spans), z̄ in `path` (..., spans, size) and `region` (..., size).

        s is cut into `slices`: a power of two, so that the weights are exact.
        """
        outer = np.arange(1, slices + 1) / slices  # slice i lies within the box outer[i] · r
        boxes = columns_of(path[..., None, :])
        for j in self.arguments:  # the function is affine in the others
            boxes[j] = boxes[j] + plus_minus(region[..., j, None, None]) * outer
        distinct, (value, first, second) = self._distinct
        batch = (*np.broadcast_shapes(t.shape, (*region.shape[:-1], 1)), slices)
        values = gather(distinct.evaluate(INTERVALS, [*boxes, t[..., None]]), batch, distinct.shape)
        # ∫ ds and ∫ (1 − s) ds over each slice
        weights = np.stack([np.ones(slices), 1 - outer + 0.5 / slices]) / slices
        integrals = weights @ values
        # The derivatives mean nothing unless the function itself is defined throughout.
        defined = integrals.finite[..., value].all(axis=(-2, -1), keepdims=True)
        integrals = integrals + np.where(defined, 0, np.nan)
        mean, weighted = integrals[..., 0, :], integrals[..., 1, :]
        return Spread(mean[..., first], weighted[..., second], region[..., self.columns])


@dataclass(frozen=True, eq=False)
class Spread:
    slope: Interval  # (..., spans, rows, columns): S
    curvature: Interval  # (..., spans, rows, columns, columns): ∫ (1 − s) H ds
    region: Array  # (..., columns)

    @property
    def finite(self) -> Mask:
        """(...,): whether the region stays clear of poles and of the edges of domains."""
        slope = self.slope.finite.all(axis=(-3, -2, -1))
        return np.asarray(slope & self.curvature.finite.all(axis=(-4, -3, -2, -1)))

    def error(self, W: Interval, fit: Interval, drift: Interval) -> Interval:
        """(..., spans, rows, columns): W (S − Ĵ), given Ĵ's range and W (J(t, z̄) − Ĵ)."""
        W, shape = W[..., None, :, :], self.curvature.shape
        turned = W @ self.curvature.map(lambda a: a.reshape(*shape[:-2], shape[-1] ** 2))
        reach = Interval(turned.magnitude.reshape(shape)) @ self.region[..., None, None, :, None]
        return (W @ (self.slope - fit)) & (drift + plus_minus(reach.hi[..., 0]))


def fit_and_drift(
    timeline: Timeline, jacobian: Interval, fit: Array, W: Interval
) -> tuple[Interval, Interval]:
    """Over each span, the range of Ĵ and of W (J(t, z̄) − Ĵ).

    `jacobian` is J's band, and `fit` (pieces, 2, rows, columns) is Ĵ at each piece's two ends.
    """
    ends = fit[timeline.piece]
    line = between(ends[:, :1], ends[:, 1:], timeline.share[..., None, None])
    return timeline.per_span(line), timeline.per_span(W[timeline.piece, None] @ (jacobian - line))
