"""Recognising an objective that nothing bounds."""

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, diagonals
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
    mentioned = {*np.nonzero(problem.f.depends)[1], *np.nonzero(problem.g.depends)[1]}
    gates = [gate.max for gate in problem.gates]
    for limit in filter(None, (problem.max, problem.exit, *gates, *problem.obstacles)):
        mentioned.update(limit.states)
    if free := set(range(problem.nx)) - mentioned - set(problem.angles):
        raise _unbounded(problem, min(free))


def require_moderate(at: Iterate, scale: Array) -> None:
    """Other ways of being unbounded show as growth without end."""
    size = np.sqrt(diagonals(at.Q[0])) / scale[: at.grid.problem.nx]
    if size.max() > BOUNDLESS:
        raise _unbounded(at.grid.problem, int(np.argmax(size)))
