"""The linear model Ĵ on each piece, the bound on its error, and how both move with the region.

The error is measured in a frame U: S − Ĵ = UΔ. In a mechanism most of it enters along the columns
of the inverse mass matrix, where feedback can meet it, and the states' own axes would smear it over
directions in which the funnel is thin. Every frame has columns of unit length in the norm of
`_what_matters`, so that the rows of Δ count alike.
"""

from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.support.arrays import Array, Mask, diagonal_matrices, diagonals
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.outlines import hull_of, paces, route_for
from funnel_cli.verify.interval import Interval
from funnel_cli.verify.matrices import inverse
from funnel_cli.verify.routes import Route
from funnel_cli.verify.sectors import Sectors, embedded
from funnel_cli.verify.slopes import fit_and_drift
from funnel_cli.verify.spread import Parts, Spread

EVEN = 0.02  # the weight of a direction that the dual ignores
FRAME_GAIN = 0.95  # a turned frame must cut the error's weight to this share of the axes'
ROUTE_GAIN = 0.99  # likewise another route, against the last
TINY = 1e-100


@dataclass(frozen=True, eq=False)
class Uncertainty:
    slope: Array  # (pieces, 2, rows, columns): Ĵ's block at the ends
    frame: Array  # (pieces, rows, rows)
    sectors: Sectors
    pace: Array  # (pieces, columns): of the route
    relief: Array  # the factor by which it has cut each column's error, against the last route
    entrywise: Array  # (pieces, rows, columns): Γ √(1 + β)
    joint: Array  # (pieces, columns, rows, rows): Ω (1 + 1/β)
    gamma: Array  # the Γ that would cost as much as both, by itself
    nominal_gamma: Array  # Γ for a region of no size
    instant_gamma: Array  # roughly `gamma` for a piece of no length


def _what_matters(at: Iterate) -> tuple[Array, Array, Array]:
    """A norm |metric · e| on the error's rows, a weight for each column, and the price of a slope.

    They follow the dual of invariance: an error costs only where the inequality is tight.
    """
    problem, f = at.grid.problem, at.grid.structure.f
    root = at.cover_at_ends[..., : problem.nx, : problem.nx].mean(axis=1) @ at.whiten.mT
    weight = np.tile(np.eye(problem.nx), (len(root), 1, 1))
    if at.pressure is not None:
        dual = root.mT @ at.pressure @ root
        values, vectors = np.linalg.eigh(dual)
        values = values.clip(0) / (values[:, -1:].clip(0) + 1e-300) + EVEN
        weight = vectors * np.sqrt(values)[:, None, :]
    p = (weight.mT @ at.whiten)[:, :, f.rows]
    delta = at.columns @ at.whiten.mT @ weight
    widths = np.linalg.norm(delta, axis=2) + at.grid.structure.of_w
    return np.linalg.qr(p).R, widths, (delta @ p).mT


def _apart(parts: Parts) -> Mask:
    """The entries for Ω. Several in a column cost the root of a sum of squares, and not the sum."""
    linear = np.sqrt(diagonals(parts.omega)).mT
    with np.errstate(invalid="ignore"):
        apart = (
            parts.rest.radius + (linear + equivalent(parts.omega)) / 2 < 0.99 * parts.whole.radius
        )
    return np.asarray(apart & (apart.sum(axis=-2, keepdims=True) > 1))


def centred(parts: Parts, apart: Mask, ranged: Mask) -> tuple[Array, Array, Array]:
    """The middle of Δ, and Γ and Ω about it."""
    middle = np.where(apart, parts.rest.mid, parts.whole.mid) * ~ranged
    moved = replace(parts, whole=parts.whole - middle, rest=parts.rest - middle)
    return middle, *moved.bounds(apart, ranged)


def equivalent(omega: Array) -> Array:
    """(..., rows, columns): the tangent of √(vᵀΩv) at v = (1, …, 1)."""
    return np.asarray((omega.sum(-1) / (np.sqrt(omega.sum(axis=(-2, -1)))[..., None] + TINY)).mT)


def glance(grid: Grid, region: Array, route: Route) -> Spread:
    """The enclosures on each piece's middle span. They steer the search and prove nothing."""
    some, timeline, f = middle_span(grid), grid.timeline, grid.structure.f
    return f.spread(
        timeline.span_times[some], grid.linear.path[some], region, route, grid.linear.cubic
    )


