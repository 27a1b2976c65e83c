"""The failures that a user can meet, each with its exit code."""

from collections.abc import Mapping
from typing import Any


class FunnelError(Exception):
    """A failure whose message names the cause and the remedy.

    `details` holds JSON-ready facts for programs.
    """

    exit_code = 1
    status = "failed"

    def __init__(self, message: str, details: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.details = dict(details or {})


class CheckFailed(FunnelError):
    """The funnel failed a check."""


class InputError(FunnelError):
    """Bad input or usage. The message starts with `file:line:` where there is one."""

    exit_code = 2
    status = "bad_input"


class Infeasible(FunnelError):
    """The solver certified that the conditions admit no funnel."""

    exit_code = 3
    status = "infeasible"


class SolverError(FunnelError):
    """The solver stalled or cannot run. This says nothing about feasibility."""

    exit_code = 4
    status = "solver_failed"


class StorageError(FunnelError):
    """A disk is full or failing. Like a solver's failure, this says nothing about the problem."""

    exit_code = SolverError.exit_code
    status = "storage_failed"
