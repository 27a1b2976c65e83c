"""The Schur complement H_ij = Σ tr(A_i S⁻¹ A_j Z), summed over a batch of blocks.

For the parts U X Vᵀ and U′ X′ V′ᵀ, the entry for X_ab and X′_cd is

    Σ (Uᵀ W U′)_ac (Vᵀ W̃ V′)_bd + (Uᵀ W V′)_ad (Vᵀ W̃ U′)_bc

over (W, W̃) = (Z, S⁻¹) and (S⁻¹, Z). Summed over the blocks that share X and X′, this is one
matrix product, whose entries are then gathered into those for the free numbers. If X′ is
symmetric or diagonal, c and d may trade places and the two halves join in the same product.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement, product

import numpy as np

from funnel_cli.solvers.banded.kernels import Runs
from funnel_cli.solvers.banded.parts import Explicit, Factored, Part
from funnel_cli.solvers.banded.system import System
from funnel_cli.solvers.layout import freedom
from funnel_cli.support.arrays import Array, Indices

Shape = tuple[str, int, int]  # kind, rows, columns
_RANK = {"diagonal": 0, "full": 1, "symmetric": 2}


@dataclass(frozen=True, eq=False)
class _Gather:
    """Entry (p, q) of the result is weight · Σ product[source], for each of the `sources`."""

    p: Indices
    q: Indices
    sources: tuple[Indices, ...]
    weight: Array


class Contribution:
    """What one batch of blocks adds to H."""

    def __init__(self, parts: list[Part], system: System) -> None:
        self._parts = sorted(parts, key=_rank)
        self._pairs: list[list[tuple[Part, Runs, _Gather, Indices]]] = [[] for _ in parts]
        for (i, one), (j, other) in combinations_with_replacement(enumerate(self._parts), 2):
            runs = Runs(*one.keys, *other.keys)
            rows, columns = _free(one, runs.first), _free(other, runs.first)
            # Writing in the order of memory is several times as fast as writing across it.
            by_rows = system.precedes(rows[0, 0], columns[0, 0])
            gather = _gather(_shape(one), _shape(other), i == j, _pattern(one, other), by_rows)
            where = system.address(rows.take(gather.p, 1), columns.take(gather.q, 1))
            self._pairs[j].append((one, runs, gather, where.ravel()))

    def add(self, numbers: Array, inverse: Array, Z: Array) -> None:
        """Accumulate into the system's `numbers`, given these blocks of S⁻¹ and Z."""
        for other, pairs in zip(self._parts, self._pairs, strict=True):
            weighted = _weighted(other, inverse, Z)
            if isinstance(other, Explicit) and isinstance(self._parts[0], Factored):
                weighted += (weighted[0] + weighted[0].swapaxes(1, 2),)
            for one, runs, gather, where in pairs:
                sums = _sums(one, other, weighted, runs).reshape(len(runs.first), -1)
                entries = sums.take(gather.sources[0], 1)
                for source in gather.sources[1:]:
                    entries += sums.take(source, 1)
                entries *= gather.weight
                np.add.at(numbers, where, entries.ravel())


def _rank(part: Part) -> int:
    return _RANK[part.variable.kind] if isinstance(part, Factored) else len(_RANK)


def _shape(part: Part) -> Shape:
    if isinstance(part, Explicit):
        return "diagonal", part.unknowns.shape[1], part.unknowns.shape[1]
    return part.variable.kind, part.variable.rows, part.variable.columns


def _free(part: Part, blocks: Indices) -> Indices:
    if isinstance(part, Explicit):
        return part.unknowns[blocks]
    return part.first[blocks, None] + np.arange(freedom(part.variable))


def _weighted(part: Part, inverse: Array, Z: Array) -> tuple[Array, ...]:
    """The products with S⁻¹ and Z that all the pairs with this second part share."""
    if isinstance(part, Explicit):
        count, size = Z.shape[:2]
        if size == 1:
            return (part.basis * (inverse * Z)[..., None],)
        half = inverse @ part.basis.reshape(count, size, -1)
        return (Z[:, None] @ half.reshape(part.basis.shape),)
    if part.variable.kind == "full":
        W = np.stack([Z, inverse], axis=1)[:, None]
        return (W @ part.U[:, :, None])[:, None], (W @ part.V[:, :, None])[:, None]
    count, terms, size, rows = part.U.shape
    out = np.empty((count, terms, 4, size, rows))
    for k, (factor, weight) in enumerate(product((part.U, part.V), (Z, inverse))):
        np.matmul(weight[:, None], factor, out=out[:, :, k])
    return (out[:, None],)


