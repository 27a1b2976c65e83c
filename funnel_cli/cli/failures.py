"""Every way in which a command can fail, as a message, a JSON object and an exit code."""

import os
import traceback
from contextlib import suppress

import click

from funnel_cli.cli.common import JsonOutput, echo
from funnel_cli.errors import FunnelError, InputError, SolverError
from funnel_cli.support.files import STORAGE_FAULTS, write_failure

DEBUG_VARIABLE = "FUNNEL_DEBUG"


class Interrupted(FunnelError):
    exit_code = 130  # the shell's convention: 128 + SIGINT
    status = "interrupted"


class InternalError(FunnelError):
    """Like a solver's failure, it says nothing about the problem or the funnel."""

    exit_code = SolverError.exit_code
    status = "internal_error"


def debugging() -> bool:
    return os.environ.get(DEBUG_VARIABLE, "") not in ("", "0")


def report(error: BaseException, output: JsonOutput | None) -> int:
    """Tells the user, and under --json the calling program. Returns the exit code."""
    if debugging():
        echo("".join(traceback.format_exception(error)), err=True)
    failure = _classify(error)
    echo(f"error: {failure}", err=True)
    if output is not None:
        verdict = {"ok": False, "status": failure.status, "error": str(failure)}
        with suppress(FunnelError):  # standard output is full, and the user has been told enough
            output.write({**failure.details, **verdict, "exit_code": failure.exit_code})
    return failure.exit_code


def _classify(error: BaseException) -> FunnelError:
    match error:
        case FunnelError():
            return error
        case click.UsageError(ctx=click.Context() as context):
            return InputError(f"{error.format_message()}\nSee `{context.command_path} --help`.")
        case click.ClickException():
            return InputError(error.format_message())
        case KeyboardInterrupt() | click.Abort():
            return Interrupted("interrupted")
        case MemoryError():
            return SolverError("out of memory. Use fewer intervals, or a machine with more memory.")
        case OSError() if error.errno in STORAGE_FAULTS:
            return write_failure(error, str(error.filename or "a file"))
        case OSError(filename=str() as name):
            return InputError(f"{name}: {error.strerror}. Check the path and its permissions.")
    return InternalError(
        f"unexpected {type(error).__name__}: {error}\n"
        f"This is a fault in funnel. Run again with {DEBUG_VARIABLE}=1 to see where."
    )
