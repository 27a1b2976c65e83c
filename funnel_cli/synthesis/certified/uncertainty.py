"""The linear model Ĵ on each piece, the bound Γ on its error, and how both move with the region.

The error is measured in a frame U: S − Ĵ = UΔ with |Δ| ≤ Γ. In a mechanism most of it enters along
the columns of the inverse mass matrix, where feedback can meet it, and the states' own axes would
smear it over directions in which the funnel is thin.
"""

from dataclasses import dataclass

import numpy as np

from funnel_cli.support.arrays import Array, diagonal_matrices
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.verify.interval import Interval
from funnel_cli.verify.matrices import inverse
from funnel_cli.verify.slopes import Spread, fit_and_drift

NUDGE = 1.05  # of one half-width, for the finite differences
EVEN = 0.02  # the weight of a direction that the dual ignores
FRAME_GAIN = 0.95  # a turned frame must cut the error's weight to this share of the axes'


@dataclass(frozen=True, eq=False)
class Uncertainty:
    slope: Array  # (pieces, 2, rows, columns): Ĵ's block at the ends
    frame: Array  # (pieces, rows, rows)
    gamma: Array  # (pieces, rows, columns)
    nominal_gamma: Array  # the same for a region of no size
    instant_gamma: Array  # roughly the same for a piece of no length


def spread_over(grid: Grid, half_widths: Array) -> Spread:
    region = grid.structure.region(half_widths)
    return grid.structure.f.spread(
        grid.timeline.span_times, grid.timeline.span_path, region, grid.slices
    )


def _straight_fit(grid: Grid) -> Array:
    """The least-squares line through J on each piece."""
    values = grid.timeline.per_span(grid.jacobian).mid
    share = (np.arange(grid.spans) + 0.5) / grid.spans
    return np.einsum("es,psij->peij", np.linalg.pinv(np.stack([1 - share, share], axis=1)), values)


def _errors(grid: Grid, spread: Spread, slope: Array, frame: Array) -> tuple[Interval, Interval]:
    """On each span, U⁻¹(S − Ĵ) over the region and on the nominal."""
    W = inverse(frame)
    fit, drift = fit_and_drift(grid.timeline, grid.jacobian, slope, W)
    return spread.error(W, fit, drift), drift


def _principal_frame(spread: Spread, drift: Interval, metric: Array, widths: Array) -> Array:
    """The error's principal directions, orthonormal in the norm |metric · e|."""
    pieces, spans, rows, _ = drift.shape
    scale = widths[:, None, None, :, None] * spread.region[:, None, None, None, :]
    samples = np.concatenate(
        [
            (spread.curvature.mid * scale).reshape(pieces, spans, rows, -1),
            drift.mid * widths[:, None, None, :],
        ],
        axis=-1,
    )
    scatter = (samples @ samples.mT).sum(axis=1)
    _, directions = np.linalg.eigh(metric @ scatter @ metric.mT)
    return np.linalg.solve(metric, directions)


def _what_matters(at: Iterate) -> tuple[Array, Array]:
    """A norm |metric · e| on the error's rows, and a weight for each of its columns.

    They follow the dual of invariance: an error costs only where the inequality is tight.
    """
    problem, f = at.grid.problem, at.grid.structure.f
    QY = at.cover_at_ends[..., : problem.nx].mean(axis=1) @ at.whiten.mT
    root = QY[:, : problem.nx]
    weight = np.tile(np.eye(problem.nx), (len(root), 1, 1))
    if at.pressure is not None:
        dual = root.mT @ at.pressure @ root
        values, vectors = np.linalg.eigh(dual)
        values = values.clip(0) / (values[:, -1:].clip(0) + 1e-300) + EVEN
        weight = vectors * np.sqrt(values)[:, None, :]
    widths = np.pad(
        np.linalg.norm(QY @ weight, axis=2), [(0, 0), (0, problem.nw)], constant_values=1
    )
    return np.linalg.qr((weight.mT @ at.whiten)[:, :, f.rows]).R, widths[:, f.columns]


def describe(at: Iterate, spread: Spread) -> Uncertainty:
    grid, f = at.grid, at.grid.structure.f
    metric, widths = _what_matters(at)
    line = _straight_fit(grid)

    def burden(error: Interval) -> Array:
        return (error.hull(1).radius * widths[:, None, :]).sum(axis=(1, 2))

    # Every frame has columns of unit length in that norm.
    frame = diagonal_matrices(1 / np.linalg.norm(metric, axis=1))
    error, drift = _errors(grid, spread, line, frame)
    shift = frame @ error.hull(1).mid
    if len(f.rows) > 1:
        turned = _principal_frame(spread, frame[:, None] @ drift, metric, widths)
        turned_error, _ = _errors(grid, spread, line, turned)
        better = (burden(turned_error) < FRAME_GAIN * burden(error))[:, None, None]
        shift = np.where(better, turned @ turned_error.hull(1).mid, shift)
        frame = np.where(better, turned, frame)

    slope = line + shift[:, None]
    error, drift = _errors(grid, spread, slope, frame)
    gamma, nominal = error.hull(1).magnitude, drift.hull(1).magnitude
    instant = (error.radius - drift.radius).clip(0).mean(axis=1)
    return Uncertainty(slope, frame, gamma, nominal, instant)


def sensitivity(at: Iterate, model: Uncertainty) -> tuple[Array, Array]:
    """∂Γ/∂s and U⁻¹ ∂Ĵ/∂s, each (pieces, bounded, rows, columns), where s = (r / r_now)².

    Finite differences of an enclosure on two spans: they steer the search and prove nothing.
    """
    grid, structure = at.grid, at.grid.structure
    some = np.s_[:, grid.spans // 4 :: grid.spans // 2]
    nudges = np.vstack([np.ones(len(structure.bounded)), NUDGE ** np.eye(len(structure.bounded))])
    regions = structure.region(at.region.value / NUDGE * nudges[:, None, :])
    times, path = grid.timeline.span_times[some], grid.timeline.span_path[some]
    spread = structure.f.spread(times, path, regions, max(grid.slices // 2, 4))
    W = inverse(model.frame)
    fit, drift = fit_and_drift(grid.timeline, grid.jacobian, model.slope, W)
    error = spread.error(W, fit[some], drift[some]).hull(2)
    growth, shift = (
        np.nan_to_num(values[1:] - values[0]).swapaxes(0, 1) / (2 * np.log(NUDGE))
        for values in (error.radius, error.mid)
    )
    return growth.clip(0), shift


def balanced_multipliers(at: Iterate, gamma: Array) -> Array:
    """The M for which the two halves of the bound, pᵀDp and δᵀM⁻¹δ, are about equal."""
    widths = at.widths[:, at.grid.structure.f.columns]
    return widths**2 / (gamma.sum(axis=1) * widths + 1e-6 / at.grid.step[:, None])
