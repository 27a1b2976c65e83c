"""Time the banded solver against Clarabel on the programs that real jobs solve.

    python scripts/benchmark_solvers.py problems/unicycle.yaml problems/rocket.yaml

Solves start cold and go to a gap of 1e-7. Times are seconds on the clock, so use a quiet machine.
Clarabel has one core. "× Cholesky" is an iteration on one core, as a multiple of the time that its
factorisation's arithmetic would take at the rate of a large matrix product in NumPy.
The exit code is 1 if the two solvers disagree.
"""

import os
import time
import timeit
import tracemalloc
from contextlib import suppress
from functools import cache
from unittest.mock import patch

import click
import numpy as np
from rich.console import Console
from rich.markup import escape
from rich.table import Table

from funnel_cli.errors import FunnelError, InputError
from funnel_cli.problem import build_problem, load_problem, with_overrides
from funnel_cli.problem.types import Problem
from funnel_cli.solvers import recording, single_threaded, solve
from funnel_cli.solvers.banded.structure import Structure
from funnel_cli.solvers.layout import Layout
from funnel_cli.solvers.program import Program, Solution
from funnel_cli.support.child import ONE_CORE
from funnel_cli.synthesis.pipeline import synthesize

AGREEMENT = 1e-5
INTERVALS = (15, 150)
STATES = (4, 12, 24, 36)
# A short solve is repeated for about this long, and its least time is kept.
REPEAT_SECONDS = 2.0


class Enough(Exception):
    """The job has come to its first program."""


def programs_of(problem: Problem) -> list[Program]:
    with recording() as programs, suppress(FunnelError):
        synthesize(with_overrides(problem, {"solver": "banded"}))
    return programs


def first_program(problem: Problem) -> Program:
    with recording() as programs, patch("funnel_cli.solvers.banded.solve", side_effect=Enough):
        with suppress(Enough):
            synthesize(with_overrides(problem, {"solver": "banded"}))
        return programs[0]


def timed(program: Program, solver: str, patience: float = 1e6) -> Solution:
    found: list[Solution] = []
    while sum(solution.seconds for solution in found) < REPEAT_SECONDS and len(found) < 5:
        found.append(solve(program, solver, deadline=time.monotonic() + patience))
    return min(found, key=lambda solution: solution.seconds)


@cache
def product_rate() -> float:
    """Floating-point operations a second, on one core."""
    A = np.ones((1000, 1000))
    with single_threaded():
        return 2 * len(A) ** 3 / min(timeit.repeat(lambda: A @ A, number=1, repeat=10))


def cholesky_operations(program: Program) -> float:
    """Eliminating r unknowns that are coupled to w others takes r³/3 + r²w + rw²."""
    structure = Structure(program, Layout(program))
    stages, n = structure.chain.shape
    panels = [
        (stages - 1, n, n),
        (1, n, 0),
        *((*c.unknowns.shape, 2 * n) for c in structure.clusters),
    ]
    return sum(count * (r**3 / 3 + r**2 * w + r * w**2) for count, r, w in panels)


BANDED = ("unknowns", "iterations", "1 core", "2 cores", "× Cholesky")


def banded(program: Program) -> tuple[Solution, Solution, list[str]]:
    """The solve on one core and on two, and the entries under `BANDED`."""
    with patch.dict(os.environ, {ONE_CORE: "1"}):
        one = timed(program, "banded")
    two = timed(program, "banded")
    multiple = one.seconds / max(one.iterations, 1) * product_rate() / cholesky_operations(program)
    times = f"{one.seconds:.3f}", f"{two.seconds:.3f}", f"{multiple:.1f}"
    return one, two, [str(Layout(program).size), str(one.iterations), *times]


def peak_megabytes(program: Program, seconds: float) -> float:
    """The peak comes in the first iterations, so a part of the solve's time will do."""
    tracemalloc.start()
    solve(program, "banded", deadline=time.monotonic() + 1 + seconds / 4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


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
    columns = ("problem", "solve", *BANDED, "Clarabel", "ratios", "optima differ by")
    table, agreed = Table(*columns, title="Banded against Clarabel", box=None), True
    for problem in problems:
        programs = programs_of(problem)
        if not programs:
            raise click.ClickException(f"{problem.name} solves no program: run `funnel check`.")
        for number in np.unique(np.linspace(len(programs) - 1, 0, count).round().astype(int)):
            one, two, entries = banded(programs[number])
            try:
                theirs = timed(programs[number], "clarabel", patience)
            except InputError:  # too large for Clarabel
                theirs = Solution("failed", "clarabel", seconds=np.nan)
            words, fine = agreement(one, theirs)
            agreed &= fine
            slow, least = theirs.seconds, "> " * (theirs.status == "limit")
            ratios = f"{least}{slow / one.seconds:.1f}, {slow / two.seconds:.1f}"
            place = escape(problem.name), f"{number + 1} of {len(programs)}"
            table.add_row(*place, *entries, f"{least}{slow:.2f}", ratios, words)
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
    columns = (*BANDED, "time × first", "MB", "MB × first")
    table, first = Table(title, *columns, title=f"Growth with the {title}", box=None), None
    for size, problem in problems.items():
        program = first_program(problem)
        one, two, entries = banded(program)
        megabytes = peak_megabytes(program, two.seconds)
        first = first or (one.seconds, megabytes)
        figures = one.seconds / first[0], megabytes, megabytes / first[1]
        table.add_row(str(size), *entries, *(f"{figure:.1f}" for figure in figures))
    return table


@click.command(help=__doc__)
@click.argument("files", nargs=-1, type=click.Path(exists=True, dir_okay=False))
@click.option("--set", "overrides", multiple=True, help="dotted.key=VALUE, for every problem.")
@click.option(
    "--programs", default=3, show_default=True, help="How many of each job's, from the last."
)
@click.option("--patience", default=600.0, show_default=True, help="Seconds for a Clarabel solve.")
@click.option("--growth/--no-growth", "grow", default=True, help="Also vary intervals and states.")
@click.option("--states", multiple=True, default=STATES, show_default=True, help="For the growth.")
def main(
    files: tuple[str, ...],
    overrides: tuple[str, ...],
    programs: int,
    patience: float,
    grow: bool,
    states: tuple[int, ...],
) -> None:
    console, agreed = Console(width=130), True
    console.print(f"A matrix product runs at {product_rate() / 1e9:.0f} GFLOP/s on one core.")
    try:
        problems = [load_problem(file, overrides) for file in files]
    except FunnelError as error:
        raise click.ClickException(str(error)) from error
    if problems:
        table, agreed = comparison(problems, programs, patience)
        console.print(table)
    if grow:
        console.print(growth("intervals", {n: pendulums(12, n) for n in INTERVALS}))
        console.print(growth("states", {n: pendulums(n, INTERVALS[0]) for n in states}))
    raise SystemExit(0 if agreed else 1)


if __name__ == "__main__":
    main()
