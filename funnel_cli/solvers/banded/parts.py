"""The two forms in which a batch of blocks depends on the unknowns.

Each adds P + Pᵀ to the blocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from funnel_cli.solvers.layout import Layout, freedom
from funnel_cli.solvers.program import Combination, Term, Variable
from funnel_cli.support.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Explicit:
    """One symmetric matrix for each unknown: P = Σ_i x_i basis_i / 2. Best for small blocks."""

    unknowns: Indices  # (blocks, free)
    basis: Array  # (blocks, size, size, free)
    keys: tuple[Indices, ...]  # blocks with equal keys have the same unknowns

    def __getitem__(self, cut: slice) -> "Explicit":
        return Explicit(self.unknowns[cut], self.basis[cut], tuple(key[cut] for key in self.keys))


@dataclass(frozen=True, eq=False)
class Factored:
    """P = Σ_t U_t X V_tᵀ for one matrix X of a variable. Best for large blocks."""

    variable: Variable
    unknowns: Indices  # (blocks, *the shape of X)
    first: Indices  # (blocks,): the first unknown of X
    U: Array  # (blocks, terms, size, rows)
    V: Array  # (blocks, terms, size, columns)

    def __getitem__(self, cut: slice) -> "Factored":
        return Factored(
            self.variable, self.unknowns[cut], self.first[cut], self.U[cut], self.V[cut]
        )

    @property
    def keys(self) -> tuple[Indices, ...]:
        return (self.first,)

    def apply(self, x: Array) -> Array:
        """P."""
        X = x[self.unknowns][:, None]
        UX = self.U * X[:, None] if self.variable.kind == "diagonal" else self.U @ X
        return _total(UX @ self.V.mT)

    def adjoint(self, Z: Array) -> Array:
        """The gradient of ⟨P, Z⟩ in the entries of X."""
        ZV = Z[:, None] @ self.V
        if self.variable.kind == "diagonal":
            return np.einsum("btia,btia->ba", self.U, ZV)
        return _total(self.U.mT @ ZV)


Part = Explicit | Factored
AnyTerm = TypeVar("AnyTerm", bound=Term | Combination)


def _total(terms: Array) -> Array:
    return terms[:, 0] if terms.shape[1] == 1 else terms.sum(axis=1)


def by_matrix(terms: Sequence[AnyTerm]) -> list[list[AnyTerm]]:
    """The terms, grouped by the matrix that they use in every block."""
    groups: dict[tuple[str, bytes], list[AnyTerm]] = {}
    for term in terms:
        groups.setdefault((term.variable.name, term.index.tobytes()), []).append(term)
    return list(groups.values())


def factored(terms: Sequence[Term], layout: Layout) -> Factored:
    """Terms in one matrix. Those that share a factor become one."""
    factors: list[tuple[Array, Array]] = []
    for term in terms:
        for number, (U, V) in enumerate(factors):
            if np.array_equal(V, term.right.mT):
                factors[number] = (U + term.left, V)
                break
            if np.array_equal(U, term.left):
                factors[number] = (U, V + term.right.mT)
                break
        else:
            factors.append((term.left, term.right.mT))
    U, V = (np.ascontiguousarray(np.stack(side, axis=1)) for side in zip(*factors, strict=True))
    variable, index = terms[0].variable, terms[0].index
    name = variable.name
    return Factored(variable, layout.place[name][index], layout.start[name][index], U, V)


def explicit(terms: Sequence[Term | Combination], layout: Layout) -> Explicit:
    keys, unknowns, bases = [], [], []
    for first, *others in by_matrix(terms):
        start = layout.start[first.variable.name][first.index]
        keys.append(start)
        unknowns.append(start[:, None] + np.arange(freedom(first.variable)))
        bases.append(sum(map(_basis, others), _basis(first)))
    basis = np.concatenate(bases, axis=-1)
    used = np.asarray(basis.any(axis=(0, 1, 2)))
    used[0] |= not used.any()
    return Explicit(np.hstack(unknowns)[:, used], basis.compress(used, axis=-1), tuple(keys))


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
        a, b = np.tril_indices(variable.rows)
        P = U[:, :, None, a] * V[:, None, :, b] + (U[:, :, None, b] * (a != b)) * V[:, None, :, a]
    return P + P.swapaxes(1, 2)
