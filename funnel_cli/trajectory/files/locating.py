"""Which file, and which array in it, holds the times, the states and the inputs."""

from collections.abc import Sequence
from contextlib import ExitStack

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.trajectory.files.columns import Columns, Naming, from_parts, from_table
from funnel_cli.trajectory.files.sources import Container, open_source
from funnel_cli.trajectory.files.tables import Column, Table, listing, quoted

# What optimisers call their arrays.
_USUAL = {
    "x": ("x", "states", "state", "xs", "x_nom", "x_opt", "x_traj"),
    "u": ("u", "inputs", "input", "controls", "control", "us", "u_nom", "u_opt", "u_traj"),
}
# Tried after t, x or u only where no usual name is there: x_ref may also sit beside x.
_ENDINGS = ("_opt", "_traj", "_ref", "_star", "_sol", "_bar", "bar", "out")
_CONTENT = {"t": "times", "x": "states", "u": "inputs"}


def _array(naming: Naming, source: Container, key: str, names: Sequence[str]) -> Table | None:
    """The one array that has one of these names."""
    found = list(dict.fromkeys(path for name in names for path in source.find(name)))
    if len(found) > 1 and found[0] != names[0]:
        raise naming.error(
            key,
            f"{source.path} is ambiguous: each of {listing(found)} could be the one to read. "
            f"Choose with trajectory.{key}.",
        )
    return source.table(found[0]) if found else None


def _not_found(naming: Naming, source: Container, part: str) -> InputError:
    given = naming.problem.trajectory.arrays.get(part)
    cause = (
        f"no array {quoted(given)}" if given else f"it is not clear which has the {_CONTENT[part]}"
    )
    remedy = f"Name one in trajectory.arrays.{part}"
    if part == "t" and not given:
        remedy += ", or give trajectory.dt or trajectory.duration"
    return naming.error(f"arrays.{part}", f"{source.contents}, but {cause}. {remedy}.")


def _part(naming: Naming, source: Container, part: str) -> Table | None:
    given = naming.problem.trajectory.arrays.get(part)
    usual = naming.spellings(None) if part == "t" else _USUAL[part]
    table = _array(naming, source, f"arrays.{part}", [given] if given else usual)
    if part == "t" and not given and table is not None and table.values.size == 1:
        table = None  # T is often the duration or the number of steps
    if table is None and not given and not (part == "t" and naming.timed):
        table = _array(naming, source, f"arrays.{part}", [part + end for end in _ENDINGS])
    if table is None and (given or part != "t" or not naming.timed):
        raise _not_found(naming, source, part)
    return table


def _vector(signal: str, table: Table) -> Column:
    return Column(signal, Table(table.name, table.values.reshape(-1, 1)), 0)


def _vectors(naming: Naming, source: Container) -> list[Column] | None:
    """The states and the inputs, if each has a vector of its own."""
    if not all(source.find(naming.spellings(signal)[0]) for signal in naming.signals):
        return None
    found = []
    for signal in naming.signals:
        table = _array(naming, source, f"columns.{signal}", naming.spellings(signal))
        if table is None or min(table.values.shape) > 1:
            return None
        found.append(_vector(signal, table))
    return found


def _from_container(naming: Naming, source: Container) -> Columns:
    named, nx = naming.problem.trajectory.arrays, naming.problem.nx
    if len(source.arrays) == 1 and not named:
        return from_table(naming, source.table(*source.arrays))
    vectors = None if "x" in named or "u" in named else _vectors(naming, source)
    t = _part(naming, source, "t")
    if vectors:
        return Columns(_vector("t", t) if t else None, vectors[:nx], vectors[nx:])
    x, u = _part(naming, source, "x"), _part(naming, source, "u")
    assert x is not None and u is not None
    return from_parts(naming, t, x, u)


def locate_columns(problem: Problem) -> Columns:
    naming, options = Naming(problem), problem.trajectory
    names = [name for signal in (None, *naming.signals) for name in naming.spellings(signal)]
    parts: dict[str, Table | None] = {}
    with ExitStack() as stack:
        if options.file is not None:
            source = open_source(problem, "trajectory.file", options.file, names, stack)
            if isinstance(source, Container):
                return _from_container(naming, source)
            return from_table(naming, source)
        for part, path in options.files.items():
            source = open_source(problem, f"trajectory.files.{part}", path, names, stack)
            if isinstance(source, Table):
                parts[part] = source
            elif len(source.arrays) == 1:
                parts[part] = source.table(*source.arrays)
            else:
                parts[part] = _part(naming, source, part)
    x, u = parts.get("x"), parts.get("u")
    if x is None or u is None:
        raise naming.error(
            "file", "there is no trajectory. Give trajectory.file, or trajectory.files."
        )
    return from_parts(naming, parts.get("t"), x, u)
