"""Array-valued functions of (t, z) on an expression graph, and their evaluation in floats."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from funnel_cli.model.floats import FLOATS, Arithmetic, to_float
from funnel_cli.model.graph import BETTER, BOTH, WRITTEN, Graph
from funnel_cli.support.arrays import Array, Indices, Mask

__all__ = ["FLOATS", "Arithmetic", "Function", "to_float"]

# A node, the nodes that it needs, and those that can be forgotten after it.
Step = tuple[int, tuple[int, ...], list[int]]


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
    def corners(self) -> "Function":
        """A vector whose entries change sign where this function has a kink or a jump."""
        g, found = self.graph, []
        for n in g.ancestors(self.outputs.ravel().tolist()):
            op, args, value = g.nodes[n]
            if op in ("abs", "sign", "abs_power", "signed_power"):
                found.append(args[0])
            elif op == "max":
                found.append(g.subtract(*args))
            elif op == "table":
                found += [g.subtract(args[0], g.number(Fraction(x))) for x in value.xs]
        return Function(g, np.unique(np.array(found, dtype=int)), self.size)

    @cached_property
    def _plans(self) -> dict[tuple[int, int], list[Step]]:
        return {}

    def _steps(self, spellings: slice) -> list[Step]:
        if (key := (spellings.start, spellings.stop)) not in self._plans:
            order = self.graph.ancestors(self.outputs.ravel().tolist(), spellings)
            needs = {n: self.graph.needs(n, spellings) for n in order}
            last_use = {a: n for n in order for a in needs[n]}
            spent: dict[int, list[int]] = {n: [] for n in order}
            for a in last_use.keys() - set(self.outputs.flat):
                spent[last_use[a]].append(a)
            self._plans[key] = [(n, needs[n], spent[n]) for n in order]
        return self._plans[key]

    def evaluate(self, arithmetic: Arithmetic, variables: Sequence[Any]) -> list[Any]:
        """The entries, flattened, given the values of z_0 … z_{size−1} and t.

        An arithmetic that has no "same" is shown the equations only as they were written.
        """
        spellings = BETTER if arithmetic is FLOATS else BOTH if "same" in arithmetic else WRITTEN
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for n, args, spent in self._steps(spellings):
                op, _, value = self.graph.nodes[n]
                if op == "variable":
                    values[n] = variables[value]
                elif op == "same" and len(args) == 1:
                    values[n] = values[args[0]]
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
