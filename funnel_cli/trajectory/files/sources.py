"""One trajectory file, as a table or a set of named arrays."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.support.text import decode
from funnel_cli.trajectory.files.containers import Arrays, open_arrays
from funnel_cli.trajectory.files.delimited import parse_table
from funnel_cli.trajectory.files.tables import MAX_FILE_BYTES, Table, listing, matches, quoted

_JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{])')


@dataclass(frozen=True, eq=False)
class Container:
    path: Path
    arrays: Arrays

    @property
    def contents(self) -> str:
        return f"{self.path} holds {listing(list(self.arrays)) or 'no arrays'}"

    def find(self, name: str) -> list[str]:
        """The arrays with this path, or else with this as the last part of their path."""
        paths = list(self.arrays)
        found = matches(name, paths) or matches(name.strip("/").replace(".", "/"), paths)
        found = found or matches(name, [path.rpartition("/")[2] for path in paths])
        return [paths[i] for i in found]

    def table(self, key: str) -> Table:
        name = f"{self.path} (array {quoted(key)})" if len(self.arrays) > 1 else str(self.path)
        array = self.arrays[key]()
        fields = array.dtype.names or ()
        labels = tuple(k for k in fields if array.dtype[k].kind in "iuf")
        if labels:
            array = np.column_stack([array[label].ravel() for label in labels])
        if array.dtype.kind not in "iuf":
            raise InputError(f"{name}: this does not hold real numbers. Save a numeric array.")
        values = array.squeeze() if array.ndim > 2 else array
        if values.ndim > 2 or values.size == 0:
            raise InputError(
                f"{name}: the shape is {array.shape}. Save one trajectory, as a vector or as a "
                "matrix of samples by signals."
            )
        return Table(name, values.astype(float).reshape(len(np.atleast_1d(values)), -1), labels)


def open_source(
    problem: Problem, key: str, path: Path, names: Sequence[str], stack: ExitStack
) -> Table | Container:
    """The file that `key` gives. A text file's header is recognised by `names`."""
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise problem.source.error(
                key, f"{key}: {path} {cause}. Paths are relative to the problem file."
            )
        arrays = open_arrays(path, stack)
        if arrays is not None:
            return Container(path, arrays)
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path}: the file is larger than {MAX_FILE_BYTES >> 20} MiB. Keep only the rows "
                "and columns that the trajectory needs."
            )
        data = path.read_bytes()
    except OSError as error:
        raise problem.source.error(
            key, f"{key}: {path} cannot be read ({error.strerror}). Check its permissions."
        ) from error
    text = decode(data, str(path))
    if _JSON.match(text):
        raise InputError(
            f"{path}: this looks like JSON, which is not read. Save the trajectory as CSV, NPZ, "
            "MAT or HDF5."
        )
    return parse_table(text, str(path), names)
