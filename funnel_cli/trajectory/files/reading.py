"""The samples of a trajectory, read and checked."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.trajectory.files.columns import Columns
from funnel_cli.trajectory.files.locating import locate_columns
from funnel_cli.trajectory.files.tables import MAX_SAMPLES, Column, Table, quoted
from funnel_cli.trajectory.scales import points

_MAX_WORK = 8_000_000  # samples × signals², to which the memory of a repair is proportional
_SHORTEST_STEP = 1e-9  # of the duration: closer times are the same time
_SAME_STATE = 1e-5  # of a state's range: an optimiser joins its phases about this well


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

    return Columns(
        columns("t", samples.t, ("t",))[0],
        columns("x", samples.x, problem.states),
        columns("u", samples.u, problem.inputs),
    )


def _numbers(column: Column, count: int, optional: int | None = None) -> Array:
    """The `optional` row, the first (0) or the last (−1), repeats its neighbour if it is absent."""
    values = column.values.copy()
    if optional == -1 and len(values) == count - 1:
        values = np.append(values, values[-1])
    if len(values) != count:
        raise InputError(
            f"{column.table.name}: {column.signal} has {len(values)} samples, but the first state "
            f"has {count}. Give as many of each; only the last input may be left out."
        )
    if optional is not None and column.lacks(optional) and len(column.values) == count:
        values[optional] = values[-2 if optional else 1]
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        text = column.text(row)
        found = f"is {quoted(text)}, not a finite number" if text else "is missing"
        mixed = " Use one decimal mark throughout." if "," in text else ""
        raise InputError(
            f"{column.where(row)}: {column.signal} {found}. Correct the value or remove the "
            f"sample.{mixed}"
        )
    return values


def _inputs(columns: list[Column], count: int) -> Array:
    """A logger that writes each input beside the state it led to has none for the first row."""
    late = count > 2 and all(len(c.values) == count and c.lacks(0) for c in columns)
    return np.column_stack([_numbers(column, count, 0 if late else -1) for column in columns])


def _distinct(column: Column, t: Array, x: Array) -> Mask:
    """The rows to keep. Where two phases meet, the second row has the input that follows."""
    steps, shortest = np.diff(t), _SHORTEST_STEP * np.ptp(t)
    still = (np.abs(np.diff(x, axis=0)) <= _SAME_STATE * np.ptp(x, axis=0)).all(axis=1)
    joint = (np.abs(steps) <= shortest) & still & (shortest > 0)
    for k in np.flatnonzero((steps <= shortest) & ~joint)[:1]:
        cause = "repeats the one before"
        remedy = "Keep one sample for each time, or save the times with more digits"
        if steps[k] < -shortest:
            cause, remedy = f"comes after {t[k]:.10g}", "Sort the samples, or check the column"
        raise InputError(
            f"{column.where(k + 1)}: the time {t[k + 1]:.10g} {cause}, but times must increase. "
            f"{remedy}."
        )
    return np.append(~joint, True)


def _timed(problem: Problem, column: Column | None, x: Array, u: Array) -> Samples:
    options = problem.trajectory
    if column is None:
        duration = options.duration or (options.dt or 0) * (len(x) - 1)
        return Samples(np.linspace(0, duration, len(x)), x, u)
    t = _numbers(column, len(x))
    keep = _distinct(column, t, x)
    t, steps = t[keep], int(keep.sum()) - 1
    step = options.dt if options.duration is None else options.duration / steps
    if step is not None and not np.isclose(np.ptp(t) / steps, step, rtol=1e-3, atol=0):
        key = "trajectory.dt" if options.duration is None else "trajectory.duration"
        raise problem.source.error(
            key,
            f"{key} disagrees with the times in {column.table.name}, which run from {t[0]:.6g} "
            f"to {t[-1]:.6g} in {steps} steps. Remove one or the other.",
        )
    return Samples(t, x[keep], u[keep])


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
    """The trajectory, with angles unwrapped and a missing last input taken to repeat."""
    given = problem.trajectory.samples
    if isinstance(given, Reading):  # a batch reads once, and units must not be converted twice
        return given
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
    x = np.column_stack([_numbers(column, count) for column in columns.x])
    read = _timed(problem, columns.t, x, _inputs(columns.u, count))
    return Reading(read.t, _unwrapped(problem, read.t, read.x, read.u), read.u)
