"""The unknowns of a program as one vector, ordered by stage."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from funnel_cli.solvers.program import Blocks, Program, Variable
from funnel_cli.support.arrays import Array, Indices, Mask


@cache
def triangle(size: int) -> Indices:
    """(size, size): the place of each entry of a symmetric matrix in its packed lower triangle."""
    high = np.maximum.outer(np.arange(size), np.arange(size))
    return high * (high + 1) // 2 + np.minimum.outer(np.arange(size), np.arange(size))


def entries(variable: Variable) -> Indices:
    """Which of its free numbers each entry of one of the variable's matrices is."""
    if variable.kind == "symmetric":
        return triangle(variable.rows)
    shape = variable.shape[1:]
    return np.arange(np.prod(shape)).reshape(shape)


def freedom(variable: Variable) -> int:
    """How many free numbers one of the variable's matrices has."""
    if variable.kind == "symmetric":
        return variable.rows * (variable.rows + 1) // 2
    return variable.rows * (1 if variable.kind == "diagonal" else variable.columns)


def earliest_stage(family: Blocks) -> Indices:
    """Of each block."""
    stages = [term.variable.stage[term.index] for term in family.terms]
    return np.min(stages, axis=0).astype(int) if stages else np.zeros(len(family.constant), int)


def chained(program: Program) -> dict[str, Mask]:
    """By variable, which matrices carry the chain: those that a block links to an earlier stage.

    So do the others of that variable, in a stage that they make no wider. Left out, a matrix of the
    first stage would tie all the local unknowns of that stage together.
    """
    linked = {v.name: np.zeros(len(v.stage), bool) for v in program.variables}
    for family in program.families:
        earliest = earliest_stage(family)
        for term in family.terms:
            reach = term.variable.stage[term.index] - earliest
            if reach.max() > 1:
                raise ValueError(f"a block of {family.name} links stages that are not neighbours")
            linked[term.variable.name][term.index[reach > 0]] = True
    for v in program.variables:
        most = np.bincount(v.stage[linked[v.name]]).max(initial=0)
        linked[v.name] |= np.bincount(v.stage)[v.stage] <= most
    return linked


class Layout:
    """Where each free number of each variable lies in the vector x."""

    def __init__(self, program: Program) -> None:
        self.variables = program.variables
        counts = [len(v.stage) for v in self.variables]
        stages = np.concatenate([v.stage for v in self.variables]).astype(int)
        sizes = np.repeat([freedom(v) for v in self.variables], counts)
        order = np.argsort(stages, kind="stable")
        starts = np.empty_like(sizes)
        starts[order] = np.cumsum(sizes[order]) - sizes[order]

        self.size = int(sizes.sum())
        self.stage: Indices = np.repeat(stages[order], sizes[order])  # of each unknown
        self.start: dict[str, Indices] = {}  # by variable: the first unknown of each matrix
        self.place: dict[str, Indices] = {}  # by variable, in its shape: the unknown of each entry
        for v, first in zip(self.variables, np.split(starts, np.cumsum(counts)[:-1]), strict=True):
            self.start[v.name] = first
            self.place[v.name] = np.add.outer(first, entries(v))

    def values(self, x: Array) -> dict[str, Array]:
        return {name: x[place] for name, place in self.place.items()}

    def gradient(self, weights: Mapping[str, Array]) -> Array:
        """The vector c with c·x = Σ ⟨weights[v], v⟩."""
        c = np.zeros(self.size)
        for name, weight in weights.items():
            np.add.at(c, self.place[name], weight)
        return c
