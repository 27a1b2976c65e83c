"""`trajectory.at`: the inputs that hold a state, and the constant nominal there."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array, Mask, spectral_radius
from funnel_cli.trajectory.repair.clearances import Limits
from funnel_cli.trajectory.scales import points, signal_scales, stated_sizes

_KEY = "trajectory.at"
_HELD = 1e-12  # the derivative, as a share of its terms, that counts as zero
_ROUNDED = 2e-3  # a value written with three digits is this near to what was meant
_TIME_CONSTANTS = 4  # in the horizon
_AGES = 20  # of the controller's output in the horizon, at least
_NEWTON_STEPS = 60
_GUESSES = (0.0, 1.0, -1.0, 30.0, -30.0, 1e3, 0.03)  # an input may enter squared, flat at 0


@dataclass(frozen=True, eq=False)
class Equilibrium:
    point: Array  # (nx + nu,)
    written: Array  # the same, with the values that were named as they were written
    solved: Mask  # the inputs that were left out
    duration: float

    def samples(self, nx: int) -> Samples:
        return _resting(self.point, nx, self.duration)


def _resting(point: Array, nx: int, duration: float) -> Samples:
    rows = np.array([point, point])
    return Samples(np.array([0.0, duration]), rows[:, :nx], rows[:, nx:])


@dataclass(frozen=True, eq=False)
class _Balance:
    """f(x, u) = 0, over points (x, u)."""

    problem: Problem

    def z(self, point: Array) -> Array:
        return points(self.problem, *np.split(point, [self.problem.nx]))

    def drift(self, point: Array) -> Array:
        return self.problem.f(0.0, self.z(point))

    def slopes(self, point: Array) -> Array:
        J = self.problem.f.jacobian(0.0, self.z(point))[:, : len(point)]
        return np.where(np.isfinite(J), J, 0.0)

    def terms(self, point: Array) -> Array:
        """The size of each derivative's terms, against which its rounding is judged."""
        sizes = signal_scales(self.problem, _resting(point, self.problem.nx, 1.0))
        return np.abs(self.slopes(point)) @ (np.abs(point) + sizes)

    def holds(self, point: Array) -> bool:
        return bool((np.abs(self.drift(point)) <= _HELD * self.terms(point)).all())

    def room(self, point: Array) -> Array:
        return Limits(self.problem).room(np.array(0.0), self.z(point))

    def settled(self, point: Array, ease: Array) -> Array:
        """Damped Gauss-Newton steps, each the least in units of `ease`; 0 holds an entry."""
        for _ in range(_NEWTON_STEPS):
            J, drift = self.slopes(point) * ease, self.drift(point)
            size = np.linalg.norm(J, axis=1)
            weight = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
            if not np.isfinite(drift).all():
                break
            step = -ease * np.linalg.lstsq(J * weight[:, None], drift * weight)[0]
            tries = (point + step / 2**k for k in range(30))
            miss = np.linalg.norm(drift * weight)
            better = next((p for p in tries if np.linalg.norm(self.drift(p) * weight) < miss), None)
            if better is None:
                break
            point = better
        return point

    def tidied(self, point: Array, free: Mask) -> Array:
        """Without the inputs that only cancel rounding, as that of sin(π)."""
        effect = np.abs(self.slopes(point) * point)
        idle = free & (effect <= 1e-3 * _HELD * self.terms(point)[:, None]).all(axis=0)
        tidy = np.where(idle, 0.0, point)
        return tidy if self.holds(tidy) else point

    def centred(self, point: Array, free: Mask) -> Array:
        """Where the inputs are more than the balance needs: those that keep furthest inside."""
        from scipy.linalg import null_space
        from scipy.optimize import linprog

        limits = Limits(self.problem)
        ease = free * signal_scales(self.problem, _resting(point, self.problem.nx, 1.0))
        for _ in range(8 if limits.items else 0):
            idle = null_space((self.slopes(point) * ease)[:, free])
            normals = (limits.gradient(np.array(0.0), self.z(point)) * ease)[:, free]
            length, room = np.linalg.norm(normals, axis=1), self.room(point)
            used = (np.abs(normals @ idle).sum(axis=1) > 1e-9 * length) & np.isfinite(room)
            if not used.any():
                break
            # Maximise the least distance d from a limit: room + normal · step ≥ d · |normal|.
            rows = np.column_stack([-normals @ idle, length])[used]
            cost = np.append(np.zeros(idle.shape[1]), -1.0)
            best = linprog(cost, rows, room[used], bounds=[(-1, 1)] * idle.shape[1] + [(None, 1)]).x
            least = (room[used] / length[used]).min()
            if best is None or best[-1] <= least + 0.2 * abs(least):
                break
            step = np.zeros_like(point)
            step[free] = idle @ best[:-1]
            tries = (self.settled(point + ease * step / 2**k, ease) for k in range(4))
            gains = (p for p in tries if (self.room(p)[used] / length[used]).min() > least)
            point = next(filter(self.holds, gains), point)
        return point


