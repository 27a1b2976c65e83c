"""Which funnel may follow which."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.language.parsing import canonical
from funnel_cli.result.funnel import Funnel
from funnel_cli.support import ellipsoids
from funnel_cli.support.arrays import Array, Mask, diagonals, wrap
from funnel_cli.verify.plant import Plant

_ROUNDING = 1e-12  # of an entry's width: ellipsoids that come this close touch
_NAMED = 5  # funnels in one note


@dataclass(frozen=True)
class Pair:
    first: str
    second: str
    contained: bool  # the first's exit lies inside the second's entry
    margin: float  # the share by which that entry could shrink; negative if it would have to grow
    shift: Mapping[str, float]  # by state, what to add to the second's nominal
    guaranteed: bool  # contained, both proved, and on time if the dynamics depend on time


@dataclass(frozen=True, eq=False)
class Composition:
    """Entry [i, j] of each array is for funnel i followed by funnel j; see Pair."""

    funnels: Mapping[str, Funnel]
    shift: tuple[str, ...]
    margins: Array  # (n, n)
    shifts: Array  # (n, n, len(shift))
    guaranteed: Mask  # (n, n)
    notes: tuple[str, ...]  # what the answer does not promise

    def pairs(self) -> Iterator[Pair]:
        """Every ordered pair, a funnel with itself included."""
        for i, first in enumerate(self.funnels):
            row = (array[i].tolist() for array in (self.margins, self.shifts, self.guaranteed))
            for second, margin, moves, guaranteed in zip(self.funnels, *row, strict=True):
                shift = dict(zip(self.shift, moves, strict=True))
                yield Pair(first, second, margin >= 0, margin, shift, guaranteed)


def compose(funnels: Mapping[str, Funnel], *, shift: Sequence[str] = ()) -> Composition:
    """Tests every exit against every entry, given funnels by name.

    The second of a pair is moved as best fits along the states in `shift`. Raises InputError if
    the models differ, or if the dynamics depend on one of those states.
    """
    shift = tuple(dict.fromkeys(map(canonical, shift)))
    plant = _common_plant(funnels, shift)
    members = list(funnels.values())
    margins, shifts = _fit(members, [plant.states.index(name) for name in shift])
    proved = np.array([funnel.guarantee == "proved" for funnel in members])
    guaranteed = (margins >= 0) & np.outer(proved, proved)
    if plant.time_dependent:
        starts, ends = np.array([funnel.t[[0, -1]] for funnel in members]).T
        guaranteed &= np.abs(ends[:, None] - starts) <= 1e-9 * (ends - starts)
    notes = (*_shift_notes(funnels, shift), *_time_notes(funnels, plant), *_trust_notes(funnels))
    return Composition(dict(funnels), shift, margins, shifts, guaranteed, notes)


def _common_plant(funnels: Mapping[str, Funnel], shift: Sequence[str]) -> Plant:
    if not funnels:
        raise InputError("there is nothing to compose. Give at least one result.")
    (first, plant), *others = ((name, Plant.of(f.problem)) for name, f in funnels.items())
    for name, other in others:
        if difference := plant.difference(other):
            raise InputError(
                f"{first} and {name} are funnels of different models: {difference}. "
                "Compose the results of one model at a time."
            )
    if objection := plant.shift_objection(shift):
        raise InputError(f"{first}: {objection}")
    return plant


def _fit(funnels: Sequence[Funnel], free: list[int]) -> tuple[Array, Array]:
    """The margins and the shifts, one exit at a time against all the entries."""
    centres = np.array([funnel.nominal.state(funnel.t[0]) for funnel in funnels])
    entries = np.array([funnel.Q[0] for funnel in funnels])
    angles = list(funnels[0].problem.angles)
    margins, shifts = [], []
    for funnel in funnels:
        offset = funnel.nominal.state(funnel.t[-1]) - centres
        offset[:, angles] = wrap(offset[:, angles])
        best = ellipsoids.best_offset(offset, funnel.Q[-1], entries, free) if free else offset
        margins.append(1 - ellipsoids.reach(best, funnel.Q[-1], entries))
        shifts.append((offset - best)[:, free])
    return _tidy(np.array(margins)), _tidy(np.array(shifts), np.sqrt(diagonals(entries))[:, free])


def _tidy(values: Array, unit: Array | float = 1.0) -> Array:
    return np.where(np.abs(values) < _ROUNDING * unit, 0.0, values)


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def _shift_notes(funnels: Mapping[str, Funnel], shift: Sequence[str]) -> Iterator[str]:
    def bounded(funnel: Funnel) -> bool:
        problem = funnel.problem
        moved = [problem.states.index(name) for name in shift]
        blocked = any(j in obstacle.states for obstacle in problem.obstacles for j in moved)
        return blocked or bool(problem.g.depends[:, moved].any())

    if shift:
        affected = [name for name, funnel in funnels.items() if bounded(funnel)]
        yield (
            f"The second funnel is shifted along {', '.join(shift)}. Its constraints and obstacles "
            "on those states do not move with it: check them where it is flown."
            + (f" This concerns {_some(affected)}." if affected else "")
        )


def _time_notes(funnels: Mapping[str, Funnel], plant: Plant) -> Iterator[str]:
    if plant.time_dependent:
        yield (
            "The dynamics depend on time, so a funnel holds only over its own times. A pair is "
            "guaranteed only if the second starts at the time when the first ends."
        )
    elif timed := [name for name, f in funnels.items() if f.problem.g.depends[:, -1].any()]:
        yield f"Constraints that depend on time hold on the funnel's own clock: {_some(timed)}."


def _trust_notes(funnels: Mapping[str, Funnel]) -> Iterator[str]:
    if unproved := [f"{n} ({f.guarantee})" for n, f in funnels.items() if f.guarantee != "proved"]:
        yield f"Not proved, and so neither is a chain through them: {_some(unproved)}."
    if aperiodic := [name for name, funnel in funnels.items() if not _turns_freely(funnel)]:
        yield (
            "Angles were compared modulo 2π, but a whole turn changes the dynamics at the entry "
            f"of {_some(aperiodic)}. Do not rely on a pair whose angles differ by whole turns."
        )


def _turns_freely(funnel: Funnel) -> bool:
    """Whether a turn of each angle changes f by next to nothing beside the entry's width."""
    problem, start = funnel.problem, funnel.t[0]
    z = funnel.nominal.point(start, problem.nw)
    turned = z + 2 * np.pi * np.eye(len(z))[list(problem.angles)]
    drift = np.abs(problem.f(start, turned) - problem.f(start, z)) * funnel.nominal.duration
    return bool(np.all(drift <= 1e-6 * np.sqrt(diagonals(funnel.Q[0]))))
