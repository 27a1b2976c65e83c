"""What a join needs beside ellipsoids that fit: moves that change nothing, and the same vehicle."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.arithmetic.interval import ULP
from funnel_cli.verify.chains.plant import Plant
from funnel_cli.verify.chains.symmetry import aperiodic_part, placed_part, timed_part
from funnel_cli.verify.digital.handover import NotCovered, entry_level
from funnel_cli.verify.limits.margins import READING_ULPS


class Moves(NamedTuple):
    """How a funnel is flown, compared with how it was planned."""

    turns: Mapping[str, int]  # by angle
    shift: Mapping[str, float]  # by state
    retimed: bool  # it starts at another time

    def then(self, more: "Moves") -> "Moves":
        turns = {
            a: self.turns.get(a, 0) + more.turns.get(a, 0) for a in {**self.turns, **more.turns}
        }
        shift = {state: self.shift.get(state, 0.0) + move for state, move in more.shift.items()}
        return Moves({a: k for a, k in turns.items() if k}, shift, self.retimed or more.retimed)


class Mismatch(NamedTuple):
    words: str
    remedy: str
    fatal: bool = False  # the run would not be where, or when, the second funnel is at all


def same_time(first: Nominal, second: Nominal) -> bool:
    """Whether the second starts when the first ends, but for the rounding of reading times."""
    rounding = READING_ULPS * ULP * max(abs(first.start), abs(first.end))
    return abs(first.end - second.start) <= min(rounding, 1e-9 * first.duration)


def mismatches(first: Plant, second: Plant, moves: Moves) -> Iterator[Mismatch]:
    """Why the second, moved so, might not hold a run that the first holds."""
    yield from _of_moves(first, second, moves)
    if words := first.beyond(second):
        yield Mismatch(words, "Give both the same disturbances and uncertain ranges.")
    if words := _worse_hardware(first.problem, second.problem):
        yield Mismatch(words, "Give both the same controller.")


def _of_moves(first: Plant, second: Plant, moves: Moves) -> Iterator[Mismatch]:
    problem = second.problem
    for name in moves.turns:
        j = problem.states.index(name)
        if part := aperiodic_part(problem, j) or aperiodic_part(first.problem, j):
            words = f"they are whole turns apart in {name}, and {part} is not provably periodic"
            remedy = f"Start the second trajectory at the value of {name} where the first ends."
            yield Mismatch(words, remedy, fatal=True)
    for name, move in moves.shift.items():
        if move != 0 and (part := placed_part(problem, problem.states.index(name))):
            words = f"the second is shifted along {name}, and {part} does not move with it"
            yield Mismatch(words, "Check that limit where it is flown, or plan the second there.")
    timed = second.used[-1]
    if moves.retimed and (part := "the dynamics" if timed else timed_part(problem)):
        words = f"the second is not flown at its own times, and time enters {part}"
        yield Mismatch(words, "Start the second's times where the first's end.", fatal=timed)


def _worse_hardware(first: Problem, second: Problem) -> str | None:
    """The vehicle has the first's hardware, so the second must allow for that or worse."""
    ours, theirs = first.controller, second.controller
    if ours is None or theirs is None:
        return None if ours is theirs else "only one of them is proved for a digital controller"
    names = ["period", "delay", *(f"noise on {axis}" for axis in first.axes)]
    values = ([c.period, c.delay, *c.noise] for c in (ours, theirs))
    for name, has, allowed in zip(names, *values, strict=True):
        if not has <= allowed:
            return f"the first's {name} is {has:g}, and the second is proved for only {allowed:g}"
    return None


def hand_over(first: Funnel, second: Funnel) -> tuple[float, str | None]:
    """The V within which a run must arrive while late outputs still act, or 0 and the reason."""
    try:
        return entry_level(first, second), None
    except NotCovered as reason:
        return 0.0, str(reason)
