"""Which unknowns carry the chain, which can be eliminated within their stage, and who does what."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.solvers.layout import Layout, chained, earliest_stage, freedom
from funnel_cli.solvers.program import Blocks, Program
from funnel_cli.support.arrays import Array, Indices, Mask

# An iteration that is expected to take longer than this, in seconds, is shared between two threads.
WORTH_SHARING = 0.006


@dataclass(frozen=True, eq=False)
class Clusters:
    """Equally large sets of local unknowns. No block involves two such sets."""

    unknowns: Indices  # (clusters, size)
    link: Indices  # (clusters,), rising


class Structure:
    """The sparsity of the Schur complement.

    Link k joins stages k and k + 1, and each block lies in one link. A matrix that is not on the
    chain is local: it meets only its own cluster, and the chain at the two ends of its link.
    """

    def __init__(self, program: Program, layout: Layout) -> None:
        self.size = layout.size
        self.links = max(int(layout.stage.max(initial=0)), 1)
        on_chain = np.zeros(layout.size, bool)
        for name, matrices in chained(program).items():
            on_chain[layout.place[name][matrices]] = True
        counts = np.bincount(layout.stage[on_chain], minlength=self.links + 1)
        # (stages, width): the unknowns of each stage, padded with one that does not exist.
        self.chain: Indices = np.full((len(counts), max(counts.max(), 1)), layout.size)
        self.chain[np.arange(self.chain.shape[1]) < counts[:, None]] = np.flatnonzero(on_chain)
        link = np.minimum(layout.stage, self.links - 1)
        self.clusters = _clusters(program, layout, on_chain, link)
        self.sections = _sections(self._seconds(program))

    def link(self, family: Blocks) -> Indices:
        return np.minimum(earliest_stage(family), self.links - 1)

    def _seconds(self, program: Program) -> Array:
        """Roughly what each link costs in an iteration. Nothing here may depend on the machine."""
        seconds = np.full(self.links, 1e-10 * self.chain.shape[1] ** 3)
        for family in program.families:
            seconds += 1e-8 * family.size**3 * np.bincount(self.link(family), minlength=self.links)
        return seconds


def _sections(seconds: Array) -> list[Indices]:
    """The stages of each section in the order of elimination. They all end at the same one."""
    stages = np.arange(len(seconds) + 1)
    if len(seconds) < 2 or seconds.sum() < WORTH_SHARING:
        return [stages]
    middle = 1 + int(np.argmin(np.abs(np.cumsum(seconds)[:-1] - seconds.sum() / 2)))
    return [stages[: middle + 1], stages[middle:][::-1]]


def _clusters(program: Program, layout: Layout, on_chain: Mask, link: Indices) -> list[Clusters]:
    matrix: Indices = np.arange(layout.size)  # the first unknown of the same matrix
    for v in program.variables:
        start = layout.start[v.name][:, None]
        matrix[start + np.arange(freedom(v))] = start
    edges: list[tuple[Indices, Indices]] = []
    for family in program.families:
        used = [layout.start[t.variable.name][t.index] for t in family.terms if freedom(t.variable)]
        if used:
            firsts = np.array(used)
            local = ~on_chain[firsts]
            # In each block, its local matrices join the last of them.
            last = np.where(local, firsts, -1).max(axis=0)
            edges.append((firsts[local], np.broadcast_to(last, firsts.shape)[local]))
    unknowns = np.flatnonzero(~on_chain)
    label = _components(layout.size, edges)[matrix[unknowns]]
    order = np.argsort(label, kind="stable")
    _, starts, sizes = np.unique(label[order], return_index=True, return_counts=True)
    found = []
    for size in sorted(set(sizes.tolist())):
        members = unknowns[order[starts[sizes == size, None] + np.arange(size)]]
        found.append(Clusters(members, link[members[:, 0]]))
    return found


def _components(size: int, edges: list[tuple[Indices, Indices]]) -> Indices:
    """For each vertex, the least vertex that the edges connect it to."""
    label = np.arange(size)
    while any((label[a] != label[b]).any() for a, b in edges):
        for a, b in edges:
            least = np.minimum(label[a], label[b])
            np.minimum.at(label, a, least)
            np.minimum.at(label, b, least)
        label = label[label]
    return label
