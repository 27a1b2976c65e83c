"""Finds piecewise polynomials: a duration and coefficients in each row, as drone planners save."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.files.container import Container
from funnel_cli.trajectory.files.naming import Naming
from funnel_cli.trajectory.files.tables import Column, Table, listing, matches, quoted
from funnel_cli.trajectory.files.units import split_label

_MAX_DEGREE = 20
_JOINED = 0.01  # of the largest range: coefficients are often rounded to six decimals
_DURATIONS = ("duration", "durations", "dur", "dt", "T", "time", "segment_time")
_POWER = re.compile(r"(?P<axis>.+?)(?:\^|\*\*)(?P<power>\d\d?)")
_INDEXED = (
    re.compile(r"(?:[ac]|coeff?)(?P<power>\d\d?)_?(?P<axis>\D.*)"),
    re.compile(r"(?P<axis>.+?)(?:_[ac]|_coeff?|_|\[)?(?P<power>\d\d?)\]?"),
)
_CRAZYFLIE = ("duration", *(f"{axis}^{k}" for axis in ("x", "y", "z", "yaw") for k in range(8)))
_POSITION = re.compile(r"(?:p|r|pos|position)_?([xyz])")

Axes = dict[str, list[Column]]  # the coefficients of each quantity, by index


@dataclass(frozen=True, eq=False)
class Pieces:
    durations: Column
    coefficients: dict[str, Array]  # by signal: (powers, pieces), rising, in the share of a piece
    columns: list[Column]  # each signal's first
    yaw: Array | None  # likewise, where it is no signal but may turn a quaternion
    inferred: str


def _axes(table: Table, patterns: tuple[re.Pattern[str], ...]) -> Axes:
    found: dict[str, dict[int, int]] = {}
    for j, label in enumerate(table.labels):
        bare = label if label.endswith(tuple(f"{k}]" for k in range(10))) else split_label(label)[0]
        if match := next(filter(None, (pattern.fullmatch(bare) for pattern in patterns)), None):
            found.setdefault(match["axis"], {})[int(match["power"])] = j
    return {
        axis: [Column(table.labels[j], table, j) for _, j in sorted(places.items())]
        for axis, places in found.items()
        if sorted(places) == list(range(len(places))) and 1 < len(places) <= _MAX_DEGREE + 1
    }


def _assigned(naming: Naming, axes: list[str]) -> dict[str, str]:
    """The axis of each signal that has one: as given, by its name, or as px is x and psi yaw."""
    found = {}
    for signal in naming.signals:
        name = naming.spellings(signal)[0].removesuffix("^0")
        for j in matches(name, axes)[:1]:
            found[signal] = axes[j]
    for signal in (s for s in naming.states if s not in found and naming.given(s) is None):
        alias = "yaw" if signal in ("psi", "heading") else _POSITION.sub(r"\1", signal)
        for j in (j for j in matches(alias, axes) if axes[j] not in found.values()):
            found[signal] = axes[j]
    return found


def _gaps(coefficients: Mapping[str, Array]) -> Array:
    """Between each piece's end and the next one's start, over the largest range."""
    ends = np.array([(c[0], c.sum(axis=0)) for c in coefficients.values()])
    gaps = np.abs(ends[:, 1, :-1] - ends[:, 0, 1:]).max(axis=0)
    return np.asarray(gaps / (np.ptp(ends, axis=(1, 2)).max() or 1))


def _readings(axes: Axes, lengths: Array, ordered: bool) -> dict[str, dict[str, Array]]:
    """The ways in which coefficients are saved, the commonest first."""
    stored = {
        axis: np.array([c.require_finite(c.values) for c in columns])
        for axis, columns in axes.items()
    }
    orders = {"rising": 1} if ordered else {"rising": 1, "falling": -1}
    return {
        f"{order} powers of {variable}": {
            axis: c[::step] * scale ** np.arange(len(c))[:, None] for axis, c in stored.items()
        }
        for variable, scale in (("the time within it", lengths), ("the share of it", 1.0))
        for order, step in orders.items()
    }


def _pieces(naming: Naming, durations: Column, axes: Axes, ordered: bool) -> Pieces:
    lengths = durations.require_finite(durations.values)
    for k in np.flatnonzero(lengths <= 0)[:1]:
        raise InputError(f"{durations.where(k)}: the duration is not positive. Remove the piece.")
    options = naming.problem.trajectory
    if naming.timed and not np.isclose(options.duration or 0, lengths.sum(), rtol=1e-3):
        key = "path" if options.path else "duration" if options.duration else "dt"
        raise naming.error(
            key,
            f"{durations.table.name} holds polynomials, which have their own times and take "
            f"{lengths.sum():.6g} in all. Remove trajectory.{key}.",
        )
    assigned = _assigned(naming, list(axes))
    for signal in naming.signals:
        if signal not in assigned and (naming.given(signal) is not None or not assigned):
            raise naming.error(
                f"columns.{signal}",
                f"{durations.table.where} holds polynomials for {listing(list(axes))}, but none "
                f"for {signal}. Say which signal each is in trajectory.columns, such as "
                f"{{{signal}: {quoted(next(iter(axes)))}}}.",
            )
    turns = "yaw" in axes and "yaw" not in assigned.values() and naming.problem.quaternions
    used = {axis: axes[axis] for axis in [*assigned.values(), *(["yaw"] if turns else [])]}
    readings = _readings(used, lengths, ordered)
    states = [assigned[s] for s in naming.states if s in assigned] or list(used)
    gaps = {way: _gaps({a: read[a] for a in states}) for way, read in readings.items()}
    way = min(gaps, key=lambda way: max(gaps[way].max(initial=0), _JOINED / 100))
    for k in np.flatnonzero(~(gaps[way] <= _JOINED))[:1]:
        raise InputError(
            f"{durations.where(k + 1)}: this piece does not start where the one before ends. "
            "Check that one's duration, and save the coefficients with more digits."
        )
    names = ", ".join(s if s == axis else f"{s} (as {axis})" for s, axis in assigned.items())
    return Pieces(
        durations,
        {signal: readings[way][axis] for signal, axis in assigned.items()},
        [Column(s, axes[axis][0].table, axes[axis][0].index) for s, axis in assigned.items()],
        readings[way]["yaw"] if turns else None,
        f"Evaluated {len(lengths)} polynomial pieces for {names}, each in {way}."
        + (" The attitude's heading is the file's yaw." if turns else ""),
    )


def pieces_in_table(naming: Naming, table: Table) -> Pieces | None:
    """None if the table is one of samples."""
    if not table.labels and table.values.shape[1] == len(_CRAZYFLIE) and len(table.values) > 1:
        try:  # Crazyflie's layout needs no header, since only it makes the pieces meet
            named = Table(table.name, table.values, _CRAZYFLIE, table.cells, table.lines)
            return None if naming.timed else pieces_in_table(naming, named)
        except InputError:
            return None
    axes = _axes(table, (_POWER,))
    names = naming.spellings(None) if naming.given(None) else _DURATIONS[: None if axes else 2]
    found = [j for name in names for j in matches(name, table.labels)]
    if axes and not found and not naming.names_any(table, naming.signals):
        raise naming.error(
            "columns.t",
            f'{table.where} holds polynomials, but no column "duration". Name the column of each '
            "piece's duration in trajectory.columns.t.",
        )
    if not found or naming.names_any(table, naming.signals):
        return None
    indexed = axes or _axes(table, _INDEXED)
    if not axes and (naming.names_any(table, [None]) or not _assigned(naming, list(indexed))):
        return None
    return _pieces(naming, Column("the duration", table, found[0]), indexed, ordered=bool(axes))


def pieces_in_arrays(naming: Naming, source: Container) -> Pieces | None:
    """A vector of durations, and for each signal a matrix with one row for each piece."""
    durations = next(filter(None, map(source.vector, source.find(*_DURATIONS[:2]))), None)
    if durations is None:
        return None
    keys = {key.rpartition("/")[2]: key for key in source.keys}
    axes = {}
    for axis in {*_assigned(naming, list(keys)).values(), "yaw"} & keys.keys():
        table = source.get(keys[axis])
        if isinstance(table, Table) and len(durations.values) in table.values.shape:
            table = table if len(table.values) == len(durations.values) else table.transposed()
            if 1 < table.values.shape[1] <= _MAX_DEGREE + 1 and len(table.values) > 1:
                axes[axis] = [Column(axis, table, j) for j in range(table.values.shape[1])]
    return _pieces(naming, Column("the duration", durations, 0), axes, False) if axes else None
