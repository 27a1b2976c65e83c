"""Products of small matrices. A matrix is a pointer and the distance between its rows."""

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

    def tile(i: Value, j: Value, masks: list[Value | None]) -> None:
        # Beyond the last row, that row is computed again.
        mine = [least(i + r, rows - 1) for r in range(ROWS)]
        left, right = [A + r * a_row for r in mine], B + j
        places = [C + (r * c_row + j) for r in mine]
        sums = [(r, v, mask, Cell(0, VECTOR)) for r in range(ROWS) for v, mask in enumerate(masks)]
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
            for i in loop(choose(mode < 0, least(rows, done.value), rows), step=ROWS):
                tile(i, j, masks)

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
    if out.ndim == 3:
        A, B, out = A[:, None], B[:, None], out[:, None]
    (count, copies, rows, columns), inner = out.shape, A.shape[3]
    assert A.shape in ((count, copies, rows, inner), (count, 1, rows, inner))
    assert B.shape in ((count, copies, inner, columns), (count, 1, inner, columns))
    assert columns == 1 or B.strides[3] == out.strides[3] == out.itemsize
    steps = [
        step // 8 * (n > 1) for M in (out, A, B) for step, n in zip(M.strides, M.shape, strict=True)
    ]
    tape.add(_multiply_each, out, A, B, [count, copies, rows, inner, columns, mode, *steps])


@Kernel
def _plus_transpose(out: Numbers, P: Numbers, count: Value, copies: Value, size: Value) -> None:
    row = copies * size
    for b in loop(count):
        for copy in loop(copies):
            source, target = P + (b * copies + copy) * size * size, out + (b * row + copy) * size
            for i in loop(size):
                for j in loop(i + 1):
                    both = source[i * size + j] + source[j * size + i]
                    target[i * row + j] = target[j * row + i] = both


def plus_transpose(tape: Tape, P: Array, out: Array) -> None:
    """P + Pᵀ. Several matrices (count, copies, size, size) become (count, size, copies, size)."""
    assert P.flags.c_contiguous and out.flags.c_contiguous and P.size == out.size
    tape.add(_plus_transpose, out, P, len(P), P.shape[1] if P.ndim == 4 else 1, P.shape[-1])
