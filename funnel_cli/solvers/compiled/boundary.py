"""How far blocks can move and stay positive definite, by Cholesky tests, a block in each lane."""

import math

from funnel_cli.solvers.compiled.language import (
    FLOAT,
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
    Numbers,
    Vectors,
    every,
    multiply_add,
    spread,
    sqrt,
    vector_of,
)
from funnel_cli.support.arrays import Array

PRECISION, SHORTEST = 0.004, 1e-12
# The boundary often lies at a round step such as 1, where a test could go either way, and the whole
# search would then depend on rounding. So each test is made just short of its step.
JUST_SHORT = 1 - 3e-8


def _definite(X: Vectors, dX: Vectors, L: Vectors, size: Value, step: Value) -> Value:
    """Whether X + step · dX has a Cholesky factor in every lane. NaN reaches the last pivot."""
    scale, factor = Cell(1, VECTOR), spread(step * JUST_SHORT)
    for j in loop(size):
        for i in loop(size, j):
            at, known = i * size + j, Cell(0, VECTOR)
            for k in loop(j):
                known.value = multiply_add(L[i * size + k], L[j * size + k], known.value)
            entry = multiply_add(factor, dX[at], X[at]) - known.value
            with when(i.equals(j)):
                scale.value = spread(1) / sqrt(entry)
            L[at] = entry * scale.value
    return every(L[size * size - 1] > 0)


@Kernel
def _shorten(
    step: Numbers, X: Numbers, dX: Numbers, count: Value, size: Value, jump: Value, work: Vectors
) -> None:
    groups, square = (count + (LANES - 1)) / LANES, size * size
    packed, packed_move, L = work, work + square, work + 2 * square
    for turn in loop(groups):
        first = turn * jump % groups * LANES
        starts = [least(first + lane, count - 1) * square for lane in range(LANES)]
        for source, target in ((X, packed), (dX, packed_move)):
            blocks = [source + start for start in starts]
            for i in loop(size):
                for at in loop(i * size + i + 1, i * size):
                    target[at] = vector_of([block[at] for block in blocks])
        step[0] = _longest(packed, packed_move, L, size, step[0])


def _longest(X: Vectors, dX: Vectors, L: Vectors, size: Value, limit: Value) -> Value:
    low, high, trial = Cell(0, FLOAT), Cell(limit, FLOAT), Cell(limit, FLOAT)
    with as_long_as(lambda: high.value * (1 - PRECISION) - low.value > SHORTEST):
        passed = _definite(X, dX, L, size, trial.value)
        low.value = choose(passed, trial.value, low.value)
        high.value = choose(passed, high.value, trial.value)
        trial.value = (low.value + high.value) * 0.5
    return low.value


def shorten(tape: Tape, X: Array, dX: Array, step: Array) -> None:
    """Lower step[0] until X + step[0] · dX ⪰ 0."""
    count, size, _ = X.shape
    # Neighbours are alike. Taken out of order, few groups lower the step and need a bisection.
    groups = -(-count // LANES)
    jump = next(k for k in range(int(0.618 * groups), groups + 1) if math.gcd(k, groups) == 1)
    tape.add(_shorten, step, X, dX, count, size, jump, *tape.scratch((3, size, size, LANES)))
