"""Clarabel, called directly."""

import time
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
    "MaxTime": "limit",
}


def solve(program: Program, gap: float, deadline: float | None) -> Solution:
    layout = Layout(program)
    conic = to_conic(program, layout)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = gap
    if deadline is not None:
        settings.time_limit = max(deadline - time.monotonic(), 0.0)
    quadratic = sparse.csc_matrix((len(conic.cost), len(conic.cost)))
    matrix = sparse.csc_matrix(-conic.matrix)
    result = clarabel.DefaultSolver(
        quadratic, conic.cost, matrix, conic.offset, _cones(conic), settings
    ).solve()
    status = _STATUSES.get(str(result.status), "failed")
    solved = status in ("optimal", "inaccurate")
    return Solution(
        status,
        "clarabel",
        values=layout.values(np.array(result.x)) if solved else {},
        duals=unpack_duals(program, np.array(result.z)) if solved or status == "infeasible" else {},
        iterations=result.iterations,
    )


def _cones(conic: Conic) -> list[Any]:
    cones = []
    for count, size in conic.semidefinite:
        if size == 1:
            cones.append(clarabel.NonnegativeConeT(count))
        else:
            cones += [clarabel.PSDTriangleConeT(size)] * count
    return cones + [clarabel.ExponentialConeT()] * conic.exponential
