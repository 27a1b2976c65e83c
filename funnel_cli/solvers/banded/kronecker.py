"""Rectangles of the Schur complement as sums Σ F ⊗ G.

All the products that one rectangle receives, from whatever family, are the rows of one matrix
product. Its entries are then gathered into those for the free numbers of the two matrices.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

import numpy as np

from funnel_cli.solvers.banded.parts import run_edges
from funnel_cli.solvers.banded.sources import Feed, Form, Shape, Source
from funnel_cli.solvers.banded.system import System
from funnel_cli.solvers.compiled import Rectangles, Tape
from funnel_cli.support.arrays import Array, Indices

# The F and G of one batch of links. A rectangle that two batches share is gathered twice.
BUFFER_NUMBERS = 2**17


def add_kronecker_products(tape: Tape, sources: list[Source], system: System) -> None:
    """Record what the sources add to H, in batches of neighbouring links."""
    batch = _batch_of_links(sources)
    numbers = np.arange(batch[-1] + 2)
    fills: list[list[tuple[Source, slice, slice]]] = [[] for _ in numbers[1:]]
    used = np.zeros(len(fills), np.intp)  # of the buffer
    tables: dict[Form, list[tuple[Indices, Array]]] = {}
    for number, source in enumerate(sources):
        own = batch[source.link]
        cuts = np.searchsorted(own, numbers)
        start = used[own] + (np.arange(len(own)) - cuts[own]) * source.numbers
        used += np.diff(cuts) * source.numbers
        for k, (a, b) in enumerate(pairwise(cuts.tolist())):
            if a < b:
                fills[k].append((source, slice(a, b), slice(start[a], used[k])))
        for feed in source.feeds(system.position):
            tables.setdefault(feed.form, []).append(_table(feed, own, start, number))
    strides = tuple(source.stride for source in sources)
    sums = [_rectangles(form, parts, strides, system) for form, parts in tables.items()]

    needs = [s.work * (cut.stop - cut.start) for some in fills for s, cut, _ in some]
    buffer, work = tape.scratch((used.max(),), (max(needs + [r.work for r, _ in sums]),))
    edges = [np.searchsorted(own, numbers).tolist() for _, own in sums]
    for k, some in enumerate(fills):
        for source, cut, place in some:
            source.fill(tape, cut, buffer[place], work)
        for (rectangles, _), edge in zip(sums, edges, strict=True):
            if edge[k] < edge[k + 1]:
                rectangles.add(tape, slice(edge[k], edge[k + 1]), system.numbers, buffer, work)


def _batch_of_links(sources: list[Source]) -> Indices:
    count = 1 + max(int(source.link[-1]) for source in sources)
    cost = np.sum([s.numbers * np.bincount(s.link, minlength=count) for s in sources], axis=0)
    return np.unique((np.cumsum(cost) - cost) // BUFFER_NUMBERS, return_inverse=True)[1]


def _table(feed: Feed, batch: Indices, start: Indices, source: int) -> tuple[Indices, Array]:
    """For each product: its batch, the two matrices, where F and G start, its source; weights."""
    F, G, weight = map(np.array, zip(*feed.products, strict=True))
    table = np.empty((6, len(F), len(feed.blocks)), np.intp)
    table[0], table[1], table[2], table[5] = batch[feed.blocks], feed.one, feed.other, source
    table[3], table[4] = F[:, None] + start[feed.blocks], G[:, None] + start[feed.blocks]
    return table.reshape(6, -1), np.repeat(weight, len(feed.blocks))


def _rectangles(
    form: Form, parts: list[tuple[Indices, Array]], strides: tuple[int, ...], system: System
) -> tuple[Rectangles, Indices]:
    """Those of one form, and the batch of each."""
    table, weights = (np.concatenate(side, axis=-1) for side in zip(*parts, strict=True))
    order = np.lexsort(table[2::-1])
    table, plan = table[:, order], _plan(form)
    edges = run_edges(list(table[:3]))
    batch, one, other = table[:3, edges[:-1]]
    square = one == other
    places = np.column_stack([*system.rectangles(one, other), edges[:-1], edges[1:], square])
    F, G = (np.multiply.outer(strides, row) + column for row, column in (plan.F, plan.G))
    starts = np.ascontiguousarray(table[3:].T)
    return Rectangles(places, starts, weights[order], F, G, plan.sources, plan.scales), batch


@dataclass(frozen=True, eq=False)
class _Plan:
    """A diagonal matrix's index is shared by F and G, so each value of it has a copy of the sum."""

    F: tuple[Indices, ...]  # (copies, entries): the row and the column within F
    G: tuple[Indices, ...]
    sources: Indices  # as in `Rectangles`
    scales: Array


@lru_cache(maxsize=256)
def _plan(form: Form) -> _Plan:
    (shared, rows, columns), images, weight = _images(form.one)
    (other_shared, *sides), other_images, other_weight = _images(form.other)
    if form.crossed:
        sides, other_images = sides[::-1], [(s, d, c) for s, c, d in other_images]
    within = []
    for extents in zip((rows, columns), sides, strict=True):
        r, s, i, j = np.indices((shared, other_shared, *extents))
        within.append(tuple(k.reshape(shared * other_shared, -1) for k in (r + i, s + j)))
    axes = shared, other_shared, rows, sides[0], columns, sides[1]
    sources = [
        np.ravel_multi_index((r[:, None], s, a[:, None], c, b[:, None], d), axes)
        for (r, a, b), (s, c, d) in product(images, other_images)
    ]
    return _Plan(within[0], within[1], np.stack(sources, axis=-1), np.outer(weight, other_weight))


def _images(shape: Shape) -> tuple[tuple[int, int, int], list[tuple[Indices, ...]], Array]:
    """The extents of (shared index, row, column), the entries of each free number, and weights."""
    kind, rows, columns = shape
    if kind == "diagonal":
        i = np.arange(rows)
        return (rows, 1, 1), [(i, 0 * i, 0 * i)], np.ones(rows)
    if kind == "full":
        a, b = np.divmod(np.arange(rows * columns), columns)
        return (1, rows, columns), [(0 * a, a, b)], np.ones(len(a))
    a, b = np.tril_indices(rows)
    return (1, rows, rows), [(0 * a, a, b), (0 * a, b, a)], np.where(a == b, 0.5, 1.0)
