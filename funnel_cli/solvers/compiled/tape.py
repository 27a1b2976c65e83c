"""Calls of kernels, recorded once and played in every iteration with no Python in between."""

import ctypes
import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from funnel_cli.solvers.compiled.language import Value
from funnel_cli.solvers.compiled.machine import MOST_ARGUMENTS, Kernel, player
from funnel_cli.solvers.compiled.vectors import Integers
from funnel_cli.support.arrays import Array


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
        found, start = [], 0
        for shape, size in zip(shapes, sizes, strict=True):
            found.append(self._scratch[start : start + math.prod(shape)].reshape(shape))
            start += size
        return found


class Tape:
    def __init__(self, workspace: Workspace) -> None:
        self.arguments, self.scratch = workspace.arguments, workspace.scratch
        self._bases = {id(a): (k + 1, a.ctypes.data) for k, a in enumerate(self.arguments)}
        self._calls: list[int] = []
        self._kept: list[np.ndarray] = []  # since the calls hold only addresses
        self._needed = 0
        self._addresses = (ctypes.c_int64 * (1 + MOST_ARGUMENTS))()

    def add(self, kernel: Kernel, *arguments: Any) -> None:
        """An array stands for the address of its first entry."""
        self._calls.append(kernel.number)
        for kind, argument in zip(kernel.parameters, arguments, strict=True):
            if kind is Value:
                self._calls.append(argument)
                continue
            if kind is Integers:
                argument = np.ascontiguousarray(argument, np.int64)
            else:
                assert argument.dtype == np.float64
            owner = argument if argument.base is None else argument.base
            base, start = self._bases.get(id(owner), (0, 0))
            self._calls += base, argument.ctypes.data - start
            self._needed = max(self._needed, base)
            self._kept.append(argument)

    @cached_property
    def _play(self) -> Any:
        self._kept.append(calls := np.array(self._calls, np.int64))
        return partial(player(), calls.ctypes.data, len(calls), self._addresses)

    def __call__(self, *vectors: Array) -> None:
        """Make the calls, on these vectors in place of `arguments`."""
        assert len(vectors) >= self._needed
        for k, vector in enumerate(vectors):
            assert vector.shape == self.arguments[k].shape and vector.dtype == np.float64
            # This refuses what is not contiguous.
            self._addresses[k + 1] = ctypes.addressof((ctypes.c_char * 0).from_buffer(vector))
        self._play()
