"""Proofs about matrices. LAPACK only makes suggestions here; interval arithmetic decides."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from funnel_cli.support.arrays import Array, Mask, diagonal_matrices, diagonals
from funnel_cli.verify.arithmetic.interval import Interval, concatenate, exact, plus_minus


def blocks(rows: Sequence[Sequence[Any]]) -> Interval:
    return concatenate([concatenate(row, axis=-1) for row in rows], axis=-2)


def diagonal(entries: Any) -> Interval:
    return exact(entries).map(diagonal_matrices)


def _harmless(matrices: Array) -> Array:
    """With the identity in place of any matrix that LAPACK would choke on."""
    usable = np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)
    return np.where(usable, matrices, np.eye(matrices.shape[-1]))


def positive_definite(X: Interval) -> Mask:
    """True only if the symmetric part of every matrix in X (..., n, n) is positive definite.

    After a diagonal congruence, X = L Lᵀ + E for a guessed L, with E strictly diagonally dominant.
    """
    n = X.shape[-1]
    if n == 0:
        return np.ones(X.shape[:-2], dtype=bool)
    X = Interval(np.minimum(X.lo, X.lo.mT), np.maximum(X.hi, X.hi.mT))
    scale = 1 / np.sqrt(diagonals(X.mid))
    X = X * scale[..., :, None] * scale[..., None, :]
    guess = _harmless(X.mid)
    shift = np.linalg.eigvalsh(guess)[..., :1, None] * 0.9
    hopeful = shift > n * 1e-14
    try:
        L = np.linalg.cholesky(np.where(hopeful, guess - shift * np.eye(n), np.eye(n)))
    except np.linalg.LinAlgError:
        return np.zeros(X.shape[:-2], dtype=bool)
    E = X - Interval(L) @ L.mT
    off_diagonal = Interval(E.magnitude * (1 - np.eye(n))).sum(-1).hi
    return np.all(diagonals(E.lo) > off_diagonal, axis=-1)


def inverse(U: Array) -> Interval:
    """Holds U⁻¹, or is NaN.

    For a guess W and E = I − W U with ‖E‖∞ = e < 1, U⁻¹ − W = (E + E² + …) W, and each entry of
    that is at most e/(1 − e) times the largest entry in its column of W.
    """
    scale = 1 / np.abs(U).max(axis=-1, keepdims=True, initial=0)  # takes out the states' units
    W = np.linalg.pinv(_harmless(U * scale)) * scale.mT
    E = np.eye(U.shape[-1]) - Interval(W) @ U
    e = Interval(E.magnitude).sum(-1).hi.max(axis=-1, initial=0)[..., None, None]
    e = np.where(e < 0.5, e, np.nan)
    largest = np.abs(W).max(axis=-2, keepdims=True, initial=0)
    return W + plus_minus((Interval(2 * e) * largest).hi)
