"""Which file, and which array in it, holds the times, the states and the inputs."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.trajectory.files.columns import Columns, from_parts, from_table
from funnel_cli.trajectory.files.container import Container, open_container
from funnel_cli.trajectory.files.naming import Naming
from funnel_cli.trajectory.files.pieces import Pieces, pieces_in_arrays, pieces_in_table
from funnel_cli.trajectory.files.stacks import Part, unstacked
from funnel_cli.trajectory.files.tables import Column, Table, listing, matches, quoted

# What optimisers call their arrays.
_USUAL = {
    "x": ("x", "states", "state", "xs", "x_nom", "x_opt", "x_traj"),
    "u": ("u", "inputs", "input", "controls", "control", "us", "u_nom", "u_opt", "u_traj"),
}
# Tried only where no usual name is there: x_ref may also sit beside x.
_ENDINGS = ("_opt", "_traj", "_ref", "_star", "_sol", "_bar", "bar", "out")
_RARER = {"t": ("timestamps", "stamp", "stamps"), "x": (), "u": ("actions", "action")}
_DURATIONS = ("tf", "t_f", "t_final", "final_time", "duration", "total_time", "t_end")
_STEPS = ("dt", "dts", "timestep", "time_step", "delta_t")
_CONTENT = {"t": "times", "x": "states", "u": "inputs"}

Found = list[Columns] | Pieces  # the readings that the shapes allow, the likeliest first


class _Ambiguous(InputError):
    """Two readings differ, so no third is tried."""


def _ambiguous(naming: Naming, source: Container, found: Sequence[str], key: str) -> InputError:
    groups = key != "sheet" and all("/" in name for name in found)
    return _Ambiguous(
        f"{naming.problem.source.where(f'trajectory.{key}')}: {source.path} is ambiguous: each "
        f"of {listing(found)} could be the one to read. Choose with trajectory.{key}"
        f"{', or choose their group with trajectory.sheet' if groups else ''}."
    )


def _key(
    naming: Naming, source: Container, key: str, names: Sequence[str], loose: bool = False
) -> str | None:
    """The one array that has one of these names."""
    found = source.find(*names, loose=loose)
    if len(found) > 1 and found[0] != names[0]:
        raise _ambiguous(naming, source, found, key)
    return found[0] if found else None


def _not_found(naming: Naming, source: Container, part: str) -> InputError:
    given = naming.problem.trajectory.arrays.get(part)
    cause = (
        f"no array {quoted(given)}" if given else f"it is not clear which has the {_CONTENT[part]}"
    )
    remedy = f"Name one in trajectory.arrays.{part}"
    if part == "t" and not given:
        remedy += ", or give trajectory.dt or trajectory.duration"
    if part == "u" and not given:
        remedy += f". If the inputs are absent, {naming.recovery(naming.inputs)}"
    return naming.error(f"arrays.{part}", f"{source.contents}, but {cause}. {remedy}.")


def _part(naming: Naming, source: Container, part: str) -> Part:
    """None only if the problem names no array and none has a usual name."""
    given = naming.problem.trajectory.arrays.get(part)
    usual = naming.spellings(None) if part == "t" else _USUAL[part]
    tries: list[tuple[Sequence[str], bool]] = [([given] if given else usual, False)]
    if not given and not (part == "t" and naming.timed):
        tries += [([part + end for end in _ENDINGS], False), ([*usual, *_RARER[part]], True)]
    for names, loose in tries:
        key = _key(naming, source, f"arrays.{part}", names, loose)
        # T is often the duration or the number of steps.
        if key is not None and (given or part != "t" or source.get(key).values.size > 1):
            return source.vector(key) or source.get(key) if part == "t" else source.get(key)
    if given:
        raise _not_found(naming, source, part)
    return None


def _lone_time(naming: Naming, source: Container) -> tuple[Part, list[bool]]:
    """A duration or a step in place of the times, and which it may be: see `Columns.steps`."""
    for names, steps in ((_DURATIONS, [False]), (_STEPS, [True]), (["t", "time"], [False, True])):
        key = _key(naming, source, "arrays.t", [n for n in names if n not in naming.signals])
        if key is not None:
            return source.get(key), steps
    return None, []


def _from_parts(naming: Naming, parts: dict[str, Part], steps: Sequence[bool] = ()) -> Found:
    def read(tables: dict[str, Table | None]) -> list[Columns]:
        t, x = tables.get("t"), tables["x"]
        assert x is not None
        columns = from_parts(naming, t, x, tables.get("u"))
        lone = t is not None and t.values.size == 1
        return [replace(columns, steps=s) for s in steps or [False, True][: 1 + lone]]

    return unstacked(naming, parts, read)


def _from_one(naming: Naming, part: Part) -> Found:
    pieces = pieces_in_table(naming, part) if isinstance(part, Table) else None
    return pieces or unstacked(
        naming, {"x": part}, lambda tables: [from_table(naming, t) for t in tables.values() if t]
    )


def _vectors(naming: Naming, source: Container, signals: Sequence[str]) -> list[Column] | None:
    """These signals, if each has a vector of its own."""
    if not all(source.find(*naming.spellings(signal)) for signal in signals):
        return None
    keys = [_key(naming, source, f"columns.{s}", naming.spellings(s)) or "" for s in signals]
    vectors = [source.vector(key) for key in keys]
    found = [Column(s, vector, 0) for s, vector in zip(signals, vectors, strict=True) if vector]
    return found if len(found) == len(signals) else None


def _named(naming: Naming, table: Table, signals: Sequence[str]) -> int:
    return sum(bool(matches(naming.spellings(signal)[0], table.labels)) for signal in signals)


def _whole_table(naming: Naming, source: Container) -> Found | None:
    """The one sheet or member that names every signal."""
    tables = {k: t for k in source.keys if isinstance(t := source.entries[k], Table)}
    keys = [
        k for k, t in tables.items() if _named(naming, t, naming.signals) == len(naming.signals)
    ]
    if any(not np.array_equal(tables[k].values, tables[keys[0]].values, True) for k in keys):
        raise _ambiguous(naming, source, keys, "sheet")
    if not keys or not (naming.timed or naming.time(tables[keys[0]])):
        return None
    note = f"Read {quoted(keys[0])} in {source.path}, since it has every signal."
    return [from_table(naming, tables[keys[0]]).noting(note)]


def _from_arrays(naming: Naming, source: Container) -> Found:
    named = naming.problem.trajectory.arrays
    vectors = None if {"x", "u"} & {*named} else _vectors(naming, source, naming.signals)
    t, steps = _part(naming, source, "t"), list[bool]()
    x = None if vectors else _part(naming, source, "x")
    if t is None and not naming.timed and not (isinstance(x, Table) and naming.time(x)):
        t, steps = _lone_time(naming, source)
        if t is None:
            raise _not_found(naming, source, "t")
    if vectors and (t is None or isinstance(t, Table)):
        time = Column("t", t.raveled(), 0) if t else None
        path = naming.path([source.gathered()]) if naming.problem.trajectory.path else {}
        return [Columns(time, vectors, s, path) for s in steps or [False]]
    if x is None:
        raise _not_found(naming, source, "x")
    u = _part(naming, source, "u") if naming.inputs else None
    if naming.inputs and u is None:
        tables = [x, source.gathered()] if isinstance(x, Table) else []
        u = next((table for table in tables if _named(naming, table, naming.inputs)), None)
        if u is None:
            raise _not_found(naming, source, "u")
    return _from_parts(naming, {"t": t, "x": x, "u": u}, steps)


def _from_container(naming: Naming, source: Container) -> Found:
    named, keys = naming.problem.trajectory.arrays, source.keys
    if len(keys) == 1 and (not named or isinstance(source.entries[keys[0]], Table)):
        return _from_one(naming, source.get(keys[0]))
    if named:
        return _from_arrays(naming, source)
    try:
        return _whole_table(naming, source) or _from_arrays(naming, source)
    except _Ambiguous:
        raise
    except InputError:
        if pieces := pieces_in_arrays(naming, source):
            return pieces
        # What was saved as columns is best described, and perhaps read, as a table.
        tables = {k: t for k in source.keys if isinstance(t := source.entries[k], Table)}
        tables[""] = source.gathered()
        readings = {}
        for key, table in tables.items():
            with suppress(InputError):
                readings[key] = _from_one(naming, table) if table.values.size else []
        if len(keys := [key for key in readings if readings[key]]) > 1:
            raise _ambiguous(naming, source, keys, "sheet") from None
        if keys:
            return readings[keys[0]]
        best = max(tables.values(), key=lambda t: _named(naming, t, naming.states))
        if _named(naming, best, naming.states):
            return _from_one(naming, best)
        raise


def locate(problem: Problem) -> Found:
    naming, options = Naming(problem), problem.trajectory
    parts: dict[str, Part] = {}
    with ExitStack() as stack:
        if options.file is not None:
            return _from_container(naming, open_container(naming, "file", options.file, stack))
        for part, path in options.files.items():
            source = open_container(naming, f"files.{part}", path, stack)
            one = len(source.keys) == 1
            parts[part] = source.get(*source.keys) if one else _part(naming, source, part)
            if parts[part] is None and not (part == "t" and naming.timed):
                raise _not_found(naming, source, part)
    if "x" not in parts or (naming.inputs and "u" not in parts):
        raise naming.error(
            "file", "there is no trajectory. Give trajectory.file, or trajectory.files."
        )
    return _from_parts(naming, parts)
