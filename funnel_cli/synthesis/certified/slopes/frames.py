"""The frame U in which the slopes' error is measured, and the route along which it is averaged.

In a mechanism most of the error enters along the columns of the inverse mass matrix, where feedback
can meet it, and the states' own axes would smear it over directions in which the funnel is thin.
"""

from dataclasses import dataclass

import numpy as np

from funnel_cli.support.arrays import Array, diagonal_matrices, diagonals
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.slopes.glance import (
    TINY,
    Glance,
    centred,
    equivalent,
    worth_parting,
)
from funnel_cli.synthesis.certified.slopes.outlines import paces

EVEN = 0.02  # the weight of a direction that the dual ignores
FRAME_GAIN = 0.95  # a turned frame must cut the error's weight to this share of the axes'
ROUTE_GAIN = 0.99  # likewise another route, against the last


@dataclass(frozen=True, eq=False)
class Weights:
    """They follow the dual of invariance: an error costs only where the inequality is tight."""

    metric: Array  # (pieces, rows, rows): an error e counts as |metric · e|
    widths: Array  # (pieces, columns): how much each column counts
    price: Array  # (pieces, rows, columns): of a slope that is known, with its sign


def _weights(at: Iterate) -> Weights:
    nx, structure = at.grid.problem.nx, at.grid.structure
    root = at.cover_at_ends[..., :nx, :nx].mean(axis=1) @ at.whiten.mT
    weight = np.tile(np.eye(nx), (len(root), 1, 1))
    if at.pressure is not None:
        values, vectors = np.linalg.eigh(root.mT @ at.pressure @ root)
        values = values.clip(0) / (values[:, -1:].clip(0) + 1e-300) + EVEN
        weight = vectors * np.sqrt(values)[:, None, :]
    p, delta = (weight.mT @ at.whiten)[:, :, structure.f.rows], at.columns @ at.whiten.mT @ weight
    widths = np.linalg.norm(delta, axis=2) + structure.of_w
    return Weights(np.linalg.qr(p).R, widths, (delta @ p).mT)


def _principal_frame(glance: Glance, Psi: Array, weights: Weights) -> Array:
    """The error's principal directions, orthonormal in the metric."""
    spread, drift, widths = glance.spread, glance.grid.linear.drift.mid, weights.widths
    H = np.nan_to_num(spread.curvature.mid[0, :, 0]).swapaxes(1, 2) * widths[..., None, None]
    extent = Psi + diagonal_matrices(spread.region**2 * (diagonals(Psi) == 0))
    scatter = (H @ extent[:, None] @ H.mT).sum(axis=1)
    scatter += (drift * widths[:, None, None, :] ** 2 @ drift.mT).mean(axis=1)
    _, directions = np.linalg.eigh(weights.metric @ scatter @ weights.metric.mT)
    return np.linalg.solve(weights.metric, directions)


def frame_and_pace(at: Iterate, region: Array, Psi: Array) -> tuple[Array, Array, Array]:
    """Of a few frames and routes, the pair whose error weighs least on each piece.

    Last comes the factor by which the route cuts each column's error, against the last route.
    """
    grid, weights, tried = at.grid, _weights(at), paces(at)
    glance = Glance(grid, region, tried, grid.spans // 2)
    frames = diagonal_matrices(1 / np.linalg.norm(weights.metric, axis=1))[None]
    if len(grid.structure.f.rows) > 1:
        frames = np.stack([frames[0], _principal_frame(glance, Psi, weights)])
    elif len(tried) == 1:
        return frames[0], tried[0], np.ones_like(tried[0])

    W = np.linalg.inv(frames)[:, None]
    parts = glance.parts(W, Psi)
    middle, gamma, omega = centred(parts, worth_parting(parts), grid.linear.ranged)
    gamma = gamma + equivalent(omega) + (W[..., None, :, :] @ grid.linear.drift).hull(-3).radius
    loads = gamma.sum(axis=-2) * weights.widths  # (frames, routes, pieces, columns)
    burden = loads.sum(axis=-1)
    burden[1:] /= FRAME_GAIN
    burden[:, 1:] /= ROUTE_GAIN
    burden += (frames[:, None] @ middle * weights.price).sum(axis=(-2, -1))
    frame, route = np.divmod(np.argmin(burden.reshape(-1, grid.count), axis=0), len(tried))
    piece = np.arange(grid.count)
    relief = (loads[frame, 0, piece] + TINY) / (loads[frame, route, piece] + TINY)
    return frames[frame, piece], tried[route, piece], np.nan_to_num(relief, nan=1)
