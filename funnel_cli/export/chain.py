"""Funnels flown one after another, as one controller."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from funnel_cli.errors import CheckFailed
from funnel_cli.problem.language.parsing import canonical
from funnel_cli.problem.types import Source
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array
from funnel_cli.verify.chains.judgement import Link, Pair, judge_chain


@dataclass(frozen=True, eq=False)
class Chain:
    """On the chain's clock, which is the first funnel's. One that repeats flies a single lap."""

    funnels: Sequence[Funnel]
    starts: Array  # (n,): when each takes over
    moves: Array  # (n, nx): what is added to each nominal, whole turns included

    @property
    def end(self) -> float:
        last = self.funnels[-1]
        return float(last.t[-1] + (self.starts[-1] - last.t[0]))

    @property
    def distinct(self) -> list[Funnel]:
        return list(dict.fromkeys(self.funnels))


def guaranteed_chain(funnels: Sequence[Funnel], shift: Sequence[str], recheck: bool) -> Chain:
    """Raises CheckFailed, naming the join, unless the checker guarantees the whole chain."""
    links = {funnel: Link(_label(funnel), funnel, recheck) for funnel in funnels}
    pairs = judge_chain([links[f] for f in funnels], tuple(dict.fromkeys(map(canonical, shift))))
    for number, pair in enumerate(pairs, 1):
        if not pair.guaranteed:
            doubts = [f" {link.name} is: {link.doubt}." for link in links.values() if link.doubt]
            raise CheckFailed(
                f"the chain is not guaranteed at join {number}, from {pair.first} to "
                f"{pair.second}: {_cause(pair)}{''.join(doubts)} Nothing was written.",
                {"join": number, "margin": pair.margin, "objections": list(pair.objections)},
            )
    starts = [funnels[0].t[0]]
    for funnel in funnels[:-1]:  # in this order, a funnel flown at its own times keeps every bit
        starts.append(funnel.t[-1] + (starts[-1] - funnel.t[0]))
    states = funnels[0].problem.states
    moves = [[p.shift.get(s, 0) + 2 * np.pi * p.turns.get(s, 0) for s in states] for p in pairs]
    return Chain(funnels, np.array(starts), np.array([[0.0] * len(states), *moves]))


def _label(funnel: Funnel) -> str:
    problem = funnel.problem
    return problem.name if problem.source.file == Source().file else problem.source.file


def _cause(pair: Pair) -> str:
    if pair.contained:
        return f"{'; '.join(pair.objections)}."
    return (
        f"the exit is not inside the entry (margin {pair.margin:+.3g}). Check the order and "
        "--shift, or design the first with funnel.exit.entry_of."
    )
