"""A solver's word counts for nothing: its point is put back into the inequalities."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from funnel_cli.solvers.program import Program, Solution
from funnel_cli.support.arrays import Array

# Violations, relative to the size of the block, up to which a point keeps these statuses.
OPTIMAL, INACCURATE = 1e-7, 1e-4


def rechecked(program: Program, solution: Solution) -> Solution:
    """The solution with its true cost, and with a lower status if its point has not earned it."""
    if not solution.solved:
        return solution
    violation = relative_violation(program, solution.values)
    volume = program.log_det.evaluate(solution.values) if program.log_det else None
    if violation > INACCURATE or (volume is not None and not _definite(volume)):
        return Solution("failed", solution.solver, iterations=solution.iterations)
    status = solution.status if violation <= OPTIMAL else "inaccurate"
    return replace(solution, status=status, cost=program.objective(solution.values))


def relative_violation(program: Program, values: Mapping[str, Array]) -> float:
    """`Program.violation`, but each block's is divided by its norm where that exceeds one."""
    if not all(np.isfinite(value).all() for value in values.values()):
        return np.inf
    worst = 0.0
    for family in program.constraints:
        blocks = family.evaluate(values)
        if not _definite(blocks):
            if not np.isfinite(blocks).all():
                return np.inf
            eigenvalues = np.linalg.eigvalsh(blocks)
            worst = max(worst, (-eigenvalues[:, 0] / np.maximum(eigenvalues[:, -1], 1)).max())
    return float(worst)


def _definite(blocks: Array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(blocks)).all())
    except np.linalg.LinAlgError:
        return False
