"""Choosing, for each piece, the plane that separates the funnel from an obstacle."""

import numpy as np

from funnel_cli.problem.types import Obstacle
from funnel_cli.support.arrays import Array


def radial_plane(obstacle: Obstacle, x: Array) -> Array:
    """(..., nx): the normal where the line from the obstacle's centre to x leaves it."""
    states = list(obstacle.states)
    direction = (x[..., states] - obstacle.center) / obstacle.radii
    plane = np.zeros_like(x)
    plane[..., states] = direction / np.linalg.norm(direction, axis=-1)[..., None] / obstacle.radii
    return plane


def roomiest_plane(obstacle: Obstacle, x: Array, Q: Array) -> Array:
    """(pieces, nx): the normal that lets Q grow most, from samples (pieces, times, ...) of x and Q.

    With the obstacle as the unit ball, the normal where a scaled funnel touches it is along
    (Q + νI)⁻¹(x − c) for some ν ≥ 0. Each sample and a range of ν make the candidates.
    """
    states = list(obstacle.states)
    d = (x[..., states] - obstacle.center) / obstacle.radii
    shape = Q[..., states, :][..., states] / np.outer(obstacle.radii, obstacle.radii)
    values, vectors = np.linalg.eigh(shape)
    nu = values[..., -1:, None] * np.geomspace(1e-3, 1e3, 31)
    n = vectors @ ((vectors.mT @ d[..., None]) / (values[..., None] + nu))
    n = n.mT.reshape(len(x), -1, len(states))
    n /= np.linalg.norm(n, axis=-1, keepdims=True)
    width = np.sqrt(np.einsum("pci,ptij,pcj->pct", n, shape, n))
    best = np.argmax(((n @ d.mT - 1) / width).min(axis=-1), axis=1)
    plane = np.zeros((len(x), x.shape[-1]))
    plane[:, states] = n[np.arange(len(x)), best] / obstacle.radii
    return plane
