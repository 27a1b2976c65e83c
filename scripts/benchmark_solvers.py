"""Time the banded solver against Clarabel on the programs that real jobs solve.

    python scripts/benchmark_solvers.py problems/unicycle.yaml problems/rocket.yaml

Times are CPU seconds on one thread. The exit code is 1 if the two solvers disagree.
"""

import time
import tracemalloc
from contextlib import suppress

import click
import numpy as np
from rich.console import Console
from rich.markup import escape
from rich.table import Table

from funnel_cli.errors import FunnelError, InputError
from funnel_cli.problem import build_problem, load_problem, with_overrides
from funnel_cli.problem.types import Problem
from funnel_cli.solvers import recording, solve
from funnel_cli.solvers.layout import Layout
from funnel_cli.solvers.program import Program, Solution
from funnel_cli.synthesis.pipeline import synthesize

AGREEMENT = 1e-5
INTERVALS = (15, 150)
STATES = (4, 8, 12, 16, 20, 24)
# A short solve is repeated for about this long, and its least time is kept.
REPEAT_SECONDS = 2.0


class Enough(Exception):
    """The job has solved as many programs as are wanted."""


def programs_of(problem: Problem, most: float = np.inf) -> list[Program]:
    with recording() as programs, suppress(Enough, FunnelError):

        def progress(_: str) -> None:
            if len(programs) >= most:
                raise Enough

        synthesize(with_overrides(problem, {"solver": "banded"}), progress=progress)
    return programs


def timed(program: Program, solver: str, patience: float = 1e6) -> tuple[Solution, float]:
    times: list[float] = []
    while sum(times) < REPEAT_SECONDS and len(times) < 5:
        start = time.process_time()
        solution = solve(program, solver, deadline=time.monotonic() + patience)
        times.append(time.process_time() - start)
    return solution, min(times)


def peak_megabytes(program: Program) -> float:
    tracemalloc.start()
    solve(program, "banded", gap=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def unknowns(program: Program) -> str:
    return str(Layout(program).size)


def agreement(ours: Solution, theirs: Solution) -> tuple[str, bool]:
    """In words, and whether it is acceptable. A solver that gave up contradicts nothing."""
    if ours.solved and theirs.solved:
        excess = (ours.cost - theirs.cost) / max(1, abs(theirs.cost))
        if theirs.status == "inaccurate":
            return f"{abs(excess):.0e} (Clarabel inaccurate)", excess <= AGREEMENT
        return f"{abs(excess):.0e}", abs(excess) <= AGREEMENT
    if ours.status == theirs.status:
        return f"both {ours.status}", True
    return f"{ours.status} / {theirs.status}", theirs.status in ("failed", "limit")


def comparison(problems: list[Problem], count: int, patience: float) -> tuple[Table, bool]:
    columns = (
        "problem",
        "solve",
        "unknowns",
        "banded s",
        "Clarabel s",
        "ratio",
        "optima differ by",
    )
    table, agreed = Table(*columns, title="Banded against Clarabel", box=None), True
    for problem in problems:
        programs = programs_of(problem)
        if not programs:
            raise click.ClickException(f"{problem.name} solves no program: run `funnel check`.")
        for number in np.unique(np.linspace(0, len(programs) - 1, count).round().astype(int)):
            program = programs[number]
            ours, fast = timed(program, "banded")
            try:
                theirs, slow = timed(program, "clarabel", patience)
            except InputError:  # too large for Clarabel
                theirs, slow = Solution("failed", "clarabel"), np.nan
            words, fine = agreement(ours, theirs)
            agreed &= fine
            least = "> " * (theirs.status == "limit")
            times = f"{fast:.3f}", f"{least}{slow:.3f}", f"{least}{slow / fast:.1f}"
            place = f"{number + 1} of {len(programs)}"
            table.add_row(escape(problem.name), place, unknowns(program), *times, words)
    return table, agreed


def pendulums(states: int, intervals: int) -> Problem:
    """A row of pendulums joined by springs, every other one driven, that are to stay hanging."""
    count = states // 2
    angle, rate = ([f"{letter}{i}" for i in range(count)] for letter in "qv")
    inputs = [f"u{i}" for i in range(0, count, 2)]
    accelerations = [
        f"-sin(q{i}) - 0.2*v{i} + q{max(i - 1, 0)} - 2*q{i} + q{min(i + 1, count - 1)}"
        + (" + 0.05*w" if i % 2 else f" + u{i}")
        for i in range(count)
    ]
    return build_problem(
        states=angle + rate,
        inputs=inputs,
        disturbances=["w"],
        dynamics=rate + accelerations,
        t=np.linspace(0, 3, 31),
        x=np.zeros((31, states)),
        u=np.zeros((31, len(inputs))),
        constraints=[f"abs({name}) <= 1" for name in inputs],
        funnel={"intervals": intervals, "max": dict.fromkeys(angle + rate, 1)},
        lambda_w=0.2,
    )


def growth(title: str, problems: dict[int, Problem]) -> Table:
    """The first program of each job, since later ones differ in how they were refined."""
    columns = ("unknowns", "iterations", "seconds", "× first", "MB", "× first")
    table, first = Table(title, *columns, title=f"Growth with the {title}", box=None), None
    for size, problem in problems.items():
        program = programs_of(problem, most=1)[0]
        solution, seconds = timed(program, "banded")
        megabytes = peak_megabytes(program)
        first = first or (seconds, megabytes)
        figures = seconds, seconds / first[0], megabytes, megabytes / first[1]
        counts = str(size), unknowns(program), str(solution.iterations)
        table.add_row(*counts, *(f"{figure:.2f}" for figure in figures))
    return table


@click.command(help=__doc__)
@click.argument("files", nargs=-1, type=click.Path(exists=True, dir_okay=False))
@click.option("--set", "overrides", multiple=True, help="dotted.key=VALUE, for every problem.")
@click.option("--programs", default=3, show_default=True, help="How many of each job's to time.")
@click.option("--patience", default=600.0, show_default=True, help="Seconds for a Clarabel solve.")
@click.option("--growth/--no-growth", "grow", default=True, help="Also vary intervals and states.")
def main(
    files: tuple[str, ...], overrides: tuple[str, ...], programs: int, patience: float, grow: bool
) -> None:
    console, agreed = Console(width=110), True
    try:
        problems = [load_problem(file, overrides) for file in files]
    except FunnelError as error:
        raise click.ClickException(str(error)) from error
    if problems:
        table, agreed = comparison(problems, programs, patience)
        console.print(table)
    if grow:
        console.print(growth("intervals", {n: pendulums(12, n) for n in INTERVALS}))
        console.print(growth("states", {n: pendulums(n, INTERVALS[0]) for n in STATES}))
    raise SystemExit(0 if agreed else 1)


if __name__ == "__main__":
    main()
