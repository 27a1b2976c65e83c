"""Calls of kernels, recorded once and played in every iteration with no Python in between."""

import ctypes
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from funnel_cli.solvers.compiled.language import Value
from funnel_cli.solvers.compiled.machine import Kernel, player
from funnel_cli.solvers.compiled.vectors import Integers
from funnel_cli.support.arrays import Array

MOST_ARGUMENTS = 4


class Workspace:
    """What the tapes of one thread share."""

    def __init__(self, length: int) -> None:
        # While recording, these stand for the vectors that a tape will be played on.
        self.arguments = [np.empty(length) for _ in range(MOST_ARGUMENTS)]
        self._scratch = np.empty(0)

    def scratch(self, *shapes: tuple[int, ...]) -> list[Array]:
        """Arrays that do not overlap each other, but do overlap those of every earlier request."""
        sizes = [-(-math.prod(shape) // 8) * 8 for shape in shapes]  # whole cache lines
        if sum(sizes) > len(self._scratch):
            fresh = np.empty(sum(sizes) * 5 // 4 + 8)
            self._scratch = fresh[-fresh.ctypes.data // 8 % 8 :]
        found: list[Array] = []
        start = 0
        for shape, size in zip(shapes, sizes, strict=True):
            found.append(self._scratch[start : start + math.prod(shape)].reshape(shape))
            start += size
        return found


class Tape:
    def __init__(self, workspace: Workspace) -> None:
        self.arguments, self.scratch = workspace.arguments, workspace.scratch
        self._bases = {id(a): (k + 2, a.ctypes.data) for k, a in enumerate(self.arguments)}
        self._calls: list[int] = []
        self._lists: list[int] = []
        # By id: each array, kept alive since the calls hold only addresses, and its base and bytes.
        self._arrays: dict[int, tuple[np.ndarray, tuple[int, int]]] = {}
        # The bases are zero, the lists, and then the vectors.
        self._addresses = (ctypes.c_int64 * (2 + MOST_ARGUMENTS))()
        self._needed = 0

    def add(self, kernel: Kernel, *arguments: Any) -> None:
        """An array stands for the address of its first entry, and so does a list of integers."""
        calls = self._calls
        calls.append(kernel.number)
        for kind, argument in zip(kernel.parameters, arguments, strict=True):
            if kind is Value:
                calls.append(argument)
            elif isinstance(argument, list):
                calls += 1, 8 * len(self._lists)
                self._lists += argument
            else:
                calls += (self._arrays.get(id(argument)) or self._placed(argument, kind))[1]

    def _placed(self, array: np.ndarray, kind: type) -> tuple[np.ndarray, tuple[int, int]]:
        if kind is Integers:
            array = np.ascontiguousarray(array, np.int64)
        else:
            assert array.dtype == np.float64
        base, start = self._bases.get(id(array if array.base is None else array.base), (0, 0))
        self._needed = max(self._needed, base - 1)
        self._arrays[id(array)] = entry = array, (base, array.ctypes.data - start)
        return entry

    @cached_property
    def _play(self) -> Callable[[], None]:
        self._table = table = np.array(self._calls + self._lists, np.int64)
        self._addresses[1] = table.ctypes.data + 8 * len(self._calls)
        return partial(player(), table.ctypes.data, len(self._calls), self._addresses)

    def __call__(self, *vectors: Array) -> None:
        """Make the calls, on these vectors in place of `arguments`."""
        assert len(vectors) >= self._needed
        for k, vector in enumerate(vectors):
            assert vector.shape == self.arguments[k].shape and vector.dtype == np.float64
            # This refuses what is not contiguous.
            start = (ctypes.c_char * 0).from_buffer(vector)  # type: ignore[arg-type, unused-ignore]
            self._addresses[k + 2] = ctypes.addressof(start)
        self._play()
