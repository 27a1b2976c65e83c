"""`funnel.exit: {entry_of: next.h5}`: ending inside the funnel that comes next."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from funnel_cli.errors import FunnelError, InputError
from funnel_cli.problem import with_overrides
from funnel_cli.problem.types import EntryOf, Problem
from funnel_cli.result.file import load
from funnel_cli.result.funnel import Funnel
from funnel_cli.support import ellipsoids
from funnel_cli.support.arrays import Array, diagonals, wrap
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.plant import Plant

_KEY = "funnel.exit.entry_of"
_SLACK = 1e-5  # of the exit matrix, so that a solver's tolerance cannot undo the containment


@dataclass(frozen=True, eq=False, kw_only=True)
class Target(EntryOf):
    """An `entry_of` whose file has been read, so that it can travel to another machine."""

    plant: Plant
    centre: Array  # x̄ at its start
    Q: Array  # at its start


def read_target(problem: Problem) -> Target:
    """The entry that `problem.exit_into` names. InputError unless the problem can lead into it."""
    wanted, plant = problem.exit_into, Plant.of(problem)
    assert wanted is not None
    if isinstance(wanted, Target):
        return wanted
    if objection := plant.shift_objection(wanted.shift):
        raise problem.source.error("funnel.exit.shift", f"funnel.exit.shift: {objection}")
    if not wanted.path.exists():
        raise problem.source.error(
            _KEY,
            f"{_KEY}: {wanted.path} does not exist. Compute that funnel first, or give both "
            "problems to `funnel batch`. Paths are relative to the problem file.",
        )
    try:
        following = load(wanted.path)
    except FunnelError as error:
        raise problem.source.error(_KEY, f"{_KEY}: {error}") from error
    if difference := plant.difference(Plant.of(following.problem)):
        raise problem.source.error(
            _KEY,
            f"{_KEY}: this problem and {wanted.path} have different models: {difference}. "
            "Give both the same model, and compute that funnel again.",
        )
    centre = following.nominal.state(following.t[0])
    return Target(wanted.path, wanted.shift, plant=plant, centre=centre, Q=following.Q[0])


def resolve_exit(problem: Problem, nominal: Nominal) -> Problem:
    """The problem with a matrix in place of `entry_of`, so that its result stands alone.

    The matrix is the ellipsoid of greatest volume around the nominal's end that fits in that entry.
    """
    if problem.exit_into is None:
        return problem
    target, angles = read_target(problem), list(problem.angles)
    offset: Array = nominal.state(nominal.end) - target.centre
    offset[angles] = wrap(offset[angles])
    free = [problem.states.index(name) for name in target.shift]
    offset = ellipsoids.nearest_offset(offset, target.Q, free)
    if ellipsoids.distance(offset, target.Q) >= 1 - _SLACK:
        raise _outside(problem, target, offset)
    matrix = (1 - _SLACK) * ellipsoids.largest_inside(offset, target.Q)
    return with_overrides(problem, {"funnel.exit": matrix})


def joined(problem: Problem, nominal: Nominal, solve: Callable[[Problem], Funnel]) -> Funnel:
    """What `solve` makes of the problem once its `entry_of`, if it has one, is a matrix."""
    return solve(resolve_exit(problem, nominal))


def _outside(problem: Problem, target: Target, offset: Array) -> InputError:
    widths = np.sqrt(diagonals(target.Q))
    j = int(np.argmax(np.abs(offset) / widths))
    state = problem.states[j]
    movable = not target.plant.used[j] and state not in target.shift
    return problem.source.error(
        _KEY,
        f"{_KEY}: the trajectory ends outside the entry of {target.path}, at "
        f"{ellipsoids.distance(offset, target.Q):.3g} times the distance from its centre to its "
        f'edge. The worst state is "{state}", off by {offset[j]:.4g} against a half-width of '
        f"{widths[j]:.4g}. End the trajectory nearer to where that one starts"
        + (f", or add {state} to funnel.exit.shift." if movable else "."),
    )
