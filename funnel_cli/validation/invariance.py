"""The check that searches the boundary for a way out."""

from dataclasses import replace

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.validation.boundary import Boundary, search_boundary
from funnel_cli.validation.findings import Check, Finding, named
from funnel_cli.validation.simulate import cold_level

# V may exceed one by this much, and V̇ may exceed zero by this much over the horizon's length.
ALLOWANCE = 1e-4


def check_boundary(funnel: Funnel) -> Check:
    problem = funnel.problem
    found = search_boundary(funnel, seed=problem.seed)
    largest = float(found.rate.max())
    summary = f"dV/dt is at most {largest:.3g} on the boundary, searched at {len(found.t)} times"
    figures = {"max_rate": largest, "times": len(found.t)}
    if problem.controller is None:
        return Check("boundary", summary, _leaks(funnel, found), figures=figures)

    # A digital proof need not make V fall at points of the boundary that no run can reach, and
    # only at the start are all of them reached. Dynamics must be defined everywhere.
    undefined = replace(found, rate=np.where(found.rate == np.inf, np.inf, -np.inf))
    starts = {" with the first output": search_boundary(funnel, funnel.t[:1], seed=problem.seed)}
    if problem.controller.delay and cold_level(funnel) == 1:
        idle = replace(funnel, Y=0 * funnel.Y)
        starts[" before the first output"] = search_boundary(idle, funnel.t[:1], seed=problem.seed)
    first = max(float(start.rate[0]) for start in starts.values())
    leaks = _leaks(funnel, undefined) or tuple(
        leak for when, start in starts.items() for leak in _leaks(funnel, start, when)
    )
    summary = f"dV/dt is at most {first:.3g} on the entry's surface, and {largest:.3g} at any tick"
    return Check("boundary", summary, leaks, figures={**figures, "max_start_rate": first})


def _leaks(funnel: Funnel, found: Boundary, when: str = "") -> tuple[Finding, ...]:
    problem = funnel.problem
    excess = found.rate - found.noise - ALLOWANCE / (funnel.t[-1] - funnel.t[0])
    i = int(excess.argmax())
    if excess[i] <= 0:
        return ()
    if np.isinf(found.rate[i]):
        message = "The dynamics are undefined at a point of the funnel's boundary"
    else:
        message = f"The flow leaves the funnel{when}: dV/dt = {found.rate[i]:+.3g} on its boundary"
    w = found.w[i]
    pushes = [f"{name} = {value:.3g}" for name, value in zip(problem.disturbances, w, strict=False)]
    for parameter, entry in zip(problem.uncertain, w[len(problem.disturbances) :], strict=True):
        pushes.append(
            f"{parameter.name} = {float(parameter.value.subs(parameter.name, entry)):.6g}"
        )
    message += f" under {', '.join(pushes)}." if pushes else "."
    return (Finding("boundary", message, float(found.t[i]), named(problem, found.x[i])),)
