"""A solver-neutral semidefinite program with a chain structure.

    minimise    Σ ⟨cost[v], v⟩ − Σ log det (each block of `log_det`)
    subject to  every block of every family in `constraints` ⪰ 0

Everything comes in batches along a first axis. Each matrix of a variable belongs to a stage, and
one block involves at most two neighbouring stages, so the Schur complement is block tridiagonal.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from funnel_cli.support.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Variable:
    """A batch of unknown matrices. A diagonal one's values are vectors: (count, rows)."""

    name: str
    kind: Literal["symmetric", "full", "diagonal"]
    rows: int
    columns: int
    stage: Indices  # (count,)

    @property
    def shape(self) -> tuple[int, ...]:
        matrix = (self.rows,) if self.kind == "diagonal" else (self.rows, self.columns)
        return (len(self.stage), *matrix)


@dataclass(frozen=True, eq=False)
class Term:
    """Adds P + Pᵀ to block b, where P = left[b] @ variable[index[b]] @ right[b]."""

    variable: Variable
    index: Indices  # (blocks,)
    left: Array  # (blocks, size, rows)
    right: Array  # (blocks, columns, size)

    def evaluate(self, values: Array) -> Array:
        X = values[self.index]
        scaled = self.left * X[:, None, :] if self.variable.kind == "diagonal" else self.left @ X
        product = scaled @ self.right
        return product + product.mT


@dataclass(frozen=True, eq=False)
class Combination:
    """Adds Σ_i variable[index[b], i] · basis[b, i] to block b, for a diagonal variable."""

    variable: Variable
    index: Indices  # (blocks,)
    basis: Array  # (blocks, rows, size, size), symmetric

    def evaluate(self, values: Array) -> Array:
        return np.einsum("bi,bijk->bjk", values[self.index], self.basis)


@dataclass(frozen=True, eq=False)
class Blocks:
    """A family of symmetric matrices of one size, each a constant plus terms."""

    name: str  # unique in the program
    constant: Array  # (blocks, size, size)
    terms: tuple[Term | Combination, ...]

    @property
    def size(self) -> int:
        return self.constant.shape[-1]

    def evaluate(self, values: Mapping[str, Array]) -> Array:
        return sum((t.evaluate(values[t.variable.name]) for t in self.terms), self.constant)

    def take(self, rows: Indices) -> "Blocks":
        """Those of the blocks."""
        terms = [
            replace(t, **{key: v[rows] for key, v in vars(t).items() if key != "variable"})
            for t in self.terms
        ]
        return Blocks(self.name, self.constant[rows], tuple(terms))


@dataclass(frozen=True, eq=False)
class Program:
    variables: tuple[Variable, ...]
    constraints: tuple[Blocks, ...]
    cost: Mapping[str, Array] = field(default_factory=dict)  # by variable, in its shape
    log_det: Blocks | None = None

    @property
    def families(self) -> list[Blocks]:
        """The constraints and then the log det blocks, without the empty families."""
        return [f for f in (*self.constraints, self.log_det) if f is not None and f.constant.size]

    def objective(self, values: Mapping[str, Array]) -> float:
        total = sum(float(np.sum(weight * values[name])) for name, weight in self.cost.items())
        if self.log_det is not None:
            total -= float(np.linalg.slogdet(self.log_det.evaluate(values))[1].sum())
        return total

    def violation(self, values: Mapping[str, Array]) -> float:
        """How far the most negative eigenvalue of any constraint lies below zero."""
        blocks = [family.evaluate(values) for family in self.constraints]
        if not all(np.isfinite(block).all() for block in blocks):
            return float("inf")
        return max((-float(np.linalg.eigvalsh(b).min(initial=0)) for b in blocks), default=0.0)


Status = Literal["optimal", "inaccurate", "infeasible", "unbounded", "limit", "failed"]


@dataclass(frozen=True, eq=False)
class Solution:
    """`values` and `duals` are there when the status is optimal or inaccurate.

    For an infeasible program `duals` holds the certificate.
    """

    status: Status
    solver: str
    cost: float = float("nan")
    values: Mapping[str, Array] = field(default_factory=dict)  # by variable
    duals: Mapping[str, Array] = field(default_factory=dict)  # by family: (blocks, size, size) ⪰ 0
    iterations: int = 0
    seconds: float = 0.0
    gap: float = float("nan")  # the relative duality gap reached, where the solver tells it
    program: Program | None = field(default=None, repr=False)  # for starting the next from here

    @property
    def solved(self) -> bool:
        return self.status in ("optimal", "inaccurate")
