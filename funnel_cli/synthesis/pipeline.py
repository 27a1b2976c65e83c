"""From a problem to a funnel: read and repair the trajectory, then run the problem's method."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from funnel_cli.errors import Infeasible, SolverError
from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.result.origins import origin_notes
from funnel_cli.solvers import prepare_solver, single_threaded
from funnel_cli.support.effort import Effort, Level
from funnel_cli.synthesis.deferred import Unexplained
from funnel_cli.synthesis.footprint import require_memory
from funnel_cli.synthesis.goals import Goals
from funnel_cli.synthesis.joining import joined, resolve_exit
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.trajectory.prepare import Prepared, prepare
from funnel_cli.verify.attitude.chart import charted
from funnel_cli.verify.attitude.requirements import require_attitudes

Progress = Callable[[str], None]


def synthesize(
    problem: Problem,
    *,
    time_limit: float | None = None,
    progress: Progress | None = None,
    effort: Level = "normal",
) -> Funnel:
    """The best funnel found for `problem`; its `guarantee` says what is known of it.

    After `time_limit` seconds, or on KeyboardInterrupt, the best funnel so far is returned. The
    time limit waits for a first one. `effort` trades size for time, never the proof. Raises
    InputError, Infeasible or SolverError.
    """
    return _run(problem, Effort(time_limit, progress, effort), constant_lambda=False)


def sweep_lambda(
    problem: Problem,
    *,
    time_limit: float | None = None,
    progress: Progress | None = None,
    effort: Level = "normal",
) -> Funnel:
    """Like `synthesize`, with λ_w constant in time, so that `sweep` is cost against λ_w."""
    return _run(problem, Effort(time_limit, progress, effort), constant_lambda=True)


def pose(problem: Problem) -> tuple[Problem, Prepared]:
    """What the method would be given, with every warning that is known before it runs."""
    require_attitudes(problem)
    prepared = prepare(problem)
    posed, notes = Goals(problem, prepared).foreseen()
    return resolve_exit(posed, prepared.nominal), replace(prepared, notes=notes)


def screen(problem: Problem, nominal: Nominal) -> None:
    """InputError if the method would refuse the posed problem before it solves anything."""
    from funnel_cli.synthesis.certified.search.boundless import require_bounds
    from funnel_cli.synthesis.certified.search.start import first_grid

    problem, nominal = charted(problem, nominal)
    require_memory(problem, nominal)
    if problem.method.name == "certified":
        require_bounds(problem)
        first_grid(problem, nominal)


def _solve(problem: Problem, prepared: Prepared, effort: Effort, constant_lambda: bool) -> Funnel:
    if problem.method.name == "lipschitz":
        from funnel_cli.synthesis.lipschitz import synthesize_lipschitz

        return synthesize_lipschitz(problem, prepared, effort)
    from funnel_cli.synthesis.certified import synthesize_certified

    return synthesize_certified(problem, prepared, effort, constant_lambda)


def _on_goals(
    problem: Problem, prepared: Prepared, method: Callable[..., Funnel], roomier: bool = False
) -> tuple[Funnel, dict[str, Any]]:
    """The funnel and the trajectory's notes. A funnel that misses a goal is better than none."""
    solve = partial(joined, nominal=prepared.nominal, solve=partial(method, prepared=prepared))
    try:
        return Goals(problem, prepared, roomier).solved(solve)
    except (Infeasible, SolverError):
        if prepared.roomier is None:
            raise
    return _on_goals(problem, prepared.roomier, method, roomier=True)


def _run(problem: Problem, effort: Effort, constant_lambda: bool) -> Funnel:
    prepare_solver(problem.solver)
    with single_threaded():
        effort.report("reading the trajectory")
        with effort.stage("trajectory"):
            require_attitudes(problem)  # before repair takes the blame
            prepared = prepare(problem)
        method = partial(_solve, effort=effort, constant_lambda=constant_lambda)
        try:
            funnel, repair = _on_goals(problem, prepared, method)
        except Unexplained as refusal:
            raise refusal.explain() from None
    warnings = [*repair["warnings"], *funnel.notes.get("warnings", ())]
    notes = {**funnel.notes, **origin_notes(problem), "warnings": warnings, "repair": repair}
    return replace(funnel, notes={**notes, "seconds": effort.summary()})
