"""Keys that are each valid, but make no sense together."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from funnel_cli.model.calls import Interp
from funnel_cli.problem.reader import refusal
from funnel_cli.problem.types import Lipschitz, Problem

_UNIT_LENGTH = 0.01  # what typing a quaternion to two digits can leave

Complaints = Iterator[tuple[str, str]]  # a key, and the rest of the sentence


def check_coherence(problem: Problem) -> None:
    for check in (_objective, _for_ever, _equilibrium, _sampled):
        for key, complaint in check(problem):
            raise refusal(problem.source, key, complaint)


def _objective(problem: Problem) -> Complaints:
    if problem.objective in ("exit_size", "tube_size") and problem.entry is None:
        yield (
            "funnel.objective",
            f"is {problem.objective}, which would shrink the funnel to nothing. "
            "Add funnel.entry, the ellipsoid that the entry must contain.",
        )


def _for_ever(problem: Problem) -> Complaints:
    if not problem.repeat:
        return
    cause = "funnel.repeat" if problem.trajectory.at is None else "trajectory.at"
    complaint = f"depends on t, but {cause} asks for a funnel that holds for ever."
    for j in np.flatnonzero(problem.f.depends[:, -1]):
        remedy = "Put a disturbance in place of what varies, or make its phase a state."
        yield f"dynamics.{problem.states[j]}", f"{complaint} {remedy}"
    for j in np.flatnonzero(problem.g.depends[:, -1]):
        yield problem.constraints[j].key, f"{complaint} Write its worst case without t."
    for obstacle in problem.obstacles:
        if obstacle.motion:
            yield obstacle.key, f"{complaint} Use a fixed obstacle that covers its path."


def _equilibrium(problem: Problem) -> Complaints:
    if (at := problem.trajectory.at) is None:
        return
    reason = "names a time, but the funnel of trajectory.at is the same at all times."
    for gate in problem.gates:
        yield gate.key, f"{reason} Use funnel.max."
    for constraint in problem.constraints:
        if constraint.during:
            yield constraint.key, f"{reason} Remove during."
    for quaternion in problem.quaternions:
        names = [problem.states[j] for j in quaternion.states]
        length = np.hypot.reduce([at.get(name, 0.0) for name in names])
        if not abs(length - 1) <= _UNIT_LENGTH:
            yield (
                "trajectory.at",
                f"gives the quaternion {quaternion.name} the length {length:.4g}, but it must be "
                f"of unit length. States left out are 0; no rotation is {{{names[0]}: 1}}.",
            )


def _sampled(problem: Problem) -> Complaints:
    if not isinstance(problem.method, Lipschitz):
        return
    at = problem.trajectory.at
    beyond = [
        ("controller", "hardware", problem.controller),
        ("uncertain", "an uncertain parameter", problem.uncertain),
        ("disturbances", "more than one group", len(problem.disturbance_groups) > 1),
        ("quaternions", "a quaternion", problem.quaternions),
        ("trajectory.at", "an equilibrium", at is not None),
        ("funnel.repeat", "a funnel that repeats", problem.repeat),
        ("inputs", "a problem with no inputs", not problem.inputs),
        *((gate.key, "a gate", True) for gate in problem.gates),
        *((c.key, "a time window", c.during) for c in problem.constraints),
    ]
    written = [(f"dynamics.{s}", e) for s, e in zip(problem.states, problem.dynamics, strict=True)]
    written += [(constraint.key, constraint.excess) for constraint in problem.constraints]
    seen: set[sp.Expr] = set()
    beyond += [(key, "a function that is not smooth", _has_kink(e, seen)) for key, e in written]
    for key, what, used in beyond:
        if used:
            yield key, f"needs method: certified, because lipschitz cannot honour {what}."


def _has_kink(e: sp.Expr, seen: set[sp.Expr]) -> bool:
    """Parts already `seen` are passed over: definitions may be shared a great many times."""
    if e in seen:
        return False
    seen.add(e)
    kinked = isinstance(e, sp.Abs | sp.Min | sp.Max | sp.sign | Interp)
    return (kinked and bool(e.free_symbols)) or any(_has_kink(arg, seen) for arg in e.args)
