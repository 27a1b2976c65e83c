"""HDF5 files, with the ways in which MATLAB 7.3, Julia's JLD2 and pandas use them."""

import posixpath
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from typing import IO, Any

import h5py
import numpy as np
from scipy.sparse import csc_array

from funnel_cli.errors import InputError
from funnel_cli.support.hdf5 import check_string_heaps
from funnel_cli.trajectory.files.formats.cells import as_table, side_by_side, text_of, with_units
from funnel_cli.trajectory.files.formats.matlab import dense
from funnel_cli.trajectory.files.formats.trees import stacked
from funnel_cli.trajectory.files.tables import (
    MAX_ARRAYS,
    MAX_DEPTH,
    MAX_ROWS,
    Contents,
    Entry,
    Table,
    require_few,
    require_small,
)

# An object of an odd kind beside the trajectory does not make the file unreadable.
_UNREADABLE = (InputError, AttributeError, LookupError, OSError, TypeError, ValueError)

Found = Iterator[tuple[str, Entry]]


def _require_filters(name: str, dataset: h5py.Dataset) -> None:
    settings = dataset.id.get_create_plist()
    for code, _, _, title in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            import hdf5plugin  # noqa: F401  (registers Blosc, LZ4, Zstandard and others)
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{name}: {dataset.name} is compressed with the filter {code} "
                f"({text_of(title)[:40]!r}), which is not known. Save it with gzip or none."
            )


