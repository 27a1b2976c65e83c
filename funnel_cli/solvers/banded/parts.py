"""The two forms in which a batch of blocks depends on the unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from funnel_cli.solvers.compiled import ADD, Listed, Tape, add_products, matmul, take
from funnel_cli.solvers.layout import Layout, freedom
from funnel_cli.solvers.program import Combination, Term
from funnel_cli.support.arrays import Array, Indices

AnyTerm = TypeVar("AnyTerm", bound=Term | Combination)


class Explicit:
    """One symmetric matrix for each unknown: Σ_i x_i basis_i. Best for small blocks."""

    def __init__(self, terms: Sequence[Term | Combination], layout: Layout) -> None:
        self.firsts: list[Indices] = []  # for each matrix in the blocks, its first unknown
        unknowns, bases = [], []
        for term, *others in by_matrix(terms):
            self.firsts.append(first := layout.start[term.variable.name][term.index])
            unknowns.append(first[:, None] + np.arange(freedom(term.variable)))
            bases.append(sum(map(_basis, others), _basis(term)))
        self.widths = [basis.shape[-1] for basis in bases]
        self.unknowns: Indices = np.hstack(unknowns)  # (blocks, free)
        self.basis = np.empty((*bases[0].shape[:3], sum(self.widths)))  # (blocks, size, size, free)
        np.concatenate(bases, axis=-1, out=self.basis)

    def lower_half(self) -> Listed:
        """The entries that are ever nonzero of a triangular P, such that P + Pᵀ is the sum."""
        size, edges = self.basis.shape[1], run_edges(self.firsts)
        i, j = np.nonzero(self.basis.any(axis=(0, 3)) & np.tri(size, dtype=bool))
        basis = np.ascontiguousarray(self.basis[:, i, j] * np.where(i == j, 0.5, 1)[:, None])
        return Listed(basis, i * size + j, self.unknowns[edges[:-1]], edges)


@dataclass(frozen=True, eq=False)
class Group:
    """U X Vᵀ, where X stacks the matrices of all the terms whose right factor is Vᵀ."""

    U: Array  # (blocks, size, rows)
    unknowns: Indices  # (blocks, rows, columns) of X; one past the last unknown stands for zero
    columns: slice  # of `Factored.V`


class Factored:
    """P + Pᵀ, where P is a sum of terms left @ X @ right. Best for large blocks."""

    def __init__(self, terms: Sequence[Term], layout: Layout) -> None:
        self.matrices = [_merged(same) for same in by_matrix(terms)]
        self.firsts = [layout.start[t.variable.name][t.index] for t, *_ in self.matrices]
        rights = Distinct()
        stacks: dict[int, list[tuple[Array, Indices]]] = {}
        for term in (term for same in self.matrices for term in same):
            start, ratio = rights.add(term.right.mT)
            stacks.setdefault(start, []).append((ratio * term.left, _unknowns(term, layout)))
        self.V = rights.joined()
        self.groups = []
        for start, stack in stacks.items():
            U = np.ascontiguousarray(np.concatenate([left for left, _ in stack], axis=2))
            unknowns = np.concatenate([X for _, X in stack], axis=1)
            self.groups.append(Group(U, unknowns, slice(start, start + unknowns.shape[2])))

    def add_applied(self, tape: Tape, x: Array, P: Array) -> None:
        UX, X = tape.scratch(self.V.shape, (max(group.unknowns.size for group in self.groups),))
        for group in self.groups:
            take(tape, x, group.unknowns, entries := X[: group.unknowns.size])
            matmul(tape, group.U, entries.reshape(group.unknowns.shape), UX[..., group.columns])
        matmul(tape, UX, np.ascontiguousarray(self.V.mT), P, ADD)

    def add_adjoint(self, tape: Tape, Z: Array, gradient: Array) -> None:
        """Add the gradient of ⟨P, Z⟩."""
        ZV, work = tape.scratch(self.V.shape, (max(g.unknowns[0].size for g in self.groups),))
        matmul(tape, Z, self.V, ZV)
        edges = run_edges(self.firsts)
        for group in self.groups:
            U, right = rows_of(group.U), rows_of(ZV)[:, group.columns]
            where = group.unknowns[edges[:-1]]
            add_products(tape, gradient, where, U, right, edges * Z.shape[1], work)


def run_edges(keys: Sequence[Indices]) -> Indices:
    """Where each run of neighbouring items with equal keys starts, and where the last ends."""
    table = np.array(keys)
    changes = np.flatnonzero((table[:, 1:] != table[:, :-1]).any(axis=0)) + 1
    return np.concatenate([[0], changes, [table.shape[1]]])


def rows_of(array: Array) -> Array:
    """A view with all the axes but the last joined."""
    assert array.flags.c_contiguous
    return array.reshape(-1, array.shape[-1])


class Distinct:
    """Factors (blocks, size, any) side by side, of which none is a multiple of another."""

    def __init__(self) -> None:
        self._factors: dict[int, Array] = {}
        self.width = 0

    def add(self, factor: Array) -> tuple[int, float]:
        """The first column of the factor that this one is a multiple of, and the multiple."""
        for start, known in self._factors.items():
            if ratio := _ratio(factor, known):
                return start, ratio
        start, self.width = self.width, self.width + factor.shape[2]
        self._factors[start] = factor
        return start, 1.0

    def joined(self) -> Array:
        return np.ascontiguousarray(np.concatenate(list(self._factors.values()), axis=2))


def _ratio(a: Array, b: Array) -> float:
    """The r with a = r b to rounding, or zero if there is none."""
    if a.shape != b.shape:
        return 0.0
    # The first block nearly always settles it.
    for part in (np.s_[:1], np.s_[:]):
        at = np.abs(b[part]).argmax()
        ratio = float(a[part].flat[at] / b[part].flat[at]) if b[part].flat[at] else 0.0
        if (np.abs(a[part] - ratio * b[part]) > 1e-15 * np.abs(a[part])).any():
            return 0.0
    return ratio


def by_matrix(terms: Sequence[AnyTerm]) -> list[list[AnyTerm]]:
    """The terms, grouped by the matrix that they use in every block."""
    groups: dict[tuple[str, bytes], list[AnyTerm]] = {}
    for term in terms:
        groups.setdefault((term.variable.name, term.index.tobytes()), []).append(term)
    return list(groups.values())


def _merged(terms: Sequence[Term]) -> list[Term]:
    """Terms in one matrix. Those that share a factor become one."""
    merged: list[Term] = []
    for term in terms:
        ways = [(term.left, term.right), (term.right.mT, term.left.mT)]
        for number, known in enumerate(merged):
            sums = [_sum(known, *way) for way in ways[: 1 if term.variable.kind == "full" else 2]]
            if total := sums[0] or sums[-1]:
                merged[number] = total
                break
        else:
            merged.append(term)
    return merged


def _sum(term: Term, left: Array, right: Array) -> Term | None:
    if ratio := _ratio(right, term.right):
        return Term(term.variable, term.index, term.left + ratio * left, term.right)
    if ratio := _ratio(left, term.left):
        return Term(term.variable, term.index, term.left, term.right + ratio * right)
    return None


def _unknowns(term: Term, layout: Layout) -> Indices:
    place = layout.place[term.variable.name][term.index]
    if term.variable.kind == "diagonal":
        return np.where(np.eye(term.variable.rows, dtype=bool), place[:, None], layout.size)
    return place


def _basis(term: Term | Combination) -> Array:
    """(blocks, size, size, free)."""
    if isinstance(term, Combination):
        return term.basis.transpose(0, 2, 3, 1)
    U, V, variable = term.left, term.right.mT, term.variable
    if variable.kind == "diagonal":
        P = U[:, :, None] * V[:, None]
    elif variable.kind == "full":
        a, b = np.divmod(np.arange(freedom(variable)), variable.columns)
        P = U[:, :, None, a] * V[:, None, :, b]
    else:
        a, b = np.nonzero(np.tri(variable.rows, dtype=bool))
        P = U[:, :, None, a] * V[:, None, :, b] + (U[:, :, None, b] * (a != b)) * V[:, None, :, a]
    return P + P.swapaxes(1, 2)
