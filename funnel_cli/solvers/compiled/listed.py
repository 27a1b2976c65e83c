"""Sums Σ x_i basis_i of listed matrices, and their adjoint."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from funnel_cli.solvers.compiled.language import VECTOR, Cell, Value, loop, when
from funnel_cli.solvers.compiled.machine import Kernel
from funnel_cli.solvers.compiled.tape import Tape
from funnel_cli.solvers.compiled.vectors import Integers, Numbers, along, dot, multiply_add, spread
from funnel_cli.support.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Listed:
    """Entry places[e] of block b is Σ basis[b, e, i] · x[unknowns[r, i]], for b in run r."""

    basis: Array  # (blocks, entries, free)
    places: Indices  # (entries,): in a block
    unknowns: Indices  # (runs, free)
    edges: Indices  # (runs + 1,): the first block of each run

    def add_applied(self, tape: Tape, x: Array, blocks: Array) -> None:
        self._record(tape, x, blocks, adjoint=False)

    def add_adjoint(self, tape: Tape, blocks: Array, gradient: Array) -> None:
        self._record(tape, gradient, blocks, adjoint=True)

    def _record(self, tape: Tape, x: Array, blocks: Array, adjoint: bool) -> None:
        count, entries, free = self.basis.shape
        assert len(blocks) == count == self.edges[-1] and self.basis.flags.c_contiguous
        layout = [len(self.unknowns), entries, free, blocks[0].size, int(adjoint)]
        tables = self.basis, self.places, self.unknowns, self.edges
        tape.add(_add_listed, x, blocks, *tape.scratch((free,)), layout, *tables)


@Kernel
def _add_listed(
    x: Numbers,
    blocks: Numbers,
    own: Numbers,
    layout: Integers,
    basis: Numbers,
    places: Integers,
    unknowns: Integers,
    edges: Integers,
) -> None:
    runs, entries, free, square, adjoint = (layout[k] for k in range(5))

    def each(run: Value) -> Iterator[tuple[Numbers, Numbers]]:
        """Each entry of each block of the run, and its coefficients."""
        for b in loop(edges[run + 1], edges[run]):
            for e in loop(entries):
                yield blocks + (b * square + places[e]), basis + (b * entries + e) * free

    def sums(run: Value, i: Value, mask: Value | None) -> None:
        total = Cell(0, VECTOR)
        for entry, row in each(run):
            total.value = multiply_add(spread(entry[0]), (row + i).load(mask), total.value)
        (own + i).store(total.value, mask)

    for run in loop(runs):
        index = unknowns + run * free
        with when(adjoint.equals(0)):
            for i in loop(free):
                own[i] = x[index[i]]
            for entry, row in each(run):
                entry[0] += dot(row, own, free)
        with when(adjoint.equals(1)):
            along(free, partial(sums, run))
            for i in loop(free):
                x[index[i]] += own[i]