def few_slices(grid: Grid) -> int:
    return max(grid.slices // 2, 4)


def middle_span(grid: Grid) -> tuple[slice, slice]:
    return np.s_[:, grid.spans // 2 : grid.spans // 2 + 1]


def _principal_frame(
    spread: Spread, drift: Array, Psi: Array, metric: Array, widths: Array
) -> Array:
    """The error's principal directions, orthonormal in the norm |metric · e|."""
    H = np.nan_to_num(spread.curvature.mid[0, :, 0]).swapaxes(1, 2) * widths[..., None, None]
    extent = Psi + diagonal_matrices(spread.region**2 * (diagonals(Psi) == 0))
    scatter = (H @ extent[:, None] @ H.mT).sum(axis=1)
    scatter += (drift * widths[:, None, None, :] ** 2 @ drift.mT).mean(axis=1)
    _, directions = np.linalg.eigh(metric @ scatter @ metric.mT)
    return np.linalg.solve(metric, directions)


def _frame_and_pace(at: Iterate, region: Array, Psi: Array) -> tuple[Array, Array, Array]:
    """Of a few frames and routes, the pair whose error weighs least; and the route's `relief`."""
    grid, structure = at.grid, at.grid.structure
    metric, widths, price = _what_matters(at)
    tried = paces(at)
    spread = glance(
        grid, region, route_for(tried, few_slices(grid), structure.of_w, grid.linear.ranged)
    )
    fit, drift = grid.linear.line, grid.linear.drift
    frames = diagonal_matrices(1 / np.linalg.norm(metric, axis=1))[None]
    if len(structure.f.rows) > 1:
        frames = np.stack([frames[0], _principal_frame(spread, drift.mid, Psi, metric, widths)])
    W, some = Interval(np.linalg.inv(frames))[:, None], middle_span(grid)
    parts = spread.parts(W, fit[some], W[..., None, :, :] @ drift[some], Psi, structure.held)
    middle, gamma, omega = centred(parts, _apart(parts), grid.linear.ranged)
    gamma = gamma + equivalent(omega) + (W[..., None, :, :] @ drift).hull(-3).radius
    loads = gamma.sum(axis=-2) * widths  # (frames, routes, pieces, columns)
    burden = loads.sum(axis=-1)
    burden[1:] /= FRAME_GAIN
    burden[:, 1:] /= ROUTE_GAIN
    burden += (frames[:, None] @ middle * price).sum(axis=(-2, -1))
    frame, route = np.divmod(np.argmin(burden.reshape(-1, grid.count), axis=0), len(tried))
    piece = np.arange(grid.count)
    relief = (loads[frame, 0, piece] + TINY) / (loads[frame, route, piece] + TINY)
    return frames[frame, piece], tried[route, piece], np.nan_to_num(relief, nan=1)


def describe(at: Iterate) -> Uncertainty:
    grid, structure, timeline = at.grid, at.grid.structure, at.grid.timeline
    region, hull, ranged = structure.region(at.region.value), hull_of(at), grid.linear.ranged
    Psi, line = embedded(hull, structure.held), grid.linear.fit * ~ranged
    frame, pace, relief = _frame_and_pace(at, region, Psi)
    route, W = route_for(pace, grid.slices, structure.of_w, ranged), inverse(frame)
    spread = structure.f.spread(
        timeline.span_times, grid.linear.path, region, route, grid.linear.cubic
    )
    fit, drift = fit_and_drift(timeline, grid.jacobian, line, W)
    parts = spread.parts(W, fit, drift, Psi, structure.held)
    apart = _apart(parts) & grid.linear.sharp
    middle, gamma, omega = centred(parts, apart, ranged)

    joint = np.sqrt(omega.sum(axis=(-2, -1)))
    balance = (joint / (gamma.sum(axis=1) + TINY)).clip(0.03 * (joint > 0) + 1e-9, 30)
    both = gamma + equivalent(omega)
    return Uncertainty(
        line + (frame @ middle)[:, None],
        frame,
        Sectors(
            route.marks, hull, np.array(1.0 * grid.linear.cubic), 1.0 * apart, balance, 1.0 * ranged
        ),
        pace,
        relief,
        gamma * np.sqrt(1 + balance)[:, None],
        omega * (1 + 1 / balance)[..., None, None],
        both,
        (drift.hull(1) - middle).magnitude,
        (both - drift.hull(1).radius).clip(0),
    )


def balanced_multipliers(at: Iterate, gamma: Array) -> Array:
    """The M for which the two halves of the bound, pᵀDp and δᵀM⁻¹δ, are about equal."""
    widths = at.widths[:, at.grid.structure.f.columns]
    return widths**2 / (gamma.sum(axis=1) * widths + 1e-6 / at.grid.step[:, None])
