"""Which funnel may follow which. `verify.chain` judges each pair."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from funnel_cli.problem.language.parsing import canonical
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.verify.chains.judgement import Link, Pair, Successors, require_one_model
from funnel_cli.verify.chains.symmetry import aperiodic_part, placed_part, timed_part

__all__ = ["Composition", "Pair", "compose"]

_NAMED = 5  # funnels or pairs in one note


@dataclass(frozen=True, eq=False)
class Composition:
    """Entry [i, j] of each array is for funnel i followed by funnel j; see Pair."""

    funnels: Mapping[str, Funnel]
    shift: tuple[str, ...]
    margins: Array  # (n, n)
    shifts: Array  # (n, n, len(shift))
    guaranteed: Mask  # (n, n)
    notes: tuple[str, ...]  # what the answer does not promise
    verdicts: tuple[Pair, ...] = ()
    refused: frozenset[str] = frozenset()  # the funnels marked proved whose proofs failed
    rechecked: bool = False

    def pairs(self) -> Iterator[Pair]:
        """Every ordered pair, a funnel with itself included."""
        return iter(self.verdicts)


def compose(
    funnels: Mapping[str, Funnel], *, shift: Sequence[str] = (), recheck: bool = True
) -> Composition:
    """Tests every exit against every entry, given funnels by name.

    The second of a pair is moved as best fits along the states in `shift`. Each funnel's proof is
    redone, unless `recheck` is false. Raises InputError if the models differ, or if the dynamics
    depend on one of those states.
    """
    shift = tuple(dict.fromkeys(map(canonical, shift)))
    links = [Link(name, funnel, recheck) for name, funnel in funnels.items()]
    require_one_model(links, shift)
    successors, square = Successors(links, shift), (len(links), len(links))
    pairs = tuple(pair for link in links for pair in successors.after(link))
    notes = [
        *_shift_notes(links, shift),
        *_time_notes(links),
        *_trust_notes(links, recheck),
        *_objection_notes(pairs),
        *_chain_notes(links, pairs),
    ]
    return Composition(
        funnels=dict(funnels),
        shift=shift,
        margins=np.reshape([pair.margin for pair in pairs], square),
        shifts=np.reshape([list(pair.shift.values()) for pair in pairs], (*square, len(shift))),
        guaranteed=np.reshape([pair.guaranteed for pair in pairs], square),
        notes=tuple(notes),
        verdicts=pairs,
        refused=frozenset(n.name for n in links if n.doubt and n.funnel.guarantee == "proved"),
        rechecked=recheck,
    )


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def _shift_notes(links: Sequence[Link], shift: Sequence[str]) -> Iterator[str]:
    def bounded(link: Link) -> bool:
        problem = link.funnel.problem
        return any(placed_part(problem, problem.states.index(name)) for name in shift)

    if shift:
        affected = [link.name for link in links if bounded(link)]
        yield (
            f"The second funnel is shifted along {', '.join(shift)}. Its constraints and obstacles "
            "on those states do not move with it: check them where it is flown."
            + (f" This concerns {_some(affected)}." if affected else "")
        )


def _time_notes(links: Sequence[Link]) -> Iterator[str]:
    def scheduled(link: Link) -> bool:
        problem = link.funnel.problem
        return bool(problem.gates) or any(c.during for c in problem.constraints)

    if links[0].plant.used[-1]:
        yield (
            "The dynamics depend on time, so a funnel holds only over its own times. A pair is "
            "guaranteed only if the second starts at the time when the first ends."
        )
        return
    if timed := [link.name for link in links if timed_part(link.funnel.problem)]:
        yield (
            "Constraints and obstacles that depend on time hold on the funnel's own clock, so a "
            f"chain is guaranteed only if it reaches these at their own times: {_some(timed)}."
        )
    if windowed := [link.name for link in links if scheduled(link)]:
        yield f"Gates and windows count from the funnel's own clock: {_some(windowed)}."


def _trust_notes(links: Sequence[Link], recheck: bool) -> Iterator[str]:
    if unproved := [f"{link.name} ({link.doubt})" for link in links if link.doubt]:
        yield f"Not proved, and so neither is a chain through them: {_some(unproved)}."
    if not recheck:
        yield "The proofs were not redone: each funnel's guarantee is taken at its word."


def _objection_notes(pairs: Sequence[Pair]) -> Iterator[str]:
    objected = defaultdict(list)
    for pair in pairs:
        for objection in pair.objections:
            if not objection.endswith(" is not proved"):  # which has a note of its own
                objected[objection].append(f"{pair.first} → {pair.second}")
    for objection, names in list(objected.items())[: 2 * _NAMED]:
        yield f"Not guaranteed, because {objection}: {_some(names)}."
    if len(objected) > 2 * _NAMED:
        yield "With --json, each pair that is not guaranteed lists its objections."


def _chain_notes(links: Sequence[Link], pairs: Sequence[Pair]) -> Iterator[str]:
    """Turns add up along a chain, so a pair with none of its own may still be flown turned."""
    states = links[0].funnel.problem.states
    for angle in sorted({angle for pair in pairs if pair.guaranteed for angle in pair.turns}):
        j = states.index(angle)
        if wound := [link.name for link in links if aperiodic_part(link.funnel.problem, j)]:
            yield (
                f"A chain that has gained whole turns of {angle} is not guaranteed to go on into "
                f"these, whose constraints a turn changes: {_some(wound)}."
            )
