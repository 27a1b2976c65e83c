"""Array types, and the few batched operations that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def locate(breaks: Array, t: Array | float) -> Indices:
    """Index of the span [breaks[k], breaks[k+1]) that holds each t; the last span is closed."""
    return np.clip(np.searchsorted(breaks, t, side="right") - 1, 0, len(breaks) - 2)


def interpolate(nodes: Array, values: Array, t: Array | float) -> Array:
    """`values` (len(nodes), ...) at times t, linear between nodes."""
    k = locate(nodes, t)
    share = (t - nodes[k]) / (nodes[k + 1] - nodes[k])
    share = np.reshape(share, np.shape(share) + (1,) * (values.ndim - 1))
    return (1 - share) * values[k] + share * values[k + 1]


def diagonal_matrices(diagonals: Array) -> Array:
    """(..., n) → (..., n, n)."""
    return diagonals[..., None] * np.eye(diagonals.shape[-1])


def diagonals(matrices: Array) -> Array:
    """(..., n, n) → (..., n)."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def whitening(Q: Array) -> Array:
    """W with W Q Wᵀ = I, found with a unit diagonal so that units do not matter."""
    width = np.sqrt(diagonals(Q))[..., None]
    return np.linalg.inv(np.linalg.cholesky(Q / width / width.mT)) / width.mT


def spectral_radius(matrices: Array) -> Array:
    """(..., n, n) → (...,): the largest magnitude of an eigenvalue."""
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


def wrap(angle: Array) -> Array:
    """The same angles in [−π, π]; those already there keep every bit."""
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))
