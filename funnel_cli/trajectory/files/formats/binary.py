"""NumPy and MATLAB 5 files, with nothing unpickled and nothing huge read."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import IO, Any

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.trajectory.files.formats.trees import stacked
from funnel_cli.trajectory.files.tables import MAX_DEPTH, Contents, Entry, require_small

SAVE_NUMBERS = "Save plain numeric arrays, as numpy.savez(file, t=t, x=x, u=u) does."
_MAX_BYTES = 2**28  # of a MATLAB file, uncompressed


def read_npy(name: str, opener: Callable[[], AbstractContextManager[IO[bytes]]]) -> np.ndarray:
    npy = np.lib.format
    with opener() as stream:
        stream.seek(0)
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise InputError(
                f"{name}: the array holds pickled Python objects, which are never loaded because "
                f"they can run code. {SAVE_NUMBERS}"
            )
        require_small(name, shape, dtype.itemsize)
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def _require_small_inflated(name: str, stream: IO[bytes]) -> None:
    """SciPy inflates each compressed variable whole, so count the bytes first."""
    too_large = InputError(
        f"{name}: the variables take more than {_MAX_BYTES >> 20} MiB. Save only the trajectory."
    )
    if stream.seek(0, 2) > _MAX_BYTES:
        raise too_large
    stream.seek(0)
    data = memoryview(stream.read())
    order: Any = "little" if data[126:128] == b"IM" else "big"
    at, allowance = 128, _MAX_BYTES
    while at + 8 <= len(data):
        kind, size = (int.from_bytes(data[i : i + 4], order) for i in (at, at + 4))
        inflater, rest = zlib.decompressobj(), bytes(data[at + 8 : at + 8 + size])
        while kind == 15 and rest and not inflater.eof:  # 15 is miCOMPRESSED
            allowance -= len(inflater.decompress(rest, 2**22))
            rest = inflater.unconsumed_tail
            if allowance < 0:
                raise too_large
        at += 8 + size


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

    _require_small_inflated(name, stream)
    stream.seek(0)
    return {
        key: entry
        for variable, value in loadmat(stream).items()
        if not variable.startswith("__")
        for key, entry in _fields(name, variable, value)
    }
