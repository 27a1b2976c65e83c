"""From columns to checked samples in the problem's units."""

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.trajectory.files.clock import has_times, set_times
from funnel_cli.trajectory.files.columns import Columns
from funnel_cli.trajectory.files.conversion import convert
from funnel_cli.trajectory.files.draft import Draft
from funnel_cli.trajectory.files.padding import unpadded
from funnel_cli.trajectory.files.tables import MAX_SAMPLES, Column

_MAX_WORK = 8_000_000  # samples × signals², to which the memory of a repair is proportional
_SHORTEST_STEP = 1e-9  # of the duration: closer times are the same time
_SAME_STATE = 1e-5  # of a state's range: an optimiser joins its phases about this well
_UNIT_LENGTH = 0.01  # by which rounding or a coarse integration may change a quaternion's


def most_samples(problem: Problem) -> int:
    return min(MAX_SAMPLES, _MAX_WORK // (problem.nx + problem.nu) ** 2)


def _require_length(column: Column, least: int, count: int) -> None:
    if not least <= len(column.values) <= count:
        raise InputError(
            f"{column.table.name}: {column.signal} has {len(column.values)} samples, but the first "
            f"state has {count}. Give as many of each; only the last input may be left out."
        )


def _raw(problem: Problem, columns: Columns) -> Array:
    """As many rows as the first state has, with NaN for whatever is not there."""
    first = columns.signals[0]
    count, most = len(first.values), most_samples(problem)
    if not 2 <= count <= most:
        remedy = "Give at least its start and its end" if count < 2 else "Save fewer"
        raise InputError(
            f"{first.table.name}: a trajectory of this model needs from 2 to {most:,} samples, "
            f"and this has {count:,}. {remedy}."
        )
    z = np.full((count, problem.nx + problem.nu), np.nan)
    for column in columns.signals:
        z[: len(column.values), problem.names.index(column.signal)] = column.values[:count]
    return z


def _kept(problem: Problem, columns: Columns, z: Array) -> tuple[int, str]:
    states = [c for c in columns.signals if c.signal in problem.states]
    blank = np.asarray(np.isnan(z[:, : problem.nx]).all(axis=1))
    for row in np.flatnonzero(blank).tolist():
        blank[row] = all(row >= len(c.values) or c.lacks(row) for c in states)
    times = columns.t.values if columns.t and has_times(columns) else None

    def clock(count: int) -> Array:
        if times is not None:
            _require_length(columns.t or states[0], count, len(z))
        draft = Draft(np.empty(0), z[:count], columns.signals)
        set_times(problem, draft, columns)
        return draft.t

    return unpadded(
        problem, z, blank, None if times is None or np.isnan(times[0]) else times, clock
    )


def _fill(problem: Problem, columns: Columns, z: Array, count: int) -> None:
    """Checks the rows `z` that are kept of `count`. An absent first or last input is repeated."""
    kept = len(z)
    inputs = [c for c in columns.signals if c.signal in problem.inputs]
    # A logger that writes each input beside the state it led to has none for the first row.
    late = kept > 2 and all(len(c.values) >= kept and c.lacks(0) for c in inputs)
    padded = kept < count and not np.nan_to_num(z[-1, problem.nx :]).any()
    row, neighbour = (0, 1) if late else (kept - 1, kept - 2)
    for column in columns.signals:
        values = z[:, problem.names.index(column.signal)]
        _require_length(column, kept - (column in inputs), count)
        if column in inputs and (len(column.values) < kept or column.lacks(row) or padded):
            values[row] = values[neighbour]
        column.require_finite(values)
    if columns.t and has_times(columns):
        _require_length(columns.t, kept, count)


def _align_quaternions(problem: Problem, draft: Draft) -> None:
    """q and −q are one attitude, and tools switch between them."""
    for quaternion in problem.quaternions:
        q = draft.z[:, quaternion.states]
        lengths = np.linalg.norm(q, axis=1)
        for row in np.flatnonzero(np.abs(lengths - 1) > _UNIT_LENGTH)[:1]:
            names = [problem.states[j] for j in quaternion.states]
            column = next(c for c in draft.columns if c.signal in names)
            raise InputError(
                f"{column.where(row)}: the quaternion {quaternion.name} ({', '.join(names)}) has "
                f"length {lengths[row]:.4g}, but must have unit length. Normalise it, or check "
                "trajectory.columns."
            )
        flips = np.r_[False, (q[:-1] * q[1:]).sum(axis=1) < 0]
        if not np.isnan(lengths[0]):
            draft.z[:, quaternion.states] = q * ((-1) ** np.cumsum(flips) / lengths)[:, None]
        if flips.any():
            times = "once" if flips.sum() == 1 else f"{flips.sum()} times"
            draft.inferred.append(
                f"The quaternion {quaternion.name} flips its sign {times}; it was made continuous."
            )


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


def _require_agreement(problem: Problem, column: Column, t: Array) -> None:
    options, steps = problem.trajectory, len(t) - 1
    step = options.dt if options.duration is None else options.duration / steps
    if step is not None and not np.isclose(np.ptp(t) / steps, step, rtol=1e-3, atol=0):
        key = "trajectory.dt" if options.duration is None else "trajectory.duration"
        raise problem.source.error(
            key,
            f"{key} disagrees with the times in {column.table.name}, which run from {t[0]:.6g} "
            f"to {t[-1]:.6g} in {steps} steps. Remove one or the other.",
        )


def checked(problem: Problem, columns: Columns) -> Draft:
    z = _raw(problem, columns)
    kept, filler = _kept(problem, columns, z)
    draft = Draft(np.empty(0), z[:kept], columns.signals, inferred=list(columns.inferred))
    if kept < len(z):
        rows = "row" if len(z) - kept == 1 else f"{len(z) - kept} rows"
        draft.warnings.append(
            f"Dropped the last {rows} of {columns.signals[0].table.name} as padding: {filler}, "
            f"which do not continue the plan. {kept} samples remain."
        )
    _fill(problem, columns, draft.z, len(z))
    set_times(problem, draft, columns)
    _align_quaternions(problem, draft)
    column = columns.path.get("speed", columns.t)
    if column is not None:
        keep = _distinct(column, draft.t, np.nan_to_num(draft.z[:, : problem.nx]))
        draft.t, draft.z = draft.t[keep], draft.z[keep]
    convert(problem, draft)
    if column is not None:
        _require_agreement(problem, column, draft.t)
    return draft
