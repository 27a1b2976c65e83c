"""MATLAB 5 files: structs, cells and sparse arrays, checked before SciPy trusts them."""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.trajectory.files.formats.trees import stacked
from funnel_cli.trajectory.files.tables import (
    MAX_DEPTH,
    Contents,
    Entry,
    require_few,
    require_small,
)

_MAX_BYTES = 2**28  # uncompressed
_MAX_ELEMENTS = 3_000_000  # an array takes five
_MATRIX, _COMPRESSED = 14, 15
_DATA = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the other types of element
_SPARSE, _COMPLEX = 5, 0x800  # a class of array, above those that hold arrays, and a flag


def _variables(name: str, stream: IO[bytes]) -> Iterator[tuple[bytes | bytearray, str]]:
    """Each one's bytes and their order. SciPy inflates a variable whole, so count them first."""
    too_large = InputError(
        f"{name}: the variables take more than {_MAX_BYTES >> 20} MiB. Save only the trajectory."
    )
    if stream.seek(0, 2) > _MAX_BYTES:
        raise too_large
    stream.seek(0)
    head, allowance = stream.read(128), _MAX_BYTES
    order = "<" if head[126:] == b"IM" else ">"
    while b"\0" not in head[:4] and len(tag := stream.read(8)) == 8:  # version 4 has no elements
        kind, size = struct.unpack(f"{order}II", tag)
        rest = stream.read(min(size, _MAX_BYTES))
        if kind != _COMPRESSED:
            yield tag + rest, order
            continue
        inflater, inflated = zlib.decompressobj(), bytearray()
        while rest and not inflater.eof:
            inflated += inflater.decompress(rest, 2**22)
            rest = inflater.unconsumed_tail
            if len(inflated) > allowance:
                raise too_large
        allowance -= len(inflated)
        yield inflated, order


def _require_sound(name: str, data: bytes | bytearray, order: str) -> None:
    """SciPy's compiled reader crashes on an unknown type, and on nesting without end."""
    at, count, owed = 0, 0, 0  # `owed` elements of data must come before the next array
    ends: list[int] = []
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        count += 1
        require_few(name, count // 5, _MAX_ELEMENTS // 5, "arrays")
        if kind == _MATRIX and owed <= 0:
            ends = [*(end for end in ends if end > at), at + 8 + size]
            require_few(name, len(ends), 4 * MAX_DEPTH, "levels of nesting")
            if size:
                flags, _, _, length = struct.unpack_from(f"{order}4I", data, at + 16)
                form, parts = flags & 0xFF, 1 + bool(flags & _COMPLEX)
                owed = 3 + (parts + 2 * (form == _SPARSE) if 4 <= form <= 15 else 0)
                if form < 4:  # a cell or a struct is laid out before its content is read
                    shape = struct.unpack_from(f"{order}{min(length // 4, 32)}i", data, at + 32)
                    require_small(name, shape)
            at += 8
        elif kind & 0xFFFF in _DATA:
            at, owed = at + 8 + (0 if kind >> 16 else -(-size // 8) * 8), owed - 1
        elif any(data[at:]):
            raise ValueError(f"an element of type {kind}")
        else:  # padding
            break
    if owed > 0:
        raise ValueError("an array lacks its data")


def dense(name: str, matrix: Any) -> np.ndarray:
    require_small(name, matrix.shape)
    matrix = matrix.tocsc()
    matrix.check_format()  # SciPy's compiled code trusts the indices
    return np.asarray(matrix.toarray())


def _fields(name: str, key: str, value: Any) -> Iterator[tuple[str, Entry]]:
    if hasattr(value, "toarray"):
        yield key, partial(dense, name, value)
    elif not isinstance(value, np.ndarray) or key.count("/") > MAX_DEPTH:
        return
    elif value.dtype.names:  # a struct, or an array of them with one for each sample
        for field in value.dtype.names:
            yield from _fields(name, f"{key}/{field}", value[field])
    elif value.dtype.hasobject and value.size == 1:
        yield from _fields(name, key, value.flat[0])
    elif value.dtype.hasobject:  # a cell for each sample or each iterate
        yield key, partial(stacked, name, key, value.ravel())
    else:
        yield key, partial(np.asarray, value)


def open_matlab(name: str, stream: IO[bytes]) -> Contents:
    from scipy.io import loadmat

    for data, order in _variables(name, stream):
        _require_sound(name, data, order)
    stream.seek(0)
    return {
        key: entry
        for variable, value in loadmat(stream).items()
        if not variable.startswith("__")
        for key, entry in _fields(name, variable, value)
    }
