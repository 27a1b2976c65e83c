"""Tables and arrays in nested lists and mappings: columns, records, and pandas' layouts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.trajectory.files.formats.cells import (
    as_table,
    numbers_in,
    side_by_side,
    text_of,
    with_units,
)
from funnel_cli.trajectory.files.tables import (
    MAX_ARRAYS,
    MAX_DEPTH,
    MAX_ROWS,
    Contents,
    Entry,
    Table,
    quoted,
    require_few,
    require_small,
)


def stacked(name: str, key: str, items: Sequence[Any] | np.ndarray) -> np.ndarray:
    """Arrays of one shape along a new first axis. The first or last may be short or empty."""
    require_few(name, len(items), MAX_ROWS, "rows")
    rows = [np.squeeze(np.nan if item is None else item) for item in items]
    shape = Counter(row.shape for row in rows).most_common(1)[0][0] if rows else ()
    require_small(name, (len(rows), *shape))
    whole = np.full((len(rows), *shape), np.nan)
    for k, row in enumerate(rows):
        short = len(shape) < 2 and row.ndim < 2 and row.size <= whole[k].size
        if row.dtype.kind not in "iuf":
            raise InputError(f"{name}: item {k + 1} of {quoted(key)} is not numbers. Correct it.")
        if row.shape != shape and not (short and k in (0, len(rows) - 1)):
            raise InputError(
                f"{name}: item {k + 1} of {quoted(key or 'the list')} has {row.size} values, but "
                f"most have {whole[k].size}. Give as many in each."
            )
        whole[k : k + 1].flat[: row.size] = row.ravel()
    return whole


def _array(name: str, key: str, node: Any) -> np.ndarray:
    try:
        return np.array(node, dtype=float)
    except (ValueError, TypeError):
        cells = np.array(node, dtype=object)
    if not any(isinstance(cell, list | dict) for cell in cells.flat):
        return cells
    if cells.ndim == 0:
        raise InputError(f"{name}: {quoted(key)} mixes numbers and mappings. Save numbers.")
    return stacked(name, key, [_array(name, key, item) for item in node])


def _shape(node: Any) -> tuple[int, ...]:
    """Judged by the first items."""
    return (len(node), *_shape(node[0])) if isinstance(node, list) and node else ()


def _columns(name: str, records: list[Any]) -> dict[str, list[Any]]:
    keys = dict.fromkeys(key for record in records for key in record or ())
    require_small(name, (len(records), len(keys)))
    return {key: [record.get(key) if record else None for record in records] for key in keys}


def _is_index(node: Any) -> bool:
    """Whether this is a mapping from row numbers or times, as pandas writes by default."""
    keys = list(node)[:200] if isinstance(node, dict) else []
    return len(keys) > 1 and numbers_in(keys) == len(keys)


def _unindexed(node: dict[str, Any]) -> Any:
    """pandas' layouts `index` and `columns`, as records and as lists."""
    items = list(node.values())
    if _is_index(node):
        if all(map(_is_index, items)):  # a frame with no names
            return [list(item.values()) for item in items]
        if all(isinstance(item, dict) for item in items):
            return [{**item, "index": key} for key, item in node.items()]
        return items
    if items and all(_is_index(item) and item.keys() == items[0].keys() for item in items):
        index = sorted(items[0], key=float) if all(map(str.isdecimal, items[0])) else list(items[0])
        return {**{key: [item[i] for i in index] for key, item in node.items()}, "index": index}
    return node


def _table(name: str, key: str, labels: list[Any], rows: list[Any], index: Any = None) -> Table:
    array = _array(name, key, rows)
    if array.ndim != 2 or array.shape[1] != len(labels):
        raise InputError(
            f"{name}: {len(labels)} columns are named, but the rows have shape {array.shape}. "
            "Give one value for each name."
        )
    names = (f"{label:g}" if isinstance(label, float) else str(label) for label in labels)
    columns = dict(zip(names, array.T, strict=True))
    if _shape(index) == (len(rows),) and index != list(range(len(rows))):
        columns.setdefault("index", _array(name, key, index))
    return side_by_side(name, {label: as_table(name, c) for label, c in columns.items()})


def _walk(name: str, key: str, node: Any, depth: int) -> Iterator[tuple[str, Entry]]:
    require_few(name, depth, MAX_DEPTH, "levels of nesting")
    node = _unindexed(node) if isinstance(node, dict) else node
    if isinstance(node, list) and any(isinstance(item, dict) for item in node[:2]):
        if not all(item is None or isinstance(item, dict) for item in node):
            return
        shapes = [_shape(value) for value in (node[0] or {}).values()]
        # Whole plans are fewer than their samples, while a record's gain matrix is small.
        plans = len(node) == 1 or any(len(s) > 1 and max(s) >= len(node) for s in shapes)
        node = {str(k): item for k, item in enumerate(node)} if plans else _columns(name, node)
    if isinstance(node, dict):
        labels, rows = node.get("columns"), node.get("data")
        if len(_shape(labels)) == 1 and len(_shape(rows)) == 2:
            yield key, _table(name, key, node["columns"], node["data"], node.get("index"))
            return
        for label, item in node.items():
            yield from _walk(name, f"{key}/{label}" if key else label, item, depth + 1)
        return
    shape = _shape(node)
    require_few(name, depth + len(shape), MAX_DEPTH, "levels of nesting")
    head: list[Any] = node[0] if len(shape) == 2 and shape[0] > 1 else [None]
    if all(isinstance(label, str) for label in head) and not numbers_in(head):
        yield key, _table(name, key, head, node[1:])
    elif shape or isinstance(node, float) or (isinstance(node, str) and numbers_in([node])):
        yield key, partial(_array, name, key, node)


def _in_units(entry: Entry, units: dict[str, Any], label: str) -> Entry:
    if isinstance(entry, Table):
        return replace(entry, units=tuple(text_of(units.get(column)) for column in entry.labels))
    return lambda: with_units(entry(), units.get(label))


def tree_contents(name: str, root: Any) -> Contents:
    found = dict(islice(_walk(name, "", root, 0), MAX_ARRAYS + 1))
    require_few(name, len(found), MAX_ARRAYS, "arrays")
    units = root.get("units") if isinstance(root, dict) else None
    if not isinstance(units, dict):
        return found
    return {key: _in_units(entry, units, key.rpartition("/")[2]) for key, entry in found.items()}
