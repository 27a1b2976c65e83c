"""The Schur complement H: its storage, its Cholesky factor, and solves with it.

The clusters of local unknowns are eliminated first, in batches. What remains is block
tridiagonal, and goes to LAPACK as a band.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpbtrf, dpbtrs

from funnel_cli.solvers.banded.kernels import inverse_factor
from funnel_cli.solvers.banded.structure import Clusters, Structure
from funnel_cli.support.arrays import Array, Indices

# An unknown that no block involves still needs a pivot.
SMALLEST_PIVOT = 1e-30


@dataclass(frozen=True, eq=False)
class _Front:
    """The rows of H for a batch of clusters; after `factor`, those of the factor."""

    span: slice  # of the unknowns, in the order of elimination
    own: Array  # (clusters, size, size): the upper triangle, then L⁻¹
    coupling: Array  # (clusters, coupled, width): to the chain, then L⁻¹ times that
    window: Indices  # (clusters, width): the chain's unknowns that `coupling` refers to
    updates: list[
        tuple[Array, Array]
    ]  # for each stage: its rows of `coupling`, and its window of H


class System:
    """H = M + Mᵀ, where M_ij is accumulated in `numbers[address(i, j)]`."""

    def __init__(self, structure: Structure) -> None:
        self.numbers = np.zeros(structure.numbers)
        self._width = width = structure.width
        local = [c.unknowns.ravel() for c in structure.clusters]
        self._order = np.concatenate([*local, structure.chain])
        self._position = np.argsort(self._order).astype(np.int32)
        self._local = len(self._order) - len(structure.chain)
        # The address of (i, j), i ≤ j in the order of elimination, is row[j in the chain, i] + j.
        self._row = np.zeros((2, len(self._order)), np.int32)

        # The band is padded with an identity, so that the last stage has a whole window too.
        # With one spare diagonal, the triangle of any window lies as in a contiguous square matrix.
        length = len(structure.chain)
        self._band = self.numbers[: (length + width) * (width + 1)].reshape(-1, width + 1)
        self._row[1, self._local :] = np.arange(length) * width - self._local
        self._fronts: list[_Front] = []
        used = self._band.size
        for clusters in structure.clusters:
            front = self._front(clusters, structure.offset, used)
            self._fronts.append(front)
            used += front.own.size + front.coupling.size
        self._diagonal = self.address(self._order, self._order).astype(np.intp)

    def _front(self, clusters: Clusters, offset: Indices, used: int) -> _Front:
        (count, size), coupled, width = clusters.unknowns.shape, clusters.coupled, self._width
        start = self._fronts[-1].span.stop if self._fronts else 0
        span = slice(start, start + count * size)
        middle = used + count * size * size
        own = self.numbers[used:middle].reshape(count, size, size)
        coupling = self.numbers[middle : middle + count * coupled * width]
        first = offset[clusters.stage][:, None]

        rows = np.arange(count * size)
        self._row[0, span] = used + rows * size - (start + rows // size * size)
        coupled_rows = np.arange(count * coupled).reshape(count, coupled)
        self._row[1, span].reshape(count, size)[:, size - coupled :] = (
            middle + coupled_rows * width - first - self._local
        )
        updates: list[tuple[Array, Array]] = []
        cuts = np.flatnonzero(np.diff(clusters.stage, prepend=-1, append=-1))
        for a, b in pairwise(cuts) if coupled else ():
            V = coupling[a * coupled * width : b * coupled * width].reshape(-1, width)
            square = self.numbers[first[a, 0] * (width + 1) :][: width**2].reshape(width, width)
            updates.append((V.T, square.T))
        window = first + np.arange(width)
        return _Front(span, own, coupling.reshape(count, coupled, width), window, updates)

    def address(self, first: Indices, second: Indices) -> Indices:
        """Where the entries for these pairs of unknowns lie in `numbers`."""
        i, j = self._position[first], self._position[second]
        i, j = np.minimum(i, j), np.maximum(i, j)
        return self._row.take(np.where(j < self._local, i, i + len(self._order))) + j

    def precedes(self, first: int, second: int) -> bool:
        return bool(self._position[first] <= self._position[second])

    def factor(self, regularisation: float) -> None:
        """Factor H, its diagonal raised by this share, in place. Raises LinAlgError."""
        diagonal = self.numbers[self._diagonal]
        self.numbers[self._diagonal] = 2 * (1 + regularisation) * diagonal + SMALLEST_PIVOT
        self._band[-self._width :, 0] = 1
        for front in self._fronts:
            front.own[:] = inverse_factor(front.own.mT)
            tail = slice(front.own.shape[1] - front.coupling.shape[1], None)
            front.coupling[:] = front.own[:, tail, tail] @ front.coupling
            for V, square in front.updates:
                dsyrk(-1.0, V, 1.0, square, 0, 1, 1)  # the lower triangle less V Vᵀ, in place
        if dpbtrf(self._band[: -self._width + 1 or None].T, lower=1, overwrite_ab=1)[1]:
            raise np.linalg.LinAlgError("the Schur complement is not positive definite")

    def solve(self, rhs: Array) -> Array:
        """H⁻¹ rhs."""
        x = np.concatenate([rhs[self._order], np.zeros(self._width)])
        chain = x[self._local :]
        halves = []
        for front in self._fronts:
            count, coupled, _ = front.coupling.shape
            y = front.own @ x[front.span].reshape(count, -1, 1)
            halves.append(y)
            if coupled:
                share = y[:, -coupled:].mT @ front.coupling
                chain -= np.bincount(front.window.ravel(), share.ravel(), len(chain))
        rows = slice(-self._width + 1 or None)
        chain[rows] = dpbtrs(self._band[rows].T, chain[rows], lower=1)[0]
        for front, y in zip(self._fronts, halves, strict=True):
            if coupled := front.coupling.shape[1]:
                y[:, -coupled:] -= front.coupling @ chain[front.window][..., None]
            x[front.span] = (y.mT @ front.own).ravel()
        return x[self._position]
