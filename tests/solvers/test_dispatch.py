"""Choosing, refusing, stopping and doubting solvers."""

import os
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sample_programs import funnel_like, largest_inside, random_chain, whole
from threadpoolctl import threadpool_info, threadpool_limits

from funnel_cli.errors import InputError, SolverError
from funnel_cli.solvers import (
    banded,
    check_solver,
    clarabel_backend,
    cvxpy_backend,
    memory,
    recording,
    single_threaded,
    solve,
)
from funnel_cli.solvers.banded import iteration
from funnel_cli.solvers.program import Blocks, Program, Solution, Variable

each_back_end = pytest.mark.parametrize("solver", ["banded", "clarabel", "scs"])


@pytest.fixture(scope="module")
def program():
    return funnel_like(3, 1, 8)


@pytest.mark.parametrize(
    ("name", "message"),
    [("mosk", 'no solver "mosk". Did you mean "mosek"'), ("osqp", "cannot solve semidefinite")],
)
def test_a_name_that_is_no_sdp_solver_is_bad_input(name, message):
    with pytest.raises(InputError, match=message):
        check_solver(name)


def test_a_solver_that_is_not_installed_names_its_extra(monkeypatch):
    monkeypatch.setattr(cvxpy_backend.SOLVER_MAP_CONIC["MOSEK"], "is_installed", lambda: False)
    with pytest.raises(SolverError, match=r"not installed.*funnel-cli\[mosek\]"):
        check_solver("MOSEK")


def test_a_point_at_which_mosek_stalls_is_judged_by_the_recheck(monkeypatch):
    mosek = pytest.importorskip("mosek")

    def stall(task):
        """At the origin, with the status unknown. Only optimising needs a licence."""
        task.puty(mosek.soltype.itr, np.zeros(task.getnumcon()))  # CVXPY poses the dual
        return mosek.rescode.trm_stall

    monkeypatch.setattr(mosek.Task, "optimize", stall)
    monkeypatch.setattr(cvxpy_backend, "check", lambda name: None)
    Q = Variable("Q", "symmetric", 2, 2, np.arange(1))
    for constant, status in ((1, "inaccurate"), (-1, "failed")):
        blocks = Blocks("Q", constant * np.eye(2)[None], (whole(Q),))
        assert solve(Program((Q,), (blocks,), {"Q": np.eye(2)[None]}), "mosek").status == status


def test_mosek_without_a_licence(tmp_path):
    pytest.importorskip("mosek")
    code = "from funnel_cli.solvers import check_solver; check_solver('mosek')"
    environment = os.environ | {"HOME": str(tmp_path), "MOSEKLM_LICENSE_FILE": str(tmp_path / "no")}
    run = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=120
    )
    assert run.stdout == ""
    assert "SolverError: The solver mosek has no usable licence" in run.stderr
    assert "auto is built in" in run.stderr


def test_log_det_for_a_solver_with_no_exponential_cone(monkeypatch):
    check_solver("scs")
    monkeypatch.setattr(cvxpy_backend, "_cones", lambda name: {"PSD", "SOC"})
    solution = solve(largest_inside(np.diag([2.0, 3.0])), "scs")
    assert solution.cost == pytest.approx(-np.log(6), abs=1e-4)


@each_back_end
def test_solvers_print_nothing(solver, capfd):
    for outcome in ("optimal", "infeasible"):
        solve(random_chain(0, outcome), solver)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("factor", "status"),
    [(1, "optimal"), (1 + 1e-5, "inaccurate"), (1.1, "failed"), (-1, "failed"), (np.nan, "failed")],
)
def test_a_false_optimum_is_downgraded(factor, status, monkeypatch):
    claim = Solution("optimal", "clarabel", values={"Q": factor * np.eye(2)[None]})
    monkeypatch.setattr(clarabel_backend, "solve", lambda *_: claim)
    assert solve(largest_inside(np.eye(2)), "clarabel").status == status


@each_back_end
def test_data_that_is_not_finite_fails(solver):
    assert solve(largest_inside(np.diag([1, np.nan])), solver).status == "failed"


def test_auto_picks_by_size(program):
    assert solve(program).solver == "banded"
    assert solve(largest_inside(np.eye(2))).solver == "clarabel"


@pytest.mark.parametrize("status", ["failed", "infeasible"])
def test_auto_asks_clarabel_unless_told_not_to(program, status, monkeypatch):
    monkeypatch.setattr(banded, "solve", lambda *_: Solution(status, "banded"))
    second = solve(program)
    assert (second.solved, second.solver) == (True, "clarabel")
    assert solve(program, fallback=False).status == status
    assert solve(program, "banded").status == status


