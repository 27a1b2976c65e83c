"""Keeps the funnel on the goals that the user set, or says by how much it misses them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from funnel_cli.errors import FunnelError, InputError
from funnel_cli.problem import with_overrides
from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, interpolate
from funnel_cli.synthesis.targets import ENTRY, Target, moved_targets
from funnel_cli.trajectory.prepare import Prepared, prepare
from funnel_cli.trajectory.repair.clearances import Limits
from funnel_cli.trajectory.repair.freedoms import clock_bound
from funnel_cli.trajectory.scales import points

_LONG_STRETCH = 0.5  # tried, to learn whether a longer horizon would hold the ends
_MOST_NAMED = 4


@dataclass(frozen=True, eq=False)
class Goals:
    problem: Problem
    prepared: Prepared
    roomier: bool = False  # whether a nominal nearer to the plan was tried, and had no funnel

    @cached_property
    def targets(self) -> list[Target]:
        return moved_targets(self.problem, self.prepared)

    @cached_property
    def _limit_at_start(self) -> str | None:
        """A limit that the planned start sits on. A funnel lies strictly inside every limit."""
        problem, nominal, limits = self.problem, self.prepared.nominal, Limits(self.problem)
        z = points(problem, self.prepared.planned["start"], nominal.input(nominal.start))
        on = limits.room(np.array(nominal.start), z) <= 0
        on &= ~limits.involves[:, problem.nx :].any(axis=1)
        return limits.items[int(on.argmax())].label if on.any() else None

    @property
    def possible(self) -> list[Target]:
        """The targets for which a condition around the nominal can stand."""
        fitting = [target for target in self.targets if target.condition is not None]
        return [t for t in fitting if t.key != ENTRY or self._limit_at_start is None]

    @property
    def _posed_first(self) -> list[Target]:
        """Nearly every entry holds the planned start unasked, so that one is left out."""
        return [target for target in self.possible if target.asked is not None]

    def posed(self, targets: Sequence[Target]) -> Problem:
        """With these conditions in the problem's text too, so that a stored result has them."""
        if not targets:
            return self.problem
        new = with_overrides(self.problem, {target.key: target.written for target in targets})
        parts = {t.key.split(".")[1] for t in targets}
        return replace(self.problem, text=new.text, **{p: getattr(new, p) for p in parts})

    def solved(self, solve: Callable[[Problem], Funnel]) -> tuple[Funnel, dict[str, Any]]:
        """A funnel that meets as many targets as it can, and the trajectory's notes."""
        kept = self._posed_first
        while True:
            try:
                funnel = solve(self.posed(kept))
                break
            except FunnelError:
                if not any(map(_is_noticeable, kept)):
                    raise
                kept = kept[:-1] if kept[-1].key == ENTRY else []
        start = [t for t in self.possible if t.asked is None and not t.is_met_by(funnel.Q[0])]
        if start and not funnel.notes.get("stopped"):
            with suppress(FunnelError, KeyboardInterrupt):
                funnel, kept = solve(self.posed(kept + start)), kept + start
        open_ = [target for target in self.targets if not (target in kept and target.is_implied)]
        shapes = {target: interpolate(funnel.t, funnel.Q, target.time) for target in open_}
        missed = [self._miss(t, Q) for t, Q in shapes.items() if not t.is_met_by(Q)]
        return funnel, self._notes(kept, missed)

    def foreseen(self) -> tuple[Problem, dict[str, Any]]:
        """The problem that `solved` tries first, and the notes as far as they are known."""
        kept = self._posed_first
        missed = [self._miss(t, None) for t in self.targets if t not in self.possible]
        return self.posed(kept), self._notes(kept, missed)

    def _notes(self, kept: Sequence[Target], missed: list[str]) -> dict[str, Any]:
        notes = self.prepared.notes
        goals = [_refitted(target) for target in kept if _is_noticeable(target)]
        return {**notes, "goals": goals, "warnings": [*missed, *notes["warnings"]]}

    @cached_property
    def _with_more_time(self) -> Prepared | None:
        problem, prepared, options = self.problem, self.prepared, self.problem.trajectory
        if options.at is not None or clock_bound(problem, prepared.samples, prepared.scales):
            return None
        with suppress(InputError):
            return prepare(replace(problem, trajectory=replace(options, stretch=_LONG_STRETCH)))
        return None

    def _remedy(self, target: Target) -> str:
        if target.key == ENTRY and self._limit_at_start:
            return (
                f'The planned start is on the limit "{self._limit_at_start}", and a funnel lies '
                "strictly inside every limit: relax that one, or start the plan inside it."
            )
        cleared = self.prepared.notes.get("cleared")
        remedy = "plan a trajectory that obeys the dynamics"
        if cleared:
            remedy = f"plan again with room inside {', '.join(cleared[:_MOST_NAMED])}"
        longer = None if self.roomier else self._with_more_time
        if longer and longer.notes["stretch"] > self.prepared.notes["stretch"] + 1e-3:
            left = [t for t in moved_targets(self.problem, longer) if t.key == target.key]
            if not left or (target.condition is None and left[0].condition is not None):
                needed = np.ceil(100 * longer.notes["stretch"] + 0.1) / 100
                remedy = f"set trajectory.stretch to {needed:g}, or {remedy}"
        return f"To keep to the plan, {remedy}."

    def _miss(self, target: Target, Q: Array | None) -> str:
        order = np.argsort(-np.abs(target.offset) / target.scales)
        moved = [j for j in order if j in target.axes and target.offset[j]][:_MOST_NAMED]
        moves = ", ".join(f"{self.problem.axes[j]} by {target.offset[j]:+.3g}" for j in moved)
        if target.key == ENTRY:
            wanted = f"{ENTRY} around {target.place}" if target.asked else target.place
            size = (
                ""
                if Q is None
                else f", and it would have to be {target.reach(Q):.3g} times as wide"
            )
            miss = f"The entry does not hold {wanted}: repair moved the start ({moves}){size}."
        else:
            part = "exit" if target.key == "funnel.exit" else "gate"
            reach = target.reach(target.matrix if Q is None else Q)
            miss = (
                f"The {part} misses the goal: repair moved its centre ({moves}), so it reaches "
                f"{'up to ' * (Q is None)}{reach:.3g} times as far from {target.place} as "
                f"{target.key} allows."
            )
        return f"{miss} {self._remedy(target)}"


def _is_noticeable(target: Target) -> bool:
    asked = np.sqrt(np.diag(target.matrix))[target.axes]
    return not np.allclose(list(target.half_widths.values()), asked, rtol=1e-3, atol=0)


def _refitted(target: Target) -> str:
    widths = ", ".join(f"{name} ±{width:.3g}" for name, width in target.half_widths.items())
    if target.key == ENTRY:
        wanted = f"{ENTRY} around {target.place}" if target.asked else target.place
        return f"The entry was grown to at least {widths}, to hold {wanted}."
    asked = f"the set asked for around {target.place}"
    return f"{target.key} was shrunk to {widths}, to lie inside {asked}."
