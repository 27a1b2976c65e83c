"""The facts in words and tables, in a form that both the terminal and the report lay out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from funnel_cli.present.facts import Facts
from funnel_cli.result.funnel import Guarantee, SweepPoint

MEANINGS: dict[Guarantee, str] = {
    "proved": "invariance and every constraint, for the nonlinear system at all times",
    "sampled": "invariant if the sampled or given constants are true bounds; "
    "constraints at nodes only",
    "none": "nothing is promised",
}


@dataclass(frozen=True)
class Section:
    """Plain text throughout: a layout escapes whatever its medium needs."""

    title: str
    paragraphs: Sequence[str] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()

    def __bool__(self) -> bool:
        return bool(self.paragraphs or self.rows)


def number(value: float | None, digits: int = 4) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def summary(facts: Facts) -> Section:
    start, end = map(number, facts.horizon, (6, 6))
    pole = f"{number(facts.fastest_pole)} rad/s at t = {number(facts.fastest_pole_time)}"
    rows = [
        ("guarantee", f"{facts.guarantee} ({MEANINGS[facts.guarantee]})"),
        ("cost", f"{number(facts.cost, 6)} ({facts.objective})"),
        ("log det Q₀", number(facts.log_det_entry, 6)),
        ("lambda_w", number(facts.lambda_w)),
        ("fastest pole", pole),
        ("horizon", f"t = {start} to {end}"),
        ("intervals", str(facts.intervals)),
        ("method", facts.method or "-"),
        ("solver", facts.solver or "-"),
    ]
    return Section("Funnel", rows=rows)


def half_widths(facts: Facts) -> Section:
    rows = [
        (name, number(facts.entry_half_widths[name]), number(facts.exit_half_widths[name]))
        for name in facts.states
    ]
    return Section("Half-widths", header=("state", "entry", "exit"), rows=rows)


def binding(facts: Facts) -> Section:
    rows = [(limit.label, number(limit.time)) for limit in facts.binding]
    return Section("Binding limits", header=("limit", "at t"), rows=rows)


def repair(facts: Facts) -> Section:
    return Section("Trajectory", paragraphs=facts.repair_lines)


def sweep(points: Sequence[SweepPoint], chosen: float | None = None) -> Section:
    kept = min((p for p in points if p.lambda_w == chosen), key=lambda p: p.cost, default=None)
    rows = [
        (number(p.lambda_w, 6), p.status, number(p.cost, 6), "best" if p is kept else "")
        for p in sorted(points, key=lambda p: p.lambda_w)
    ]
    return Section("Values of lambda_w", header=("lambda_w", "status", "cost", ""), rows=rows)


def is_swept(points: Sequence[SweepPoint]) -> bool:
    return len({point.lambda_w for point in points}) > 1


def outline(facts: Facts) -> list[Section]:
    """What every view of a funnel shows."""
    return list(filter(None, [summary(facts), half_widths(facts), binding(facts), repair(facts)]))
