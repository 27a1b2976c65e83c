"""A child process that calls `run()` on each pickled job it is sent, and dies with its parent."""

import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from contextlib import suppress
from typing import Any, BinaryIO

Process = subprocess.Popen[bytes]

ONE_CORE = "FUNNEL_ONE_CORE"  # set to 1, it keeps a job from using a second core
BLAS_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OMP_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_IDLE_SECONDS = 60  # on a cluster nobody else would release this process's memory


def cores() -> int:
    """How many this process may use, given affinity masks and containers' quotas."""
    from joblib import cpu_count

    return int(cpu_count())


def start() -> Process:
    one_core = dict.fromkeys((*BLAS_THREADS, ONE_CORE), "1")
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "funnel_cli.support.child"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, **one_core, "PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # Ctrl-C is for the parent to act on
    )


def ask(process: Process, job: bytes) -> Any:
    """What the job's `run()` returns, or None if the process dies."""
    assert process.stdin and process.stdout
    try:
        pickle.dump(job, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        return None


def end(process: Process) -> int:
    process.kill()
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()
    return process.wait()


def _listen(jobs: BinaryIO, inbox: queue.SimpleQueue[bytes]) -> None:
    """The pipe closes however the parent dies, and the child then stops, even in mid-job."""
    try:
        while True:
            inbox.put(pickle.load(jobs))
    finally:
        os._exit(0)


def _serve() -> None:
    jobs, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver prints must not mix with the replies
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(jobs, inbox), daemon=True).start()
    with suppress(queue.Empty, BrokenPipeError):
        while True:
            job = pickle.loads(inbox.get(timeout=_IDLE_SECONDS))
            pickle.dump(job.run(), replies)
            replies.flush()


if __name__ == "__main__":
    _serve()
