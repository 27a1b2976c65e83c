"""Running jobs on an existing Dask cluster."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from funnel_cli._version import __version__
from funnel_cli.errors import InputError
from funnel_cli.library.outcome import Crashed, Outcome, Reply
from funnel_cli.library.processes import Submit, Workers

CONNECT_SECONDS = 5

# A Dask worker's threads hand their jobs to child processes. So they do not share an interpreter
# lock, BLAS is capped whatever that worker has loaded, and a crash takes no other task with it.
_workers = Workers()


def funnel_job(job: bytes, version: str) -> Reply:
    """The Dask task."""
    if version != __version__:
        raise Crashed(
            f"a Dask worker has funnel {__version__}, but this is {version}. "
            "Install the same version everywhere, and restart the workers."
        )
    return _workers.run(job)


@contextmanager
def dask_cluster(address: str, report: Callable[[str], None]) -> Iterator[Submit]:
    """Raises InputError within seconds if Dask is missing or the scheduler does not answer."""
    with _quiet(), closing(_connect(address)) as client:
        if not client.nthreads():
            report(f"the scheduler at {address} has no workers yet; jobs will wait for some")
        executor = client.get_executor(pure=False)

        def submit(job: bytes) -> Future[Reply]:
            reply: Future[Reply] = Future()
            try:
                task = executor.submit(funnel_job, job, __version__)
                task.add_done_callback(lambda done: reply.set_result(_reply(done, address)))
            except Exception:  # Dask has no one type for a closed client
                reply.set_result(_lost(address))
            return reply

        yield submit


def _connect(address: str) -> Any:
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty. Give an address, such as tcp://host:8786.")
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask, which is not installed. Install the dask extra "
            "(pip install 'funnel-cli[dask]'), or use --jobs for local processes."
        ) from error
    try:
        with ThreadPoolExecutor(1) as thread:  # in a notebook, this thread has a loop running
            thread.submit(asyncio.run, _greet(address)).result()
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # a bad address, a refusal, or something else on that port
        raise InputError(
            f"--scheduler {address}: cannot reach a Dask scheduler there "
            f"({str(error) or 'no answer'}). Give the address that `dask scheduler` "
            "printed, such as tcp://host:8786."
        ) from error


async def _greet(address: str) -> None:
    """A Client would wait for ever on a port that accepts the connection and says nothing."""
    from distributed import Security
    from distributed.comm import connect

    security = Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_SECONDS):
        (await connect(address, timeout=CONNECT_SECONDS, **security)).abort()


def _reply(task: Future[Reply], address: str) -> Reply:
    if task.cancelled():
        return _lost(address)
    if (error := task.exception()) is None:
        return task.result()
    if not isinstance(error, Crashed):
        error = Crashed(
            f"the cluster could not run this job ({type(error).__name__}: {error}). Check that "
            "the scheduler and every worker have funnel installed, and enough memory."
        )
    return Outcome.of_error(error), None


def _lost(address: str) -> Reply:
    error = Crashed(f"lost the scheduler at {address}. Restart it, and run the batch again.")
    return Outcome.of_error(error), None


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for the failures that the batch records in its own words."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    # Filters rather than levels, which importing Dask resets.
    with ExitStack() as stack:
        for name in ("client", "core", "batched"):
            logger = logging.getLogger(f"distributed.{name}")
            logger.addFilter(drop)
            stack.callback(logger.removeFilter, drop)
        yield
