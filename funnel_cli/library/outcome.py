"""How a job ended. It imports nothing numerical, since a cluster's scheduler loads it too."""

from dataclasses import dataclass

from funnel_cli.errors import FunnelError, SolverError
from funnel_cli.support.files import STORAGE_FAULTS, write_failure


class Crashed(FunnelError):
    """Like a solver's failure, it says nothing about the problem."""

    exit_code = SolverError.exit_code
    status = "crashed"


@dataclass(frozen=True)
class Outcome:
    status: str  # "ok", "skipped", "blocked", "unfinished", or that of a FunnelError
    exit_code: int = 0
    message: str = ""
    guarantee: str | None = None
    cost: float | None = None
    lambda_w: float | None = None
    seconds: float | None = None

    @property
    def ok(self) -> bool:
        """Whether the job's result file is there and up to date."""
        return self.exit_code == 0

    @classmethod
    def of_error(cls, error: BaseException) -> "Outcome":
        if isinstance(error, MemoryError):
            error = Crashed("out of memory. Use fewer intervals, or fewer jobs at once.")
        elif isinstance(error, OSError) and error.errno in STORAGE_FAULTS:
            error = write_failure(error, str(error.filename or "a file"))
        elif not isinstance(error, FunnelError):
            error = Crashed(
                f"unexpected {type(error).__name__}: {error}. "
                "Run this problem alone with `funnel synth` to see more."
            )
        return cls(error.status, error.exit_code, str(error))


UNFINISHED = Outcome("unfinished", 130)  # the shell's code for Ctrl-C

Reply = tuple[Outcome, bytes | None]  # with the result file's content, if there is one
