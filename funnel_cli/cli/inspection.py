"""What `funnel check` finds: all that can be known of a problem without solving it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from funnel_cli.errors import InputError, SolverError
from funnel_cli.model.printing import Writer
from funnel_cli.problem.types import Problem
from funnel_cli.sampling.selectors import nonlinearity
from funnel_cli.solvers import check_solver
from funnel_cli.support.arrays import Array
from funnel_cli.synthesis.mesh import node_times
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.trajectory.prepare import prepare

_TIMES = 2_000  # margins are sampled at least this often, and at every break of the nominal


@dataclass(frozen=True)
class Linearisation:
    """Formulas as text. ẋ = (terms linear in z) + E φ(t, q), with q = C x + D u + G w."""

    A: list[list[str]]
    B: list[list[str]]
    F: list[list[str]]
    phi: list[str]
    rows: list[str]  # the states whose derivatives φ enters
    columns: list[str]  # the entries of q
    selectors: dict[str, list[list[int]]]  # E, C, D and G
    where: dict[str, str]  # the long parts that the formulas use by name


@dataclass(frozen=True)
class NominalMargin:
    """A constraint's is in its own units, and an obstacle's in its radii."""

    label: str
    key: str
    margin: float
    time: float


@dataclass(frozen=True)
class Inspection:
    problem: Problem
    linearisation: Linearisation
    horizon: tuple[float, float]
    hold: str
    repair: Mapping[str, Any]  # for `trajectory.report.describe`
    margins: tuple[NominalMargin, ...]
    intervals: int
    warnings: tuple[str, ...]


def inspect_problem(problem: Problem, digits: int = 6) -> Inspection:
    """InputError if synthesis would refuse the input. Formulas show `digits` digits."""
    warnings = tuple(_solver_warnings(problem))
    prepared = prepare(problem)
    nominal = prepared.nominal
    if problem.exit_into is not None:
        from funnel_cli.library.chaining import resolve_exit

        problem = resolve_exit(problem, nominal)
    return Inspection(
        problem=problem,
        linearisation=linearise(problem, digits),
        horizon=(nominal.start, nominal.end),
        hold=prepared.hold,
        repair=prepared.notes,
        margins=tuple(nominal_margins(problem, nominal)),
        intervals=len(node_times(problem, nominal)) - 1,
        warnings=warnings,
    )


def _solver_warnings(problem: Problem) -> Iterator[str]:
    """A solver that cannot run here is no fault of the problem: another machine may solve it."""
    try:
        check_solver(problem.solver)
    except SolverError as error:
        yield str(error)
    except InputError as error:
        raise problem.source.error("solver", str(error)) from None


def linearise(problem: Problem, digits: int = 6) -> Linearisation:
    writer, selected = Writer(problem.names, digits), nonlinearity(problem)
    size, splits = len(problem.names), [problem.nx, problem.nx + problem.nu]
    A, B, F = np.split(writer.write(problem.f.jacobian), splits, axis=1)
    # The other columns enter with constant slopes, so setting them to zero leaves just φ.
    linear = set(range(size)) - set(selected.columns.tolist())
    phi = writer.write(problem.f[selected.rows], zeros=linear)
    C, D, G = np.split(np.eye(size, dtype=int)[selected.columns], splits, axis=1)
    E = np.eye(problem.nx, dtype=int)[:, selected.rows]
    return Linearisation(
        A=A.tolist(),
        B=B.tolist(),
        F=F.tolist(),
        phi=phi.tolist(),
        rows=[problem.states[i] for i in selected.rows],
        columns=[problem.names[j] for j in selected.columns],
        selectors={"E": E.tolist(), "C": C.tolist(), "D": D.tolist(), "G": G.tolist()},
        where=writer.parts,
    )


def nominal_margins(problem: Problem, nominal: Nominal) -> Iterator[NominalMargin]:
    """The least margin of each constraint and obstacle along the nominal, sampled."""
    t = np.union1d(nominal.breaks, np.linspace(nominal.start, nominal.end, _TIMES + 1))
    z = nominal.point(t, problem.nw)
    for i, constraint in enumerate(problem.constraints):
        yield _least(constraint.label, constraint.key, t, problem.margins[i](t, z))
    for obstacle in problem.obstacles:
        offset = (z[:, obstacle.states] - obstacle.center) / obstacle.radii
        yield _least(obstacle.label, obstacle.key, t, np.linalg.norm(offset, axis=1) - 1)


def _least(label: str, key: str, t: Array, margins: Array) -> NominalMargin:
    k = np.argmin(margins)  # the first NaN, if there is one
    return NominalMargin(label, key, float(margins[k]), float(t[k]))
