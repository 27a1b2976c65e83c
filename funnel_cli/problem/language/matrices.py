"""Scalars, vectors and matrices of exact expressions, as NumPy object arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from funnel_cli.problem import caps
from funnel_cli.problem.language.exact_arithmetic import Algebra
from funnel_cli.problem.language.scalar_functions import absolute, sqrt
from funnel_cli.problem.wording import Mistake, listed, shape_words

Value = NDArray[np.object_]  # of 0, 1 or 2 dimensions


def array(entries: Any, shape: tuple[int, ...] = ()) -> Value:
    """A scalar, or a flat list of scalars in the given shape."""
    result = np.empty(shape, dtype=object)
    for index, entry in zip(np.ndindex(shape), entries if shape else [entries], strict=True):
        result[index] = entry
    return result


def shapes(*values: Value) -> str:
    return listed((shape_words(value.shape) for value in values), "and")


def check_entries(count: int) -> None:
    if count > caps.ARRAY_ENTRIES:
        raise Mistake(
            f"makes an array with more than the limit of {caps.ARRAY_ENTRIES:,} entries. "
            "Use a smaller one."
        )


def stack(items: Sequence[Value]) -> Value:
    """A vector of scalars, or a matrix of rows."""
    if not items:
        raise Mistake("has an empty list. Give it entries.")
    odd = next((item for item in items if item.shape != items[0].shape), None)
    if odd is not None or items[0].ndim > 1:
        found = shapes(items[0]) if odd is None else shapes(items[0], odd)
        raise Mistake(f"has a list that holds {found}. List scalars, or rows of the same length.")
    check_entries(len(items) * items[0].size)
    return np.stack(items)


def entrywise(function: Callable[..., sp.Expr], verb: str, *values: Value) -> Value:
    """Apply a function to arrays of one shape. A scalar goes with every entry."""
    arrays = {value.shape: value for value in values if value.ndim}
    if len(arrays) > 1:
        raise Mistake(f"{verb} {shapes(*arrays.values())}. Make their shapes match.")
    shape = next(iter(arrays), ())
    if not shape:
        return array(function(*(value.item() for value in values)))
    columns = [np.broadcast_to(value, shape).flat for value in values]
    return array([function(*entries) for entries in zip(*columns, strict=True)], shape)


def matmul(algebra: Algebra, a: Value, b: Value) -> Value:
    if not a.ndim or not b.ndim or a.shape[-1] != b.shape[0]:
        remedy = (
            "Make the inner sizes match" if a.ndim and b.ndim else "Multiply by a scalar with *"
        )
        raise Mistake(f"takes the matrix product of {shapes(a, b)}. {remedy}.")
    rows, columns = a.reshape(-1, len(b)), b.reshape(len(b), -1).T
    check_entries(len(rows) * len(columns))
    algebra.expect(3 * int(np.not_equal(rows, 0).sum(0) @ np.not_equal(columns, 0).sum(0)))
    products = [algebra.dot(row, column) for row in rows for column in columns]
    shape = a.shape[:-1] + b.shape[1:]
    return array(products if shape else products[0], shape)


def as_vector(value: Value) -> Value:
    """A matrix of one row or one column is as good as a vector."""
    return value.ravel() if value.ndim == 2 and 1 in value.shape else value


def dot(algebra: Algebra, a: Value, b: Value) -> Value:
    a, b = as_vector(a), as_vector(b)
    if a.ndim != 1 or a.shape != b.shape:
        raise Mistake(f"takes dot of {shapes(a, b)}. Give it two vectors of the same length.")
    return array(algebra.dot(a, b))


def cross(algebra: Algebra, a: Value, b: Value) -> Value:
    a, b = as_vector(a), as_vector(b)
    if a.shape != (3,) or b.shape != (3,):
        raise Mistake(f"takes cross of {shapes(a, b)}. Give it two vectors of 3.")
    pairs = ((1, 2), (2, 0), (0, 1))
    return array([algebra.dot((a[i], algebra.neg(a[j])), (b[j], b[i])) for i, j in pairs], (3,))


def norm(algebra: Algebra, a: Value) -> Value:
    a = as_vector(a)
    if a.ndim > 1:
        raise Mistake(f"takes the norm of {shapes(a)}. Give it a vector.")
    if a.size == 1:
        return array(absolute(algebra, a.item()))
    return array(sqrt(algebra, algebra.dot(a, a)))


def diag(algebra: Algebra, *values: Value) -> Value:
    """A diagonal matrix from a vector or from scalars, or the diagonal of a matrix."""
    a = values[0] if len(values) == 1 and values[0].ndim else stack(values)
    if a.ndim == 2 and len(values) > 1:
        raise Mistake(f"takes diag of {shapes(*values[:3])}. Give it one vector, or scalars.")
    a = as_vector(a)
    if a.ndim == 2:
        return a.diagonal()
    check_entries(len(a) ** 2)
    algebra.spend(len(a) ** 2 // 100)
    result = np.full((len(a), len(a)), sp.S.Zero, dtype=object)
    np.fill_diagonal(result, a)
    return result


def transpose(algebra: Algebra, a: Value) -> Value:
    """A vector is its own transpose: `@` takes it as a row on the left, a column on the right."""
    return a.T
