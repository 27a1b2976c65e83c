"""A program in the sparse form that general solvers take.

    minimise cost·x  subject to  offset + matrix @ x ∈ a product of cones

A symmetric block is packed as its lower triangle, row by row, with √2 on the entries off the
diagonal, so that packing keeps inner products.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from funnel_cli.solvers.layout import Layout, triangle
from funnel_cli.solvers.program import Blocks, Combination, Program, Term
from funnel_cli.support.arrays import Array, Indices

Triplets = tuple[Indices, Indices, Array]  # rows, columns, values; repeats add up


@dataclass(frozen=True, eq=False)
class Conic:
    """The rows are the constraints in order, the lifted log det blocks, then exponential cones."""

    cost: Array  # the program's unknowns come first
    offset: Array
    matrix: sparse.csr_array
    semidefinite: list[tuple[int, int]]  # (blocks, size) of each run of cones
    exponential: int  # triples (t, 1, z) that mean t ≤ log z


@cache
def _weights(size: int) -> Array:
    return np.where(np.eye(size, dtype=bool), 1.0, np.sqrt(2))


def packed_size(size: int) -> int:
    return size * (size + 1) // 2


def pack(blocks: Array) -> Array:
    """(..., size, size) → (..., packed size)."""
    rows, columns = np.tril_indices(blocks.shape[-1])
    return (blocks * _weights(blocks.shape[-1]))[..., rows, columns]


def unpack(vector: Array, size: int) -> Array:
    """The blocks (count, size, size) whose packed forms lie end to end in the vector."""
    return vector.reshape(-1, packed_size(size))[:, triangle(size)] / _weights(size)


def unpack_duals(program: Program, z: Array) -> dict[str, Array]:
    duals, start = {}, 0
    for family in program.constraints:
        count, size, _ = family.constant.shape
        stop = start + count * packed_size(size)
        duals[family.name] = unpack(z[start:stop], size) if stop > start else family.constant
        start = stop
    return duals


def to_conic(program: Program, layout: Layout) -> Conic:
    cost = layout.gradient(program.cost)
    families = [family for family in program.constraints if family.constant.size]
    parts = [(pack(f.constant).ravel(), _coefficients(f, layout)) for f in families]
    semidefinite = [(len(f.constant), f.constant.shape[-1]) for f in families]
    exponential = 0
    if program.log_det is not None:
        count, size, _ = program.log_det.constant.shape
        exponential = count * size
        parts += _lift(program.log_det, layout)
        semidefinite.append((count, 2 * size))
        cost = np.concatenate([cost, np.zeros(count * packed_size(size)), -np.ones(exponential)])
    matrices = [
        sparse.csr_array((values, (rows, columns)), shape=(len(offset), len(cost)))
        for offset, (rows, columns, values) in parts
    ]
    matrix = sparse.vstack([sparse.csr_array((0, len(cost))), *matrices], format="csr")
    matrix.eliminate_zeros()
    offset = np.concatenate([np.zeros(0), *(offset for offset, _ in parts)])
    return Conic(cost, offset, matrix, semidefinite, exponential)


def _lift(family: Blocks, layout: Layout) -> list[tuple[Array, Triplets]]:
    """log det X ≥ Σ t_i if [X Z; Zᵀ diag Z] ⪰ 0 for a lower triangular Z with t_i ≤ log Z_ii."""
    count, size, _ = family.constant.shape
    short, long = packed_size(size), packed_size(2 * size)
    block = np.arange(count)[:, None]
    i, j = np.tril_indices(size)
    Z = layout.size + block * short + np.arange(short)
    Z_diagonal = Z[:, i == j].ravel()
    t = layout.size + count * short + np.arange(count * size)

    rows, columns, values = _coefficients(family, layout)
    place = triangle(2 * size)
    lifted = _join(
        [
            (rows // short * long + rows % short, columns, values),
            ((block * long + place[i, size + j]).ravel(), Z.ravel(), np.full(Z.size, np.sqrt(2))),
            ((block * long + place.diagonal()[size:]).ravel(), Z_diagonal, np.ones(len(t))),
        ]
    )
    constant = np.pad(pack(family.constant), ((0, 0), (0, long - short)))
    first, ones = 3 * np.arange(len(t)), np.ones(len(t))
    logarithms = _join([(first, t, ones), (first + 2, Z_diagonal, ones)])
    return [(constant.ravel(), lifted), (np.tile([0.0, 1.0, 0.0], len(t)), logarithms)]


def _coefficients(family: Blocks, layout: Layout) -> Triplets:
    return _join(
        [
            _product(term, layout) if isinstance(term, Term) else _combination(term, layout)
            for term in family.terms
        ]
    )


def _join(parts: list[Triplets]) -> Triplets:
    nothing = (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    rows, columns, values = map(np.concatenate, zip(nothing, *parts, strict=True))
    return rows, columns, values


def _combination(term: Combination, layout: Layout) -> Triplets:
    basis = pack(term.basis)
    block, entry, row = np.nonzero(basis)
    columns = layout.place[term.variable.name][term.index[block], entry]
    return block * basis.shape[-1] + row, columns, basis[block, entry, row]


def _product(term: Term, layout: Layout) -> Triplets:
    """P_ij = Σ left_ia X_ac right_cj, over the nonzero entries of the two factors only."""
    _, size, rows = term.left.shape
    block, a, i = np.nonzero(term.left.mT)
    other, c, j = np.nonzero(term.right)
    place = layout.place[term.variable.name]
    if term.variable.kind == "diagonal":
        u, v = _matches(block * rows + a, other * rows + c)
        columns = place[term.index[block[u]], a[u]]
    else:
        u, v = _matches(block, other)
        columns = place[term.index[block[u]], a[u], c[v]]
    values = term.left[block, i, a][u] * term.right[other, c, j][v]
    values = values * np.where(i[u] == j[v], 2.0, np.sqrt(2))
    return block[u] * packed_size(size) + triangle(size)[i[u], j[v]], columns, values


def _matches(first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """Every pair (u, v) with first[u] = second[v], where `second` is sorted."""
    low, high = np.searchsorted(second, first), np.searchsorted(second, first, side="right")
    u = np.repeat(np.arange(len(first)), high - low)
    return u, np.arange(len(u)) + (high - np.cumsum(high - low))[u]
