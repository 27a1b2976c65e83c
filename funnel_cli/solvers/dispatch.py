"""Choose a back end, run it, and recheck what it says."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from funnel_cli.solvers import memory
from funnel_cli.solvers.program import Program, Solution, Term
from funnel_cli.solvers.recheck import rechecked
from funnel_cli.solvers.threads import single_threaded

BUILT_IN = ("auto", "banded", "clarabel")
# Clarabel's time goes with Σ size⁴ over the blocks; below this it is the faster.
CLARABEL_FASTER = 3e3
# A stall this close to the optimum is not worth a second solver's time.
CLOSE_ENOUGH = 1e-4

_recordings: list[list[Program]] = []


def check_solver(name: str) -> None:
    """Raise InputError for a name that is no SDP solver, SolverError for one that cannot run."""
    if name.lower() not in BUILT_IN:
        from funnel_cli.solvers import cvxpy_backend

        cvxpy_backend.check(name.lower())


def prepare_solver(name: str) -> None:
    """`check_solver`, and then the banded solver gets ready while the caller does other work."""
    check_solver(name)
    if name.lower() in ("auto", "banded"):
        # Not in the other thread. Loading a library there while `single_threaded` lists the loaded
        # ones here would leave each thread waiting for the other's lock.
        from funnel_cli.solvers.compiled.machine import player

        threading.Thread(target=_quietly, args=(player,)).start()


def _quietly(work: Callable[[], object]) -> None:
    """What goes wrong here goes wrong again in `solve`, where it is reported."""
    with suppress(Exception):
        work()


def solve(
    program: Program,
    solver: str = "auto",
    *,
    gap: float = 1e-7,
    deadline: float | None = None,
    fallback: bool = True,
    start: Solution | None = None,
) -> Solution:
    """Solve to the relative duality gap `gap`, giving up at the `time.monotonic()` deadline.

    With `fallback`, `auto` asks Clarabel when the banded solver stalls or finds no optimum.
    The banded solver sets out from `start`, the solution of any other program, if that is alike.
    """
    check_solver(solver)
    for recorded in _recordings:
        recorded.append(program)
    began = time.perf_counter()
    with single_threaded():
        if not _finite(program):
            solution = Solution("failed", solver.lower())
        elif solver.lower() == "auto":
            solution = _automatic(program, gap, deadline, fallback, start)
        else:
            solution = _run(program, solver.lower(), gap, deadline, start)
    return replace(solution, seconds=time.perf_counter() - began, program=program)


@contextmanager
def recording() -> Iterator[list[Program]]:
    """Collect the programs that any thread of this process solves meanwhile."""
    programs: list[Program] = []
    _recordings.append(programs)
    try:
        yield programs
    finally:
        _recordings[:] = [other for other in _recordings if other is not programs]


def _finite(program: Program) -> bool:
    arrays = list(program.cost.values())
    for family in program.families:
        arrays.append(family.constant)
        for term in family.terms:
            arrays += [term.left, term.right] if isinstance(term, Term) else [term.basis]
    return all(np.isfinite(array).all() for array in arrays)


def _automatic(
    program: Program, gap: float, deadline: float | None, fallback: bool, start: Solution | None
) -> Solution:
    if sum(len(f.constant) * f.size**4 for f in program.families) < CLARABEL_FASTER:
        first = _run(program, "clarabel", gap, deadline)
        if first.status not in ("failed", "inaccurate"):
            return first
        return _better(_run(program, "banded", gap, deadline), first)
    first = _run(program, "banded", gap, deadline, start)
    settled = first.status in ("optimal", "limit") or (first.solved and first.gap <= CLOSE_ENOUGH)
    if settled or not fallback or memory.estimate(program, "clarabel") > memory.LIMIT:
        return first
    return _better(first, _run(program, "clarabel", gap, deadline))


def _better(banded: Solution, clarabel: Solution) -> Solution:
    """Short of an optimum, the banded solver's answer is the safer: its points are feasible."""
    decisive = clarabel.status in ("optimal", "unbounded") and banded.status != "optimal"
    return clarabel if decisive or banded.status == "failed" else banded


def _run(
    program: Program, solver: str, gap: float, deadline: float | None, start: Solution | None = None
) -> Solution:
    memory.check(program, solver)
    if deadline is not None and time.monotonic() >= deadline:
        return Solution("limit", solver)
    if solver == "banded":
        from funnel_cli.solvers import banded

        solution = banded.solve(program, gap, deadline, start)
    elif solver == "clarabel":
        from funnel_cli.solvers import clarabel_backend

        solution = clarabel_backend.solve(program, gap, deadline)
    else:
        from funnel_cli.solvers import cvxpy_backend

        solution = cvxpy_backend.solve(program, solver, gap, deadline)
    return rechecked(program, solution)
