"""Named arrays from NumPy, MATLAB and HDF5 files, with nothing unpickled and nothing huge read."""

import math
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.trajectory.files.tables import MAX_VALUES

# By name, with "/" between the levels of groups and structs. An array is read when it is called.
Arrays = dict[str, Callable[[], np.ndarray]]

_MAX_BYTES = 2**28  # of a MATLAB file, uncompressed
_MAX_ARRAYS = 10_000
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SAVE_NUMBERS = "Save plain numeric arrays, as numpy.savez(file, t=t, x=x, u=u) does."


def _require_small(name: str, shape: tuple[int, ...], itemsize: int) -> None:
    if math.prod(shape) * max(itemsize, 8) > 8 * MAX_VALUES:
        raise InputError(
            f"{name}: an array of shape {shape} is beyond the limit of {MAX_VALUES:,} values. "
            "Save the trajectory with fewer samples."
        )


def _read_npy(name: str, opener: Callable[[], IO[bytes]]) -> np.ndarray:
    npy = np.lib.format
    with opener() as stream:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        if dtype.hasobject:
            raise InputError(
                f"{name}: the array holds pickled Python objects, which are never loaded because "
                f"they can run code. {_SAVE_NUMBERS}"
            )
        _require_small(name, shape, dtype.itemsize)
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def _npy(path: Path, stack: ExitStack) -> Arrays:
    return {path.stem: partial(_read_npy, str(path), lambda: path.open("rb"))}


def _npz(path: Path, stack: ExitStack) -> Arrays:
    archive = stack.enter_context(zipfile.ZipFile(path))
    members = [member for member in archive.namelist() if member.endswith(".npy")]
    if not members:
        raise InputError(
            f"{path}: this archive holds no NumPy arrays. If it is a spreadsheet, save it as CSV."
        )
    return {m[:-4]: partial(_read_npy, str(path), partial(archive.open, m)) for m in members}


def _hdf5(path: Path, stack: ExitStack) -> Arrays:
    import h5py

    file = stack.enter_context(h5py.File(stack.enter_context(path.open("rb")), "r"))
    arrays: Arrays = {}

    def read(dataset: Any) -> np.ndarray:
        if dataset.is_virtual or dataset.external:
            raise InputError(
                f"{path}: {dataset.name} is stored in another file. Give that file instead."
            )
        _require_small(str(path), dataset.shape or (), dataset.dtype.itemsize)
        values = np.asarray(dataset[()])
        return values.T if "MATLAB_class" in dataset.attrs else values  # stored column by column

    def visit(name: str, item: Any) -> bool | None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):  # MATLAB's bookkeeping
            arrays[name] = partial(read, item)
        return True if len(arrays) >= _MAX_ARRAYS else None

    file.visititems(visit)  # follows no link out of the file
    return arrays


def _require_small_inflated(path: Path) -> None:
    """SciPy inflates each compressed variable whole, so count the bytes first."""
    too_large = InputError(
        f"{path}: the variables take more than {_MAX_BYTES >> 20} MiB. Save only the trajectory."
    )
    if path.stat().st_size > _MAX_BYTES:
        raise too_large
    data = memoryview(path.read_bytes())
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


def _fields(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}/{field}", value.flat[0][field])
    else:
        yield name, value


def _mat5(path: Path, stack: ExitStack) -> Arrays:
    from scipy.io import loadmat

    _require_small_inflated(path)
    variables = loadmat(stack.enter_context(path.open("rb")))
    return {
        name: partial(np.asarray, array)
        for variable, value in variables.items()
        if not variable.startswith("__")
        for name, array in _fields(variable, value)
    }


def _format(path: Path) -> tuple[str, Callable[[Path, ExitStack], Arrays]] | None:
    """By content and only then by suffix, since files get renamed."""
    with path.open("rb") as stream:
        head = stream.read(4104)
    suffix = path.suffix.lower()
    if head.startswith(b"\x93NUMPY"):
        return "NumPy", _npy
    if head.startswith(b"PK\x03\x04"):
        return "NumPy", _npz
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "HDF5", _hdf5
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or (suffix == ".mat" and b"\0" in head[:4]):
        return "MATLAB", _mat5
    if suffix in (".pkl", ".pickle") or (head[:1] == b"\x80" and head[1:2] <= b"\x05"):
        raise InputError(
            f"{path}: this is a pickle, which is never loaded because it can run code. "
            f"{_SAVE_NUMBERS}"
        )
    if suffix in (".npy", ".npz", ".h5", ".hdf5") or head.startswith(b"MATLAB 5"):
        raise InputError(f"{path}: this is not a valid {suffix} file. Save or copy it again.")
    return None


@contextmanager
def _guarded(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has its own dozen ways to say "damaged"
        raise InputError(
            f"{path}: the {kind} file is truncated or damaged. Save or copy it again."
        ) from error


def open_arrays(path: Path, stack: ExitStack) -> Arrays | None:
    """The file's arrays, which can be read until the stack closes; None for a text file."""
    found = _format(path)
    if found is None:
        return None
    kind, opener = found
    with _guarded(path, kind):
        arrays = opener(path, stack)
    return {name: _guarded(path, kind)(read) for name, read in arrays.items()}
