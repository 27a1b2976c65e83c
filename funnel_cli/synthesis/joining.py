"""`funnel.exit: {entry_of: next.h5}`: ending inside the funnel that comes next.

The exit is chosen here in floats. `verify.chain` then judges the join, as it does for `compose`.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from funnel_cli.errors import FunnelError, InputError
from funnel_cli.problem import parse_problem, with_overrides
from funnel_cli.problem.types import EntryOf, Problem
from funnel_cli.result.file import load
from funnel_cli.result.funnel import Funnel
from funnel_cli.support import ellipsoids
from funnel_cli.support.arrays import Array, diagonals
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.chains.judgement import Link, Pair, judge_chain
from funnel_cli.verify.chains.junction import Junction
from funnel_cli.verify.chains.plant import Plant
from funnel_cli.verify.chains.succession import Moves, mismatches, same_time
from funnel_cli.verify.chains.symmetry import placed_part
from funnel_cli.verify.digital.handover import expected_level

_KEY = "funnel.exit.entry_of"
_SLACK = 1e-5  # of the exit matrix, so that a solver's tolerance cannot undo the containment
_RETREAT = 0.97  # of the level that a hand-over needed, since the next attempt's gains will differ
_ATTEMPTS = 3
_HALF_TURN = 1e12  # stands for the error of an attitude that is half a turn away, which is infinite


@dataclass(frozen=True, eq=False, kw_only=True)
class Target(EntryOf):
    """An `entry_of` whose file has been read, so that it can travel to another machine."""

    funnel: Funnel

    def __reduce__(self) -> tuple[Any, ...]:
        """Its problem travels as text, because unpickling makes SymPy rearrange expressions."""
        parts = {field.name: getattr(self.funnel, field.name) for field in fields(Funnel)}
        return _arrived, (self.path, self.shift, parts.pop("problem").text, parts)


def _arrived(path: Path, shift: tuple[str, ...], text: str, parts: dict[str, Any]) -> Target:
    return Target(path, shift, funnel=Funnel(parse_problem(text, stored=True), **parts))


def _refusal(problem: Problem, message: str) -> InputError:
    return problem.source.error(_KEY, f"{_KEY}: {message}")


def read_target(problem: Problem) -> Target:
    """The entry that `problem.exit_into` names. InputError unless the problem can lead into it."""
    wanted, plant = problem.exit_into, Plant(problem)
    assert wanted is not None
    if isinstance(wanted, Target):
        return wanted
    if objection := plant.shift_objection(wanted.shift):
        raise problem.source.error("funnel.exit.shift", f"funnel.exit.shift: {objection}")
    if not wanted.path.exists():
        raise _refusal(
            problem,
            f"{wanted.path} does not exist. Compute that funnel first, or give both problems to "
            "`funnel batch`. Paths are relative to the problem file.",
        )
    try:
        following = load(wanted.path)
    except FunnelError as error:
        raise _refusal(problem, str(error)) from error
    next_plant = Plant(following.problem)
    if difference := plant.difference(next_plant) or next_plant.shift_objection(wanted.shift):
        raise _refusal(
            problem,
            f"this problem and {wanted.path} have different models: {difference}. "
            "Give both the same model, and compute that funnel again.",
        )
    return Target(wanted.path, wanted.shift, funnel=following)


def joined(problem: Problem, nominal: Nominal, solve: Callable[[Problem], Funnel]) -> Funnel:
    """What `solve` makes of the problem once its `entry_of`, if it has one, is a matrix."""
    if problem.exit_into is None:
        return solve(problem)
    target = read_target(problem)
    problem, following = replace(problem, exit_into=target), Link(str(target.path), target.funnel)

    def attempt(level: float | None) -> tuple[Funnel, Pair]:
        funnel = solve(resolve_exit(problem, nominal, level))
        (pair,) = judge_chain([Link(problem.name, funnel, recheck=False), following], target.shift)
        return funnel, pair

    funnel, pair = attempt(None)
    for _ in range(_ATTEMPTS - 1):
        if pair.guaranteed or not 0 < pair.level < 1 or funnel.notes.get("stopped"):
            break
        try:
            funnel, pair = attempt(pair.level * _RETREAT)
        except FunnelError:  # the funnel in hand is still a funnel, and its warning gives the level
            break
    warnings = [*_warnings(pair, funnel), *funnel.notes.get("warnings", ())]
    verdict = {**asdict(replace(pair, second=target.path.name)), "objections": [*pair.objections]}
    return replace(funnel, notes={**funnel.notes, "join": verdict, "warnings": warnings})


def _warnings(pair: Pair, funnel: Funnel) -> list[str]:
    """That an unproved funnel guarantees no chain goes without saying."""
    if pair.guaranteed or (pair.contained and funnel.guarantee != "proved"):
        return []
    causes = "; ".join(pair.objections) or f"its exit misses that entry by {-pair.margin:.3g}"
    remedy = " End the trajectory with inputs nearer to that funnel's first, or tick faster."
    late = pair.level < 1
    return [f"The chain into {Path(pair.second).name} is not guaranteed: {causes}.{remedy * late}"]


def resolve_exit(problem: Problem, nominal: Nominal, level: float | None = None) -> Problem:
    """The problem with a matrix in place of `entry_of`, so that its result stands alone.

    The matrix is the ellipsoid of greatest volume around the nominal's end in which that entry's V
    is at most `level`: by default 1, or what a digital hand-over is expected to need.
    """
    if problem.exit_into is None:
        return problem
    target = read_target(problem)
    following = target.funnel
    junction = Junction(problem, nominal, following.nominal.x[-1, :1])
    if level is None:
        level = expected_level(problem, nominal, following)
    entry = level * following.Q[0]
    moving, offset = _nearest(problem, target, junction, entry)
    turns = {problem.states[j]: int(k) for j, k in enumerate(junction.turns[0]) if k}
    moves = Moves(turns, {}, not same_time(nominal, following.nominal))
    for mismatch in mismatches(Plant(problem), Plant(following.problem), moves):
        if mismatch.fatal:
            cause = f"this problem cannot lead into {target.path}: {mismatch.words}"
            raise _refusal(problem, f"{cause}. {mismatch.remedy}")
    matrix = ellipsoids.largest_inside(offset, entry)
    if problem.quaternions:
        matrix = _in_own_chart(matrix, junction, entry, moving)
    return with_overrides(problem, {"funnel.exit": (1 - _SLACK) * matrix})


def _nearest(
    problem: Problem, target: Target, junction: Junction, entry: Array
) -> tuple[list[int], Array]:
    """The states to shift along, and the offset that is left.

    As in `compose`, a shift that the target's limits would notice is the last resort.
    """
    allowed = [problem.states.index(name) for name in target.shift]
    harmless = [j for j in allowed if not placed_part(target.funnel.problem, j)]
    start = np.nan_to_num(junction.offset.mid[0], nan=_HALF_TURN)
    for moving in (harmless, allowed):
        offset = ellipsoids.nearest_offset(start, entry, junction.axes.of_states(moving))
        if ellipsoids.distance(offset, entry) < 1 - _SLACK:
            return moving, offset
    raise _outside(problem, target, offset, entry)


def _in_own_chart(matrix: Array, junction: Junction, entry: Array, moving: list[int]) -> Array:
    """An ellipsoid on the entry's axes, turned onto the exit's and shrunk until it fits."""
    back = np.linalg.inv(next(junction.maps(0 * matrix)).mid[0])
    matrix = back @ matrix @ back.T
    low, high = 0.0, 1.0
    while high - low > _SLACK:
        middle = (low + high) / 2
        fits = junction.place(middle * matrix, entry[None], moving).reach.item() <= 1
        low, high = (middle, high) if fits else (low, middle)
    return max(low, _SLACK) * (matrix + matrix.T) / 2


def _outside(problem: Problem, target: Target, offset: Array, entry: Array) -> InputError:
    widths = np.sqrt(diagonals(entry))
    j = int(np.argmax(np.abs(offset) / widths))
    axis = problem.axes[j]
    movable = axis not in target.shift and not Plant(problem).shift_objection([axis])
    late = "" if np.array_equal(entry, target.funnel.Q[0]) else ", less the room for a late output"
    return _refusal(
        problem,
        f"the trajectory ends outside the entry of {target.path}{late}, at "
        f"{ellipsoids.distance(offset, entry):.3g} times the distance from its centre to its "
        f'edge. The worst state is "{axis}", off by {offset[j]:.4g} against a half-width of '
        f"{widths[j]:.4g}. End the trajectory nearer to where that one starts"
        + (f", or add {axis} to funnel.exit.shift." if movable else "."),
    )
