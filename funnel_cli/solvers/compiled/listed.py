"""Sums Σ x_i basis_i of listed matrices, and their adjoint."""

from dataclasses import dataclass
from functools import partial

from funnel_cli.solvers.compiled.language import VECTOR, Cell, Value, loop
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
        self._record(tape, _add_applied, x, blocks)

    def add_adjoint(self, tape: Tape, blocks: Array, gradient: Array) -> None:
        self._record(tape, _add_adjoint, gradient, blocks)

    def _record(self, tape: Tape, kernel: Kernel, x: Array, blocks: Array) -> None:
        count, entries, free = self.basis.shape
        assert len(blocks) == count == self.edges[-1] and self.basis.flags.c_contiguous
        layout = [len(self.unknowns), entries, free, blocks[0].size]
        tables = self.basis, self.places, self.unknowns, self.edges
        tape.add(kernel, x, blocks, *tape.scratch((free,)), layout, *tables)


@Kernel
def _add_applied(
    x: Numbers,
    blocks: Numbers,
    own: Numbers,
    layout: Integers,
    basis: Numbers,
    places: Integers,
    unknowns: Integers,
    edges: Integers,
) -> None:
    runs, entries, free, square = (layout[k] for k in range(4))
    for run in loop(runs):
        for i in loop(free):
            own[i] = x[unknowns[run * free + i]]
        for b in loop(edges[run + 1], edges[run]):
            for e in loop(entries):
                blocks[b * square + places[e]] += dot(basis + (b * entries + e) * free, own, free)


@Kernel
def _add_adjoint(
    x: Numbers,
    blocks: Numbers,
    own: Numbers,
    layout: Integers,
    basis: Numbers,
    places: Integers,
    unknowns: Integers,
    edges: Integers,
) -> None:
    runs, entries, free, square = (layout[k] for k in range(4))

    def sums(run: Value, i: Value, mask: Value | None) -> None:
        total = Cell(0, VECTOR)
        for b in loop(edges[run + 1], edges[run]):
            for e in loop(entries):
                row = (basis + ((b * entries + e) * free + i)).load(mask)
                total.value = multiply_add(spread(blocks[b * square + places[e]]), row, total.value)
        (own + i).store(total.value, mask)

    for run in loop(runs):
        along(free, partial(sums, run))
        for i in loop(free):
            x[unknowns[run * free + i]] += own[i]