def test_a_stall_gives_the_best_feasible_point_or_nothing(program, monkeypatch):
    optimum = solve(program, "banded")
    monkeypatch.setattr(iteration, "MOST_ITERATIONS", optimum.iterations - 2)
    early = solve(program, "banded")
    assert early.status == "inaccurate"
    assert program.violation(early.values) <= 1e-10
    assert 0 < early.cost - optimum.cost <= early.gap * max(1, abs(early.cost))
    monkeypatch.setattr(iteration, "MOST_ITERATIONS", 1)
    assert solve(program, "banded").status == "failed"


@each_back_end
@pytest.mark.parametrize("seconds", [-1, 0.002])
def test_the_deadline(program, solver, seconds):
    check_solver(solver)
    assert solve(program, solver, deadline=time.monotonic() + seconds).status == "limit"


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@each_back_end
def test_an_interrupt_propagates(solver):
    code = f"""
import signal
from sample_programs import funnel_like
from funnel_cli.solvers import check_solver, solve
signal.signal(signal.SIGINT, signal.default_int_handler)
program = funnel_like(6, 2, 6)
check_solver({solver!r})
try:
    print("ready", flush=True)
    while True:
        solve(program, {solver!r})
except KeyboardInterrupt:
    print("interrupted")
"""
    tests = Path(__file__).parent.parent
    with subprocess.Popen([sys.executable, "-c", code], cwd=tests, stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline() == b"ready\n"
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            if solver == "scs":  # which loses a signal that comes as it starts or ends
                for _ in range(5):
                    with suppress(subprocess.TimeoutExpired):
                        child.wait(2)
                    child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=120)[0] == b"interrupted\n"
        finally:
            child.kill()
    assert child.returncode == 0


@each_back_end
def test_threads_get_the_same_bits(solver):
    programs = [random_chain(seed, log_det=True) for seed in range(4)]
    alone = [solve(program, solver).cost for program in programs]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda program: solve(program, solver).cost, programs)) == alone


def test_the_last_user_lifts_the_thread_cap():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with single_threaded():
        pass
    with threadpool_limits(2, "blas"):
        before = threads()
        with single_threaded():
            solve(largest_inside(np.eye(2)))
            assert threads() == {1}
        assert threads() == before


@each_back_end
def test_too_large_a_program_is_refused_before_allocating(solver):
    Q = Variable("Q", "symmetric", 1000, 1000, np.arange(2))
    program = Program((Q,), (Blocks("Q", np.broadcast_to(0.0, Q.shape), (whole(Q),)),))
    with pytest.raises(InputError, match=r"GB.*limit is 8 GB.*fewer intervals"):
        solve(program, solver)


def test_sizes_alone_show_that_a_chain_is_too_large():
    # The factor of a chain takes 16 bytes times the square of a stage's unknowns, for each stage.
    memory.check_chain("auto", 100, 1000, [40] * 3)
    with pytest.raises(InputError, match=r"about 1\d GB with the solver banded"):
        memory.check_chain("auto", 100, 3000, [40] * 3)
    with pytest.raises(InputError, match="Use the solver banded"):
        memory.check_chain("Clarabel", 100, 1000, [40] * 3)


def test_memory_is_near_its_estimate_and_linear_in_the_intervals():
    peaks = []
    solve(funnel_like(2, 1, 2), "banded")  # which compiles the kernels
    for intervals in (5, 50):
        program = funnel_like(8, 2, intervals, pieces=(2,))
        tracemalloc.start()
        solve(program, "banded", gap=0.5)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 11 * peaks[0]
    assert 0.5 < memory.estimate(program, "banded") / peaks[1] < 2


def test_only_the_calling_thread_loads_libraries():
    code = """
import sys, threading
from funnel_cli.solvers import prepare_solver
threads = set()
sys.addaudithook(
    lambda event, _: event in ("import", "ctypes.dlopen") and threads.add(threading.get_ident())
)
prepare_solver("auto")
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join()
from funnel_cli.solvers.compiled.machine import _engine
print(len(threads), _engine.cache_info().currsize)
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert run.stdout.split() == [b"1", b"1"]


def test_recording(program):
    other = replace(program)
    with recording() as outer:
        solve(program, gap=0.5)
        with recording() as inner:
            solve(other, gap=0.5)
    solve(program, gap=0.5)
    assert (outer, inner) == ([program, other], [other])
