"""Strict JSON from values that may hold arrays, paths, NaN or infinity."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any


def plain(value: Any) -> Any:
    """The same data in JSON's own types. NaN and infinity, which JSON lacks, become None."""
    if hasattr(value, "tolist"):  # NumPy's arrays and scalars, without importing NumPy
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


def dumps(value: Any) -> str:
    """ASCII text, which survives any terminal or file encoding."""
    return json.dumps(plain(value), indent=2, allow_nan=False)
