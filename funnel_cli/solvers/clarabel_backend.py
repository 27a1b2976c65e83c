"""Clarabel, called directly."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from funnel_cli.solvers.conic import Conic, to_conic, unpack_duals
from funnel_cli.solvers.layout import Layout
from funnel_cli.solvers.program import Program, Solution, Status

_STATUSES: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "inaccurate",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
}
FEASIBLE = 1e-9
USABLE_GAP = 1e-3  # of the last iterate before a stall


def solve(program: Program, gap: float, deadline: float | None) -> Solution:
    layout = Layout(program)
    conic = to_conic(program, layout)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_feas = FEASIBLE
    settings.tol_gap_abs = settings.tol_gap_rel = gap
    quadratic = sparse.csc_matrix((len(conic.cost), len(conic.cost)))
    matrix = sparse.csc_matrix(-conic.matrix)
    solver = clarabel.DefaultSolver(
        quadratic, conic.cost, matrix, conic.offset, _cones(conic), settings
    )
    result = _run(solver, deadline)
    if result is None:
        return Solution("limit", "clarabel")

    reached = abs(result.obj_val - result.obj_val_dual) / max(1, abs(result.obj_val))
    usable = max(reached, result.r_dual) <= USABLE_GAP
    status = _STATUSES.get(str(result.status), "inaccurate" if usable else "failed")
    solved = status in ("optimal", "inaccurate")
    return Solution(
        status,
        "clarabel",
        values=layout.values(np.array(result.x)) if solved else {},
        duals=unpack_duals(program, np.array(result.z)) if solved or status == "infeasible" else {},
        iterations=result.iterations,
        gap=reached,
    )


def _run(solver: Any, deadline: float | None) -> Any:
    """Clarabel's result, or None at the deadline.

    One iteration can take many seconds and cannot be interrupted, so it runs in its own thread
    while this one waits, and stops at the first iteration that nobody is waiting for.
    """
    abandoned = threading.Event()
    solver.set_termination_callback(lambda _: abandoned.is_set())
    pool = ThreadPoolExecutor(1)
    try:
        patience = None if deadline is None else min(deadline - time.monotonic(), 1e6)
        return pool.submit(solver.solve).result(patience)
    except TimeoutError:
        return None
    finally:
        abandoned.set()
        pool.shutdown(wait=False)


def _cones(conic: Conic) -> list[Any]:
    cones = []
    for count, size in conic.semidefinite:
        if size == 1:
            cones.append(clarabel.NonnegativeConeT(count))
        else:
            cones += [clarabel.PSDTriangleConeT(size)] * count
    return cones + [clarabel.ExponentialConeT()] * conic.exponential
