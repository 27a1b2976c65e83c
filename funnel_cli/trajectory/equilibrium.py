"""`trajectory.at`: the inputs that hold a state, and the constant nominal there."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array, Mask, spectral_radius
from funnel_cli.trajectory.balance import Balance, resting
from funnel_cli.trajectory.repair.clearances import Limits
from funnel_cli.trajectory.scales import stated_sizes

_KEY = "trajectory.at"
_ROUNDED = 2e-3  # a value written with three digits is this near to what was meant
_TIME_CONSTANTS = 4  # in the horizon
_AGES = 20  # of the controller's output in the horizon, at least
_GUESSES = (0.0, 1.0, -1.0, 30.0, -30.0, 1e3, 0.03)  # an input may enter squared, flat at 0


@dataclass(frozen=True, eq=False)
class Equilibrium:
    point: Array  # (nx + nu,)
    written: Array  # the same, with the values that were named as they were written
    solved: Mask  # the inputs that were left out
    duration: float

    def samples(self, nx: int) -> Samples:
        return resting(self.point, nx, self.duration)


def _written(problem: Problem) -> tuple[Array, Mask]:
    """The point with zeros for what was left out, and which inputs were."""
    named, signals = problem.trajectory.at or {}, problem.states + problem.inputs
    point = np.array([named.get(name, 0.0) for name in signals], dtype=float)
    for quaternion in problem.quaternions:
        part = list(quaternion.states)
        point[part] /= np.linalg.norm(point[part])
    return point, np.array([j >= problem.nx and s not in named for j, s in enumerate(signals)])


def _solutions(balance: Balance, point: Array, free: Mask) -> Iterator[Array]:
    for guess in _GUESSES if free.any() else (0.0,):
        yield balance.settled(np.where(free, guess, point), 1.0 * free)


def _unrounded(balance: Balance, point: Array, free: Mask) -> Iterator[Array]:
    """Equilibria of which the named values could be roundings; inputs give way first."""
    problem = balance.problem
    movable = np.ones(len(point), dtype=bool)
    movable[[j for quaternion in problem.quaternions for j in quaternion.states]] = False
    for some in (np.arange(len(point)) >= problem.nx, movable):
        near = balance.settled(point, np.where(free, 1.0, _ROUNDED * some * np.abs(point)))
        if (np.abs(near - point) <= _ROUNDED * np.abs(point))[~free].all():
            yield near


def _unheld(balance: Balance, tried: list[Array], free: Mask) -> InputError:
    problem = balance.problem
    point = min(tried, key=lambda p: np.nan_to_num(np.abs(balance.drift(p)), nan=np.inf).sum())
    drift = balance.drift(point)
    i = int(np.argmax(np.abs(drift) / (balance.terms(point) + 1e-300)))  # the first NaN, if any
    name, inputs = problem.states[i], np.arange(len(point)) >= problem.nx
    if not np.isfinite(drift[i]):
        return problem.source.error(
            _KEY,
            f"dynamics.{name} is not a finite number at {_KEY}, where states that are left out "
            "are 0. Name a state at which the dynamics are defined.",
        )
    acting = problem.f.depends[i, : len(point)]
    cause = "and no input acts on it directly"
    if (acting & free).any():
        cause = "with the inputs that come nearest to holding every state"
    elif (acting & inputs).any():
        cause = "with the inputs as given"
    remedy = "Name a state at which the system can rest; those that are left out are 0."
    if (inputs & ~free).any() and any(map(balance.holds, _solutions(balance, point, inputs))):
        remedy = "Leave the inputs out, and they are solved for."
    return problem.source.error(
        _KEY,
        f"{_KEY} is not an equilibrium that {'an input can hold' if problem.nu else 'holds'}: the "
        f"derivative of {name} is {drift[i]:.4g} there, {cause}. {remedy}",
    )


def _outside(balance: Balance, point: Array, free: Mask) -> InputError:
    problem, room = balance.problem, balance.room(point)
    limits, c = Limits(problem), int(room.argmin())
    signals, needed = problem.states + problem.inputs, np.flatnonzero(limits.involves[c] & free)
    subject = f"{_KEY} lies"
    if len(needed):
        values = ", ".join(f"{signals[j]} = {point[j]:.6g}" for j in needed)
        subject = f"no input can hold {_KEY} inside the limits: it takes {values}, which is"
    limit = limits.items[c]
    return problem.source.error(
        _KEY,
        f'{subject} {"on" if room[c] > -1e-12 else "outside"} the limit "{limit.label}" '
        f"({problem.source.where(limit.key)}). A funnel needs room there: relax that limit, or "
        "name another state.",
    )


def _duration(balance: Balance, point: Array) -> float:
    """A few time constants. The funnel holds for ever, so this only sets the search's pace."""
    problem, signed = balance.problem, balance.slopes(point)
    J = np.abs(signed)
    noise = np.abs(balance.slopes(point * (1 + 1e-12)) - signed) > 0.1 * J  # such as sin(π)
    A = np.where(noise, 0.0, signed)[:, : problem.nx]
    poles = np.abs(np.linalg.eigvals(A))
    rates = poles[poles > 1e-4 * spectral_radius(np.abs(A))]
    if not len(rates):  # integrators: the pace at which one signal's limit crosses another's
        sizes = stated_sizes(problem, resting(point, problem.nx, 1.0))
        crossing = np.where(noise, 0.0, J) * sizes / sizes[: problem.nx, None]
        rates = crossing[np.isfinite(crossing) & (crossing > 0)]
    rate = np.exp(np.log(rates).mean()) if len(rates) else 1.0
    least = _AGES * problem.controller.age if problem.controller else 0.0
    return max(float(f"{_TIME_CONSTANTS / rate:.2g}"), least)


def find_equilibrium(problem: Problem) -> Equilibrium:
    """InputError unless some input inside the limits holds the state that was named."""
    balance, (written, free) = Balance(problem), _written(problem)
    with np.errstate(all="ignore"):
        tried = list(_solutions(balance, written, free))
        held = [balance.tidied(point, free) for point in filter(balance.holds, tried)]
        if not held:
            near = [p for point in tried for p in _unrounded(balance, point, free)]
            held = list(filter(balance.holds, near))
        if not held:
            raise _unheld(balance, tried, free)
        centred = (balance.centred(point, free) if free.any() else point for point in held)
        point = next((p for p in centred if (balance.room(p) > 0).all()), None)
        if point is None:
            raise _outside(balance, held[0], free)
        return Equilibrium(point, np.where(free, point, written), free, _duration(balance, point))
