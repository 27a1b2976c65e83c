"""Why a trajectory cannot be used, in the user's terms."""

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Obstacle, Problem, Samples
from funnel_cli.trajectory.repair.causes import likely_cause
from funnel_cli.trajectory.repair.clearances import Limits
from funnel_cli.trajectory.repair.collocation import Model
from funnel_cli.trajectory.repair.holds import Flight
from funnel_cli.trajectory.scales import points


def percent(share: float) -> str:
    if 0 < share < 1e-6:
        return "<0.0001%"
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"


def require_defined(problem: Problem, samples: Samples) -> None:
    rates = problem.f(samples.t, points(problem, samples.x, samples.u))
    if not np.isfinite(rates).all():
        k, i = np.argwhere(~np.isfinite(rates))[0]
        name = problem.states[i]
        raise problem.source.error(
            f"dynamics.{name}",
            f"dynamics.{name} is not a finite number on the trajectory at t = {samples.t[k]:.6g}. "
            "Look for a division by zero, or a root or logarithm of a negative number, and check "
            "the trajectory's columns.",
        )


def mismatch(model: Model, flight: Flight) -> str:
    """Where the samples miss the dynamics most, and why that might be."""
    k, i = flight.worst
    name, t, share = model.problem.states[i], flight.samples.t, flight.defect
    miss = "diverges"
    if not flight.diverged:
        size = share * model.scales[i]
        miss = f"misses the next sample by {size:.3g} ({percent(share)} of its scale)"
    return (
        f"The worst state is {name} at t = {t[k]:.6g}: flown from there it {miss}. "
        f"Likely cause: {likely_cause(model.problem, flight, model.scales)}."
    )


def too_far(model: Model, flight: Flight, move: float, tolerance: float) -> InputError:
    allowed = f"trajectory.tolerance ({percent(tolerance)})"
    if np.isfinite(move):
        reason = f"repair would move a signal by {percent(move)} of its scale, beyond {allowed}"
    else:
        reason = f"no repair was found within {allowed}"
    return model.problem.source.error(
        "trajectory",
        f"the trajectory does not follow the dynamics: {reason}. {mismatch(model, flight)} "
        "If the model and the data are both right, raise trajectory.tolerance.",
    )


def cannot_join(model: Model, flight: Flight) -> InputError:
    return model.problem.source.error(
        "trajectory",
        f"no curve through the samples comes near the dynamics. {mismatch(model, flight)}",
    )


def _error(limits: Limits, index: int, message: str) -> InputError:
    return limits.problem.source.error(limits.items[index].key, message)


def broken(limits: Limits, index: int, time: float, room: float, between: bool) -> InputError:
    limit = limits.items[index]
    when = f"at t = {time:.6g}" + (", between two samples" if between else "")
    if isinstance(limit, Obstacle):
        what = f"enters {limit.label} {when}, by {percent(-room)} of its radius"
    elif np.isfinite(room):
        what = f'breaks the constraint "{limit.label}" by {-room:.3g} {when}'
    else:
        what = f'is where the constraint "{limit.label}" is undefined {when}'
    return _error(
        limits,
        index,
        f"the nominal trajectory {what}. A funnel needs it inside every limit: relax this one, "
        "or plan the trajectory again with it.",
    )


def touching(limits: Limits, index: int, time: float, room: float) -> InputError:
    past = f" (past it by {-room:.3g})" if room < 0 else ""
    return _error(
        limits,
        index,
        f'the nominal trajectory touches the limit "{limits.items[index].label}" at '
        f"t = {time:.6g}{past}, which leaves a funnel no room, and trajectory.repair is false. "
        "Set it to true to move the trajectory inward, or relax the limit.",
    )


def no_room(limits: Limits, index: int, time: float, tolerance: float) -> InputError:
    return _error(
        limits,
        index,
        f'the nominal trajectory sits on the limit "{limits.items[index].label}" at '
        f"t = {time:.6g}, which leaves a funnel no room, and no repair within "
        f"trajectory.tolerance ({percent(tolerance)}) moves it inward. Relax the limit, plan the "
        "trajectory with some room, or raise trajectory.tolerance.",
    )
