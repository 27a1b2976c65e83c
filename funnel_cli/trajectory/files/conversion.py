"""From the file's units to the problem's, where `trajectory.units` or the evidence says so."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import combinations

import numpy as np
import sympy as sp

from funnel_cli.problem.types import Problem
from funnel_cli.problem.wording import listed
from funnel_cli.support.arrays import Array, diagonals
from funnel_cli.trajectory.files.draft import DECISIVE, Draft, lifted, misfit
from funnel_cli.trajectory.files.tables import quoted
from funnel_cli.trajectory.files.units import Unit, parse_unit

_TIME = -1  # in place of a signal's index
_TARGETS = {"angle": "radians", "time": "seconds", "length": "metres", "other": "SI units"}
Units = dict[int, Unit]


def given_unit(problem: Problem, name: str) -> Unit | None:
    """What `trajectory.units` says of a signal, if anything."""
    text = problem.trajectory.units.get(name)
    if text is None:
        return None
    is_time = name == "t" and name not in problem.names
    if text.lower() == "none" or (is_time and text == "epoch"):
        return Unit(text, 1.0, "time")
    unit = parse_unit(text)
    if unit is None or (is_time and unit.kind != "time"):
        known = "s, ms, us, ns or min" if is_time else "deg, deg/s, rpm, mm, km/h or kN"
        raise problem.source.error(
            f"trajectory.units.{name}",
            f"trajectory.units.{name} is {quoted(text)}, which is no known unit for it. Give one "
            f"such as {known}, or none to keep the numbers.",
        )
    return unit


def radian_signals(problem: Problem) -> set[int]:
    """The listed angles, and the signals of which the dynamics take a sine as they stand."""
    waves = (wave for f in problem.dynamics for wave in f.atoms(sp.sin, sp.cos, sp.tan))
    terms = {term for wave in waves for term in sp.Add.make_args(wave.args[0])}
    return {*problem.angles, *(j for j, s in enumerate(problem.symbols) if {s, -s} & terms)}


def _stated_sizes(problem: Problem) -> Iterator[tuple[int, float]]:
    """Each signal with each half-width or limit that the problem gives it."""
    gates = (gate.max for gate in problem.gates)
    for e in filter(None, (problem.max, problem.min, problem.entry, problem.exit, *gates)):
        for axis, width in zip(e.states, np.sqrt(diagonals(e.matrix)), strict=True):
            if problem.axes[axis] in problem.states:
                yield problem.states.index(problem.axes[axis]), width
    size = len(problem.names)
    with np.errstate(all="ignore"):
        margins = problem.margins(0.0, np.vstack([np.eye(size), np.zeros(size)]))
        for j, c in np.argwhere(problem.margins.depends[:, :size].T):
            yield int(j), abs(margins[-1, c] / (margins[-1, c] - margins[j, c]))


def _written_in_degrees(size: float) -> bool:
    """Whether this is a round number times `deg`, such as 15*deg or pi/4."""
    degrees = math.degrees(size)
    return 0 < size < math.inf and math.isclose(float(f"{degrees:.4g}"), degrees, rel_tol=1e-11)


def _limits_show(problem: Problem, draft: Draft, units: Units) -> bool:
    """Whether the numbers pass a limit several times over, and keep it once converted."""

    def least(z: Array) -> Array:
        return np.asarray(problem.margins(draft.t, lifted(problem, z)).min(axis=0))

    room = least(0 * draft.z)
    kept = least(_apply(draft, units).z) >= -0.05 * room
    return bool(((room > 0) & (least(draft.z) < -4 * room) & kept).any())


def _presumed(problem: Problem, draft: Draft, named: Units) -> set[int]:
    """Those that the problem, apart from its dynamics, shows to be meant in radians or SI units."""
    angles = {j for j, unit in named.items() if unit.kind == "angle"}
    shown = angles and radian_signals(problem) | {
        j for j, size in _stated_sizes(problem) if _written_in_degrees(size)
    }
    presumed = angles if angles & shown else set()
    for kind in ("angle", "length"):
        alike = {j: unit for j, unit in named.items() if unit.kind == kind}
        if alike and _limits_show(problem, draft, alike):
            presumed |= alike.keys()
    if _TIME in named:
        options, span = problem.trajectory, np.ptp(draft.t) * named[_TIME].size
        stated = options.duration or (options.dt or 0) * (len(draft.t) - 1)
        if draft.time_implied or math.isclose(span, stated, rel_tol=0.05):
            presumed.add(_TIME)
    return presumed


def _apply(draft: Draft, units: Units) -> Draft:
    factors = np.ones(draft.z.shape[1] + 1)
    factors[list(units)] = [unit.size for unit in units.values()]
    return Draft(draft.t * factors[_TIME], draft.z * factors[:-1], draft.columns)


def _shown(problem: Problem, draft: Draft, named: Units) -> tuple[frozenset[int], set[int]]:
    """The signals to convert, and those that the dynamics show are to be kept."""

    @cache
    def score(chosen: frozenset[int]) -> float:
        trial = _apply(draft, {j: named[j] for j in chosen})
        return misfit(problem, trial.t, trial.z)

    kind = {j: "t" if j == _TIME else unit.kind for j, unit in named.items()}
    kinds = sorted({*kind.values()})
    subsets = (some for n in range(len(kinds) + 1) for some in combinations(kinds, n))
    choices = [frozenset(j for j in named if kind[j] in some) for some in subsets]
    presumed, least = _presumed(problem, draft, named), min(map(score, choices))
    fitting = [chosen for chosen in choices if score(chosen) < least + DECISIVE]
    best = min(fitting, key=lambda chosen: (len(presumed - chosen), len(chosen), score(chosen)))
    for j in named:  # a model may take one angle in degrees and the rest in radians
        best = best ^ {j} if score(best ^ {j}) < score(best) - DECISIVE else best
    alike = {j: {i for i in named if kind[i] == kind[j]} for j in named.keys() - best}
    return best, {j for j in alike if score(best | alike[j]) > score(best) + DECISIVE}


def _named_units(problem: Problem, draft: Draft) -> Units:
    """The file's units that are not SI, and of which `trajectory.units` says nothing."""
    named, unknown = {}, []
    for column in draft.columns:
        if column.unit and column.signal not in problem.trajectory.units:
            unit = parse_unit(column.unit)
            if unit is None and not column.unit.isdecimal() and column.unit != "t":
                unknown.append(f"{column.signal} in {quoted(column.unit)}")
            elif unit is not None:
                named[problem.names.index(column.signal)] = unit
    if unknown:
        draft.warnings.append(
            f"The file gives {listed(unknown, 'and')}, which is no known unit, so the numbers were "
            "read as they are. Give trajectory.units a known one, or none to keep them."
        )
    if draft.time_unit:
        named[_TIME] = draft.time_unit
    return {j: unit for j, unit in named.items() if not math.isclose(unit.size, 1)}


