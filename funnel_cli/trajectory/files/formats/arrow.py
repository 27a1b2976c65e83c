"""Parquet and Feather files, whose sizes are judged before anything is inflated."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.trajectory.files.formats.cells import as_table, side_by_side, with_units
from funnel_cli.trajectory.files.formats.trees import stacked
from funnel_cli.trajectory.files.tables import (
    MAX_ARRAYS,
    MAX_DEPTH,
    MAX_ROWS,
    MAX_VALUES,
    Contents,
    require_few,
)

_MAX_MIB = 128  # once inflated
_FRAMES = (0x184D2204, 0xFD2FB528)  # how LZ4 and Zstandard begin


def _parquet(name: str, data: bytes) -> Any:
    import pyarrow
    from pyarrow import parquet

    meta = parquet.read_metadata(pyarrow.BufferReader(data))
    require_few(name, meta.num_rows, MAX_ROWS, "rows")
    require_few(name, meta.num_columns, MAX_ARRAYS, "columns")
    groups = map(meta.row_group, range(meta.num_row_groups))
    chunks = [group.column(j) for group in groups for j in range(meta.num_columns)]
    require_few(name, sum(chunk.num_values for chunk in chunks), MAX_VALUES, "values")
    inflated = sum(
        max(
            c.total_uncompressed_size,
            c.num_values * meta.schema.column(j % meta.num_columns).length,
        )
        for j, c in enumerate(chunks)
    )
    require_few(name, inflated / 2**20, _MAX_MIB, "MiB once inflated")
    # Left as a dictionary, a long string that is repeated in every row is held once.
    texts = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    file = parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=list(texts))
    return file.read(use_threads=False)


def _feather(name: str, data: bytes) -> Any:
    import pyarrow
    from pyarrow import feather

    # Each compressed buffer is aligned to 8 bytes, and is its inflated length and then a frame.
    words = np.frombuffer(data, "<u8", len(data) // 8)
    lengths = words[:-1][np.isin(words[1:].astype(np.uint32), _FRAMES)]
    require_few(name, lengths.sum(dtype=float) / 2**20, _MAX_MIB, "MiB once inflated")
    if data.startswith(b"\xff"):
        options = pyarrow.ipc.IpcReadOptions(use_threads=False)
        return pyarrow.ipc.open_stream(data, options=options).read_all()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the first version of the format is old
        return feather.read_table(pyarrow.BufferReader(data), use_threads=False)


def _arrays(name: str, key: str, column: Any, depth: int) -> Iterator[tuple[str, np.ndarray]]:
    """A struct gives one array for each field, and a list in each row gives a matrix."""
    from pyarrow import compute, types

    require_few(name, depth, MAX_DEPTH, "levels of nesting")
    require_few(name, len(column), MAX_VALUES, "values")
    kind = column.type
    if types.is_struct(kind):
        for field, child in zip(kind, column.flatten(), strict=True):
            yield from _arrays(name, f"{key}/{field.name}", child, depth + 1)
    elif types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        require_few(name, len(column), MAX_ROWS, "rows")
        ends = np.cumsum(compute.list_value_length(column).fill_null(0).to_numpy())
        for inner, values in _arrays(name, key, column.flatten(), depth + 1):
            try:
                yield inner, stacked(name, inner, np.split(values, ends[:-1]))
            except InputError:  # a column that is no matrix may well be one that is not needed
                continue
    elif types.is_dictionary(kind):
        for _, values in _arrays(name, key, column.dictionary, depth + 1):
            picks = column.indices.cast("int64").fill_null(len(values)).to_numpy()
            yield key, np.append(values.astype(object), [""])[picks]
    elif types.is_decimal(kind) or types.is_time(kind):
        yield key, np.array(column.cast("string").to_pylist(), dtype=object)
    elif not types.is_nested(kind):
        yield key, column.to_numpy(zero_copy_only=False)


def _unit(field: Any) -> bytes | None:
    notes = field.metadata or {}
    return notes.get(b"unit") or notes.get(b"units") or None


def open_arrow(name: str, stream: IO[bytes]) -> Contents:
    try:
        import pyarrow  # noqa: F401
    except ImportError:  # it is large, so it may have been left out
        raise InputError(
            f"{name}: Parquet and Feather files need pyarrow. Install it with "
            "`pip install pyarrow`, or save the table as CSV."
        ) from None
    data = stream.read()
    table = (_parquet if data.startswith(b"PAR1") else _feather)(name, data)
    table.validate(full=True)
    require_few(name, table.num_rows, MAX_ROWS, "rows")
    require_few(name, table.num_rows * table.num_columns, MAX_VALUES, "values")
    arrays = {
        key: with_units(array, _unit(field))
        for field, column in zip(table.schema, table.columns, strict=True)
        for key, array in _arrays(name, field.name, column.combine_chunks(), 0)
        if array.size
    }
    if arrays and all(array.ndim == 1 for array in arrays.values()):
        return {"": side_by_side(name, {k: as_table(name, a) for k, a in arrays.items()})}
    return {key: partial(np.asarray, array) for key, array in arrays.items()}
