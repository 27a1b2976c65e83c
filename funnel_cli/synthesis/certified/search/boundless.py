"""Recognising an objective that nothing bounds."""

from dataclasses import replace

import numpy as np
from scipy.linalg import schur, solve_sylvester

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, diagonals
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.setting import Setting

BOUNDLESS = 1e7  # half-width, in natural scales
RUNAWAY = 300.0  # the same, for a fast stable state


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


def _fast_and_stable(setting: Setting) -> Array:
    """(nx,): the rate of the decaying modes that each state mostly belongs to, or 0 if slow."""
    grid, nx = setting.grid, setting.grid.problem.nx
    A = np.median(setting.fit[:, 0, :, :nx], axis=0) * setting.scale[:nx] / setting.scale[:nx, None]
    slowest = np.log(RUNAWAY) / grid.nominal.duration
    T, Z, count = schur(A, sort=lambda real, _: real < -slowest)
    if count == 0:
        return np.zeros(nx)
    # The projector onto those modes, along the others. Its diagonal is each state's part in them.
    fast, slow = np.s_[:count], np.s_[count:]
    across = (
        solve_sylvester(T[fast, fast], -T[slow, slow], T[fast, slow]) if count < nx else T[:, :0]
    )
    projector = Z[:, fast] @ np.hstack([np.eye(count), across]) @ Z.T
    least = np.abs(np.linalg.eigvals(T[fast, fast])).min()
    return np.where(diagonals(projector) > 0.5, np.maximum(-diagonals(A @ projector), least), 0)


def moderated(at: Iterate, setting: Setting) -> Iterate | None:
    """With caps on the fast stable states, if one has run away. InputError if another has.

    Such a state forgets its start, so backwards from the exit its width grows exponentially. Its
    cap is twice what the rest of the funnel could drive it to.
    """
    problem, nx, scale = at.grid.problem, at.grid.problem.nx, setting.scale
    size = np.sqrt(diagonals(at.Q).max(axis=0)) / scale[:nx]
    if size.max() > RUNAWAY and at.caps is None:
        rate = _fast_and_stable(setting)
        free = (rate > 0) & ~np.isin(np.arange(nx), _limited(problem))
        if (size[free] > RUNAWAY).any():
            J = np.abs(setting.fit[:, 0]).max(axis=0) * (1 - np.eye(*setting.fit.shape[2:]))
            drive = J @ np.pad(scale, (0, problem.nw), constant_values=1)
            caps = np.maximum(2 * drive / np.where(free, rate, 1), scale[:nx])
            return replace(at, caps=np.where(free, caps, np.inf))
    if np.max(np.sqrt(diagonals(at.Q[0])) / scale[:nx]) > BOUNDLESS:
        raise _unbounded(problem, int(np.argmax(size)))
    return None


def _limited(problem: Problem) -> list[int]:
    """The states whose size a constraint or funnel.max speaks of."""
    return [*np.nonzero(problem.g.depends)[1], *(problem.max.states if problem.max else ())]


def cap_notes(at: Iterate) -> list[str]:
    capped = [] if at.caps is None else zip(at.grid.problem.states, at.caps, strict=True)
    return [
        f"{name} settles quickly and nothing limits it, so the funnel holds it within ±{cap:.3g} "
        "of the nominal. Give funnel.max or a constraint to choose another bound."
        for name, cap in capped
        if np.isfinite(cap)
    ]
