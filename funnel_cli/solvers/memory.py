"""How much memory a solve will take, estimated from the program's shapes alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.solvers.layout import chained, freedom
from funnel_cli.solvers.program import Blocks, Combination, Program
from funnel_cli.support.arrays import Array

LIMIT = 8e9  # bytes


@dataclass(frozen=True)
class _Family:
    count: int
    size: int
    unknowns: float  # of one block
    listed: float = 0  # those of them that have a matrix each


@dataclass(frozen=True, eq=False)
class _Shapes:
    chain: Array  # (stages,): how many unknowns carry the chain
    local: Array  # (stages,): how many do not
    families: list[_Family]


def estimate(program: Program, solver: str) -> float:
    """Peak bytes, to within a factor of about two."""
    return _bytes(_shapes(program), solver)


def check(program: Program, solver: str) -> None:
    _check(_shapes(program), solver)


def check_chain(solver: str, stages: int, unknowns: int, sizes: Sequence[int]) -> None:
    """`check` with no program: each stage has so many unknowns, and a block of each size."""
    families = [_Family(stages, size, unknowns) for size in sizes]
    shapes = _Shapes(np.full(stages, float(unknowns)), np.zeros(stages), families)
    _check(shapes, "banded" if solver.lower() == "auto" else solver.lower())


def _check(shapes: _Shapes, solver: str) -> None:
    needed = _bytes(shapes, solver)
    if needed <= LIMIT:
        return
    remedy = "Use fewer intervals (funnel.intervals) or a model with fewer states."
    if (lean := _bytes(shapes, "banded")) <= LIMIT:
        remedy = f"Use the solver banded, which needs about {lean / 1e9:.2g} GB."
    raise InputError(
        f"The semidefinite program needs about {needed / 1e9:,.0f} GB with the solver {solver}, "
        f"and the limit is {LIMIT / 1e9:.0f} GB. {remedy}",
        {"bytes": needed, "limit": LIMIT},
    )


def _shapes(program: Program) -> _Shapes:
    stages = 1 + max(int(v.stage.max(initial=0)) for v in program.variables)
    chain, local = np.zeros((2, stages))
    for v, linked in zip(program.variables, chained(program).values(), strict=True):
        chain += freedom(v) * np.bincount(v.stage[linked], minlength=stages)
        local += freedom(v) * np.bincount(v.stage[~linked], minlength=stages)
    return _Shapes(chain, local, [_family(f, f is program.log_det) for f in program.families])


def _family(blocks: Blocks, lifted: bool) -> _Family:
    matrices = {(t.variable.name, t.index.tobytes()): t.variable for t in blocks.terms}
    listed = sum(t.variable.rows for t in blocks.terms if isinstance(t, Combination))
    # A general solver doubles a log det block, and the banded one has too few of them to matter.
    size = blocks.size * (1 + lifted)
    return _Family(len(blocks.constant), size, sum(map(freedom, matrices.values())), listed)


def _bytes(shapes: _Shapes, solver: str) -> float:
    return 8 * float(_banded(shapes) if solver == "banded" else _general(shapes))


def _banded(shapes: _Shapes) -> float:
    width = shapes.chain.max()
    # The factor, then each section's scratch and tables, which are about a stage's worth apiece.
    total = 2 * width * (width * (len(shapes.chain) + 5) + shapes.local.sum())
    total += shapes.local.sum() * max((f.unknowns for f in shapes.families), default=0)
    for f in shapes.families:
        # Some fifty vectors of blocks are alive at once, and small blocks keep a whole basis.
        listed = f.unknowns if f.size == 1 or f.size**2 * f.unknowns < 1500 else f.listed
        total += f.count * (f.size**2 * (50 + 3 * listed) + listed * f.unknowns * (f.size > 1))
    return total


def _general(shapes: _Shapes) -> float:
    """A sparse factorisation holds a dense square for each packed block, and its coupling."""
    stages = shapes.chain + shapes.local
    total = 4 * float(stages @ stages)
    for f in shapes.families:
        packed = f.size * (f.size + 1) / 2
        total += 5 * f.count * packed * (packed + f.unknowns)
    return total
