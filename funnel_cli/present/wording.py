"""The problem's limits in words, as they were understood."""

from collections.abc import Iterable

from funnel_cli.problem.types import Gate, Obstacle, Problem
from funnel_cli.support.arrays import diagonals


def limits(problem: Problem) -> tuple[str, ...]:
    """One line for each side of a constraint, each obstacle and each gate."""
    return (
        *(constraint.label for constraint in problem.constraints),
        *(_obstacle(problem, obstacle) for obstacle in problem.obstacles),
        *(_gate(problem, gate) for gate in problem.gates),
    )


def _listed(values: Iterable[object], form: str = "g") -> str:
    return f"({', '.join(format(value, form) for value in values)})"


def _obstacle(problem: Problem, obstacle: Obstacle) -> str:
    centre = _listed(obstacle.center)
    if obstacle.motion:
        centre = f"a moving centre, {_listed(obstacle.center_at(0.0))} at t = 0"
    if obstacle.vertices is not None:
        body = f"the hull of {len(obstacle.vertices)} points about {centre}"
    elif obstacle.is_box:
        body = f"the box of half-sizes {_listed(obstacle.radii)} about {centre}"
    else:
        body = f"the ellipsoid of radii {_listed(obstacle.radii)} about {centre}"
    states = _listed((problem.states[j] for j in obstacle.states), "")
    clear = f"{obstacle.clearance:g} clear of" if obstacle.clearance else "out of"
    return (
        f"{obstacle.label}: {states} stays {clear} {body}{', every turn' * bool(obstacle.turning)}"
    )


def _gate(problem: Problem, gate: Gate) -> str:
    axes = _listed((problem.axes[j] for j in gate.max.states), "")
    widths = _listed(diagonals(gate.max.matrix) ** 0.5, ".4g")
    return (
        f"{gate.key}: at t = {gate.at:.12g}, {axes} is within half-widths {widths} of the nominal"
    )
