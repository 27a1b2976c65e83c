"""What a reviewer wants beyond the summary: the model, the margins, the promise and its terms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from funnel_cli.present import sections
from funnel_cli.present.facts import Facts
from funnel_cli.present.measures import time_grid
from funnel_cli.present.sections import Section, number
from funnel_cli.result.funnel import Funnel, Guarantee
from funnel_cli.validation.margins import margins, shape_margins

_PROMISES: dict[Guarantee, tuple[str, ...]] = {
    "proved": (
        "A state inside the funnel stays inside until the end of the horizon, for the nonlinear "
        "system under every disturbance with ‖w‖₂ ≤ 1.",
        "Inside the funnel every constraint holds and every obstacle is avoided, at all times, "
        "between the nodes too.",
    ),
    "sampled": (
        "A state inside the funnel stays inside, provided that the sampled or given constants "
        "truly bound the nonlinearity. That has not been proved.",
        "Constraints and obstacles were imposed at the nodes only.",
    ),
    "none": ("Nothing. This is the Euler baseline, or a funnel from elsewhere.",),
}
_ASSUMPTIONS = (
    "The system obeys the equations as written, and every disturbance has ‖w‖₂ ≤ 1.",
    "The feedback acts continuously on the exact state, with no delay, noise or sampling.",
    "The result's own nominal is flown, with K(t) = Y(t)Q(t)⁻¹ and Q and Y linear between nodes.",
)
_ARITHMETIC = "NumPy's sin, exp and the like, which the checker calls, err only in their last bits."


@dataclass(frozen=True)
class LeastMargin:
    """The least room that the funnel leaves to a limit, over a fine grid of times."""

    label: str
    value: float
    time: float
    unit: str


def least_margins(funnel: Funnel) -> list[LeastMargin]:
    t, problem = time_grid(funnel), funnel.problem
    shapes = shape_margins(funnel, t)
    units = (
        ["as written"] * len(problem.constraints)
        + ["obstacle radii"] * len(problem.obstacles)
        + ["share of the bound"] * len(shapes)
    )
    return [
        LeastMargin(m.label, float(m.value.min()), float(m.t[np.argmin(m.value)]), unit)
        for m, unit in zip(margins(funnel, t) + shapes, units, strict=True)
    ]


def review(facts: Facts, least: Sequence[LeastMargin]) -> list[Section]:
    """Everything that `info` and `report` show, in order."""
    summary, *details = sections.outline(facts)
    sweep = sections.sweep(facts.sweep if sections.is_swept(facts.sweep) else (), facts.lambda_w)
    shown = [summary, _model(facts), *_terms(facts.guarantee), *details, _margins(least), sweep]
    return list(filter(None, shown))


def _model(facts: Facts) -> Section:
    groups = {"states": facts.states, "inputs": facts.inputs, "disturbances": facts.disturbances}
    rows = [(kind, ", ".join(names) or "none") for kind, names in groups.items()]
    return Section("Problem", rows=[("name", facts.name), *rows])


def _terms(guarantee: Guarantee) -> list[Section]:
    assumed = {"proved": (*_ASSUMPTIONS, _ARITHMETIC), "sampled": _ASSUMPTIONS, "none": ()}
    return [
        Section("What is claimed", _PROMISES[guarantee]),
        Section("What is assumed", assumed[guarantee]),
    ]


def _margins(least: Sequence[LeastMargin]) -> Section:
    rows = [(m.label, number(m.value, 3), number(m.time), m.unit) for m in least]
    note = "The least room over the funnel, on a fine grid of times. Negative means broken."
    return Section("Margins", [note] if rows else [], ("limit", "margin", "at t", "unit"), rows)
