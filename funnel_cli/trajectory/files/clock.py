"""The time of each sample: from numbers, stamps, a duration, steps, or distance and speed."""

import re
from datetime import date
from decimal import Decimal

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import TIME, Problem
from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.files.columns import Columns
from funnel_cli.trajectory.files.conversion import given_unit
from funnel_cli.trajectory.files.draft import Draft
from funnel_cli.trajectory.files.formats.cells import CLOCK
from funnel_cli.trajectory.files.tables import Column, quoted
from funnel_cli.trajectory.files.units import Unit, parse_unit

_EPOCH = (1e9, 4.3e9)  # the years 2001 to 2106, in seconds since 1970
_TICKS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_ISO_DURATION = re.compile(r"P(?:(\d+)D)?T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+\.?\d*)S)?")


def _day(text: str, first: str) -> int:
    """Since the first sample's. 01/02/2026 may be either of two days, so it must not change."""
    if text == first:
        return 0
    if re.fullmatch(r"\d+ days?,? ", text):
        return int(text.split()[0]) - int((first or "0").split()[0])
    days = [date.fromisoformat(re.sub("[/.]", "-", x.strip("T _"))) for x in (text, first)]
    return (days[0] - days[1]).days


def _seconds(text: str, first_date: str) -> Decimal:
    """ValueError if the text is no stamp."""
    if period := _ISO_DURATION.fullmatch(text):
        days, hours, minutes, seconds = (Decimal(part or 0) for part in period.groups())
        return 60 * (60 * (24 * days + hours) + minutes) + seconds
    stamp = CLOCK.fullmatch(text)
    if stamp is None:
        raise ValueError(text)
    zone = re.sub(r"[^\d+-]", "", stamp["zone"] or "").ljust(5, "0")
    offset = 60 * int(zone[:3]) + int(zone[0] + zone[3:])
    hour = 24 * _day(stamp["date"] or "", first_date) + int(stamp["hours"])
    minute = 60 * hour + int(stamp["minutes"]) - offset
    return 60 * minute + Decimal((stamp["seconds"] or "0").replace(",", "."))


def _is_stamped(column: Column) -> bool:
    return bool(CLOCK.fullmatch(column.text(0)) or _ISO_DURATION.fullmatch(column.text(0)))


def _since_first(column: Column, count: int) -> Array:
    first = CLOCK.fullmatch(column.text(0))
    seconds = []
    for row in range(count):
        try:
            seconds.append(_seconds(column.text(row), (first and first["date"]) or ""))
        except ValueError:
            raise InputError(
                f"{column.where(row)}: the time {quoted(column.text(row))} is no stamp that can "
                "follow the first. Write each like 2026-01-31 10:00:00.250."
            ) from None
    return np.array([float(second - seconds[0]) for second in seconds])


def _reads_clock(problem: Problem, start: float) -> bool:
    """Whether the problem may count on the file's own times."""
    formulas = (*problem.dynamics, *(c.excess for c in problem.constraints))
    windows = [time for c in problem.constraints for time in c.during or ()]
    nodes = problem.intervals if isinstance(problem.intervals, tuple) else ()
    moments = [*windows, *(gate.at for gate in problem.gates), *nodes]
    if moments:
        return max(moments) > start / 2
    return any(f.has(TIME) for f in formulas) or any(o.motion for o in problem.obstacles)


def _from_epoch(problem: Problem, draft: Draft) -> None:
    """Starts the times at 0 if they count from 1970."""
    t, asked = draft.t, problem.trajectory.units.get("t")
    tick = next((k for k, size in _TICKS.items() if _EPOCH[0] <= t[0] * size < _EPOCH[1]), None)
    if tick is None or np.ptp(t) > 1e-3 * t[0] or asked == "none":
        return
    if tick == "s" and asked != "epoch" and _reads_clock(problem, t[0]):
        draft.warnings.append(
            f"The times look like seconds since 1970. They were kept, starting at {t[0]:.15g}, "
            "since the problem depends on t. Start them at 0 with trajectory.units: {t: epoch}."
        )
        return
    # The shortest decimal of a float is the number as written, which the float itself is not.
    first, *_ = digits = [Decimal(repr(time)) for time in t.tolist()]
    draft.t = np.array([float(time - first) for time in digits])
    if asked == "epoch":
        draft.t *= _TICKS[tick]
    elif draft.time_unit is None or draft.time_unit.size == _TICKS[tick]:
        draft.time_unit, draft.time_implied = Unit(tick, _TICKS[tick], "time"), True
    draft.inferred.append(
        f"Counted the times from the first, which is {first:f} {tick} after 1970."
    )


