"""The times that a problem names, against the horizon that only its trajectory tells."""

from funnel_cli.problem.types import Problem

# A gate this share of the horizon beyond an end is at that end: planners' clocks are rounded.
OVERHANG = 1e-6


def within(time: float, start: float, end: float) -> bool:
    reach = OVERHANG * (end - start)
    return bool(start - reach <= time <= end + reach)


def check_horizon(problem: Problem, start: float, end: float) -> None:
    """Refuse a gate or a window that the trajectory never reaches."""
    horizon = f"the horizon, which runs from {start:.12g} to {end:.12g}"
    for gate in problem.gates:
        if not within(gate.at, start, end):
            raise problem.source.error(
                f"{gate.key}.at",
                f"{gate.key}.at is {gate.at:.12g}: the gate is outside {horizon}. "
                "Give a time within it.",
            )
    for constraint in problem.constraints:
        opens, closes = constraint.during or (start, end)
        inside = [within(time, start, end) for time in (opens, closes)]
        if not (any(inside) or opens < start < closes):
            fault = f"is outside {horizon}. Give times within it."
        elif problem.repeat and not all(inside):
            fault = f"reaches outside {horizon}. Write a window that crosses a lap's end as two."
        else:
            continue
        raise problem.source.error(f"{constraint.key}.during", f"{constraint.key}.during {fault}")
