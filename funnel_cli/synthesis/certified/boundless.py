"""Recognising an objective that nothing bounds."""

import numpy as np

from funnel_cli.arrays import Array, diagonals
from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.synthesis.certified.iterate import Iterate

BOUNDLESS = 1e7  # half-width, in natural scales


def _unbounded(problem: Problem, state: int) -> InputError:
    return problem.source.error(
        "funnel.objective",
        f"the objective {problem.objective} is unbounded: nothing stops the entry growing along "
        f"{problem.states[state]}. Give funnel.max, or limit the states, or give funnel.exit and "
        "limit the inputs.",
    )


def require_bounds(problem: Problem) -> None:
    """A funnel can be stretched for free along a state that nothing mentions."""
    if problem.objective not in ("entry_volume", "trace"):
        return
    mentioned = problem.f.depends.any(axis=0) | problem.g.depends.any(axis=0)
    mentioned[list(problem.angles)] = True
    for limit in (problem.max, problem.exit, *problem.obstacles):
        if limit:
            mentioned[list(limit.states)] = True
    if not mentioned[: problem.nx].all():
        raise _unbounded(problem, int(np.argmin(mentioned)))


def require_moderate(at: Iterate, scale: Array) -> None:
    """Other ways of being unbounded show as growth without end."""
    size = np.sqrt(diagonals(at.Q[0])) / scale[: at.grid.problem.nx]
    if size.max() > BOUNDLESS:
        raise _unbounded(at.grid.problem, int(np.argmax(size)))
