"""What was done to the trajectory: as notes to store, and in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.repair.collocation import Model
from funnel_cli.trajectory.repair.curve import Curve
from funnel_cli.trajectory.repair.fitting import moves
from funnel_cli.trajectory.repair.holds import Choice, Flight
from funnel_cli.trajectory.repair.least_change import Repaired
from funnel_cli.trajectory.repair.refusals import mismatch, percent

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
    share, problem = np.linspace(0, 1, 4), model.problem
    residual = problem.f(curve.time(share), curve.point(problem, share)) - curve.slope(share)
    return np.nan_to_num(np.abs(residual)).max(axis=(0, 1))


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
    asked = options.margin
    if asked is not None and repaired.margin is not None and repaired.margin < asked:
        warnings.append(
            f"trajectory.margin asks for {percent(asked)} of room, but the trajectory can only "
            f"afford {percent(repaired.margin)}."
        )
    return warnings


def take_notes(model: Model, choice: Choice, repaired: Repaired) -> dict[str, Any]:
    """Shares are of a signal's scale, except the margin, which is of a limit's span."""
    problem, curve = model.problem, repaired.curve
    signed = moves(choice.flight.samples, curve)
    moved = np.abs(signed)
    shares = moved / model.scales
    ends = shares[[0, -1], : problem.nx] > _END_MOVED
    residual = _residual(model, curve)
    return {
        "samples": len(curve.t),
        "segments": len(curve.lengths),
        "hold": curve.hold,
        "hold_given": problem.trajectory.hold != "auto",
        "defects": {hold: _defect(model, flight) for hold, flight in choice.as_read.items()},
        "inputs_late": choice.moved_back is not None,
        "shifted": choice.moved_back is choice.flight,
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
        "margin": repaired.margin,
        "cleared": list(repaired.cleared),
        "residual": dict(zip(problem.states, residual.tolist(), strict=True)),
        "warnings": _warnings(model, choice, repaired, residual),
    }


def _hold_line(notes: Mapping[str, Any]) -> str:
    defects = ", ".join(
        f"{hold} {d['size']:.2g} in {d['state']} ({percent(d['share'])} of its scale)"
        for hold, d in notes["defects"].items()
    )
    reason = "as given" if notes["hold_given"] else "chosen by the smaller defect overall"
    return (
        f"{notes['samples']} samples with a {notes['hold']} input hold, {reason}. "
        f"Largest defect as read: {defects}."
    )


def _end_line(notes: Mapping[str, Any], end: str) -> str:
    changes = notes.get("end_moves", {}).get(end, {})  # a stored result may have only the names
    moved = ", ".join(
        f"{name} moved" + (f" by {changes[name]:+.3g}" if name in changes else "")
        for name in notes["ends_moved"][end]
    )
    part = "entry" if end == "first" else "exit"
    return f"The {end} state could not be held: {moved}. The funnel's {part} is centred there."


def _repair_lines(notes: Mapping[str, Any]) -> list[str]:
    moved = ", ".join(
        f"{name} {move['size']:.2g} ({percent(move['share'])})"
        for name, move in notes["moved"].items()
    )
    lines = [f"Repair moved each signal by at most (with the share of its scale): {moved}."]
    if notes["cleared"]:
        lines.append(
            f"It left {percent(notes['margin'])} of the span as room for feedback inside: "
            f"{', '.join(notes['cleared'])}."
        )
    return lines + [_end_line(notes, end) for end, names in notes["ends_moved"].items() if names]


def describe(notes: Mapping[str, Any]) -> list[str]:
    """The notes as lines of prose; none for a funnel that has no notes."""
    if not notes:
        return []
    lines = [*(f"Warning: {warning}" for warning in notes["warnings"]), _hold_line(notes)]
    if notes["repaired"]:
        lines += _repair_lines(notes)
        return [*lines, "The nominal in the result is the one to fly, not the samples as read."]
    residual = ", ".join(f"{name} {size:.2g}" for name, size in notes["residual"].items())
    return [
        *lines,
        f"Repair is off, so no signal moved. The residual in each derivative is: {residual}.",
        "The nominal in the result, which joins the samples, is the one to fly.",
    ]
