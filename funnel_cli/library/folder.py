"""Taking the output folder for the length of a batch."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from funnel_cli.errors import InputError
from funnel_cli.support.files import write_failure


@contextmanager
def occupied(folder: Path, report: Callable[[str], None]) -> Iterator[None]:
    """Creates the folder, and keeps other batches out of it meanwhile."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        what, remedy = f"{folder}: cannot make the output folder", "Choose another with -o."
        if folder.is_file():
            raise InputError(f"{what}: it is a file. {remedy}") from error
        raise write_failure(error, what, remedy) from error
    with ExitStack() as stack:
        with suppress(ImportError, OSError):  # Windows and some network drives have no such lock
            _lock(folder, stack, report)
        # A live writer renames its temporary file at once: one that lasts was left by a kill.
        leftovers = list(folder.glob(".funnel-*.tmp"))
        yield
        for path in leftovers:
            path.unlink(missing_ok=True)


def _lock(folder: Path, stack: ExitStack, report: Callable[[str], None]) -> None:
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    stack.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        report(f"waiting for another batch to finish with {folder}")
        fcntl.flock(descriptor, fcntl.LOCK_EX)
