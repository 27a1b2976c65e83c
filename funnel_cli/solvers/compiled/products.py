"""Products of small matrices. A matrix is a pointer and the distance between its rows."""

from functools import partial

from funnel_cli.solvers.compiled.language import (
    LANES,
    VECTOR,
    Cell,
    Value,
    as_long_as,
    choose,
    least,
    loop,
    when,
)
from funnel_cli.solvers.compiled.machine import Kernel
from funnel_cli.solvers.compiled.tape import Tape
from funnel_cli.solvers.compiled.vectors import (
    Integers,
    Numbers,
    along,
    as_float,
    first_lanes,
    multiply_add,
    spread,
)
from funnel_cli.support.arrays import Array

# What is done with the product. A downdate subtracts it, and may skip what is below the diagonal.
ASSIGN, ADD, DOWNDATE = 0, 1, -1
ROWS, VECTORS = 4, 3  # of a tile of the result, whose sums all stay in registers


@Kernel
def multiply(
    C: Numbers,
    c_row: Value,
    A: Numbers,
    a_row: Value,
    a_column: Value,
    B: Numbers,
    b_row: Value,
    rows: Value,
    inner: Value,
    columns: Value,
    mode: Value,
) -> None:
    """A B into C, tile by tile."""
    sign = spread(as_float(choose(mode < 0, mode, 1)))

    def tile(i: Value, j: Value, height: int, masks: list[Value | None]) -> None:
        # Beyond the last row, that row is computed again.
        mine = [least(i + r, rows - 1) for r in range(height)]
        left, right = [A + r * a_row for r in mine], B + j
        places = [C + (r * c_row + j) for r in mine]
        sums = [
            (r, v, mask, Cell(0, VECTOR)) for r in range(height) for v, mask in enumerate(masks)
        ]
        with when(mode * mode > 0):
            for r, v, mask, cell in sums:
                cell.value = sign * (places[r] + v * LANES).load(mask)
        for k in loop(inner):
            row, column = right + k * b_row, k * a_column
            b = [(row + v * LANES).load(mask) for v, mask in enumerate(masks)]
            a = [spread(entries[column]) for entries in left]
            for r, v, _, cell in sums:
                cell.value = multiply_add(a[r], b[v], cell.value)
        for r, v, mask, cell in sums:
            (places[r] + v * LANES).store(sign * cell.value, mask)

    done = Cell(0)

    def strips(whole: int) -> None:
        """Tiles of this many whole vectors, and one more that may be partial."""
        with as_long_as(lambda: done.value + whole * LANES < columns):
            j = done.value
            done.value = j + (whole + 1) * LANES
            masks = [*[None] * whole, first_lanes(columns - j - whole * LANES)]
            height = ROWS if whole else 2 * ROWS  # enough sums to hide each one's latency
            for i in loop(choose(mode < 0, least(rows, done.value), rows), step=height):
                tile(i, j, height, masks)

    for whole in reversed(range(VECTORS)):
        strips(whole)


@Kernel
def _multiply_each(C: Numbers, A: Numbers, B: Numbers, layout: Integers) -> None:
    count, copies, rows, inner, columns, mode = (layout[k] for k in range(6))
    c, a, b = ([layout[start + k] for k in range(4)] for start in (6, 10, 14))
    for i in loop(count):
        for j in loop(copies):
            out, left, right = (M + (i * m[0] + j * m[1]) for M, m in ((C, c), (A, a), (B, b)))
            multiply(out, c[2], left, a[2], a[3], right, b[2], rows, inner, columns, mode)


def matmul(tape: Tape, A: Array, B: Array, out: Array, mode: int = ASSIGN) -> None:
    """`np.matmul` with one or two axes of batches. The rows of B and `out` are contiguous."""
    (*batch, rows, columns), inner = out.shape, A.shape[-1]
    assert A.shape[-2:] == (rows, inner) and B.shape[-2:] == (inner, columns)
    assert columns == 1 or B.strides[-1] == out.strides[-1] == out.itemsize
    count, copies = (*batch, 1)[:2]
    steps: list[int] = []
    for M in (out, A, B):
        assert M.ndim == out.ndim and len(M) == count and M.shape[-3] in (1, batch[-1])
        shared = M.ndim == 3 or M.shape[1] == 1
        item, copy, row, column = M.strides[0], M.strides[1], *M.strides[-2:]
        steps += item // 8, 0 if shared else copy // 8, row // 8, column // 8
    tape.add(_multiply_each, out, A, B, [count, copies, rows, inner, columns, mode, *steps])


@Kernel
def _plus_transpose(out: Numbers, P: Numbers, count: Value, size: Value, depth: Value) -> None:
    def both(here: Value, there: Value, k: Value, mask: Value | None) -> None:
        total = (P + (here + k)).load(mask) + (P + (there + k)).load(mask)
        (out + (here + k)).store(total, mask)

    for b in loop(count):
        first = b * size * size
        with when(depth.equals(1)):
            for i in loop(size):
                for j in loop(i + 1):
                    here, there = first + i * size + j, first + j * size + i
                    out[here] = out[there] = P[here] + P[there]
        with when(depth > 1):
            for i in loop(size):
                for j in loop(size):
                    here, there = (first + i * size + j) * depth, (first + j * size + i) * depth
                    along(depth, partial(both, here, there))


def plus_transpose(tape: Tape, P: Array, out: Array) -> None:
    """P + P.swapaxes(1, 2), for P of shape (count, size, size) or (count, size, size, depth)."""
    assert P.flags.c_contiguous and out.flags.c_contiguous and P.shape == out.shape
    tape.add(_plus_transpose, out, P, *P.shape[:2], P[0, 0, 0].size)
