"""One BLAS thread, since more only get in each other's way on small matrices, and two of ours."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from funnel_cli.support import child

T = TypeVar("T")

_lock = threading.Lock()
_limits = ExitStack()
_users = 0


@cache
def _controller() -> ThreadpoolController:
    # SciPy has its own BLAS, and the controller sees only the libraries already loaded.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Cap BLAS at one thread. The cap is the whole process's, so the last user out lifts it."""
    global _users
    with _lock:
        if _users == 0:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limits.close()


def has_second_core() -> bool:
    return os.environ.get(child.ONE_CORE, "0") in ("", "0") and child.cores() > 1


class Pair:
    """The calling thread and, from when there is first work for it, a second one."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1)
        self._shares: bool | None = None

    def map(self, work: Callable[[int], T], count: int) -> list[T]:
        """work(0) and, if `count` is two, work(1). Both are over before an error is raised."""
        if count > 1 and self._shares is None:
            self._shares = has_second_core()
        if count == 1 or not self._shares:
            return [work(number) for number in range(count)]
        # NumPy keeps its handling of floating-point errors in the context.
        second = self._pool.submit(copy_context().run, work, 1)
        try:
            first = work(0)
        except Exception:
            second.exception()
            raise
        return [first, second.result()]

    def close(self) -> None:
        self._pool.shutdown(wait=False)
