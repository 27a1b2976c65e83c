"""MOSEK, SCS and every other semidefinite solver that CVXPY has."""

import io
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC, SOLVER_MAP_QP
from scipy import sparse

from funnel_cli.errors import InputError, SolverError
from funnel_cli.solvers import recheck, scs_rounds
from funnel_cli.solvers.conic import Conic, pack, packed_size, to_conic, unpack, unpack_duals
from funnel_cli.solvers.layout import Layout, triangle
from funnel_cli.solvers.program import Program, Solution, Status
from funnel_cli.support.spelling import closest

_STATUSES: dict[str, Status] = {
    cp.OPTIMAL: "optimal",
    cp.OPTIMAL_INACCURATE: "inaccurate",
    cp.INFEASIBLE: "infeasible",
    cp.UNBOUNDED: "unbounded",
}
_FREE = "The solver auto is built in and needs no licence."
# Standard output and the warning filters belong to the whole process.
_one_at_a_time = threading.Lock()


def _cones(name: str) -> set[str]:
    solver = SOLVER_MAP_CONIC.get(name.upper())
    return {cone.__name__ for cone in solver.SUPPORTED_CONSTRAINTS} if solver else set()


def _semidefinite(name: str) -> bool:
    return any(cone.endswith("PSD") for cone in _cones(name))


@cache
def check(name: str) -> None:
    """Raise unless this solver exists, takes SDPs, is installed and has its licence."""
    if not _semidefinite(name):
        others = sorted(known.lower() for known in SOLVER_MAP_CONIC if _semidefinite(known))
        choices = ["auto", "banded", *others]
        if name.upper() in SOLVER_MAP_CONIC or name.upper() in SOLVER_MAP_QP:
            cause = f'The solver "{name}" cannot solve semidefinite programs.'
        else:
            close = closest(name, choices)
            cause = f'There is no solver "{name}".' + f' Did you mean "{close}"?' * bool(close)
        raise InputError(f"{cause} Choose from {', '.join(choices)}.")
    if not SOLVER_MAP_CONIC[name.upper()].is_installed():
        remedy = f"Install it as CVXPY's installation guide describes for {name.upper()}."
        if name == "mosek":
            remedy = 'Install the mosek extra: pip install "funnel-cli[mosek]".'
        raise SolverError(f"The solver {name} is not installed. {remedy} {_FREE}")
    # A licence is looked for only when there is something to solve.
    X = cp.Variable((2, 2), symmetric=True)
    _run(cp.Problem(cp.Minimize(cp.trace(X)), [X >> np.eye(2)]), name, 1e-7, None, lambda: True)


def solve(program: Program, name: str, gap: float, deadline: float | None) -> Solution:
    layout = Layout(program)
    conic = to_conic(program, layout)
    x = cp.Variable(len(conic.cost))
    blocks, logarithms = _constraints(conic, x, "ExpCone" in _cones(name))
    problem = cp.Problem(cp.Minimize(conic.cost @ x), blocks + logarithms)

    def is_feasible() -> bool:
        violation = recheck.relative_violation(program, layout.values(np.asarray(x.value)))
        return violation <= recheck.OPTIMAL

    status = _run(problem, name, gap, deadline, is_feasible)
    if status in ("inaccurate", "failed") and deadline is not None and time.monotonic() >= deadline:
        status = "limit"
    if status not in ("optimal", "inaccurate", "infeasible"):
        return Solution(status, name)
    duals = {}
    if all(block.dual_value is not None for block in blocks):
        found = [np.asarray(block.dual_value) for block in blocks]
        packed = [pack((z + z.T) / 2) if z.ndim == 2 else z.ravel() for z in found]
        duals = unpack_duals(program, np.concatenate(packed))
    values = {} if x.value is None else layout.values(x.value)
    iterations = problem.solver_stats.num_iters or 0
    return Solution(status, name, values=values, duals=duals, iterations=iterations)


def _constraints(conic: Conic, x: cp.Variable, exponential: bool) -> tuple[list[Any], list[Any]]:
    blocks, start = [], 0
    for count, size in conic.semidefinite:
        if size == 1:
            rows = slice(start, start + count)
            blocks.append(conic.matrix[rows] @ x + conic.offset[rows] >= 0)
        else:
            packed = packed_size(size)
            weights = unpack(np.ones(packed), size).ravel()
            spread = sparse.csr_array((weights, (np.arange(size**2), triangle(size).ravel())))
            for first in range(start, start + count * packed, packed):
                rows = slice(first, first + packed)
                entries = (spread @ conic.matrix[rows]) @ x + spread @ conic.offset[rows]
                blocks.append(cp.reshape(entries, (size, size), order="C") >> 0)
        start += count * packed_size(size)
    if not conic.exponential:
        return blocks, []
    t, z = (conic.matrix[start + i :: 3] @ x for i in (0, 2))
    cone = cp.ExpCone(t, cp.Constant(np.ones(conic.exponential)), z)
    # For the others, a quadrature of the logarithm in second-order cones.
    return blocks, [cone if exponential else cone.as_quad_approx(5, 5)]


def _options(name: str, gap: float, deadline: float | None) -> dict[str, Any]:
    """CVXPY has no common names for these. SCS gets its own in rounds, the rest their defaults."""
    seconds = None if deadline is None else float(np.clip(deadline - time.monotonic(), 1e-3, 1e6))
    if name == "mosek":
        parameters = {
            "MSK_DPAR_INTPNT_CO_TOL_REL_GAP": gap,
            "MSK_DPAR_OPTIMIZER_MAX_TIME": seconds or -1.0,
            "MSK_IPAR_NUM_THREADS": 1,
        }
        # MOSEK calls the point at which it stalled unknown. The recheck judges it like any other.
        return {"mosek_params": parameters, "accept_unknown": True}
    return {}


def _run(
    problem: cp.Problem,
    name: str,
    gap: float,
    deadline: float | None,
    is_feasible: Callable[[], bool],
) -> Status:
    """`is_feasible` judges the values that the problem's variables hold when it is called."""

    def run_scs(options: dict[str, Any], start: scs_rounds.Answer | None) -> Any:
        cache = {"SCS": start} if start else {}
        return chain.solver.solve_via_data(data, True, False, options, cache)

    def accepts(answer: scs_rounds.Answer) -> bool:
        problem.unpack_results(answer, chain, inverse)
        return is_feasible()

    options = _options(name, gap, deadline)
    with _one_at_a_time, redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        try:
            data, chain, inverse = problem.get_problem_data(name.upper(), solver_opts=options)
            if name == "scs":
                raw = scs_rounds.solve(run_scs, accepts, gap, deadline)
            else:
                raw = chain.solve_via_data(problem, data, solver_opts=options)
        except Exception as error:  # every solver has its own classes
            raise SolverError(_explanation(name, error)) from error
        try:
            problem.unpack_results(raw, chain, inverse)
        except cp.SolverError:
            return "failed"
    return _STATUSES.get(problem.status, "failed")


def _explanation(name: str, error: Exception) -> str:
    said = " ".join(str(error).split())
    if "licen" not in said.lower():
        return f"The solver {name} could not run: {said.rstrip('.')}. {_FREE}"
    remedy = "Install a licence for it."
    if name == "mosek":
        remedy = "Put mosek.lic in ~/mosek, or set MOSEKLM_LICENSE_FILE to its path."
    return f"The solver {name} has no usable licence ({said}) {remedy} {_FREE}"