def _path_unit(problem: Problem, draft: Draft, key: str, column: Column) -> float:
    place = (column.table, column.index)
    sharing = [c.signal for c in draft.columns if (c.table, c.index) == place]
    units = (given_unit(problem, name) for name in (key, *sharing))
    return next(filter(None, units), parse_unit(column.unit) or Unit("", 1, "")).size


def _lengths(problem: Problem, draft: Draft, distance: Column | None) -> Array:
    if distance is not None:
        return np.diff(distance.require_finite(distance.values[: len(draft.z)]))
    present = [column.signal for column in draft.columns]
    axes = [problem.names.index(name) for name in ("x", "y", "z") if name in present]
    if len(axes) < 2:
        raise problem.source.error(
            "trajectory.path",
            "the distance cannot be measured, since there are no states x and y. Name its column "
            "in trajectory.path.distance.",
        )
    return np.linalg.norm(np.diff(draft.z[:, axes], axis=0), axis=1)


def _along_path(problem: Problem, draft: Draft, path: dict[str, Column]) -> None:
    """Δt = 2 Δs / (v₀ + v₁), which is exact at constant acceleration, from rest too."""
    speed, distance = path["speed"], path.get("distance")
    v = np.abs(speed.require_finite(speed.values[: len(draft.z)]))
    lengths, means = _lengths(problem, draft, distance), (v[:-1] + v[1:]) / 2
    if not len(v) == len(lengths) + 1 == len(draft.z):
        raise InputError(f"{speed.table.name}: the path lacks samples. Give one for each state.")
    for k in np.flatnonzero((lengths < 0) | ((means == 0) & (lengths > 0)))[:1]:
        cause = "the distance falls" if lengths[k] < 0 else "the speed is 0 here and just before"
        raise InputError(
            f"{speed.where(k + 1)}: {cause}, so the time cannot be found. Correct the sample, or "
            "check trajectory.path."
        )
    size = _path_unit(problem, draft, "distance", distance) if distance else 1.0
    size /= _path_unit(problem, draft, "speed", speed)
    draft.t, draft.timed = size * np.r_[0, np.cumsum(lengths / np.where(means, means, 1))], False
    draft.inferred.append(
        f"Found the times from the distance and the speed: the path takes {draft.t[-1]:.6g} s."
    )


def _from_steps(draft: Draft, column: Column, steps: bool) -> None:
    count, values = len(draft.z), column.require_finite(column.values)
    if not (values[: count - 1] > 0).all() or len(values) not in (1, count - 1, count):
        raise InputError(
            f"{column.table.name}: these are no times for {count} samples. Give a time for each, "
            "or one positive duration."
        )
    lengths = np.resize(values, count - 1) / (1 if steps else count - 1)
    even = len(values) == 1
    draft.t = np.linspace(0, lengths.sum(), count) if even else np.r_[0, np.cumsum(lengths)]
    what = f"the lone number {values[0]:.6g}" if even else "the numbers"
    meaning = "the length of each step" if steps else "the duration, in even steps"
    draft.inferred.append(f"Read {what} in {column.table.name} as {meaning}.")


def has_times(columns: Columns) -> bool:
    """Whether the file gives each sample's time."""
    return bool(columns.t and not columns.path and not columns.steps and len(columns.t.values) > 1)


def set_times(problem: Problem, draft: Draft, columns: Columns) -> None:
    """One for each row of `draft.z`, still in the file's units."""
    options, column, count = problem.trajectory, columns.t, len(draft.z)
    if columns.path:
        return _along_path(problem, draft, dict(columns.path))
    if column is None:
        duration = options.duration or (options.dt or 0) * (count - 1)
        draft.t, draft.timed = np.linspace(0, duration, count), False
    elif _is_stamped(column):
        draft.t, draft.timed = _since_first(column, count), False
        draft.inferred.append(f"Counted the times from the first stamp, {column.text(0)}.")
    else:
        unit = parse_unit(column.unit)
        draft.time_unit = unit if unit and unit.kind == "time" else None
        if not has_times(columns):
            return _from_steps(draft, column, columns.steps)
        draft.t = column.require_finite(column.values[:count])
        _from_epoch(problem, draft)
