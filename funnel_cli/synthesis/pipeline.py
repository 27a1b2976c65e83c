"""From a problem to a funnel: read and repair the trajectory, then run the problem's method."""

from collections.abc import Callable
from dataclasses import replace

from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.solvers import check_solver, single_threaded
from funnel_cli.support.effort import Effort
from funnel_cli.trajectory.prepare import prepare

Progress = Callable[[str], None]


def synthesize(
    problem: Problem, *, time_limit: float | None = None, progress: Progress | None = None
) -> Funnel:
    """The best funnel found for `problem`; its `guarantee` says what is known of it.

    After `time_limit` seconds, or on KeyboardInterrupt, the best funnel so far is returned. The
    time limit waits for a first one. Raises InputError, Infeasible or SolverError.
    """
    return _run(problem, Effort(time_limit, progress), constant_lambda=False)


def sweep_lambda(
    problem: Problem, *, time_limit: float | None = None, progress: Progress | None = None
) -> Funnel:
    """Like `synthesize`, with λ_w constant in time, so that `sweep` is cost against λ_w."""
    return _run(problem, Effort(time_limit, progress), constant_lambda=True)


def _run(problem: Problem, effort: Effort, constant_lambda: bool) -> Funnel:
    check_solver(problem.solver)
    with single_threaded():
        effort.report("reading the trajectory")
        with effort.stage("trajectory"):
            prepared = prepare(problem)
        if problem.exit_into is not None:
            from funnel_cli.library.chaining import resolve_exit

            problem = resolve_exit(problem, prepared.nominal)
        if problem.method.name == "lipschitz":
            from funnel_cli.synthesis.lipschitz import synthesize_lipschitz

            funnel = synthesize_lipschitz(problem, prepared, effort)
        else:
            from funnel_cli.synthesis.certified import synthesize_certified

            funnel = synthesize_certified(problem, prepared, effort, constant_lambda)
    notes = {"warnings": [], **funnel.notes, "repair": prepared.notes, "seconds": effort.summary()}
    return replace(funnel, notes=notes)
