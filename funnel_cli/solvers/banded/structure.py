"""Which unknowns carry the chain, and which can be eliminated within their stage."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from funnel_cli.solvers.layout import Layout, chained_variables, freedom
from funnel_cli.solvers.program import Program
from funnel_cli.support.arrays import Indices, Mask


@dataclass(frozen=True, eq=False)
class Clusters:
    """Equally large sets of local unknowns. No block involves two such sets."""

    unknowns: Indices  # (clusters, size)
    stage: Indices  # (clusters,), rising
    coupled: int  # only this many, the last of each set, share a block with the chain


class Structure:
    """The sparsity of the Schur complement.

    A variable belongs to the chain if some block links it to an earlier stage. The others are
    local: one of stage k meets only its own cluster and the chain at stages k and k + 1.
    """

    def __init__(self, program: Program, layout: Layout) -> None:
        self.chained = chained_variables(program)
        on_chain = _marked(layout, self.chained)
        self.chain: Indices = np.flatnonzero(on_chain)
        stages = np.arange(layout.stage.max(initial=0) + 3)
        self.offset = np.searchsorted(layout.stage[self.chain], stages)  # of a stage in the chain
        self.width = max(int((self.offset[2:] - self.offset[:-2]).max()), 1)  # of two stages
        self.clusters = _clusters(program, layout, self.chained, np.flatnonzero(~on_chain))

    @property
    def numbers(self) -> int:
        """How many numbers the Schur complement takes to store."""
        local = sum(
            len(c.stage) * (c.unknowns.shape[1] ** 2 + c.coupled * self.width)
            for c in self.clusters
        )
        return local + (len(self.chain) + self.width) * (self.width + 1)


def _marked(layout: Layout, names: set[str]) -> Mask:
    marks = np.zeros(layout.size, bool)
    for name in names:
        marks[layout.place[name]] = True
    return marks


def _clusters(
    program: Program, layout: Layout, chained: set[str], local: Indices
) -> list[Clusters]:
    label: Indices = np.arange(layout.size)  # for now, the first unknown of the same matrix
    for v in program.variables:
        start = layout.start[v.name][:, None]
        label[start + np.arange(freedom(v))] = start
    links: list[tuple[Indices, Indices]] = []
    coupled_names = set()
    for family in program.families:
        terms = [term for term in family.terms if term.variable.name not in chained]
        links += pairwise(layout.start[term.variable.name][term.index] for term in terms)
        if len(terms) < len(family.terms):
            coupled_names |= {term.variable.name for term in terms}
    label = _components(layout.size, links)[label[local]]
    coupled = _marked(layout, coupled_names)[local]

    order = np.lexsort((coupled, label))
    _, starts, sizes = np.unique(label[order], return_index=True, return_counts=True)
    couplings = np.add.reduceat(coupled[order].astype(int), starts)
    found = []
    for size, coupling in sorted(set(zip(sizes.tolist(), couplings.tolist(), strict=True))):
        chosen = starts[(sizes == size) & (couplings == coupling)]
        unknowns = local[order[chosen[:, None] + np.arange(size)]]
        found.append(Clusters(unknowns, layout.stage[unknowns[:, 0]], coupling))
    return found


def _components(size: int, links: list[tuple[Indices, Indices]]) -> Indices:
    """For each vertex, the least vertex that the links connect it to."""
    label = np.arange(size)
    while any((label[a] != label[b]).any() for a, b in links):
        for a, b in links:
            least = np.minimum(label[a], label[b])
            np.minimum.at(label, a, least)
            np.minimum.at(label, b, least)
        label = label[label]
    return label