def _written(problem: Problem) -> tuple[Array, Mask]:
    """The point with zeros for what was left out, and which inputs were."""
    named, signals = problem.trajectory.at or {}, problem.states + problem.inputs
    point = np.array([named.get(name, 0.0) for name in signals], dtype=float)
    for quaternion in problem.quaternions:
        part = list(quaternion.states)
        point[part] /= np.linalg.norm(point[part])
    return point, np.array([j >= problem.nx and s not in named for j, s in enumerate(signals)])


def _solutions(balance: _Balance, point: Array, free: Mask) -> Iterator[Array]:
    for guess in _GUESSES if free.any() else (0.0,):
        yield balance.settled(np.where(free, guess, point), 1.0 * free)


def _unrounded(balance: _Balance, point: Array, free: Mask) -> Iterator[Array]:
    """Equilibria of which the named values could be roundings; inputs give way first."""
    problem = balance.problem
    movable = np.ones(len(point), dtype=bool)
    movable[[j for quaternion in problem.quaternions for j in quaternion.states]] = False
    for some in (np.arange(len(point)) >= problem.nx, movable):
        near = balance.settled(point, np.where(free, 1.0, _ROUNDED * some * np.abs(point)))
        if (np.abs(near - point) <= _ROUNDED * np.abs(point))[~free].all():
            yield near


def _unheld(balance: _Balance, tried: list[Array], free: Mask) -> InputError:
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


def _outside(balance: _Balance, point: Array, free: Mask) -> InputError:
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


def _duration(balance: _Balance, point: Array) -> float:
    """A few time constants. The funnel holds for ever, so this only sets the search's pace."""
    problem, J = balance.problem, np.abs(balance.slopes(point))
    signed = balance.slopes(point)
    noise = np.abs(balance.slopes(point * (1 + 1e-12)) - signed) > 0.1 * J  # such as sin(π)
    A = np.where(noise, 0.0, signed)[:, : problem.nx]
    poles = np.abs(np.linalg.eigvals(A))
    rates = poles[poles > 1e-4 * spectral_radius(np.abs(A))]
    if not len(rates):  # integrators: the pace at which one signal's limit crosses another's
        sizes = stated_sizes(problem, _resting(point, problem.nx, 1.0))
        crossing = np.where(noise, 0.0, J) * sizes / sizes[: problem.nx, None]
        rates = crossing[np.isfinite(crossing) & (crossing > 0)]
    rate = np.exp(np.log(rates).mean()) if len(rates) else 1.0
    least = _AGES * problem.controller.age if problem.controller else 0.0
    return max(float(f"{_TIME_CONSTANTS / rate:.2g}"), least)


def find_equilibrium(problem: Problem) -> Equilibrium:
    """InputError unless some input inside the limits holds the state that was named."""
    balance, (written, free) = _Balance(problem), _written(problem)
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
