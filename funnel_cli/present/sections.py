"""The facts in words and tables, in a form that both the terminal and the report lay out."""

import math
from collections.abc import Iterator, Sequence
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
    start, end = map(instant, facts.horizon)
    horizon = f"t = {start} to {end}{', and lap after lap for ever' * facts.repeat}"
    pole = f"{number(facts.fastest_pole)} rad/s"
    if not facts.equilibrium:
        pole += f" at t = {instant(facts.fastest_pole_time, 4)}"
    rows = [
        ("guarantee", f"{facts.guarantee} ({MEANINGS[facts.guarantee]})"),
        *_hardware(facts),
        ("cost", f"{number(facts.cost, 6)} ({facts.objective})"),
        ("log det Q₀", number(facts.log_det_entry, 6)),
        ("lambda_w", number(facts.lambda_w)),
        ("fastest pole", pole),
        ("horizon", "for ever, at an equilibrium" if facts.equilibrium else horizon),
        *[("intervals", str(facts.intervals))] * (not facts.equilibrium),
        ("method", (facts.method or "-") + (f", {facts.effort} effort" if facts.effort else "")),
        ("solver", facts.solver or "-"),
    ]
    return Section("Funnel", rows=rows)


def instant(t: float, digits: int = 6) -> str:
    """A time, which keeps its milliseconds even if it counts from an epoch."""
    return f"{t:.3f}" if abs(t) >= 10**digits else number(t, digits)


def _hardware(facts: Facts) -> Iterator[tuple[str, str]]:
    if hardware := facts.controller:
        delay = f"delay up to {hardware.delay:g}" if hardware.delay else "no delay"
        yield "controller", f"period {hardware.period:g} ({1 / hardware.period:.4g} Hz), {delay}"
        noise = ", ".join(f"{name} ±{size:.3g}" for name, size in hardware.noise.items() if size)
        yield "noise", noise or "none"
        if facts.cold_level < 1:
            yield (
                "start",
                f"V ≤ {number(facts.cold_level)}, or V ≤ 1 if the first output acts at once",
            )
    elif facts.inputs:
        yield "controller", "continuous, on the exact state"
        if facts.needed_rate:
            needs = (
                f"about {facts.needed_rate:g} Hz, estimated; for a proof, state controller.period"
            )
            yield "rate needed", needs
    if facts.uncertain:
        ranges = (f"{name} in [{low:g}, {high:g}]" for name, (low, high) in facts.uncertain.items())
        yield "uncertain", ", ".join(ranges)
    if groups := facts.disturbance_groups.items():
        yield "disturbances", ", ".join(f"{group} ({', '.join(names)})" for group, names in groups)


def half_widths(facts: Facts) -> Section:
    def cell(name: str, width: float) -> str:
        turn = f" ({math.degrees(2 * math.atan(width / 2)):.3g}°)"
        return number(width) + turn * (name in facts.attitude_axes)

    ends = {"entry": facts.entry_half_widths, "exit": facts.exit_half_widths}
    if facts.repeat:
        ends = {"always" if facts.equilibrium else "entry and exit": facts.entry_half_widths}
    rows = [(name, *(cell(name, end[name]) for end in ends.values())) for name in facts.axes]
    return Section("Half-widths", header=("state", *ends), rows=rows)


def constraints(facts: Facts) -> Section:
    return Section("Constraints, as understood", facts.constraints)


def binding(facts: Facts) -> Section:
    if facts.equilibrium:
        return Section("Binding limits", [limit.label for limit in facts.binding])
    rows = [(limit.label, instant(limit.time, 4)) for limit in facts.binding]
    return Section("Binding limits", header=("limit", "at t"), rows=rows)


def repair(facts: Facts) -> Section:
    header, *rows = facts.repair_table or [()]
    return Section("Trajectory", facts.repair_lines, header, rows)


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
    parts = [summary(facts), half_widths(facts), Section("Notes", facts.notes)]
    return list(filter(None, [*parts, constraints(facts), binding(facts), repair(facts)]))
