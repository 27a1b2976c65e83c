"""A section's blocks as one flat vector, and their algebra in batches by size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from funnel_cli.solvers.compiled import Tape, Workspace, invert, matmul, plus_transpose, shorten
from funnel_cli.support.arrays import Array

# The working set of one batch of blocks, so that it stays in cache.
BATCH_NUMBERS = 2**17


@dataclass(frozen=True)
class Slot:
    """Where some blocks lie in the flat vector."""

    start: int
    count: int
    size: int

    def __call__(self, flat: Array) -> Array:
        """A view (count, size, size)."""
        blocks = flat[self.start : self.start + self.count * self.size**2]
        return blocks.reshape(self.count, self.size, self.size)

    def __getitem__(self, cut: slice) -> "Slot":
        return Slot(self.start + cut.start * self.size**2, cut.stop - cut.start, self.size)


class Cones:
    """The scalars come first, then one batch for each size."""

    def __init__(self, shapes: Sequence[tuple[int, int]]) -> None:
        """`slots` gets one entry for each (count, size)."""
        slots: dict[int, Slot] = {}
        self.batches: list[Slot] = []
        self.length = 0
        for width in sorted({size for _, size in shapes}):
            start = self.length
            for number, (count, size) in enumerate(shapes):
                if size == width:
                    slots[number] = Slot(self.length, count, size)
                    self.length += count * size**2
            self.batches.append(Slot(start, (self.length - start) // width**2, width))
        self.slots = [slots[number] for number in range(len(shapes))]
        self._scalars = sum(count for count, size in shapes if size == 1)
        self.workspace = Workspace(self.length)
        self._inverse, self._product, self._shorten = (Tape(self.workspace) for _ in range(3))
        self._step = np.zeros(1)
        for batch in self.batches[::-1]:
            self._record(batch)

    def _record(self, batch: Slot) -> None:
        A, B, C, out = map(batch, self.workspace.arguments)
        shorten(self._shorten, A, B, self._step)
        if batch.size == 1:
            return
        invert(self._inverse, A, B)
        many = max(BATCH_NUMBERS // (4 * batch.size**2), 1)
        for cut in (slice(start, start + many) for start in range(0, batch.count, many)):
            BC, ABC = self.workspace.scratch(A[cut].shape, A[cut].shape)
            matmul(self._product, B[cut], C[cut], BC)
            matmul(self._product, A[cut], BC, ABC)
            plus_transpose(self._product, ABC, out[cut])

    def identity(self) -> Array:
        flat = np.empty(self.length)
        for batch in self.batches:
            batch(flat)[:] = np.eye(batch.size)
        return flat

    def inverse(self, X: Array, out: Array) -> None:
        """With NaN for a block that is not positive definite."""
        n = self._scalars
        out[:n] = 1 / X[:n]
        self._inverse(X, out)

    def product(self, A: Array, B: Array, C: Array, out: Array) -> None:
        """A B C plus its transpose."""
        n = self._scalars
        out[:n] = 2 * A[:n] * B[:n] * C[:n]
        self._product(A, B, C, out)

    def step(self, X: Array, dX: Array, limit: float) -> float:
        """Nearly the largest α ≤ limit with X + α dX ⪰ 0."""
        self._step[0] = limit
        self._shorten(X, dX)
        return float(self._step[0])
