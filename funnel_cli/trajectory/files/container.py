"""One trajectory file, as a set of named tables and arrays."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.trajectory.files.formats.cells import as_table, side_by_side, with_units
from funnel_cli.trajectory.files.formats.opening import Opener
from funnel_cli.trajectory.files.naming import Naming
from funnel_cli.trajectory.files.tables import (
    MAX_ROWS,
    MAX_VALUES,
    Column,
    Contents,
    Table,
    listing,
    matches,
    quoted,
)
from funnel_cli.trajectory.files.units import parse_unit, split_label

_MOST_GATHERED = 500  # arrays


@dataclass(frozen=True, eq=False)
class Stack:
    """An array with three axes, one of which may count an optimiser's iterates."""

    name: str
    values: np.ndarray
    units: tuple[str, ...]


def _numbers(records: np.ndarray) -> Iterator[np.ndarray]:
    """The fields of a static vector or a tuple, which Julia nests and numbers."""
    for name in records.dtype.names or ():
        yield from _numbers(records[name]) if records.dtype[name].names else [records[name]]


def _of_records(name: str, records: np.ndarray) -> Table:
    fields = records.dtype.names or ()
    if fields == ("data",) or all(map(str.isdecimal, fields)):
        columns = [column.reshape(records.size, -1) for column in _numbers(records)]
        return _of_array(name, np.hstack(columns))
    vectors = {}
    for label in (k for k in fields if records.dtype[k].base.kind in "iufMm"):
        matrix = records[label].reshape(records.size, -1)
        for j, values in enumerate(matrix.T[:_MOST_GATHERED]):
            vectors[f"{label}[{j}]" if matrix.shape[1] > 1 else label] = as_table(name, values)
    return side_by_side(name, vectors) if vectors else _of_array(name, records)


def _of_array(name: str, array: np.ndarray) -> Table:
    table = as_table(name, array)
    if table is None:
        raise InputError(f"{name}: this does not hold real numbers. Save a numeric array.")
    return table


@dataclass(frozen=True, eq=False)
class Container:
    path: Path
    entries: Contents
    _read: dict[str, Table | Stack] = field(default_factory=dict)

    @property
    def contents(self) -> str:
        return f"{self.path} holds {listing(list(self.entries)) or 'no arrays'}"

    def _distinct(self, keys: list[str]) -> list[str]:
        """One name for each array, though links may give it several."""
        return list({id(self.entries[key]): key for key in reversed(keys)}.values())[::-1]

    @property
    def keys(self) -> list[str]:
        return self._distinct(list(self.entries))

    def find(self, *names: str, loose: bool = False) -> list[str]:
        """The arrays with one of these paths, or else with it as the end of their path."""
        paths = list(self.entries)
        found = []
        for name in names:
            path = re.sub(r"\[(\d+)\]", r"/\1", name).strip("/").replace(".", "/")
            ends = ["/".join(p.split("/")[-1 - path.count("/") :]) for p in paths]
            lasts = [p.rpartition("/")[2] for p in paths]
            tries = ((name, paths), (path, paths), (name, lasts), (path, ends))
            found += next(filter(None, (matches(*pair, loose) for pair in tries)), [])
        return self._distinct(list(dict.fromkeys(paths[i] for i in found)))

    def within(self, name: str) -> "Container":
        """Only the sheet, member or group of this name."""
        for spelling in (name, name.rpartition(".")[0]):
            part = f"/{spelling.strip('/')}/".casefold()
            inside = {k: v for k, v in self.entries.items() if part in f"/{k}/".casefold()}
            if inside:
                break
        return Container(self.path, inside)

    def get(self, key: str) -> Table | Stack:
        if key not in self._read:
            self._read[key] = self._load(key)
        return self._read[key]

    def _load(self, key: str) -> Table | Stack:
        entry = self.entries[key]
        if isinstance(entry, Table):
            return entry
        name = f"{self.path} (array {quoted(key)})" if len(self.entries) > 1 else str(self.path)
        array = entry()
        unit = parse_unit(split_label(key.rpartition("/")[2])[1])
        if unit and not array.dtype.metadata and (len(self.entries) > 1 or unit.kind == "angle"):
            array = with_units(array, unit.text)
        values = array.squeeze() if array.ndim > 3 or np.squeeze(array).ndim < 2 else array
        if values.ndim > 3 or values.size == 0:
            raise InputError(
                f"{name}: the shape is {array.shape}. Save one trajectory, as a vector or as a "
                "matrix of samples by signals."
            )
        if values.dtype.names:
            return _of_records(name, values.ravel())
        if values.ndim == 3:
            flat = _of_array(name, values)
            return Stack(name, flat.values.reshape(values.shape), flat.units)
        return _of_array(name, array if array.ndim < 3 else values)

    def vector(self, key: str) -> Table | None:
        """As one column that is labelled with its name; None if it is no vector."""
        table = self.get(key)
        if not isinstance(table, Table) or min(table.values.shape) > 1:
            return None
        if table.values.size > MAX_ROWS:
            raise InputError(
                f"{table.name}: this has {table.values.size:,} samples, beyond the limit. "
                "Save fewer."
            )
        unit = Column("", table, 0).unit if table.labels else "".join(table.units[:1])
        return replace(table.raveled(), labels=(key.rpartition("/")[2],), units=(unit,))

    def gathered(self) -> Table:
        """The vectors of the commonest length side by side, as columns and records are saved."""
        vectors, size = {}, 0
        for key in self.keys[:_MOST_GATHERED]:
            with suppress(InputError):
                size += self.get(key).values.size
                if (vector := self.vector(key)) and vector.values.size > 1:
                    vectors[key] = vector
            if size > MAX_VALUES:
                break
        lengths = Counter(vector.values.size for vector in vectors.values())
        usual = max(lengths, key=lambda n: (lengths[n] + lengths[n - 1], n), default=0)
        ends = Counter(vector.labels[0] for vector in vectors.values())
        columns = {
            v.labels[0] if ends[v.labels[0]] == 1 else key.replace("/", "."): v
            for key, v in vectors.items()
            if v.values.size in (usual, usual - 1)
        }
        return side_by_side(str(self.path), columns)


def open_container(naming: Naming, key: str, path: Path, stack: ExitStack) -> Container:
    """The file that `trajectory.key` gives, which can be read until the stack closes."""
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise naming.error(
                key, f"trajectory.{key}: {path} {cause}. Paths are relative to the problem file."
            )
        stream = stack.enter_context(path.open("rb"))
        contents = Opener(naming.wanted, stack).open(str(path), stream, path)
    except OSError as error:
        raise naming.error(
            key,
            f"trajectory.{key}: {path} cannot be read ({error.strerror}). Check its permissions.",
        ) from error
    source = Container(path, {name or path.stem: entry for name, entry in contents.items()})
    sheet = naming.problem.trajectory.sheet
    if sheet is None or (key != "file" and len(source.keys) == 1):
        return source
    chosen = source.within(sheet)
    if not chosen.entries:
        raise naming.error(
            "sheet", f"{source.contents}, but no {quoted(sheet)}. Correct trajectory.sheet."
        )
    return chosen
