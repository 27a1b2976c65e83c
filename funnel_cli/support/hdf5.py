"""Reading an HDF5 file that anyone may have written: nothing outside it, and nothing huge."""

import io
import mmap
import struct
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.support.arrays import Array

MAX_BYTES = 2**29  # of all that is read from one file, uncompressed
MAX_OBJECTS = 10_000

_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_REMEDY = "Copy the file again, or make a new one with `funnel synth`."
# h5py maps the library's complaints about a damaged file onto all of these.
_DAMAGE = (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError, SystemError)


class Reader:
    """Typed access to datasets and root attributes. Whatever is amiss is an InputError."""

    def __init__(self, file: h5py.File, name: str) -> None:
        self.name = name
        self._file = file
        self._allowance = MAX_BYTES
        self._objects = 0
        if cause := file.visititems_links(self._objection):
            raise self.error(cause)

    def _objection(self, key: str, link: object) -> str | None:
        """Returned rather than raised, since h5py cannot pass an exception out of its walk."""
        self._objects += 1
        if self._objects > MAX_OBJECTS:
            return f"it holds more than {MAX_OBJECTS} objects, which no result does"
        if isinstance(link, h5py.ExternalLink):
            return f"/{key} links to another file, but a result must stand alone"
        return None

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}. {_REMEDY}")

    def __contains__(self, key: str) -> bool:
        return key in self._file

    def datasets(self, group: str) -> list[str]:
        """The names of the datasets under a group, relative to it; none if it is absent."""
        names: list[str] = []
        if isinstance(found := self._file.get(group), h5py.Group):
            found.visit(names.append)
        return [name for name in names if isinstance(self._file[group][name], h5py.Dataset)]

    def _read(self, key: str) -> Any:
        dataset = self._file.get(key)
        if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
            raise self.error(f"the dataset /{key} is missing")
        if dataset.is_virtual or dataset.external:
            raise self.error(f"/{key} is stored in another file, but a result must stand alone")
        self._check_type(dataset.dtype, f"/{key}")
        count = np.prod(dataset.shape, dtype=float)
        self._allowance -= count * max(dataset.dtype.itemsize, 8)
        if self._allowance < 0:
            raise self.error(
                f"/{key} has shape {dataset.shape}, which takes the file past the limit of "
                f"{MAX_BYTES >> 20} MiB"
            )
        return dataset[()]

    def _attribute(self, key: str) -> Any:
        self._check_type(self._file.attrs.get_id(key).dtype, f"the attribute {key}")
        return self._file.attrs[key]

    def _check_type(self, dtype: np.dtype, what: str) -> None:
        """Before any data is read: libhdf5 can crash converting a damaged type."""
        if dtype.kind not in "biuf" and h5py.check_string_dtype(dtype) is None:
            raise self.error(f"{what} holds neither real numbers nor text")

    def numbers(self, key: str) -> np.ndarray:
        """A dataset of real numbers, integers or booleans, in its own type."""
        values = np.asarray(self._read(key))
        if values.dtype.kind not in "biuf":
            raise self.error(f"/{key} does not hold real numbers")
        return values

    def floats(self, key: str, **axes: int | None) -> Array:
        """A dataset with these axes, each of the given length or, for None, of any but zero."""
        values = self.numbers(key)
        if len(axes) == 1 and values.ndim == 2 and 1 in values.shape:
            values = values.ravel()  # MATLAB has only matrices
        if values.ndim != len(axes) or not all(
            size > 0 and wanted in (None, size)
            for size, wanted in zip(values.shape, axes.values(), strict=True)
        ):
            layout = ", ".join(axis if n is None else f"{axis}={n}" for axis, n in axes.items())
            raise self.error(f"/{key} has shape {values.shape}, but must have shape ({layout})")
        return values.astype(float)

    def precision(self, *keys: str) -> float:
        """The relative rounding of the most coarsely stored of these datasets."""
        types = [self._file[key].dtype for key in keys if key in self]
        return float(max(np.finfo(t if t.kind == "f" else float).eps for t in types))

    def strings(self, key: str) -> list[str]:
        return self._decode(self._read(key), f"/{key}")

    def text(self, key: str) -> str:
        return self._single(self.strings(key), f"/{key}")

    def has_attribute(self, key: str) -> bool:
        return key in self._file.attrs

    def strings_attribute(self, key: str) -> list[str]:
        return self._decode(self._attribute(key), f"the attribute {key}")

    def array_attribute(self, key: str) -> np.ndarray:
        return np.ravel(self._attribute(key))

    def text_attribute(self, key: str, default: str) -> str:
        if not self.has_attribute(key):
            return default
        return self._single(self.strings_attribute(key), f"the attribute {key}")

    def number_attribute(self, key: str, default: float) -> float:
        value = np.asarray(self._attribute(key) if self.has_attribute(key) else default)
        if value.size != 1 or value.dtype.kind not in "iuf":
            raise self.error(f"the attribute {key} is not a number")
        return float(value.item())

    def _single(self, strings: list[str], what: str) -> str:
        if len(strings) > 1:
            raise self.error(f"{what} holds {len(strings)} strings, but must hold one")
        return "".join(strings)

    def _decode(self, value: Any, what: str) -> list[str]:
        """Fixed or variable length, bytes or text, scalar or array: writers differ."""
        if isinstance(value, h5py.Empty):
            return []
        items = np.asarray(value, dtype=object).ravel()
        if not all(isinstance(item, str | bytes) for item in items):
            raise self.error(f"{what} is not text")
        return [s.decode("utf-8", "replace") if isinstance(s, bytes) else str(s) for s in items]


def check_string_heaps(stream: IO[bytes]) -> None:
    """Raises ValueError on a zeroed stretch of a global heap, where libhdf5 would loop forever.

    A crash or an unfinished download leaves such stretches. A heap is a 16-byte header ending in
    its size, then objects whose 16-byte headers hold an index (0 for free space) and a size.
    """
    with (
        nullcontext(stream.getvalue())
        if isinstance(stream, io.BytesIO)
        else mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    ) as data:
        start = -1
        while 0 <= (start := data.find(_HEAP_SIGNATURE, start + 1)) <= len(data) - 16:
            end = min(start + struct.unpack_from("<8xQ", data, start)[0], len(data))
            position = start + 16
            while position + 16 <= end:
                index, size = struct.unpack_from("<H6xQ", data, position)
                if index == size == 0:
                    raise ValueError("a global heap holds free space of no size")
                position += 16 + -(-size // 8) * 8 if index else size


@contextmanager
def reading(path: Path) -> Iterator[Reader]:
    if not path.is_file():
        cause = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path}: {cause}. Give a result that `funnel synth` wrote.")
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the file's permissions.") from error
    try:
        # Through a Python stream HDF5 takes no lock, which network drives often refuse.
        with stream, h5py.File(stream, "r") as file:
            check_string_heaps(stream)
            yield Reader(file, str(path))
    except _DAMAGE as error:
        if not h5py.is_hdf5(path):
            raise InputError(
                f"{path}: this is not an HDF5 file. Give a result that `funnel synth` wrote."
            ) from error
        raise InputError(f"{path}: the HDF5 file is truncated or damaged. {_REMEDY}") from error
