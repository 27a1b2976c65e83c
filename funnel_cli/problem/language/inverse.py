"""`inv` and `solve`, by cofactors.

Elimination would divide by pivots, which can vanish where the matrix is regular. The adjugate
divides by the determinant alone, and with shared minors it stays small as a graph.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import sympy as sp

from funnel_cli.problem import caps
from funnel_cli.problem.language.exact_arithmetic import Algebra, bits
from funnel_cli.problem.language.matrices import Value, array, diag, entrywise, matmul, shapes
from funnel_cli.problem.wording import Mistake


def inv(algebra: Algebra, matrix: Value) -> Value:
    _check_square(matrix)
    return solve(algebra, matrix, diag(algebra, array([sp.S.One] * len(matrix), (len(matrix),))))


def solve(algebra: Algebra, matrix: Value, right: Value) -> Value:
    """x with matrix @ x = right."""
    _check_square(matrix)
    if right.shape[:1] != matrix.shape[:1]:
        raise Mistake(f"takes solve of {shapes(matrix, right)}. Give both the same number of rows.")
    result = np.empty(right.shape, dtype=object)
    for rows in _blocks(matrix):
        block = matrix[np.ix_(rows, rows)]
        if all(entry.is_Rational for entry in block.ravel().tolist()):
            result[rows] = matmul(algebra, _numeric_inverse(algebra, block), right[rows])
        else:
            adjugate, determinant = _cofactors(algebra, block)
            scale = array(algebra.whole_power(determinant, -1))
            result[rows] = entrywise(algebra.mul, "", matmul(algebra, adjugate, right[rows]), scale)
    return result


def _check_square(matrix: Value) -> None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise Mistake(f"inverts {shapes(matrix)}. Give inv and solve a square matrix.")


def _singular() -> Mistake:
    return Mistake("inverts a singular matrix. Check its entries.")


def _blocks(matrix: Value) -> Iterator[list[int]]:
    """The groups of rows that are coupled: the matrix is block diagonal in them."""
    coupled = np.not_equal(matrix, 0) | np.not_equal(matrix.T, 0) | np.eye(len(matrix), dtype=bool)
    while not np.array_equal(wider := coupled @ coupled, coupled):
        coupled = wider
    for i, row in enumerate(coupled):
        if row.argmax() == i:
            yield np.flatnonzero(row).tolist()


def _numeric_inverse(algebra: Algebra, block: Value) -> Value:
    """Gauss-Jordan elimination in exact numbers, where a pivot is zero or never will be."""
    n = len(block)
    rows = [[*row, *(sp.Integer(i == j) for j in range(n))] for i, row in enumerate(block)]
    for j in range(n):
        pivot = next((i for i in range(j, n) if rows[i][j] != 0), None)
        if pivot is None:
            raise _singular()
        rows[j], rows[pivot] = rows[pivot], rows[j]
        rows[j] = [algebra.checked(entry / rows[j][j]) for entry in rows[j]]
        for i, row in enumerate(rows):
            if i != j and row[j] != 0:
                algebra.spend(n // 2 + n * bits(row[j]) // 600)
                rows[i] = [a - row[j] * b if b else a for a, b in zip(row, rows[j], strict=True)]
    return array([algebra.checked(entry) for row in rows for entry in row[n:]], (n, n))


def _cofactors(algebra: Algebra, block: Value) -> tuple[Value, sp.Expr]:
    """The adjugate and the determinant."""
    n = len(block)
    if n > caps.SYMBOLIC_INVERSE:
        raise Mistake(
            f"inverts a symbolic matrix with {n} coupled rows, and the limit is "
            f"{caps.SYMBOLIC_INVERSE}. Eliminate by blocks, in definitions."
        )

    def without(indices: tuple[int, ...], k: int) -> tuple[int, ...]:
        return indices[:k] + indices[k + 1 :]

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> sp.Expr:
        if not rows:
            return sp.S.One
        terms = (
            algebra.mul(sp.Integer((-1) ** k), entry, minor(rows[1:], without(columns, k)))
            for k, entry in enumerate(block[rows[0], list(columns)])
            if entry != 0
        )
        return algebra.add(*terms)

    every = tuple(range(n))
    determinant = minor(every, every)
    if algebra.value(determinant) == 0:
        raise _singular()
    adjugate = [
        algebra.mul(sp.Integer((-1) ** (i + j)), minor(without(every, j), without(every, i)))
        for i, j in np.ndindex(n, n)
    ]
    return array(adjugate, (n, n)), determinant
