"""Running jobs in child processes, each of which can die without harming the others.

The standard pools do not serve: one dead worker fails every job in them, and their workers
outlive a parent that is killed.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager

from funnel_cli.library.outcome import UNFINISHED, Crashed, Outcome, Reply
from funnel_cli.support.child import Process, ask, cores, end, start

Submit = Callable[[bytes], Future[Reply]]  # starts a pickled Job

_ATTEMPTS = 2  # a death may have had nothing to do with the job


class Workers:
    """As many processes as there are threads inside `run`, each kept for later jobs."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[Process] = []
        self._busy: set[Process] = set()
        self._closed = False

    def run(self, job: bytes) -> Reply:
        for _ in range(_ATTEMPTS):
            if (process := self._take()) is None:
                return UNFINISHED, None
            reply = ask(process, job)
            with self._lock:
                self._busy.remove(process)
                if reply is not None and not self._closed:
                    self._idle.append(process)
                    return reply
            code = end(process)
        error = Crashed(
            f"the worker process died {_ATTEMPTS} times on this job, last with "
            f"{f'signal {-code}' if code < 0 else f'exit code {code}'}. If memory ran out, run "
            "fewer jobs at once; or run this problem alone with `funnel synth` to see more."
        )
        return Outcome.of_error(error), None

    def _take(self) -> Process | None:
        with self._lock:
            if self._closed:
                return None
            while self._idle and self._idle[-1].poll() is not None:
                end(self._idle.pop())
            process = self._idle.pop() if self._idle else start()
            self._busy.add(process)
            return process

    def close(self) -> None:
        """Ends every process at once. Workers hold nothing that could be left half done."""
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.kill()
            while self._idle:
                end(self._idle.pop())


@contextmanager
def local_processes(count: int | None) -> Iterator[Submit]:
    """Up to `count` jobs at once; by default, one for each core that this process may use."""
    threads = ThreadPoolExecutor(cores() if count is None else count)
    try:
        with closing(Workers()) as workers:
            yield lambda job: threads.submit(workers.run, job)
    finally:
        threads.shutdown(cancel_futures=True)
