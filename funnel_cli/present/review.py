"""What a reviewer wants beyond the summary: the model, the margins, the promise and its terms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from funnel_cli.present import sections
from funnel_cli.present.facts import Facts
from funnel_cli.present.measures import time_grid
from funnel_cli.present.sections import Section, instant, number
from funnel_cli.present.terms import terms
from funnel_cli.result.funnel import Funnel
from funnel_cli.validation.margins import margins, shape_margins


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
        + ["obstacle radii" if o.is_plain else "distance" for o in problem.obstacles]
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
    shown = [summary, _model(facts), *terms(facts), *details, _margins(facts, least), sweep]
    return list(filter(None, shown))


def _model(facts: Facts) -> Section:
    groups = {"states": facts.states, "inputs": facts.inputs, "disturbances": facts.disturbances}
    rows = [(kind, ", ".join(names) or "none") for kind, names in groups.items()]
    return Section("Problem", rows=[("name", facts.name), *rows])


def _margins(facts: Facts, least: Sequence[LeastMargin]) -> Section:
    times = ["all" if facts.equilibrium else instant(m.time, 4) for m in least]
    rows = [(m.label, number(m.value, 3), t, m.unit) for m, t in zip(least, times, strict=True)]
    note = "The least room over the funnel, on a fine grid of times. Negative means broken."
    if facts.controller:
        note += " These are for exact feedback: the room left on an input pays for noise and delay."
    return Section("Margins", [note] if rows else [], ("limit", "margin", "at t", "unit"), rows)
