"""The small matrices F and G whose products Σ F ⊗ G make up rectangles of the Schur complement.

For the terms U X Vᵀ and U′ X′ V′ᵀ of one block, the entry for X_ab and X′_cd is

    Σ (Uᵀ W U′)_ac (Vᵀ W̃ V′)_bd + (Uᵀ W V′)_ad (Vᵀ W̃ U′)_bc

over (W, W̃) = (Z, S⁻¹) and (S⁻¹, Z). So every F and G is a part of ΦᵀZΦ or ΦᵀS⁻¹Φ, where Φ has
all the block's factors side by side. If X or X′ is symmetric or diagonal, its indices may trade
places, and the second product takes the form of the first.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from funnel_cli.solvers.banded.cones import Slot
from funnel_cli.solvers.banded.parts import Distinct, Explicit, Factored
from funnel_cli.solvers.compiled import Tape, matmul
from funnel_cli.support.arrays import Array, Indices

Shape = tuple[str, int, int]  # kind, rows, columns
_Factors = dict[tuple[int, int], float]  # the first columns of U and of V in Φ: their multiple


@dataclass(frozen=True)
class Form:
    """Σ F_ac G_bd for matrices of these shapes, or Σ F_ad G_bc if `crossed`."""

    one: Shape
    other: Shape
    crossed: bool = False


@dataclass(frozen=True, eq=False)
class Feed:
    """What some blocks of a source add to the rectangle of two of their matrices."""

    form: Form
    blocks: Indices
    one: Indices  # the first unknown of X in each of those blocks
    other: Indices  # that of X′, which is not eliminated before it
    products: list[tuple[int, int, float]]  # F's and G's place in a block's numbers, and a weight


class Grams:
    """ΦᵀZΦ and ΦᵀS⁻¹Φ for each block."""

    def __init__(self, part: Factored, slot: Slot, link: Indices) -> None:
        self._slot, self._firsts, self.link = slot, part.firsts, link
        self._matrices: list[tuple[Shape, _Factors]] = []
        factors = Distinct()
        for terms in part.matrices:
            pairs: _Factors = defaultdict(float)
            for term in terms:
                (V, right), (U, left) = factors.add(term.right.mT), factors.add(term.left)
                pairs[U, V] += left * right
            variable = terms[0].variable
            self._matrices.append(((variable.kind, variable.rows, variable.columns), pairs))
        self._factors = factors.joined()
        self.stride = factors.width  # between the rows of an F or a G
        self.numbers = 2 * self.stride**2  # for each block
        self.work = slot.size * self.stride  # of scratch, for each block

    def fill(self, tape: Tape, cut: slice, out: Array, work: Array) -> None:
        factors, grams = self._factors[cut], out.reshape(-1, 2, self.stride, self.stride)
        weighted = work[: factors.size].reshape(factors.shape)
        for k, weight in enumerate(tape.arguments[:2]):
            matmul(tape, self._slot[cut](weight), factors, weighted)
            matmul(tape, factors.mT, weighted, grams[:, k])

    def feeds(self, position: Indices) -> Iterator[Feed]:
        uses = list(zip(self._firsts, self._matrices, strict=True))
        for (first, (one, ours)), (second, (other, theirs)) in product(uses, repeat=2):
            blocks = np.flatnonzero(position[first] <= position[second])
            if not len(blocks):
                continue
            halves = [(False, ours, theirs), (True, ours, _swapped(theirs))]
            if other[0] != "full":
                halves = [(False, ours, _both_ways(theirs))]
            elif one[0] != "full":
                halves = [(False, _both_ways(ours), theirs)]
            for crossed, left, right in halves:
                products = self._products(left, right)
                yield Feed(
                    Form(one, other, crossed), blocks, first[blocks], second[blocks], products
                )

    def _products(self, ours: _Factors, theirs: _Factors) -> list[tuple[int, int, float]]:
        m = self.stride
        return [
            (k * m * m + U * m + U2, (1 - k) * m * m + V * m + V2, ours[U, V] * theirs[U2, V2])
            for (U, V), (U2, V2), k in product(ours, theirs, range(2))
        ]


def _swapped(factors: _Factors) -> _Factors:
    return {(V, U): weight for (U, V), weight in factors.items()}


def _both_ways(factors: _Factors) -> _Factors:
    swapped = _swapped(factors)
    return {pair: factors.get(pair, 0) + swapped.get(pair, 0) for pair in factors | swapped}


class Rows:
    """a / s and a z for each scalar block a·x, which adds their product to H."""

    stride, work = 1, 0

    def __init__(self, part: Explicit, slot: Slot, link: Indices) -> None:
        self._part, self._slot, self.link = part, slot, link
        self._rows = part.basis[:, 0, 0]
        self.numbers = 2 * self._rows.shape[1]

    def fill(self, tape: Tape, cut: slice, out: Array, work: Array) -> None:
        rows = self._rows[cut, None]
        for k, weight in enumerate(tape.arguments[:2]):
            matmul(tape, self._slot[cut](weight), rows, out.reshape(len(rows), 2, 1, -1)[:, k])

    def feeds(self, position: Indices) -> Iterator[Feed]:
        widths = self._part.widths
        starts = np.cumsum([0, *widths[:-1]])
        used = np.logical_or.reduceat(self._rows != 0, starts, axis=1)
        for (i, first), (j, second) in product(enumerate(self._part.firsts), repeat=2):
            blocks = np.flatnonzero((position[first] <= position[second]) & used[:, i] & used[:, j])
            if len(blocks):
                form = Form(("full", widths[i], 1), ("full", 1, widths[j]))
                products = [(int(starts[i]), self.numbers // 2 + int(starts[j]), 1.0)]
                yield Feed(form, blocks, first[blocks], second[blocks], products)


Source = Grams | Rows
