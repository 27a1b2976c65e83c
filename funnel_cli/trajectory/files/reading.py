"""The samples of a trajectory, read and checked."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.files.checks import checked, most_samples
from funnel_cli.trajectory.files.columns import Columns
from funnel_cli.trajectory.files.draft import DECISIVE, Draft, misfit
from funnel_cli.trajectory.files.locating import locate
from funnel_cli.trajectory.files.pieces import Pieces
from funnel_cli.trajectory.files.tables import Column, Table
from funnel_cli.trajectory.scales import points


@dataclass(frozen=True, eq=False)
class Reading(Samples):
    """Samples, with a sentence for each thing that reading them took for granted or doubts."""

    inferred: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def _given_columns(problem: Problem, samples: Samples) -> Columns:
    def columns(part: str, values: Array, names: tuple[str, ...]) -> list[Column]:
        values = np.asarray(values, dtype=float)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or values.shape[1] != len(names):
            raise problem.source.error(
                "trajectory",
                f"the trajectory's {part} has shape {values.shape}, but needs one row for each "
                f"sample and {len(names)} columns.",
            )
        table = Table(f"the trajectory's {part}", values)
        return [Column(name, table, j) for j, name in enumerate(names)]

    inputs = columns("u", samples.u, problem.inputs) if problem.nu else []
    signals = columns("x", samples.x, problem.states) + inputs
    present = [column for column in signals if column.signal not in problem.trajectory.missing]
    return Columns(columns("t", samples.t, ("t",))[0], present)


def _best(problem: Problem, readings: list[Columns]) -> Draft:
    """The first reading, unless another obeys the dynamics decisively better."""
    drafts, errors = {}, []
    for columns in readings:
        try:
            drafts[columns] = checked(problem, columns)
        except InputError as error:
            errors.append(error)
    if not drafts:
        raise errors[0]
    # Across converged iterates nothing moves, which at an equilibrium obeys the dynamics too.
    drafts = {c: d for c, d in drafts.items() if (np.ptp(d.z, axis=0) > 0).any()} or drafts
    scores = {c: misfit(problem, d.t, d.z) if len(drafts) > 1 else 0 for c, d in drafts.items()}
    best, *others = (c for c in drafts if scores[c] < min(scores.values()) + DECISIVE)
    rivals = (c for c in others if c.axis != best.axis and problem.trajectory.iterate is None)
    if any(not np.array_equal(drafts[c].z, drafts[best].z, True) for c in rivals):
        raise problem.source.error(
            "trajectory.iterate",
            f"{best.signals[0].table.name} is ambiguous: more than one of its axes could count the "
            "iterates, and the dynamics do not show which. If the first does, choose one with "
            "trajectory.iterate, such as -1 for the last; if not, save only that one.",
        )
    return drafts[best]


def _unwrapped(problem: Problem, t: Array, x: Array, u: Array) -> Array:
    """Adds whole turns to angles, so that each step is the one nearest to what the rates imply."""
    wrapped = [i for i in problem.angles if np.ptp(x[:, i]) <= 4 * np.pi]
    if not wrapped:
        return x
    rates = np.nan_to_num(problem.f(t, points(problem, x, u))[:, wrapped], posinf=0, neginf=0)
    expected = np.diff(t)[:, None] * (rates[:-1] + rates[1:]) / 2
    steps = np.diff(x[:, wrapped], axis=0)
    turns = np.round((expected - steps) / (2 * np.pi))
    # Rates in the wrong units would otherwise turn a smooth angle into a staircase.
    fits = np.abs(steps + 2 * np.pi * turns - expected).max(axis=0) < np.pi / 2
    turns = np.where(fits, turns, -np.round(steps / (2 * np.pi)))
    x = x.copy()
    x[1:, wrapped] += 2 * np.pi * np.cumsum(turns, axis=0)
    return x


def read_samples(problem: Problem) -> Reading:
    """The trajectory in the problem's units, with angles unwrapped and every signal there."""
    given, nx = problem.trajectory.samples, problem.nx
    if isinstance(given, Reading):  # a batch reads once, and units must not be converted twice
        return given
    if {*problem.states} <= {*problem.trajectory.missing}:
        raise problem.source.error(
            "trajectory.missing",
            f"{', '.join(problem.states)} cannot be recovered, since no state is left to start "
            "from. Save at least one in the file.",
        )
    with np.errstate(all="ignore"):  # a wrong reading may leave the dynamics' domain
        found = locate(problem) if given is None else [_given_columns(problem, given)]
        if isinstance(found, Pieces):
            from funnel_cli.trajectory.files.polynomials import evaluated

            draft = evaluated(problem, found, most_samples(problem))
        else:
            draft = _best(problem, found)
        draft.z[:, :nx] = _unwrapped(problem, draft.t, draft.z[:, :nx], draft.z[:, nx:])
        if np.isnan(draft.z[0]).any():
            from funnel_cli.trajectory.files.recovery.recover import recover

            recover(problem, draft)
    x, u = np.hsplit(draft.z, [nx])
    return Reading(draft.t, x.copy(), u.copy(), tuple(draft.inferred), tuple(draft.warnings))
