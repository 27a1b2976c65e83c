"""All the blocks of a program as one flat vector, and their algebra in batches by size."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from funnel_cli.solvers.banded.kernels import indefinite, inverse_factor
from funnel_cli.support.arrays import Array

# Blocks are padded to the next size while that adds fewer entries than a batch's overhead is worth.
PADDING_ALLOWED = 3000
# Eigenvalues cost ten Cholesky factorisations, so they are found only for this many entries.
EIGENVALUE_ENTRIES = 900
STEP_PRECISION = 0.01


@dataclass(frozen=True)
class Slot:
    """Where some blocks lie in the flat vector, each in the corner of a `padded` square."""

    start: int
    count: int
    size: int
    padded: int

    def __call__(self, flat: Array) -> Array:
        """A view (count, size, size)."""
        squares = flat[self.start : self.start + self.count * self.padded**2]
        return squares.reshape(self.count, self.padded, self.padded)[:, : self.size, : self.size]


class Cones:
    """The scalars come first, then one batch for each size."""

    def __init__(self, shapes: Sequence[tuple[int, int]]) -> None:
        """`slots` gets one entry for each (count, size)."""
        padded = _padded_sizes(shapes)
        slots: dict[int, Slot] = {}
        self._batches: list[Slot] = []
        self.length = self._scalars = 0
        for width in sorted(set(padded.values())):
            start = self.length
            for number, (count, size) in enumerate(shapes):
                if padded[size] == width:
                    slots[number] = Slot(self.length, count, size, width)
                    self.length += count * width**2
            if width == 1:
                self._scalars = self.length
            else:
                self._batches.append(Slot(start, (self.length - start) // width**2, width, width))
        self.slots = [slots[number] for number in range(len(shapes))]

    def identity(self) -> Array:
        flat = np.ones(self.length)
        for batch in self._batches:
            batch(flat)[:] = np.eye(batch.size)
        return flat

    def plus_transpose(self, X: Array) -> Array:
        out, n = np.empty(self.length), self._scalars
        out[:n] = 2 * X[:n]
        for batch in self._batches:
            np.add(batch(X), batch(X).mT, out=batch(out))
        return out

    def inverse(self, X: Array) -> Array:
        """Raises LinAlgError unless every block is positive definite."""
        out, n = np.empty(self.length), self._scalars
        out[:n] = 1 / X[:n]
        for batch in self._batches:
            factor = inverse_factor(batch(X))
            # The copy steers NumPy from syrk, which is slower than gemm on small matrices.
            np.matmul(factor.mT, factor.copy(), out=batch(out))
        return out

    def product(self, A: Array, B: Array, C: Array) -> Array:
        """A B C plus its transpose."""
        out, n = np.empty(self.length), self._scalars
        out[:n] = 2 * A[:n] * B[:n] * C[:n]
        for batch in self._batches:
            product = batch(A) @ (batch(B) @ batch(C))
            np.add(product, product.mT, out=batch(out))
        return out

    def step(self, X: Array, dX: Array, limit: float) -> float:
        """The largest α ≤ limit with X + α dX ⪰ 0."""
        n = self._scalars
        step = 1 / max(-float((dX[:n] / X[:n]).min(initial=0)), 1 / limit)
        for batch in self._batches:
            step = step and _step(batch(X), batch(dX), step)
        return step


def _padded_sizes(shapes: Sequence[tuple[int, int]]) -> dict[int, int]:
    counts: Counter[int] = Counter()
    for count, size in shapes:
        counts[size] += count
    padded, width = {}, max(counts, default=1)
    for size in sorted(counts, reverse=True):
        if size == 1 or counts[size] * (width**2 - size**2) > PADDING_ALLOWED:
            width = size
        padded[size] = width
    return padded


def _step(X: Array, dX: Array, limit: float) -> float:
    """Bisect with Cholesky tests, keeping only the blocks that fail, until few are left.

    Eigenvalues always have the last word. A test on a block at the very boundary can go either
    way, and the step, and so the whole search, would then depend on rounding.
    """
    low, high, trial = 0.0, limit, limit
    while True:
        failing = indefinite(X + trial * dX)
        if failing.any():
            X, dX, high = X[failing], dX[failing], trial
        elif trial == limit:
            return limit
        else:
            low = trial
        if high < 1e-12:
            return low
        if X.size <= EIGENVALUE_ENTRIES or len(X) == 1 or high - low <= STEP_PRECISION * high:
            factor = inverse_factor(X)
            least = float(np.linalg.eigvalsh(factor @ dX @ factor.mT)[:, 0].min())
            return 1 / max(-least, 1 / high)
        trial = 0.7 * high + 0.3 * low if low == 0 else (high + low) / 2
