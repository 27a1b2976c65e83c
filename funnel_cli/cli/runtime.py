"""Settings of the whole process that suit one command's short life. The Python API changes none."""

import ctypes
import gc
import os
import sys

from funnel_cli.support.child import BLAS_THREADS

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
LARGEST_REUSED = 32 << 20  # bytes: the most that glibc allows


def tune() -> None:
    for variable in BLAS_THREADS:  # on small matrices, threads cost more than they save
        os.environ.setdefault(variable, "1")
    gc.set_threshold(50_000)  # importing SymPy and SciPy makes many objects, and no garbage
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        # Otherwise each of NumPy's large temporaries is mapped, faulted in and returned.
        mallopt(M_MMAP_THRESHOLD, LARGEST_REUSED)
        mallopt(M_TRIM_THRESHOLD, 8 * LARGEST_REUSED)
