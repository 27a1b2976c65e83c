"""Array-valued functions of (t, z) on an expression graph, and their evaluation in floats."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from funnel_cli.model.graph import SLOPES, Graph
from funnel_cli.support.arrays import Array, Indices, Mask

# What each operation of the graph means in some arithmetic.
Arithmetic = Mapping[str, Callable[..., Any]]


def to_float(number: Fraction) -> float:
    """The nearest float, or an infinity."""
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


FLOATS: Arithmetic = {
    "number": lambda value: np.float64(to_float(value)),
    "pi": lambda: np.float64(np.pi),
    "add": np.add,
    "mul": np.multiply,
    "power": lambda x, exponent: x**exponent,
    **{name: getattr(np, name) for name in SLOPES},
}


@dataclass(frozen=True, eq=False)
class Function:
    """An array of expressions in z (graph variables 0 … size−1) and t (variable `size`)."""

    graph: Graph
    outputs: Indices
    size: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.outputs.shape

    def __getitem__(self, index: Any) -> "Function":
        return Function(self.graph, np.asarray(self.outputs[index]), self.size)

    def derivative(self, columns: Sequence[int] | Indices) -> "Function":
        """Derivatives with respect to z[columns], along a new last axis."""
        flat = self.outputs.ravel().tolist()
        slopes = np.array([self.graph.differentiate(flat, int(j)) for j in columns], dtype=int)
        return Function(self.graph, slopes.T.reshape(*self.shape, len(columns)), self.size)

    @cached_property
    def jacobian(self) -> "Function":
        """∂/∂z, of shape (*shape, size)."""
        return self.derivative(range(self.size))

    @cached_property
    def depends(self) -> Mask:
        """(*shape, size + 1): whether an entry's expression holds z_j or, in last place, t."""
        mask = np.zeros((self.outputs.size, self.size + 1), dtype=bool)
        for row, n in zip(mask, self.outputs.flat, strict=True):
            row[list(self.graph.variables[n])] = True
        return mask.reshape(*self.shape, self.size + 1)

    @property
    def varying(self) -> Mask:
        """Which entries are not constant."""
        return np.asarray(self.depends.any(axis=-1))

    @cached_property
    def _steps(self) -> list[tuple[int, list[int]]]:
        """Each node to evaluate, with the nodes that can be forgotten after it."""
        order = self.graph.ancestors(self.outputs.ravel().tolist())
        last_use = {a: n for n in order for a in self.graph.nodes[n].args}
        spent: dict[int, list[int]] = {n: [] for n in order}
        for a in last_use.keys() - set(self.outputs.flat):
            spent[last_use[a]].append(a)
        return list(spent.items())

    def evaluate(self, arithmetic: Arithmetic, variables: Sequence[Any]) -> list[Any]:
        """The entries, flattened, given the values of z_0 … z_{size−1} and t."""
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for n, spent in self._steps:
                op, args, value = self.graph.nodes[n]
                if op == "variable":
                    values[n] = variables[value]
                elif value is None:
                    values[n] = arithmetic[op](*[values[a] for a in args])
                else:
                    values[n] = arithmetic[op](*[values[a] for a in args], value)
                for a in spent:
                    del values[a]
        return [values[n] for n in self.outputs.ravel().tolist()]

    def __call__(self, t: Array | float, z: Array) -> Array:
        """t (...) and z (..., size) broadcast to (..., *shape). NaN outside the domain."""
        z = np.asarray(z, dtype=float)
        batch = np.broadcast_shapes(np.shape(t), z.shape[:-1])
        result = np.empty((self.outputs.size, *batch))
        variables = [*np.ascontiguousarray(np.moveaxis(z, -1, 0)), np.asarray(t, dtype=float)]
        for i, value in enumerate(self.evaluate(FLOATS, variables)):
            result[i] = value
        return np.moveaxis(result, 0, -1).reshape(batch + self.shape)
