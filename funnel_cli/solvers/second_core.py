"""Solving one program in a child process while the caller gets on with another.

Threads would not do: a solve is many small array operations, and two of them share one interpreter
lock.
"""

import pickle
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from funnel_cli.errors import FunnelError
from funnel_cli.solvers.dispatch import solve
from funnel_cli.solvers.program import Program, Solution
from funnel_cli.solvers.threads import has_second_core
from funnel_cli.support import child


@dataclass(frozen=True)
class _Job:
    program: Program
    solver: str
    gap: float

    def run(self) -> Solution | None:
        try:
            return solve(self.program, self.solver, gap=self.gap, fallback=False)
        except (FunnelError, MemoryError):
            return None


is_available = has_second_core


class SecondCore:
    """The process starts with the first program, and `close` ends it at once."""

    def __init__(self) -> None:
        self._process: child.Process | None = None
        self._thread = ThreadPoolExecutor(1)

    def submit(self, program: Program, solver: str, gap: float) -> Future[Solution | None]:
        """The result is None if the process could not give one, and the caller should solve."""
        self._process = self._process or child.start()
        return self._thread.submit(
            child.ask, self._process, pickle.dumps(_Job(program, solver, gap))
        )

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._thread.shutdown()
            child.end(self._process)
