"""How much memory a solve will take, estimated from the program's shapes alone."""

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.solvers.layout import chained, freedom
from funnel_cli.solvers.program import Blocks, Program

LIMIT = 8e9  # bytes


def estimate(program: Program, solver: str) -> float:
    """Peak bytes, to within a factor of about two."""
    return _banded(program) if solver == "banded" else _general(program)


def check(program: Program, solver: str) -> None:
    needed = estimate(program, solver)
    if needed <= LIMIT:
        return
    remedy = "Use fewer intervals (funnel.intervals) or a model with fewer states."
    if (lean := estimate(program, "banded")) <= LIMIT:
        remedy = f"Use the solver banded, which needs about {lean / 1e9:.2g} GB."
    raise InputError(
        f"The semidefinite program needs about {needed / 1e9:,.0f} GB with the solver {solver}, "
        f"and the limit is {LIMIT / 1e9:.0f} GB. {remedy}",
        {"bytes": needed, "limit": LIMIT},
    )


def _unknowns(family: Blocks) -> float:
    """How many unknowns one block involves."""
    matrices = {(t.variable.name, t.index.tobytes()): t.variable for t in family.terms}
    return float(sum(map(freedom, matrices.values())))


def _per_stage(program: Program, names: set[str]) -> np.ndarray:
    stages = 1 + max(int(v.stage.max(initial=0)) for v in program.variables)
    chosen = (v for v in program.variables if v.name in names)
    counts = (np.bincount(v.stage, minlength=stages) * float(freedom(v)) for v in chosen)
    return sum(counts, np.zeros(stages))


def _banded(program: Program) -> float:
    names = {name for name, matrices in chained(program).items() if matrices.any()}
    chain = _per_stage(program, names)
    local = _per_stage(program, {v.name for v in program.variables} - names)
    total = 8 * (2 * chain.max() * (chain + local).sum() + local @ local)
    for family in program.families:
        count, size, unknowns = len(family.constant), family.size, _unknowns(family)
        addresses = 2 * min(count, len(chain)) * unknowns**2
        # About forty vectors of blocks are alive at once, and small blocks keep a whole basis.
        basis = size**2 * unknowns if size == 1 or size**2 * unknowns < 1e4 else 0
        total += addresses + 8 * count * (40 * size**2 + 2.5 * basis)
    return float(total)


def _general(program: Program) -> float:
    """A sparse factorisation holds a dense square for each packed block, and its coupling."""
    stages = _per_stage(program, {v.name for v in program.variables})
    total = 32 * stages @ stages
    for family in program.families:
        size = 2 * family.size if family is program.log_det else family.size
        packed = size * (size + 1) / 2
        total += len(family.constant) * packed * (40 * packed + 40 * _unknowns(family))
    return float(total)
