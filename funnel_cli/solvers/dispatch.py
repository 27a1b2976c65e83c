"""Choose a back end, run it, and recheck what it says."""

import time
from dataclasses import replace

from funnel_cli.errors import InputError
from funnel_cli.solvers.program import Program, Solution
from funnel_cli.solvers.threads import single_threaded


def check_solver(name: str) -> None:
    """Raise now what `solve` would raise about this solver."""
    if name.lower() not in ("auto", "banded", "clarabel"):
        raise InputError(f'There is no solver "{name}". Use auto, banded or clarabel.')


def solve(
    program: Program,
    solver: str = "auto",
    *,
    gap: float = 1e-7,
    deadline: float | None = None,
    fallback: bool = True,
) -> Solution:
    """Solve to the relative duality gap `gap`, giving up at the `time.monotonic()` deadline."""
    from funnel_cli.solvers import clarabel_backend

    check_solver(solver)
    start = time.perf_counter()
    with single_threaded():
        solution = clarabel_backend.solve(program, gap, deadline)
        if solution.solved:
            solution = replace(solution, cost=program.objective(solution.values))
    return replace(solution, seconds=time.perf_counter() - start)
