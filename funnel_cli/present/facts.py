"""What there is to say about a funnel, as data. `synth`, `info` and `report` all start here."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from funnel_cli.present import measures
from funnel_cli.result.funnel import Funnel, Guarantee, SweepPoint
from funnel_cli.trajectory.repair.report import describe

FLAT = 0.01  # an entry this much thinner than it is long draws a warning
RUNAWAY = 1000  # the fastest pole times the horizon's length

Note = TypeVar("Note")


@dataclass(frozen=True)
class Binding:
    """A limit that the funnel touches."""

    label: str
    time: float  # NaN where it has no single time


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


def gather(funnel: Funnel) -> Facts:
    problem = funnel.problem
    at_entry, at_exit = measures.state_half_widths(funnel, funnel.t[[0, -1]]).tolist()
    pole, pole_time = measures.fastest_pole(funnel)
    aspect = measures.entry_aspect(funnel)
    stopped = _note(funnel, "stopped", str, None)
    noted: tuple[str, ...] = _note(funnel, "warnings", lambda lines: tuple(map(str, lines)), ())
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
        entry_half_widths=dict(zip(problem.states, at_entry, strict=True)),
        exit_half_widths=dict(zip(problem.states, at_exit, strict=True)),
        entry_aspect=aspect,
        fastest_pole=pole,
        fastest_pole_time=pole_time,
        binding=_note(funnel, "binding", lambda rows: tuple(map(_binding, rows)), ()),
        repair=_note(funnel, "repair", dict, {}),
        repair_lines=_note(funnel, "repair", lambda notes: tuple(describe(notes)), ()),
        sweep=funnel.sweep,
        seconds=_note(funnel, "seconds", lambda s: {k: float(v) for k, v in s.items()}, {}),
        stopped=stopped,
        warnings=(*noted, *_warnings(problem.objective, aspect, stopped), *_runaway(funnel, pole)),
    )


def _note(funnel: Funnel, key: str, read: Callable[[Any], Note], default: Note) -> Note:
    """A note, read. Notes are optional, and those in a file from elsewhere may have any form."""
    try:
        return default if funnel.notes.get(key) is None else read(funnel.notes[key])
    except (LookupError, TypeError, ValueError, AttributeError):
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


def _runaway(funnel: Funnel, pole: float) -> list[str]:
    if funnel.problem.max_rate is not None or not pole * funnel.nominal.duration > RUNAWAY:
        return []
    return [
        f"The closed loop has a pole at {pole:.3g} rad/s. If your hardware cannot run that, set "
        "funnel.max_rate."
    ]
