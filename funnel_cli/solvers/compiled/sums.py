"""Gathering entries, and adding products to scattered places."""

from dataclasses import dataclass

from funnel_cli.solvers.compiled.language import Value, loop, when
from funnel_cli.solvers.compiled.machine import Kernel
from funnel_cli.solvers.compiled.products import ASSIGN, multiply
from funnel_cli.solvers.compiled.tape import Tape
from funnel_cli.solvers.compiled.vectors import Integers, Numbers
from funnel_cli.support.arrays import Array, Indices


@Kernel
def _take(out: Numbers, source: Numbers, index: Integers, count: Value) -> None:
    for i in loop(count):
        out[i] = source[index[i]]


def take(tape: Tape, source: Array, index: Indices, out: Array) -> None:
    assert out.size == index.size and index.min() >= 0 and index.max() < len(source)
    tape.add(_take, out, source, index, index.size)


@Kernel
def _add_products(
    out: Numbers,
    where: Integers,
    F: Numbers,
    G: Numbers,
    edges: Integers,
    layout: Integers,
    work: Numbers,
) -> None:
    runs, p, q, g_row = (layout[k] for k in range(4))
    for run in loop(runs):
        first, places = edges[run], where + run * p * q
        rows = edges[run + 1] - first
        multiply(work, q, F + first * p, 1, p, G + first * g_row, g_row, p, rows, q, ASSIGN)
        for i in loop(p * q):
            out[places[i]] += work[i]


def add_products(
    tape: Tape, out: Array, where: Indices, F: Array, G: Array, edges: Indices, work: Array
) -> None:
    """out[where[r]] += FᵀG, over the rows of F and G from edges[r] to edges[r + 1]."""
    (rows, p), q, runs = F.shape, G.shape[1], len(edges) - 1
    assert len(G) == rows == edges[-1] and F.flags.c_contiguous and (q == 1 or G.strides[1] == 8)
    assert where.size == runs * p * q and where.min() >= 0 and where.max() < len(out)
    assert work.size >= p * q
    tape.add(_add_products, out, where, F, G, edges, [runs, p, q, G.strides[0] // 8], work)


@dataclass(frozen=True, eq=False)
class Rectangles:
    """Rectangles of one shape, each of which receives a sum of products Σ F ⊗ G.

    The entries of each F and G are picked from a buffer by a pattern, of shape (copies, p) or
    (copies, q). For each copy the sum is a matrix (p, q). The rectangle is gathered from those.
    """

    # (rectangles, 5): the corner, the length of a row, the first and the end product, and 1 for a
    # square of which only the upper triangle is wanted.
    places: Indices
    starts: Indices  # (products, 3): F's and G's place in the buffer, and which pattern they have
    weights: Array  # (products,)
    F: Indices  # (patterns, copies, p)
    G: Indices  # (patterns, copies, q)
    sources: Indices  # (rows, columns, 1, 2 or 4): the entries of the sums that add up to an entry
    scales: Array  # (rows, columns)

    @property
    def work(self) -> int:
        """How many numbers of scratch it takes."""
        (_, copies, p), q = self.F.shape, self.G.shape[2]
        return copies * (p * q + (p + q) * int((self.places[:, 3] - self.places[:, 2]).max()))

    def add(self, tape: Tape, cut: slice, out: Array, buffer: Array, work: Array) -> None:
        layout = [cut.start, cut.stop, *self.F.shape[1:], self.G.shape[2], *self.sources.shape]
        tables = self.places, self.starts, self.weights, self.F, self.G, self.sources, self.scales
        tape.add(_add_rectangles, out, buffer, work, layout, *tables)


@Kernel
def _add_rectangles(
    out: Numbers,
    buffer: Numbers,
    sums: Numbers,
    layout: Integers,
    places: Integers,
    starts: Integers,
    weights: Numbers,
    F_patterns: Integers,
    G_patterns: Integers,
    sources: Integers,
    scales: Numbers,
) -> None:
    begin, end, copies, p, q, rows, columns, terms = (layout[k] for k in range(8))
    f, g = copies * p, copies * q
    for rectangle in loop(end, begin):
        corner, stride, first, stop, square = (places[5 * rectangle + k] for k in range(5))
        F, inner = sums + f * q, stop - first
        G = F + inner * f
        for k in loop(inner):
            start, weight = starts + 3 * (first + k), weights[first + k]
            source, pattern, row = buffer + start[0], F_patterns + start[2] * f, F + k * f
            for i in loop(f):
                row[i] = weight * source[pattern[i]]
            _take(G + k * g, buffer + start[1], G_patterns + start[2] * g, g)
        for c in loop(copies):
            multiply(sums + c * p * q, q, F + c * p, 1, f, G + c * q, g, p, inner, q, ASSIGN)
        for many in (1, 2, 4):
            with when(terms.equals(many)):
                for i in loop(rows):
                    row, scale = out + (corner + i * stride), scales + i * columns
                    index = sources + i * columns * many
                    (row + 4 * stride).prefetch_row(columns)
                    for j in loop(columns, i * square):
                        entry, *others = (sums[index[j * many + s]] for s in range(many))
                        row[j] += sum(others, entry) * scale[j]
