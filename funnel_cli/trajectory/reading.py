"""The samples of a trajectory, read and checked."""

import numpy as np

from funnel_cli.arrays import Array
from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem, Samples
from funnel_cli.trajectory.columns import Columns
from funnel_cli.trajectory.locating import locate_columns
from funnel_cli.trajectory.scales import points
from funnel_cli.trajectory.tables import MAX_SAMPLES, Column, Table, quoted

_MAX_WORK = 8_000_000  # samples × signals², to which the memory of a repair is proportional
_SHORTEST_STEP = 1e-9  # of the duration: closer times are the same time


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

    return Columns(
        columns("t", samples.t, ("t",))[0],
        columns("x", samples.x, problem.states),
        columns("u", samples.u, problem.inputs),
    )


def _numbers(column: Column, count: int, last_may_lack: bool = False) -> Array:
    values = column.values
    if last_may_lack and len(values) == count - 1:
        values = np.append(values, np.nan)
    if len(values) != count:
        raise InputError(
            f"{column.table.name}: {column.signal} has {len(values)} samples, but the first state "
            f"has {count}. Give as many of each; only the last input may be left out."
        )
    if last_may_lack and np.isnan(values[-1]):
        written = column.text(count - 1) if len(column.values) == count else ""
        if not any(character.isdigit() for character in written):
            values = np.append(values[:-1], values[-2])
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        text = column.text(row)
        found = f"is {quoted(text)}, not a finite number" if text else "is missing"
        mixed = " Use one decimal mark throughout." if "," in text else ""
        raise InputError(
            f"{column.where(row)}: {column.signal} {found}. Correct the value or remove the "
            f"sample.{mixed}"
        )
    return values


def _times(problem: Problem, column: Column | None, count: int) -> Array:
    options = problem.trajectory
    step = options.dt if options.duration is None else options.duration / (count - 1)
    if column is None:
        assert step is not None
        return np.linspace(0, options.duration or step * (count - 1), count)
    t = _numbers(column, count)
    steps = np.diff(t)
    for k in np.flatnonzero(steps <= _SHORTEST_STEP * np.ptp(t))[:1]:
        cause, remedy = "repeats the one before", "Keep one sample for each time"
        if steps[k] < 0:
            cause, remedy = f"comes after {t[k]:.10g}", "Sort the samples, or check the column"
        raise InputError(
            f"{column.where(k + 1)}: the time {t[k + 1]:.10g} {cause}, but times must increase. "
            f"{remedy}."
        )
    if step is not None and not np.isclose(steps.mean(), step, rtol=1e-3, atol=0):
        key = "trajectory.dt" if options.duration is None else "trajectory.duration"
        raise problem.source.error(
            key,
            f"{key} disagrees with the times in {column.table.name}, which run from {t[0]:.6g} "
            f"to {t[-1]:.6g} in {count - 1} steps. Remove one or the other.",
        )
    return t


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


def read_samples(problem: Problem) -> Samples:
    """The trajectory, with angles unwrapped and a missing last input taken to repeat."""
    given = problem.trajectory.samples
    columns = locate_columns(problem) if given is None else _given_columns(problem, given)
    first = columns.x[0]
    count = len(first.values)
    most = min(MAX_SAMPLES, _MAX_WORK // (problem.nx + problem.nu) ** 2)
    if not 2 <= count <= most:
        remedy = "Give at least its start and its end" if count < 2 else "Save fewer"
        raise InputError(
            f"{first.table.name}: a trajectory of this model needs from 2 to {most:,} samples, "
            f"and this has {count:,}. {remedy}."
        )
    t = _times(problem, columns.t, count)
    x = np.column_stack([_numbers(column, count) for column in columns.x])
    u = np.column_stack([_numbers(column, count, last_may_lack=True) for column in columns.u])
    return Samples(t.copy(), _unwrapped(problem, t, x, u), u)
