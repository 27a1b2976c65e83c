"""One iterate out of arrays that hold an optimiser's whole history."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.trajectory.files.columns import Columns
from funnel_cli.trajectory.files.container import Stack
from funnel_cli.trajectory.files.naming import Naming
from funnel_cli.trajectory.files.tables import Table

Part = Table | Stack | None
Read = Callable[[dict[str, Table | None]], list[Columns]]


def _iterate(naming: Naming, x: Stack, axis: int) -> int:
    """The one asked for, or else the last that was filled in."""
    asked, count = naming.problem.trajectory.iterate, x.values.shape[axis]
    if asked is None:
        filled = np.nan_to_num(np.moveaxis(x.values, axis, 0)).reshape(count, -1).any(axis=1)
        return int(np.flatnonzero(filled).max(initial=0))
    if not -count <= asked < count:
        raise naming.error(
            "iterate",
            f"{x.name} has shape {x.values.shape}, so it has no iterate {asked}. Correct "
            "trajectory.iterate, which counts from 0.",
        )
    return asked % count


def _slice(key: str, part: Part, x: Stack, axis: int, k: int) -> Table | None:
    """A lone input has a matrix for its stack, and the times a matrix or one duration each."""
    count = x.values.shape[axis]
    if part is None:
        return None
    if isinstance(part, Stack):
        if part.values.shape[axis] != count:
            raise InputError(
                f"{part.name} has shape {part.values.shape} and {x.name} {x.values.shape}, so they "
                "are no stacks of the same iterates. Save one trajectory."
            )
        return Table(part.name, part.values.take(k, axis), units=part.units)
    shape, others = part.values.shape, np.delete(x.values.shape, axis)
    if key == "t" and part.values.size == count and count not in others:
        return Table(part.name, part.values.reshape(-1, 1)[[k]], units=part.units)
    if min(shape) > 1 and shape[min(axis, 1)] == count:
        return Table(
            part.name, part.values.take([k], min(axis, 1)).reshape(-1, 1), units=part.units
        )
    return part


def _along(naming: Naming, parts: dict[str, Part], axis: int, read: Read) -> Iterator[Columns]:
    x = next(part for key in "xut" if isinstance(part := parts.get(key), Stack))
    k, count = _iterate(naming, x, axis), x.values.shape[axis]
    tables = {key: _slice(key, part, x, axis, k) for key, part in parts.items()}
    unstacked = [key for key in "xu" if tables.get(key) and tables[key] is parts[key]]
    if unstacked and naming.problem.trajectory.iterate is None:
        raise naming.error(
            "iterate",
            f"{x.name}: the shape is {x.values.shape}, but {unstacked[0]} is no such stack. Save "
            "one trajectory, or choose one of the stack with trajectory.iterate.",
        )
    which = (
        f"the last of {count} iterates" if k == count - 1 else f"iterate {k} of 0 to {count - 1}"
    )
    note = f"Read {which} in {x.name}, of shape {x.values.shape}; trajectory.iterate picks another."
    return (replace(columns.noting(note), axis=axis) for columns in read(tables))


def unstacked(naming: Naming, parts: dict[str, Part], read: Read) -> list[Columns]:
    """Every reading that the shapes allow. `read` takes tables under the keys of `parts`."""
    stacks = [part for part in parts.values() if isinstance(part, Stack)]
    errors, found = [], list[Columns]()
    if all(1 in stack.values.shape for stack in stacks):
        flat = {
            key: Table(part.name, part.values.squeeze(), units=part.units)
            if isinstance(part, Stack)
            else part
            for key, part in parts.items()
        }
        if not stacks:
            return read(flat)
        with suppress(InputError):
            return read(flat)
    for axis in (0, 2, 1):
        try:
            found += _along(naming, parts, axis, read)
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found