class _Walk:
    """Follows groups and references inside one file. No link out of the file is opened."""

    def __init__(self, name: str, file: h5py.File) -> None:
        self.name, self.file = name, file
        self.visits = 0
        self.paths: dict[Any, str] = {}  # where each group and dataset was first met
        self.aliases: dict[str, str] = {}  # soft links and further hard links, to their targets

    def read(self, dataset: h5py.Dataset) -> np.ndarray:
        if dataset.is_virtual or dataset.external:
            raise InputError(
                f"{self.name}: {dataset.name} is stored in another file. Give that file instead."
            )
        for shape in (dataset.shape, dataset.chunks):  # a chunk is inflated whole
            require_small(self.name, shape or (), dataset.dtype.itemsize)
        _require_filters(self.name, dataset)
        values = np.asarray(dataset[()])
        for key in dataset.attrs.keys() & {"units", "unit", "Units", "Unit"}:
            values = with_units(values, dataset.attrs[key])
        return values.T if "MATLAB_class" in dataset.attrs else values  # stored column by column

    def _sparse(self, group: h5py.Group) -> np.ndarray:
        starts, rows = self.read(self._child(group, "jc")), int(group.attrs["MATLAB_sparse"])
        data, at = (
            self.read(self._child(group, key)) if key in group else np.empty(0, int)
            for key in ("data", "ir")
        )
        return dense(self.name, csc_array((data, at, starts), shape=(rows, len(starts) - 1)))

    def _child(self, group: h5py.Group, key: str) -> Any:
        return group[key] if isinstance(group.get(key, getlink=True), h5py.HardLink) else None

    def _frame(self, key: str, group: h5py.Group) -> Table:
        """pandas' fixed format: the columns of each type in a block."""
        name = f"{self.name} ({key})"
        columns = {"index": as_table(name, self.read(self._child(group, "axis1")))}
        for k in range(int(group.attrs["nblocks"])):
            labels, block = (self._child(group, f"block{k}_{p}") for p in ("items", "values"))
            if block.dtype.kind in "iuf":  # the others are pickled
                for label, values in zip(self.read(labels), self.read(block).T, strict=True):
                    columns[text_of(label)] = as_table(name, values)
                require_small(name, (len(block), len(columns)))
        return side_by_side(name, columns)

    def _vectors(self, key: str, references: np.ndarray) -> np.ndarray:
        first = self.file[references[0]]
        require_few(self.name, len(references), MAX_ROWS, "rows")
        require_small(self.name, (len(references), *first.shape))
        items = []
        for dataset in (self.file[reference] for reference in references):
            require_small(self.name, (len(references), dataset.size))
            items.append(self.read(dataset))
        return stacked(self.name, key, items)

    def group(self, key: str, group: h5py.Group, depth: int) -> Found:
        if "MATLAB_sparse" in group.attrs:
            yield key, partial(self._sparse, group)
        else:
            if "nblocks" in group.attrs:
                with suppress(*_UNREADABLE):
                    yield key, self._frame(key, group)
            for label in group:
                if self.visits > MAX_ARRAYS:
                    return
                if not label.startswith("#") and label != "_types":  # MATLAB's and Julia's own
                    yield from self._link(posixpath.join(key, label), group, label, depth + 1)

    def _link(self, key: str, group: h5py.Group, label: str, depth: int) -> Found:
        self.visits += 1
        link = group.get(label, getlink=True)
        if isinstance(link, h5py.SoftLink):
            target = posixpath.join("/", posixpath.dirname(key), link.path)
            self.aliases[key] = posixpath.normpath(target).lstrip("/")
        elif isinstance(link, h5py.ExternalLink):
            yield key, partial(self._outside, key)
        elif (first := self.paths.setdefault(group[label].id, key)) != key:
            self.aliases[key] = first
        else:
            yield from self._item(key, group[label], depth)

    def _outside(self, key: str) -> np.ndarray:
        raise InputError(f"{self.name}: /{key} is stored in another file. Give that file instead.")

    def _item(self, key: str, item: Any, depth: int) -> Found:
        self.visits += 1
        if depth > MAX_DEPTH or self.visits > 2 * MAX_ARRAYS:
            return
        if isinstance(item, h5py.Group):
            yield from self.group(key, item, depth)
        elif isinstance(item, h5py.Dataset) and _is_readable(item):
            kind = item.dtype
            nested = h5py.check_ref_dtype(kind) or (kind.names and kind.hasobject)
            if (nested and item.size <= MAX_ROWS) or (kind.names and item.shape == ()):
                with suppress(*_UNREADABLE):
                    yield from self._value(key, self.read(item), depth)
            else:
                yield key, partial(self.read, item)

    def _value(self, key: str, value: Any, depth: int) -> Found:
        """JLD2 writes a struct as a compound, and whatever is not plain numbers as a reference."""
        value = np.asarray(value)
        fields = value.dtype.names or ()
        if fields == ("first", "second"):  # the pairs of a Dict
            for pair in value.ravel()[:MAX_ARRAYS]:
                yield from self._value(f"{key}/{self._key(pair['first'])}", pair["second"], depth)
        elif fields:
            for field in fields:
                inner = key if field == "kvvec" else f"{key}/{field}"
                yield from self._value(inner, value[field], depth)
        elif value.size and isinstance(value.flat[0], h5py.Reference):
            yield from self._references(key, value.ravel(), depth)
        else:
            yield key, partial(np.asarray, value)

    def _key(self, value: Any) -> str:
        return text_of(
            self.read(self.file[value])[()] if isinstance(value, h5py.Reference) else value
        )

    def _references(self, key: str, references: np.ndarray, depth: int) -> Found:
        first = self.file[references[0]] if references[0] else None
        kind = first.dtype if isinstance(first, h5py.Dataset) and _is_readable(first) else None
        if len(references) > 1 and kind is not None and kind.kind in "iuf":
            yield key, partial(self._vectors, key, references)
            return
        alone = len(references) == 1 or (kind is not None and kind.names == ("first", "second"))
        for k, reference in enumerate(references):
            if reference and self.visits <= MAX_ARRAYS:
                inner = key if alone else f"{key}/{k}"
                yield from self._item(inner, self.file[reference], depth + 1)


def _is_readable(dataset: h5py.Dataset) -> bool:
    """Julia has types that NumPy lacks, and values with no content."""
    try:
        return dataset.shape is not None and dataset.dtype.itemsize > 0
    except (TypeError, ValueError):
        return False


def open_hdf5(name: str, stream: IO[bytes], stack: ExitStack) -> Contents:
    file = stack.enter_context(h5py.File(stream, "r"))
    check_string_heaps(stream)
    walk = _Walk(name, file)
    found = dict(walk.group("", file, 0))
    for _ in range(3):  # a link may lead to a link
        for alias, target in list(walk.aliases.items())[:100]:
            inside = [k for k in found if f"{k}/".startswith(f"{target}/")][
                : MAX_ARRAYS - len(found)
            ]
            found |= {alias + k[len(target) :]: found[k] for k in inside if len(found) < MAX_ARRAYS}
    return found