def _sums(one: Part, other: Part, weighted: tuple[Array, ...], runs: Runs) -> Array:
    """The sums over each run, with the axes that `_pattern` names."""
    if isinstance(one, Explicit):
        return runs.products(one.basis, weighted[0])
    if isinstance(other, Explicit):
        return _adjoints(one, weighted[1], runs)
    U, V = one.U.mT[:, :, None, None], one.V.mT[:, :, None, None]
    halves = []
    for W, opposite in zip(weighted, weighted[::-1], strict=True):
        F, G = U @ W, V @ opposite[:, :, :, ::-1]
        if other.variable.kind == "diagonal":
            half = runs.sums(np.einsum("bstkij,bstkij->bij", F, G))
        elif one.variable.kind == "diagonal":
            half = runs.row_products(F, G)
        else:
            half = runs.products(F.reshape(*F.shape[:-2], -1), G.reshape(*G.shape[:-2], -1))
        halves.append(half.reshape(len(half), -1))
    return halves[0] if len(halves) == 1 else np.concatenate(halves, axis=1)


def _adjoints(part: Factored, images: Array, runs: Runs) -> Array:
    """Σ Uᵀ image V for each of the symmetric images (blocks, size, size, free)."""
    half = part.U.mT[:, :, None] @ images[:, None]  # (blocks, terms, size, a, c)
    if part.variable.kind == "diagonal":
        return runs.row_products(part.V[..., None], half)
    return runs.products(part.V, half.reshape(*half.shape[:3], -1))


def _pattern(one: Part, other: Part) -> tuple[str, ...]:
    """The axes of each half of `_sums`, for X_ab and X′_cd; a vector has only a or c."""
    matrix = _shape(one)[0] != "diagonal"
    patterns = {
        "diagonal": ("bac",) if matrix else ("ac",),
        "symmetric": ("acbd",) if matrix else ("acd",),
        "full": ("acbd", "adbc") if matrix else ("acd", "adc"),
    }
    return patterns[_shape(other)[0]]


def _images(shape: Shape) -> tuple[list[tuple[Indices, Indices]], Array]:
    """The entries (row, column) that each free number fills, and weights against repeats."""
    kind, rows, columns = shape
    if kind == "symmetric":
        a, b = np.tril_indices(rows)
        return [(a, b), (b, a)], np.where(a == b, 0.5, 1.0)
    a, b = (
        np.divmod(np.arange(rows * columns), columns) if kind == "full" else np.diag_indices(rows)
    )
    return [(a, b)], np.ones(len(a))


@lru_cache(maxsize=128)
def _gather(
    one: Shape, other: Shape, same: bool, pattern: tuple[str, ...], by_rows: bool
) -> _Gather:
    (images, weight), (other_images, other_weight) = _images(one), _images(other)
    p, q = np.indices((len(weight), len(other_weight))).reshape(
        2, -1, order="C" if by_rows else "F"
    )
    if same:
        p, q = p[p <= q], q[p <= q]
    extent = dict(zip("abcd", (*one[1:], *other[1:]), strict=True))
    sources, offset = [], 0
    for axes in pattern:
        dimensions = [extent[axis] for axis in axes]
        for (a, b), (c, d) in product(images, other_images):
            index = {"a": a[p], "b": b[p], "c": c[q], "d": d[q]}
            sources.append(offset + np.ravel_multi_index([index[x] for x in axes], dimensions))
        offset += int(np.prod(dimensions))
    # The system doubles its diagonal, which is right only for a pair of different parts.
    share = np.where(same & (p == q), 0.5, 1.0)
    return _Gather(p, q, tuple(sources), share * weight[p] * other_weight[q])
