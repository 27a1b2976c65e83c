"""Why a trajectory cannot be used, in the user's terms."""

import math

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Obstacle, Problem, Samples
from funnel_cli.trajectory.repair.causes import diagnosis
from funnel_cli.trajectory.repair.clearances import Limits
from funnel_cli.trajectory.repair.collocation import Model
from funnel_cli.trajectory.repair.holds import Flight
from funnel_cli.trajectory.repair.summary import percent
from funnel_cli.trajectory.scales import points


class Unrepairable(InputError):
    """No repair was found within the tolerance. With more freedom there may be one."""


def _larger_tolerance(move: float) -> str:
    return f"set trajectory.tolerance to {math.ceil(102 * move) / 100:g}"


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
        f"{diagnosis(model, flight)}"
    )


def too_far(model: Model, flight: Flight, move: float, tolerance: float) -> InputError:
    allowed = f"trajectory.tolerance ({percent(tolerance)})"
    reason, remedy = f"no repair was found within {allowed}", ""
    if np.isfinite(move):
        reason = f"repair would move a signal by {percent(move)} of its scale, beyond {allowed}"
        remedy = f" If the model and the data are both right, {_larger_tolerance(move)}."
    closed = ", closed on itself for funnel.repeat," if model.problem.repeat else ""
    return Unrepairable(
        f"{model.problem.source.where('trajectory')}: the trajectory{closed} does not follow the "
        f"dynamics: {reason}. {mismatch(model, flight)}{remedy}"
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
        size = "radius" if limit.is_plain else "size"
        what = f"enters {limit.label} {when}, by {percent(-room)} of its {size}"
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


def touching(limits: Limits, index: int, time: float, room: float, mendable: bool) -> InputError:
    remedy = "Set it to true to move the trajectory inward, or relax" if mendable else "Relax"
    past = f" (past it by {-room:.3g})" if room < 0 else ""
    return _error(
        limits,
        index,
        f'the nominal trajectory touches the limit "{limits.items[index].label}" at '
        f"t = {time:.6g}{past}, which leaves a funnel no room, and trajectory.repair is false. "
        f"{remedy} the limit.",
    )


def no_room(limits: Limits, index: int, time: float, move: float, tolerance: float) -> InputError:
    limit = limits.items[index]
    remedy = f" Or {_larger_tolerance(move)}." if np.isfinite(move) else ""
    return Unrepairable(
        f"{limits.problem.source.where(limit.key)}: the nominal trajectory sits on the limit "
        f'"{limit.label}" at t = {time:.6g}, which leaves a funnel no room, and no repair within '
        f"trajectory.tolerance ({percent(tolerance)}) moves it inward. Relax the limit, or plan "
        f"the trajectory with some room.{remedy}"
    )
