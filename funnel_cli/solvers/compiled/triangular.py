"""Cholesky factors, in panels.

A panel is some rows [D E] of a symmetric matrix, of whose square D only the upper triangle counts.
Factored, it is [R R⁻ᵀE] with RᵀR = D, and has the reciprocal of each diagonal entry of R in that
entry's place. If D is not positive definite, NaN spreads to all that follows.
"""

from dataclasses import dataclass

from funnel_cli.solvers.compiled.language import (
    FLOAT,
    VECTOR,
    Cell,
    Value,
    least,
    loop,
    value_of,
)
from funnel_cli.solvers.compiled.machine import Kernel
from funnel_cli.solvers.compiled.products import ASSIGN, DOWNDATE, ROWS, multiply
from funnel_cli.solvers.compiled.tape import Tape
from funnel_cli.solvers.compiled.vectors import (
    Integers,
    Numbers,
    along,
    dot,
    multiply_add,
    spread,
    sqrt,
)
from funnel_cli.support.arrays import Array, Indices

AHEAD = 8  # rows that are fetched before they are needed
DEEPEST = 96  # rows in one product, so that they stay in cache
BAND = 48  # rows that are brought up to date together, so that what is above them is read once


def _downdate(
    C: Numbers, c_row: Value, R: Numbers, r_row: Value, rows: Value, depth: Value, columns: Value
) -> None:
    """The upper part of C, less R[:, :rows]ᵀ R for so many rows of R."""
    for k in loop(depth, step=DEEPEST):
        some, inner = R + k * r_row, least(depth - k, DEEPEST)
        multiply(C, c_row, some, 1, r_row, some, r_row, rows, inner, columns, DOWNDATE)


@Kernel
def _factor(P: Numbers, rows: Value, width: Value) -> None:
    def update(above: Value, first: Value, stop: Value) -> None:
        """Eliminate the finished rows from `above` to `first` in those from there to `stop`."""
        R, own = P + (above * width + first), P + first * (width + 1)
        _downdate(own, width, R, width, stop - first, first - above, width - first)

    def finish(above: Value, i: Value) -> None:
        row, pivot = P + i * (width + 1), Cell(P[i * (width + 1)], FLOAT)
        for k in loop(i, above):
            pivot.value -= P[k * width + i] * P[k * width + i]
        row[0] = scale = value_of(1, FLOAT) / sqrt(pivot.value)

        def entries(j: Value, mask: Value | None) -> None:
            known = Cell(0, VECTOR)
            for k in loop(i, above):
                R = P + (k * width + i)
                known.value = multiply_add(spread(R[0]), (R + 1 + j).load(mask), known.value)
            (row + 1 + j).store(((row + 1 + j).load(mask) - known.value) * scale, mask)

        along(width - i - 1, entries)
        (row + rows * width).prefetch_row(width - i)  # of the next panel

    for band in loop(rows, step=BAND):
        end = least(band + BAND, rows)
        update(value_of(0), band, end)
        for strip in loop(end, band, ROWS):
            update(band, strip, stop := least(strip + ROWS, end))
            for i in loop(stop, strip):
                finish(strip, i)


@Kernel
def _invert(out: Numbers, X: Numbers, count: Value, size: Value, panel: Numbers) -> None:
    """The panel [X I] becomes [R R⁻ᵀ], and X⁻¹ = R⁻¹ R⁻ᵀ."""
    width, root = 2 * size, panel + size
    for b in loop(count):
        for i in loop(size):
            for j in loop(size):
                panel[i * width + j], root[i * width + j] = X[(b * size + i) * size + j], 0
            root[i * width + i] = 1
        _factor(panel, size, width)
        multiply(out + b * size * size, size, root, 1, width, root, width, size, size, size, ASSIGN)


def invert(tape: Tape, X: Array, out: Array) -> None:
    count, size, _ = X.shape
    tape.add(_invert, out, X, count, size, *tape.scratch((size, 2 * size)))


@Kernel
def _eliminate(
    P: Numbers, count: Value, rows: Value, width: Value, stage: Integers, H: Numbers, n: Value
) -> None:
    for b in loop(count):
        panel = P + b * rows * width
        _factor(panel, rows, width)
        for part in loop(width - rows, step=n):
            E, target = panel + rows + part, H + (stage[b] * n + part) * 2 * n
            _downdate(target, 2 * n, E, width, n, rows, width - rows - part)


@Kernel
def _forward(
    P: Numbers, count: Value, rows: Value, width: Value, at: Integers, x: Numbers, chain: Numbers
) -> None:
    def subtract(target: Numbers, factor: Value, row: Numbers, length: Value) -> None:
        def entries(j: Value, mask: Value | None) -> None:
            new = multiply_add(factor, (row + j).load(mask), (target + j).load(mask))
            (target + j).store(new, mask)

        along(length, entries)

    for b in loop(count):
        own, window = x + b * rows, chain + at[b]
        for i in loop(rows):
            row = P + (b * rows + i) * width
            (row + (AHEAD * width + i)).prefetch_row(width - i)
            own[i] = y = own[i] * row[i]
            subtract(own + i + 1, factor := spread(y * -1), row + i + 1, rows - i - 1)
            subtract(window, factor, row + rows, width - rows)


@Kernel
def _backward(
    P: Numbers, count: Value, rows: Value, width: Value, at: Integers, x: Numbers, chain: Numbers
) -> None:
    for back in loop(count):
        b = count - 1 - back
        own, window, panel = x + b * rows, chain + at[b], P + b * rows * width
        for i in loop(rows):
            # The panels come in the reverse of the order that the processor expects.
            (panel + (i * (width + 1) - rows * width)).prefetch_row(width - i)
            own[i] -= dot(panel + (i * width + rows), window, width - rows)
        for up in loop(rows):
            i = rows - 1 - up
            row = panel + i * (width + 1)
            own[i] = (own[i] - dot(row + 1, own + i + 1, up)) * row[0]


@dataclass(frozen=True, eq=False)
class Panels:
    """Equal panels, each coupled to whole stages of a chain whose own panels are (n, 2n)."""

    numbers: Array  # (count, rows, width)
    stage: Indices  # (count,): the first stage that E refers to
    x: Array  # (count, rows): the right-hand side, and then the solution

    def eliminate(self, tape: Tape, chain: Array) -> None:
        """Factor them in turn, and take EᵀE from the chain's panels."""
        tape.add(_eliminate, self.numbers, *self.numbers.shape, self.stage, chain, chain.shape[1])

    def substitute(self, tape: Tape, chain_x: Array, *, forward: bool) -> None:
        """Solve with Rᵀ going forward, or with R going back."""
        kernel, at = _forward if forward else _backward, self.stage * chain_x.shape[1]
        tape.add(kernel, self.numbers, *self.numbers.shape, at, self.x, chain_x)
