"""What to concede when the least change lets a goal go or fails: more change, or more time."""

from contextlib import suppress
from dataclasses import replace

from funnel_cli.errors import InputError
from funnel_cli.trajectory.repair import refusals
from funnel_cli.trajectory.repair.causes import coarse_rule
from funnel_cli.trajectory.repair.freedoms import exit_fits, most_stretch
from funnel_cli.trajectory.repair.gates import gate_goals
from funnel_cli.trajectory.repair.least_change import Repair, Repaired
from funnel_cli.trajectory.repair.margins import NO_ROOM

_COARSE_TOLERANCE = 0.5  # the default, where the samples show that the equations are right
_END_MISSED = 1e-4  # a smaller `Repair.miss` is not worth a concession
_NEARER = 0.8  # nor is one that leaves more than this share of the miss


def _in_place_of(first: Repaired, nearer: Repaired) -> Repaired:
    thinner = nearer.room < 0.9 * first.room
    return replace(nearer, roomier=first.roomier or (first if thinner else None))


def _with_ends_held(repair: Repair) -> Repaired:
    """Insists, then takes longer, only if that brings the ends nearer or nothing else works."""
    problem, samples = repair.model.problem, repair.samples
    most = most_stretch(problem, samples, repair.model.scales)
    try:
        best = first = repair.inside_limits()
    except refusals.Unrepairable:
        if most:
            with suppress(InputError):
                return replace(repair, stretch=most).inside_limits()
        raise
    for stretch in sorted({0.0, most}):
        if (miss := repair.miss(best)) > _END_MISSED:
            with suppress(InputError):
                nearer = replace(repair, stretch=stretch).inside_limits()
                # Insisting bends the rest of the plan, in vain if the goal is missed anyway.
                fits = exit_fits(problem, nearer.curve.x[-1], samples.x[-1])
                best = nearer if fits and repair.miss(nearer) < _NEARER * miss else best
    return _in_place_of(first, best)


def _with_goals_held(repair: Repair) -> Repaired:
    found, problem = _with_ends_held(repair), repair.model.problem
    if problem.gates and found.goal:
        for goal in gate_goals(
            problem, found.goal, repair.planned.nominal(), found.curve.nominal()
        ):
            if (attempt := repair.attempt(found.curve, goal)).move <= repair.tolerance:
                return _in_place_of(found, replace(attempt, margins=found.margins))
    return found


def with_repair(repair: Repair) -> Repaired:
    """The default tolerance is there to catch a wrong model, so a right one may pass it."""
    try:
        return _with_goals_held(repair)
    except refusals.Unrepairable:
        problem = repair.model.problem
        rule = coarse_rule(problem, repair.flight, repair.model.scales)
        if rule is None or problem.trajectory.tolerance is not None:
            raise
    lenient = replace(repair, default_tolerance=_COARSE_TOLERANCE)
    return replace(_with_goals_held(lenient), coarse_rule=rule)


def _is_repairable(repair: Repair) -> bool:
    try:
        with_repair(repair)
    except InputError:
        return False
    return True


def without_repair(repair: Repair) -> Repaired:
    """The curve through the samples as they are. Refuses one that touches a limit."""
    problem, curve = repair.model.problem, repair.planned
    if problem.constraints or problem.obstacles:
        margins = repair.margins(curve)
        margins.require_samples_inside()
        c, time, room = margins.tightest(curve)
        if room < NO_ROOM:
            past = room * margins.spans[c] if room < -NO_ROOM else 0
            raise refusals.touching(margins.limits, c, time, past, _is_repairable(repair))
    return Repaired(curve)
