"""What `funnel check` finds: all that can be known of a problem without solving it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from funnel_cli.errors import InputError, SolverError
from funnel_cli.model.printing import Writer
from funnel_cli.problem import shapes
from funnel_cli.problem.types import Problem
from funnel_cli.sampling.selectors import nonlinearity
from funnel_cli.solvers import check_solver
from funnel_cli.support.arrays import Array
from funnel_cli.synthesis.mesh import node_times
from funnel_cli.synthesis.pipeline import pose, screen
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.attitude.requirements import likely_quaternions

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
    """In a constraint's units, in an ellipsoid's radii, or a distance from another obstacle."""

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
    repair: Mapping[str, Any]  # for `trajectory.repair.summary.summarise`
    margins: tuple[NominalMargin, ...]
    intervals: int
    warnings: tuple[str, ...]
    refusal: str | None = None  # what `synth` would say at once, though the input reads correctly


def inspect_problem(problem: Problem, digits: int = 6) -> Inspection:
    """InputError if the problem or its trajectory is bad. Formulas show `digits` digits."""
    warnings = [*_solver_warnings(problem), *_quaternion_hints(problem)]
    problem, prepared = pose(problem)
    nominal, refusal = prepared.nominal, None
    try:
        screen(problem, nominal)
    except InputError as error:
        refusal = str(error)
        warnings.insert(0, f"`funnel synth` would refuse this: {refusal}")
    return Inspection(
        problem=problem,
        linearisation=linearise(problem, digits),
        horizon=(nominal.start, nominal.end),
        hold=prepared.hold,
        repair=prepared.notes,
        margins=tuple(nominal_margins(problem, nominal)),
        intervals=len(node_times(problem, nominal)) - 1,
        warnings=(*warnings, *prepared.notes["warnings"]),
        refusal=refusal,
    )


def _solver_warnings(problem: Problem) -> Iterator[str]:
    """A solver that cannot run here is no fault of the problem: another machine may solve it."""
    try:
        check_solver(problem.solver)
    except SolverError as error:
        yield str(error)
    except InputError as error:
        raise problem.source.error("solver", str(error)) from None


def _quaternion_hints(problem: Problem) -> Iterator[str]:
    for names in map(", ".join, likely_quaternions(problem)):
        yield (
            f"{names} behave like a quaternion. Declare it, scalar part first, so that the funnel "
            f"spends no volume off the unit sphere: quaternions: {{att: [{names}]}}"
        )


def shown_names(problem: Problem) -> tuple[str, ...]:
    """z's entries. That of an uncertain parameter runs over [−1, 1], and is not the parameter."""
    drifting = {parameter.name for parameter in problem.uncertain}
    return tuple(f"w[{name}]" if name in drifting else name for name in problem.names)


def linearise(problem: Problem, digits: int = 6) -> Linearisation:
    names = shown_names(problem)
    writer, selected = Writer(names, digits), nonlinearity(problem)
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
        columns=[names[j] for j in selected.columns],
        selectors={"E": E.tolist(), "C": C.tolist(), "D": D.tolist(), "G": G.tolist()},
        where=writer.parts,
    )


def nominal_margins(problem: Problem, nominal: Nominal) -> Iterator[NominalMargin]:
    """The least margin of each constraint and obstacle along the nominal, sampled."""
    t = np.union1d(nominal.breaks, np.linspace(nominal.start, nominal.end, _TIMES + 1))
    for i, constraint in enumerate(problem.constraints):
        first, last = np.clip(constraint.during or t[[0, -1]], t[0], t[-1])
        during = np.unique(t.clip(first, last))
        margins = problem.margins[i](during, nominal.point(during, problem.nw))
        yield _least(constraint.label, constraint.key, during, margins)
    for obstacle in problem.obstacles:
        yield _least(obstacle.label, obstacle.key, t, shapes.room(obstacle, t, nominal.state(t)))


def _least(label: str, key: str, t: Array, margins: Array) -> NominalMargin:
    k = np.argmin(margins)  # the first NaN, if there is one
    return NominalMargin(label, key, float(margins[k]), float(t[k]))
