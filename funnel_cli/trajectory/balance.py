"""Solving f(x, u) = 0 for some of the signals."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.problem.types import Problem, Samples
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.trajectory.repair.clearances import Limits
from funnel_cli.trajectory.scales import points, signal_scales

_HELD = 1e-12  # the derivative, as a share of its terms, that counts as zero
_NEWTON_STEPS = 60


def resting(point: Array, nx: int, duration: float) -> Samples:
    rows = np.array([point, point])
    return Samples(np.array([0.0, duration]), rows[:, :nx], rows[:, nx:])


@dataclass(frozen=True, eq=False)
class Balance:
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
        sizes = signal_scales(self.problem, resting(point, self.problem.nx, 1.0))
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
        ease = free * signal_scales(self.problem, resting(point, self.problem.nx, 1.0))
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
