"""Batched linear algebra on small matrices."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from funnel_cli.support.arrays import Array, Indices, Mask

MOST_SEGMENTS = 12


def _public_cholesky(matrices: Array) -> Array:
    with suppress(np.linalg.LinAlgError):
        return np.ascontiguousarray(np.linalg.cholesky(matrices))
    factors = np.empty(matrices.shape)
    for factor, matrix in zip(factors, matrices, strict=True):
        lower, failure = dpotrf(matrix, lower=True)
        factor[:] = np.nan if failure else lower
    return factors


@cache
def _cholesky() -> Callable[[Array], Array]:
    """The function that gives a batch's lower factors in C order, with NaN where there is none.

    NumPy's public one raises if any matrix fails. The private ufunc under it tells which did, and
    so is used for as long as it exists and behaves.
    """
    with suppress(ImportError, TypeError, ValueError), np.errstate(all="ignore"):
        from numpy.linalg._umath_linalg import cholesky_lo

        private = partial(cholesky_lo, order="C")
        probe = np.array([[[4.0, 0], [2, 2]], [[1, 0], [2, 1]]])
        if np.array_equal(private(probe), _public_cholesky(probe), equal_nan=True):
            return private
    return _public_cholesky


def indefinite(matrices: Array) -> Mask:
    """Which matrices are not positive definite."""
    return np.isnan(_cholesky()(matrices)[:, -1, -1])


def inverse_factor(matrices: Array) -> Array:
    """L⁻¹ for each matrix L Lᵀ, of which only the lower triangle is read."""
    factors = _cholesky()(matrices)
    if np.isnan(factors[:, -1, -1].sum()):
        raise np.linalg.LinAlgError("a matrix is not positive definite")
    # In place, and three times as fast as the batched general inverse.
    for factor in factors.mT:
        dtrtri(factor, 0, 0, 1)
    return factors


class Runs:
    """The runs of neighbouring items that have equal keys, for sums over each run."""

    def __init__(self, *keys: Indices) -> None:
        count = len(keys[0])
        changes = np.flatnonzero(np.any([key[1:] != key[:-1] for key in keys], axis=0)) + 1
        edges = np.concatenate([[0], changes, [count]])
        lengths = edges[1:] - edges[:-1]
        cuts = [0, *(np.flatnonzero(lengths[1:] != lengths[:-1]) + 1).tolist(), len(lengths)]
        if len(cuts) > MOST_SEGMENTS:
            # Equal short runs in one batch are cheaper than many batches.
            edges = np.arange(0, count + 1, np.gcd.reduce(lengths))
            cuts = [0, len(edges) - 1]
        self.first: Indices = edges[:-1]  # the first item of each run
        # Runs of one length form one batch: (its items, its runs, how many runs).
        self._segments = [
            (slice(edges[a], edges[b]), slice(a, b), b - a) for a, b in pairwise(cuts)
        ]

    def products(self, F: Array, G: Array) -> Array:
        """(items, ..., p), (items, ..., q) → (runs, p, q): Σ f gᵀ over all the rows of a run."""
        p, q = F.shape[-1], G.shape[-1]
        out = np.empty((len(self.first), p, q))
        for items, runs, count in self._segments:
            left, right = F[items].reshape(count, -1, p), G[items].reshape(count, -1, q)
            np.matmul(left.mT, right, out=out[runs])
        return out

    def row_products(self, F: Array, G: Array) -> Array:
        """(items, ..., r, p), (items, ..., r, q) → (runs, r, p, q): `products` for each r."""
        r, p, q = F.shape[-2], F.shape[-1], G.shape[-1]
        out = np.empty((len(self.first), r, p, q))
        for items, runs, count in self._segments:
            left, right = F[items].reshape(count, -1, r, p), G[items].reshape(count, -1, r, q)
            np.matmul(left.transpose(0, 2, 3, 1), right.transpose(0, 2, 1, 3), out=out[runs])
        return out

    def sums(self, F: Array) -> Array:
        """(items, ...) → (runs, ...)."""
        return np.add.reduceat(F, self.first)


def batches(stage: Indices, per_stage: int, per_item: int, budget: int) -> list[slice]:
    """Cut items into batches of whole stages that each cost about `budget`."""
    starts = np.flatnonzero(np.diff(stage, prepend=stage[0] - 1))
    batch = (np.arange(len(starts)) * per_stage + starts * per_item) // budget
    cuts = starts[np.diff(batch, prepend=-1) > 0].tolist()
    return [slice(a, b) for a, b in pairwise([*cuts, len(stage)])]


def by_crowding(stage: Indices, *keys: Indices) -> Indices:
    """An order in which stages with equally many items are neighbours, and `keys` break ties."""
    return np.lexsort((*keys[::-1], stage, np.bincount(stage)[stage]))
