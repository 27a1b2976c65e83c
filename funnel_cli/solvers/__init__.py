"""Semidefinite programs with a chain structure, and the solvers that take them."""

from funnel_cli.solvers.dispatch import check_solver, prepare_solver, recording, solve
from funnel_cli.solvers.threads import single_threaded

__all__ = ["check_solver", "prepare_solver", "recording", "single_threaded", "solve"]
