"""NumPy files, with nothing unpickled and nothing huge read."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import IO

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.trajectory.files.tables import require_small

SAVE_NUMBERS = "Save plain numeric arrays, as numpy.savez(file, t=t, x=x, u=u) does."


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
