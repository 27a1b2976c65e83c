"""Running jobs in child processes, each of which can die without harming the others.

The standard pools do not serve: one dead worker fails every job in them, and their workers
outlive a parent that is killed.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

from funnel_cli.library.outcome import UNFINISHED, Crashed, Outcome, Reply

Process = subprocess.Popen[bytes]
Submit = Callable[[bytes], Future[Reply]]  # starts a pickled Job

_ATTEMPTS = 2  # a death may have had nothing to do with the job
_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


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
            reply = _ask(process, job)
            with self._lock:
                self._busy.remove(process)
                if reply is not None and not self._closed:
                    self._idle.append(process)
                    return reply
            code = _end(process)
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
                _end(self._idle.pop())
            process = self._idle.pop() if self._idle else _start()
            self._busy.add(process)
            return process

    def close(self) -> None:
        """Ends every process at once. Workers hold nothing that could be left half done."""
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.kill()
            while self._idle:
                _end(self._idle.pop())


def _start() -> Process:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "funnel_cli.library.worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # Ctrl-C is for the parent to act on
    )


def _ask(process: Process, job: bytes) -> Reply | None:
    """None if the process dies."""
    assert process.stdin and process.stdout
    try:
        pickle.dump(job, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        return None


def _end(process: Process) -> int:
    process.kill()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()
    return process.wait()


@contextmanager
def local_processes(count: int | None) -> Iterator[Submit]:
    """Up to `count` jobs at once; by default, one for each core that this process may use."""
    if count is None:
        from joblib import cpu_count  # it knows of affinity masks and containers' quotas

        count = cpu_count()
    threads = ThreadPoolExecutor(count)
    try:
        with closing(Workers()) as workers:
            yield lambda job: threads.submit(workers.run, job)
    finally:
        threads.shutdown(cancel_futures=True)
