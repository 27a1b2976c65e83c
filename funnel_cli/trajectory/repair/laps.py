"""`funnel.repeat`: samples that end where they began."""

from dataclasses import replace

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array, wrap
from funnel_cli.trajectory.repair.curve import Curve
from funnel_cli.trajectory.repair.holds import Flight
from funnel_cli.trajectory.scales import points

_KEY = "funnel.repeat"
_CLOSED = 1e-3  # the gap, as a share of a state's scale, that is closed even with repair off


def seam(problem: Problem, x: Array) -> tuple[Array, Array]:
    """The sign and the shift with which the last state should be sign · first + shift."""
    sign, shift, angles = np.ones(problem.nx), np.zeros(problem.nx), list(problem.angles)
    shift[angles] = 2 * np.pi * np.round((x[-1] - x[0])[angles] / (2 * np.pi))
    for quaternion in problem.quaternions:
        part = list(quaternion.states)
        sign[part] = np.copysign(1.0, x[0, part] @ x[-1, part])
    return sign, shift


def closing_state(problem: Problem, x: Array) -> Array:
    """The first state, as the last should have it."""
    sign, shift = seam(problem, x)
    return sign * x[0] + shift


def sealed(problem: Problem, curve: Curve) -> Curve:
    """A closed curve without the gap that the last Newton step leaves."""
    x, u = curve.x.copy(), curve.u.copy()
    x[-1], u[-1] = closing_state(problem, x), u[0]
    return replace(curve, x=x, u=u)


def completed(problem: Problem, samples: Samples, scales: Array) -> Samples:
    """With the first sample again at the end, if the lap stops about one step short of it."""
    t, x, u = samples.t, samples.x, samples.u
    end = closing_state(problem, x)
    gap = (end - x[-1]) / scales[: problem.nx]
    rates = problem.f(t[-1], points(problem, np.array([x[-1], end]), u[[-1, 0]]))
    pace = rates.mean(axis=0) / scales[: problem.nx]
    with np.errstate(all="ignore"):
        step, last = gap @ pace / (pace @ pace), t[-1] - t[-2]
        explained = np.linalg.norm(gap - step * pace) < 0.25 * np.linalg.norm(gap)
    if not (explained and 0.5 * last < step < 1.5 * last and len(t) > 3):
        return samples
    step = last if abs(step - last) < 0.05 * last else step
    t, x, u = np.append(t, t[-1] + step), np.vstack([x, end]), np.vstack([u, u[0]])
    return replace(samples, t=t, x=x, u=u)


def not_closing(problem: Problem, samples: Samples, scales: Array) -> InputError:
    x = samples.x
    gap = x[-1] - closing_state(problem, x)
    i = int(np.argmax(np.abs(gap) / scales[: problem.nx]))
    name, share = problem.states[i], abs(gap[i]) / scales[i]
    remedy = f"Plan a trajectory that ends where it starts, or remove {_KEY}."
    if i not in problem.angles and abs(wrap(gap[i])) < 0.02 * abs(gap[i]) < 1:
        remedy = f"That is whole turns: if {name} is an angle, list it under `angles`."
    return problem.source.error(
        _KEY,
        f"{_KEY} needs a trajectory that closes on itself, and this one is too far from closing"
        f"{'' if problem.trajectory.repair else ' with trajectory.repair false'}: {name} starts "
        f"at {x[0, i]:.6g} and ends at {x[-1, i]:.6g}, a gap of {100 * share:.3g}% of its scale. "
        f"{remedy}",
    )


def closed(problem: Problem, flight: Flight, scales: Array, tolerance: float) -> Flight:
    """With the last sample on the first. Refuses a gap beyond the tolerance."""
    samples, repair = flight.samples, problem.trajectory.repair
    x, u = samples.x.copy(), samples.u.copy()
    x[-1] = closing_state(problem, x)
    gap = np.abs(x[-1] - samples.x[-1]) / scales[: problem.nx]
    if gap.max() > (tolerance if repair else _CLOSED):
        raise not_closing(problem, samples, scales)
    if flight.hold == "linear" and (not repair or np.array_equal(u[-1], u[-2])):
        u[-1] = u[0]  # in place of a filler; otherwise repair brings the two together
    defects = flight.defects.copy()
    defects[-1] += gap
    return replace(flight, samples=replace(samples, x=x, u=u), defects=defects)
