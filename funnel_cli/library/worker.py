"""A worker process: pickled jobs arrive on standard input, and replies leave on standard output."""

import os
import pickle
import queue
import sys
import threading
import warnings
from contextlib import suppress
from typing import BinaryIO

_IDLE_SECONDS = 60  # on a cluster nobody else would release this process's memory


def _listen(jobs: BinaryIO, inbox: queue.SimpleQueue[bytes]) -> None:
    """The pipe closes however the parent dies, and the worker then stops, even in mid-job."""
    try:
        while True:
            inbox.put(pickle.load(jobs))
    finally:
        os._exit(0)


def serve() -> None:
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
    serve()
