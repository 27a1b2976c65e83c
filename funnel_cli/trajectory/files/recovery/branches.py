"""One continuous solution of a small system of equations that holds at every sample."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline

from funnel_cli.model.function import Function
from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices, Mask, wrap
from funnel_cli.trajectory.files.conversion import radian_signals

_STRIDES = 200  # in which the solution is carried along the samples
_STARTS = 24
_SINGULAR = 0.01  # of the usual least singular value, as for the heading of a vehicle at rest


@dataclass(frozen=True, eq=False)
class System:
    """f(t, z) = targets, in the entries `unknown` of z, with rows and columns of like size."""

    problem: Problem
    f: Function
    t: Array
    z: Array
    targets: Array
    turning: Mask  # the equations that hold up to whole turns
    unknown: Indices

    def only(self, rows: Indices, unknown: Indices) -> "System":
        targets, turning = self.targets[:, rows], self.turning[rows]
        return replace(self, f=self.f[rows], targets=targets, turning=turning, unknown=unknown)

    def generic(self, count: int) -> Array:
        return np.random.default_rng(0).uniform(0.2, 0.8, (count, len(self.unknown)))

    def point(self, rows: Indices, values: Array) -> tuple[Array, Array]:
        z = self.z[rows]
        z[:, self.unknown] = values
        return self.t[rows], z

    @cached_property
    def slopes(self) -> Function:
        return self.f.derivative(self.unknown)

    @cached_property
    def sizes(self) -> tuple[Array, Array]:
        """Of each equation and of each unknown's effect."""
        rows = np.linspace(0, len(self.t) - 1, 20).astype(int)
        slopes = self.slopes(*self.point(rows, self.generic(len(rows))))
        slopes = np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)).mean(axis=0)
        effects = np.maximum(slopes.max(axis=0), 1e-100)
        return np.maximum((slopes / effects).max(axis=1), 1e-100), effects

    def residual(self, rows: Indices, values: Array) -> Array:
        miss = self.f(*self.point(rows, values)) - self.targets[rows]
        return np.asarray(np.where(self.turning, wrap(miss), miss) / self.sizes[0])

    def cost(self, rows: Indices, values: Array) -> Array:
        return np.nan_to_num((self.residual(rows, values) ** 2).sum(axis=1), nan=np.inf)

    def jacobian(self, rows: Indices, values: Array) -> Array:
        slopes = np.nan_to_num(self.slopes(*self.point(rows, values)), posinf=0, neginf=0)
        return np.asarray(slopes / self.sizes[0][:, None] / self.sizes[1])


def _solved(system: System, rows: Indices, start: Array, most: int = 30) -> Array:
    """Levenberg and Marquardt's method at each row. What the equations leave free stays put."""
    values = np.broadcast_to(start, (len(rows), len(system.unknown))).copy()
    cost, damping = system.cost(rows, values), np.full(len(rows), 1e-6)
    for _ in range(most):
        J, r = system.jacobian(rows, values), np.nan_to_num(system.residual(rows, values))
        normal = J.mT @ J
        ridge = damping * (1 + np.trace(normal, axis1=1, axis2=2))
        normal += ridge[:, None, None] * np.eye(J.shape[2])
        step = -np.linalg.solve(normal, J.mT @ r[..., None])[..., 0] / system.sizes[1]
        trial = system.cost(rows, values + step)
        better = trial < cost
        values[better] += step[better]
        cost = np.minimum(trial, cost)
        damping = np.clip(damping * np.where(better, 0.01, 30), 1e-14, 1e6)
        if not (np.abs(step) > 1e-12 * (1e-3 + np.abs(values))).any():
            break
    return values


def _first(system: System, row: int, angular: Mask) -> Array:
    """Of several solutions, the least that is inside the limits and has no negative speed."""
    problem, size = system.problem, len(system.unknown)
    random = np.random.default_rng(0).normal(size=(_STARTS, size))
    starts = np.vstack([np.zeros(size), np.ones(size), np.eye(size), 2 * random, np.abs(random)])
    rows = np.full(len(starts), row)
    values = _solved(system, rows, starts, 80)
    values = np.where(angular, wrap(values), values)
    cost = system.cost(rows, values)
    fits = (
        cost <= 1.1 * cost.min() + 1e-14 * (1 + (system.targets[row] / system.sizes[0]) ** 2).sum()
    )
    broken = (problem.g(*system.point(rows, values)) > 0).sum(axis=1)
    signed = angular | np.isin(system.unknown, [q.states[1:] for q in problem.quaternions])
    backward = ((values < 0) & ~signed).sum(axis=1)
    return np.asarray(values[np.lexsort(((values**2).sum(axis=1), backward, broken, ~fits))[0]])


def _bridged(system: System, values: Array) -> Array | None:
    """Where the equations are singular, the solution continues that of the samples nearby."""
    rows = np.arange(len(values))
    least = np.linalg.svd(system.jacobian(rows, values), compute_uv=False)[:, -1]
    good = least > max(_SINGULAR * np.median(least), 1e-9)
    if good.all():
        return values
    t, first = np.unique(system.t[good], return_index=True)
    if len(t) < 2:
        return None
    step = 2 * np.diff(system.t).max()
    near = np.clip(system.t, t[0] - step, t[-1] + step)  # a long rest is not extrapolated
    guess = make_interp_spline(t, values[good][first], 1)(near)
    # A speed is still determined where a heading is not.
    firm = np.linalg.norm(system.jacobian(rows, guess), axis=1)
    loose = firm < _SINGULAR * np.median(firm, axis=0)
    return np.where(good[:, None] | (~loose & loose.any(axis=1, keepdims=True)), values, guess)


def follow(system: System) -> Array | None:
    """The unknowns at every sample; None if the equations are singular throughout."""
    count, zero = len(system.t), np.zeros(len(system.unknown))
    if not system.slopes.depends[..., system.unknown].any():  # linear: there is one branch
        return _bridged(system, _solved(system, np.arange(count), zero))
    angular = np.isin(system.unknown, list(radian_signals(system.problem)))
    middle = int(np.linalg.norm(system.targets / system.sizes[0], axis=1).argmax())
    values = np.tile(_first(system, middle, angular), (count, 1))
    for rows in (np.arange(middle, count), np.arange(middle, -1, -1)):
        last = values[middle]
        for stride in np.array_split(rows, min(len(rows), _STRIDES * len(rows) // count + 1)):
            values[stride] = _solved(system, stride, last)
            last = values[stride[-1]]
    bridged = _bridged(system, values)
    if bridged is None:
        return None
    return np.asarray(bridged + np.where(angular, wrap(bridged[0]) - bridged[0], 0))
