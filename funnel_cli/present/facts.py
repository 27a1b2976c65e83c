"""What there is to say about a funnel, as data. `synth`, `info` and `report` all start here."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from funnel_cli.present import measures, rate, wording
from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel, Guarantee, SweepPoint
from funnel_cli.trajectory.repair.summary import RepairSummary, summarise
from funnel_cli.validation.laps import is_steady
from funnel_cli.validation.simulate import cold_level

FLAT = 0.01  # an entry this much thinner than it is long draws a warning
FASTEST_RATE = 5000  # Hz: few vehicles run their whole control law faster

Note = TypeVar("Note")


@dataclass(frozen=True)
class Binding:
    """A limit that the funnel touches."""

    label: str
    time: float  # NaN where it has no single time


@dataclass(frozen=True)
class Hardware:
    period: float
    delay: float
    noise: Mapping[str, float]


@dataclass(frozen=True)
class Facts:
    """The field names are the keys of the commands' JSON."""

    name: str
    guarantee: Guarantee
    method: str
    solver: str
    cost: float
    lambda_w: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    horizon: tuple[float, float]
    intervals: int
    objective: str
    log_det_entry: float
    entry_half_widths: Mapping[str, float]
    exit_half_widths: Mapping[str, float]
    entry_aspect: float
    fastest_pole: float  # rad/s
    fastest_pole_time: float
    binding: tuple[Binding, ...]
    repair: Mapping[str, Any]
    repair_lines: tuple[str, ...]
    sweep: tuple[SweepPoint, ...]
    seconds: Mapping[str, float]
    stopped: str | None
    warnings: tuple[str, ...]
    axes: tuple[str, ...]  # the names of Q's rows, and of the half-widths
    attitude_axes: tuple[str, ...]
    constraints: tuple[str, ...]  # as understood, with the obstacles and gates
    controller: Hardware | None
    needed_rate: float | None  # Hz, estimated where no controller is stated
    uncertain: Mapping[str, tuple[float, float]]
    disturbance_groups: Mapping[str, tuple[str, ...]]
    repeat: bool
    equilibrium: bool
    cold_level: float
    repair_table: tuple[tuple[str, ...], ...]  # its header first
    notes: tuple[str, ...]
    effort: str | None


def gather(funnel: Funnel) -> Facts:
    problem = funnel.problem
    at_entry, at_exit = measures.state_half_widths(funnel, funnel.t[[0, -1]]).tolist()
    pole, pole_time = measures.fastest_pole(funnel)
    aspect = measures.entry_aspect(funnel)
    stopped = _note(funnel, "stopped", str, None)
    repair = _note(funnel, "repair", summarise, RepairSummary())
    rates = (0.0, 0.0) if problem.controller or math.isnan(pole) else rate.needed_rates(funnel)
    # The pipeline puts a missed goal at the head of its warnings.
    noted = (*_note(funnel, "warnings", _lines, _lines(())), *_lines(repair.warnings))
    own = (*_warnings(problem.objective, aspect, stopped), *_too_fast(funnel, pole, rates[0]))
    return Facts(
        name=problem.name,
        guarantee=funnel.guarantee,
        method=funnel.method,
        solver=funnel.solver,
        cost=funnel.cost,
        lambda_w=funnel.lambda_w,
        states=problem.states,
        inputs=problem.inputs,
        disturbances=problem.disturbances,
        horizon=(float(funnel.t[0]), float(funnel.t[-1])),
        intervals=len(funnel.t) - 1,
        objective=problem.objective,
        log_det_entry=measures.log_det(funnel.Q[0]),
        entry_half_widths=dict(zip(problem.axes, at_entry, strict=True)),
        exit_half_widths=dict(zip(problem.axes, at_exit, strict=True)),
        entry_aspect=aspect,
        fastest_pole=pole,
        fastest_pole_time=pole_time,
        binding=_note(funnel, "binding", lambda rows: tuple(map(_binding, rows)), ()),
        repair=_note(funnel, "repair", dict, {}),
        repair_lines=_lines(repair.headlines),
        sweep=funnel.sweep,
        seconds=_note(funnel, "seconds", lambda s: {k: float(v) for k, v in s.items()}, {}),
        stopped=stopped,
        warnings=tuple(dict.fromkeys((*noted, *own))),
        axes=problem.axes,
        attitude_axes=tuple(problem.axes[j] for axes in problem.chart.attitudes for j in axes),
        constraints=wording.limits(problem),
        controller=_hardware(problem),
        needed_rate=rate.rounded_up(max(rates)) if 0 < max(rates) < math.inf else None,
        uncertain={p.name: (p.low, p.high) for p in problem.uncertain},
        disturbance_groups=dict(problem.disturbance_groups),
        repeat=problem.repeat,
        equilibrium=is_steady(funnel),
        cold_level=cold_level(funnel),
        repair_table=tuple(map(_lines, (repair.header, *repair.rows))) if repair.rows else (),
        notes=_note(funnel, "notes", _lines, ()),
        effort=_note(funnel, "effort", str, None),
    )


def _hardware(problem: Problem) -> Hardware | None:
    if (stated := problem.controller) is None:
        return None
    return Hardware(stated.period, stated.delay, dict(zip(problem.axes, stated.noise, strict=True)))


def _lines(lines: Any) -> tuple[str, ...]:
    return (lines,) if isinstance(lines, str) else tuple(map(str, lines))


def _note(funnel: Funnel, key: str, read: Callable[[Any], Note], default: Note) -> Note:
    """A note, read. Notes are optional, and those in a file from elsewhere may have any form."""
    try:
        return default if funnel.notes.get(key) is None else read(funnel.notes[key])
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
        return default


def _binding(row: Mapping[str, Any]) -> Binding:
    return Binding(str(row["label"]), math.nan if row.get("time") is None else float(row["time"]))


def _warnings(objective: str, aspect: float, stopped: str | None) -> list[str]:
    warnings = []
    if aspect < FLAT:
        remedy = (
            "The trace objective favours this: try funnel.objective: entry_volume."
            if objective == "trace"
            else "To ask for room in every direction, set funnel.entry."
        )
        warnings.append(
            f"The entry is nearly flat: {1 / aspect:.0f} times thinner in one direction than in "
            f"another, so the half-widths overstate the errors that it admits. {remedy}"
        )
    if stopped:
        warnings.append(f"The search stopped early ({stopped}), so a larger funnel may exist.")
    return warnings


def _too_fast(funnel: Funnel, pole: float, feedback_rate: float) -> list[str]:
    if funnel.problem.max_rate is not None or not feedback_rate > FASTEST_RATE:
        return []
    return [
        f"The closed loop has a pole at {pole:.3g} rad/s, and needs a controller at about "
        f"{rate.rounded_up(feedback_rate):g} Hz. If your hardware is slower, state its "
        "controller.period, or set funnel.max_rate."
    ]
