"""What was done to the trajectory, as notes to store."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.equilibrium import Equilibrium
from funnel_cli.trajectory.files.reading import Reading
from funnel_cli.trajectory.repair.collocation import Model, off_breaks
from funnel_cli.trajectory.repair.curve import Curve
from funnel_cli.trajectory.repair.fitting import moves, stretch_of
from funnel_cli.trajectory.repair.holds import Choice, Flight
from funnel_cli.trajectory.repair.laps import closing_state
from funnel_cli.trajectory.repair.least_change import Repair, Repaired
from funnel_cli.trajectory.repair.refusals import mismatch
from funnel_cli.trajectory.repair.summary import percent, summarise

_LARGE_RESIDUAL = 0.05  # of a state's scale per time constant: few funnels can carry it
_END_MOVED = 1e-9  # of a state's scale


def _defect(model: Model, flight: Flight) -> dict[str, Any]:
    k, i = flight.worst
    return {
        "state": model.problem.states[i],
        "time": float(flight.samples.t[k]),
        "size": flight.defect * float(model.scales[i]),
        "share": flight.defect,
    }


def _residual(model: Model, curve: Curve) -> Array:
    """The largest |f − x̄′| of each state, sampled."""
    problem, share = model.problem, off_breaks(model.problem, np.linspace(0, 1, 4))
    residual = problem.f(curve.time(share), curve.point(problem, share)) - curve.slope(share)
    return np.nan_to_num(np.abs(residual)).max(axis=(0, 1))


def _rooms(repaired: Repaired) -> dict[str, dict[str, float]]:
    """The room left in each limit that the trajectory was moved away from."""
    margins, clearance = repaired.margins, repaired.goal.clearance if repaired.goal else None
    if margins is None or clearance is None:
        return {}
    items, wanted = margins.limits.items, clearance.wanted
    return {
        items[c].label: {"share": float(wanted[c]), "size": float(wanted[c] * margins.spans[c])}
        for c in np.flatnonzero(margins.tight)
    }


def _least(rooms: dict[str, dict[str, float]]) -> float | None:
    return min((room["share"] for room in rooms.values()), default=None)


def _lap(model: Model, curve: Curve, read: Samples) -> dict[str, Any]:
    if not model.problem.repeat:
        return {}
    if len(curve.t) > len(read.t):
        return {"completed": True}
    gap = np.abs(closing_state(model.problem, read.x) - read.x[-1])
    i = int((gap / model.state_scales).argmax())
    share = float(gap[i] / model.scales[i])
    return {"gap": {"state": model.problem.states[i], "size": float(gap[i]), "share": share}}


def _warnings(model: Model, choice: Choice, repaired: Repaired, residual: Array) -> list[str]:
    options, flight = model.problem.trajectory, choice.flight
    warnings = []
    if choice.moved_back is not None:
        before = min(f.typical for f in choice.as_read.values())
        effect = f"typical defect from {percent(before)} to {percent(choice.moved_back.typical)}"
        warnings.append(
            f"The inputs sit one row late. They were shifted back one row, which cut the {effect}."
            if options.repair
            else f"The inputs seem to sit one row late: shifting them back one row would cut the "
            f"{effect}. They were kept as they are, since trajectory.repair is false."
        )
    elif (residual > _LARGE_RESIDUAL * model.rate * model.state_scales).any():
        warnings.append(f"The samples are far from the dynamics. {mismatch(model, flight)}")
    if repaired.coarse_rule is not None:
        warnings.append(
            f"The repair is large, because the optimiser's {repaired.coarse_rule} steps are too "
            "long for these dynamics. More steps or a rule of higher order would keep the nominal "
            "nearer to the plan."
        )
    other = min(choice.as_read.values(), key=lambda f: f.defect)
    if options.hold != "auto" and flight.defect > max(10 * other.defect, 1e-4):
        warnings.append(
            f"trajectory.hold is {flight.hold}, but the samples fit a {other.hold} hold far better."
        )
    asked, left = options.margin, _least(_rooms(repaired))
    if asked is not None and left is not None and left < asked:
        warnings.append(
            f"trajectory.margin asks for {percent(asked)} of room, but the trajectory can only "
            f"afford {percent(left)}."
        )
    return warnings


def take_notes(repair: Repair, choice: Choice, repaired: Repaired, read: Reading) -> dict[str, Any]:
    """Shares are of a signal's scale, except the margin, which is of a limit's span."""
    model, curve, rooms = repair.model, repaired.curve, _rooms(repaired)
    problem = model.problem
    signed = moves(choice.flight.samples, curve)
    moved = np.abs(signed)
    shares = moved / model.scales
    ends = shares[[0, -1], : problem.nx] > _END_MOVED
    residual = _residual(model, curve)
    return {
        "samples": len(read.t),
        "segments": len(curve.lengths),
        "hold": curve.hold,
        "hold_given": problem.trajectory.hold != "auto",
        "defects": {hold: _defect(model, flight) for hold, flight in choice.as_read.items()},
        "inputs_late": choice.moved_back is not None,
        "shifted": choice.moved_back is not None and problem.trajectory.repair,
        "repaired": problem.trajectory.repair,
        "moved": {
            name: {
                "size": float(moved[k, j]),
                "share": float(shares[k, j]),
                "time": float(curve.t[k]),
            }
            for j, (name, k) in enumerate(
                zip(problem.states + problem.inputs, moved.argmax(axis=0), strict=True)
            )
        },
        "ends_moved": {
            end: [problem.states[i] for i in np.flatnonzero(row)]
            for end, row in zip(("first", "last"), ends, strict=True)
        },
        "end_moves": {
            end: {problem.states[i]: float(change[i]) for i in np.flatnonzero(row)}
            for end, row, change in zip(("first", "last"), ends, signed[[0, -1]], strict=True)
        },
        "stretch": stretch if (stretch := stretch_of(repair.samples, curve)) > 1e-9 else 0.0,
        "duration": float(np.ptp(curve.t)),
        "margin": _least(rooms),
        "cleared": list(rooms),
        "rooms": rooms,
        **_lap(model, curve, read),
        "residual": dict(zip(problem.states, residual.tolist(), strict=True)),
        "read": list(read.inferred),
        "warnings": [*read.warnings, *_warnings(model, choice, repaired, residual)],
    }


def equilibrium_notes(problem: Problem, found: Equilibrium) -> dict[str, Any]:
    signals, changes = problem.states + problem.inputs, found.point - found.written
    return {
        "at": dict(zip(signals, (found.point + 0.0).tolist(), strict=True)),
        "solved": [signals[j] for j in np.flatnonzero(found.solved)],
        "rounded": {signals[j]: float(changes[j]) for j in np.flatnonzero(changes)},
        "warnings": [],
    }


def describe(notes: Mapping[str, Any]) -> list[str]:
    """The summary without its table, as lines of prose."""
    summary = summarise(notes)
    return [*(f"Warning: {warning}" for warning in summary.warnings), *summary.headlines]