def convert(problem: Problem, draft: Draft) -> None:
    """Says what it converts, and warns of each unit that it does not."""
    names = {_TIME: "t", **dict(enumerate(problem.names))}

    def change(units: Units, reason: str) -> None:
        if units := {j: unit for j, unit in sorted(units.items()) if unit.size != 1}:
            converted = _apply(draft, units)
            draft.t, draft.z = converted.t, converted.z
            what = listed((f"{names[j]} from {unit.text}" for j, unit in units.items()), "and")
            target = listed(sorted({_TARGETS[unit.kind] for unit in units.values()}), "and")
            draft.inferred.append(f"Converted {what} to {target}, {reason}.")

    named = _named_units(problem, draft)
    given = {j: unit for j, name in names.items() if (unit := given_unit(problem, name))}
    if "t" in problem.names or not draft.timed:
        given.pop(_TIME, None)
    change(given, "as trajectory.units asks")
    named = {j: unit for j, unit in sorted(named.items()) if j not in given}
    if not named:
        return
    chosen, contradicted = _shown(problem, draft, named)
    change({j: named[j] for j in chosen}, "which the problem uses (see trajectory.units)")
    if kept := [j for j in named if j not in chosen]:
        what = listed((f"{names[j]} in {named[j].text}" for j in kept), "and")
        entries = ", ".join(f"{names[j]}: {named[j].text}" for j in kept)
        reason = (
            "the dynamics fit them better so"
            if {*kept} <= contradicted
            else "nothing shows which units the problem uses"
        )
        draft.warnings.append(
            f"The file gives {what}. The numbers were read as they are, since {reason}. Convert "
            f"them with trajectory.units: {{{entries}}}, or give each none to keep them."
        )
