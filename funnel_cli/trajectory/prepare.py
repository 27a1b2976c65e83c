"""From the problem's trajectory to the nominal that a funnel is built around."""

from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.horizon import check_horizon
from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.equilibrium import find_equilibrium
from funnel_cli.trajectory.files.reading import Reading, read_samples
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.trajectory.repair import laps
from funnel_cli.trajectory.repair.collocation import Model
from funnel_cli.trajectory.repair.concessions import with_repair, without_repair
from funnel_cli.trajectory.repair.fitting import TOLERANCE
from funnel_cli.trajectory.repair.holds import Choice, Hold, choose_hold
from funnel_cli.trajectory.repair.kinks import softened
from funnel_cli.trajectory.repair.least_change import Repair, Repaired
from funnel_cli.trajectory.repair.refusals import require_defined
from funnel_cli.trajectory.repair.report import equilibrium_notes, take_notes
from funnel_cli.trajectory.scales import fastest_rate, signal_scales

_SMALL_MOVE = 0.01  # of a signal's scale
_SAME_TIME = 1e-12  # of the largest time: such a difference is rounding


@dataclass(frozen=True, eq=False)
class Prepared:
    nominal: Nominal
    samples: Samples  # as read, with angles unwrapped
    hold: Hold
    scales: Array  # (nx + nu,), from `signal_scales`
    notes: dict[str, Any]  # JSON-ready; `summary.summarise` puts them in words
    # The state where the user put it: at "start", at "end", and at each gate's key.
    planned: dict[str, Array] = field(default_factory=dict)
    # Set if room inside the limits was given up to keep to the plan: the repair that keeps it.
    roomier: "Prepared | None" = None


def prepare(problem: Problem) -> Prepared:
    """Reads the trajectory, finds its hold and repairs it. InputError if it cannot be used."""
    if problem.trajectory.at is not None:
        return _at_rest(problem)
    reading = read_samples(problem)
    try:
        require_defined(problem, reading)
        return _past_jumps(problem, reading)
    except InputError as error:  # how the file was read may well be the cause
        if remarks := reading.warnings + reading.inferred:
            error.args = (f"{error} On reading the trajectory: {' '.join(remarks)}",)
        raise


def _at_rest(problem: Problem) -> Prepared:
    found = find_equilibrium(problem)
    samples = found.samples(problem.nx)
    nominal = Nominal(samples.t, samples.x[None, :1], samples.u[None, :1])
    planned = dict.fromkeys(("start", "end"), found.written[: problem.nx])
    scales, notes = signal_scales(problem, samples), equilibrium_notes(problem, found)
    return Prepared(nominal, samples, "constant", scales, notes, planned)


def _on_window_edges(problem: Problem, samples: Samples) -> Samples:
    """A sample that is a rounding error late would put the input before it inside the window."""
    t = samples.t.copy()
    for edge in (edge for constraint in problem.constraints for edge in constraint.during or ()):
        k = np.abs(t - edge).argmin()
        t[k] = edge if abs(t[k] - edge) <= _SAME_TIME * np.abs(t).max() else t[k]
    return replace(samples, t=t)


def _lap_choice(model: Model, samples: Samples) -> Choice:
    """The hold is judged before the gap is closed, which adds a defect of its own."""
    problem, scales = model.problem, model.scales
    choice = choose_hold(problem, laps.completed(problem, samples, scales), scales, model.rate)
    flight = choice.flight
    closed = laps.closed(problem, flight, scales, problem.trajectory.tolerance or TOLERANCE)
    return replace(choice, flight=closed)


def _largest_move(prepared: Prepared) -> float:
    return float(max(move["share"] for move in prepared.notes["moved"].values()))


def _past_jumps(problem: Problem, read: Reading) -> Prepared:
    """Follows each `sign` exactly if that costs little, and otherwise a steep ramp in its place."""
    soft = softened(problem, read)
    if soft is None:
        return _repaired(problem, read)
    found = []
    with suppress(InputError):
        found.append(_repaired(problem, read))
        if _largest_move(found[0]) < _SMALL_MOVE:
            return found[0]
    with suppress(InputError) if found else nullcontext():
        found.append(_repaired(soft, read))
    return found[-1] if _largest_move(found[-1]) < _largest_move(found[0]) / 2 else found[0]


def _repaired(problem: Problem, read: Reading) -> Prepared:
    samples = _on_window_edges(problem, read)
    model = Model(problem, signal_scales(problem, samples), fastest_rate(problem, samples))
    if problem.repeat:
        choice = _lap_choice(model, samples)
    else:
        choice = choose_hold(problem, samples, model.scales, model.rate)
    check_horizon(problem, *choice.flight.samples.t[[0, -1]])
    repair = Repair(model, choice.flight)
    with np.errstate(all="ignore"):  # an attempt may leave the dynamics' domain, and then fails
        repaired = (with_repair if problem.trajectory.repair else without_repair)(repair)
        return _prepared(repair, choice, repaired, read)


def _prepared(repair: Repair, choice: Choice, repaired: Repaired, read: Reading) -> Prepared:
    problem = repair.model.problem
    planned = {gate.key: repair.planned.nominal().state(gate.at) for gate in problem.gates}
    planned |= {"start": repair.samples.x[0], "end": repair.samples.x[-1]}
    curve = laps.sealed(problem, repaired.curve) if problem.repeat else repaired.curve
    notes = take_notes(repair, choice, repaired, read)
    roomier = _prepared(repair, choice, repaired.roomier, read) if repaired.roomier else None
    return Prepared(curve.nominal(), read, curve.hold, repair.model.scales, notes, planned, roomier)
