"""Whether one funnel may follow another: the theorem of docs/proof/chains.md.

`compose`, `entry_of` and the export of a chain all take their answer from here.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.result.funnel import Funnel
from funnel_cli.verify.chains.junction import Junction, Placement
from funnel_cli.verify.chains.plant import Plant
from funnel_cli.verify.chains.succession import Moves, hand_over, mismatches, same_time
from funnel_cli.verify.chains.symmetry import placed_part
from funnel_cli.verify.proof import prove


class Link:
    """A funnel, with what is worked out once however many pairs it is in."""

    def __init__(self, name: str, funnel: Funnel, recheck: bool = True) -> None:
        self.name, self.funnel, self.recheck = name, funnel, recheck
        self.plant = Plant(funnel.problem)

    @cached_property
    def doubt(self) -> str | None:
        """Why it does not count as proved, if it does not."""
        if self.funnel.guarantee != "proved":
            return self.funnel.guarantee
        failures = prove(self.funnel).failures if self.recheck else ()
        return f"marked proved, but refused: {failures[0].message}" if failures else None


@dataclass(frozen=True)
class Pair:
    first: str
    second: str
    contained: bool  # the first's exit lies inside the second's entry, once that is moved
    margin: float  # the share by which that entry could shrink; negative if it would have to grow
    shift: Mapping[str, float]  # by state, what to add to the second's nominal
    guaranteed: bool  # contained, with no objection
    turns: Mapping[str, int] = field(default_factory=dict)  # by angle, how many to add to it too
    level: float = 1.0  # the V within which a digital hand-over must arrive
    objections: tuple[str, ...] = ()  # why a pair that is contained is not guaranteed


def require_one_model(links: Sequence[Link], shift: Sequence[str]) -> None:
    """Raises InputError if the models differ, or if the dynamics hold a state of `shift`."""
    if not links:
        raise InputError("there is nothing to compose. Give at least one result.")
    first = links[0]
    for link in links:
        if difference := first.plant.difference(link.plant):
            raise InputError(
                f"{first.name} and {link.name} are funnels of different models: {difference}. "
                "Compose the results of one model at a time."
            )
        if objection := link.plant.shift_objection(shift):
            raise InputError(f"{link.name}: {objection}")


class Successors:
    """Funnels of one model that may come next, each free to move along the states `shift`."""

    def __init__(self, links: Sequence[Link], shift: Sequence[str]) -> None:
        self.links, self.shift = links, shift
        funnels = [link.funnel for link in links]
        self._starts = np.array([funnel.nominal.x[-1, 0] for funnel in funnels])
        self._entries = np.array([funnel.Q[0] for funnel in funnels])
        self._moving = tuple(map(funnels[0].problem.states.index, shift))
        self._harmless = [
            tuple(j for j in self._moving if not placed_part(funnel.problem, j))
            for funnel in funnels
        ]

    def after(self, first: Link) -> Iterator[Pair]:
        """A shift that a funnel's limits would notice is used only if it fits no other way."""
        funnel = first.funnel
        junction = Junction(funnel.problem, funnel.nominal, self._starts)
        tried = {}
        for moving in {self._moving, *self._harmless}:
            placement = junction.place(funnel.Q[-1], self._entries, moving)
            tried[moving] = placement, placement.fits(), 1 - placement.reach
        states, free = funnel.problem.states, list(junction.axes.of_states(self._moving))
        for i, (second, harmless) in enumerate(zip(self.links, self._harmless, strict=True)):
            placement, fits, margins = tried[harmless if tried[harmless][1][i] else self._moving]
            shift = dict(zip(self.shift, placement.shifts[i, free].tolist(), strict=True))
            turns = {states[j]: int(k) for j, k in enumerate(junction.turns[i].tolist()) if k}
            pair = Pair(first.name, second.name, False, float(margins[i]), shift, False, turns)
            if second is first and funnel.problem.repeat:  # its own proof covers the next lap
                doubts = tuple(_doubts(first))
                lap = replace(pair, margin=0.0, shift=dict.fromkeys(shift, 0.0), objections=doubts)
                yield replace(lap, contained=True, guaranteed=not doubts)
            elif fits[i]:
                yield _judged(pair, first, second, placement, i)
            else:  # what rounding leaves in doubt does not fit
                yield replace(pair, margin=min(pair.margin, -np.finfo(float).eps.item()))


def _doubts(*links: Link) -> Iterator[str]:
    return (f"{link.name} is not proved" for link in dict.fromkeys(links) if link.doubt)


def _moves(pair: Pair, first: Link, second: Link) -> Moves:
    return Moves(pair.turns, pair.shift, not same_time(first.funnel.nominal, second.funnel.nominal))


def _judged(pair: Pair, first: Link, second: Link, placement: Placement, i: int) -> Pair:
    """The verdict on a pair whose ellipsoids fit, as entry i of the placement."""
    found = mismatches(first.plant, second.plant, _moves(pair, first, second))
    objections, level = [*_doubts(first, second), *(each.words for each in found)], 1.0
    if not objections and second.funnel.problem.controller:
        level, reason = hand_over(first.funnel, second.funnel)
        if not (level > 0 and placement.only(i).fits(level).item()):
            worst = (1 - pair.margin) ** 2
            reached = f"V ≤ {level:.3g} on arrival, and the exit reaches {worst:.3g}"
            objections.append(reason or f"the first's late output needs {reached}")
    verdict = replace(pair, contained=True, margin=max(pair.margin, 0.0), level=level)
    return replace(verdict, guaranteed=not objections, objections=tuple(objections))


def judge_chain(links: Sequence[Link], shift: Sequence[str] = ()) -> list[Pair]:
    """The pairs of a chain, flown in order. Each `shift` and `turns` includes those before it."""
    require_one_model(links, shift)
    pairs, total = [], Moves({}, {}, False)
    for first, second in pairwise(links):
        (pair,) = Successors([second], shift).after(first)
        total = total.then(_moves(pair, first, second))
        found = mismatches(first.plant, second.plant, total) if pair.guaranteed else ()
        objections = (*pair.objections, *(each.words for each in found))
        moved = replace(pair, shift=total.shift, turns=total.turns, objections=objections)
        pairs.append(replace(moved, guaranteed=pair.guaranteed and not objections))
    return pairs
