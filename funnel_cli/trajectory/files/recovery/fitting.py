"""The absent signals with which the samples obey the dynamics best, over all steps at once.

It minimises ‖defects‖² + λ² Σ|second differences|. The sum has no squares, so that it leaves a
switch sharp, and it settles what the defects cannot see, such as a zigzag from sample to sample.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.trajectory.files.draft import lifted

FAINT = 1e-7  # a λ that settles only what the defects leave free
_ROUNDED = 1e-3  # of a signal's scale: |·| is rounded off below this
_ITERATIONS = 20


@dataclass(frozen=True, eq=False)
class Fit:
    problem: Problem
    t: Array
    absent: Indices
    scales: Array  # (nx + nu,)
    held: bool  # whether the inputs are constant over each step, rather than linear
    offset: Array | float = 0.0  # of the defects: what the rule of integration is known to miss

    def _stages(self, z: Array) -> tuple[Array, Array, Array]:
        """Times, points and rates at each step's start, middle and end (Hermite and Simpson)."""
        problem, nx, t = self.problem, self.problem.nx, self.t
        times = np.array([t[:-1], (t[:-1] + t[1:]) / 2, t[1:]])
        ends = lifted(problem, np.array([z[:-1], z[1:]]))
        if self.held:
            ends[1, :, nx:] = ends[0, :, nx:]
        rates, middle = problem.f(times[::2], ends), ends.mean(axis=0)
        middle[:, :nx] += np.diff(t)[:, None] / 8 * (rates[0] - rates[1])
        rates = np.array([rates[0], problem.f(times[1], middle), rates[1]])
        return times, np.array([ends[0], middle, ends[1]]), rates

    def defects(self, z: Array) -> Array:
        """(steps, nx), over each state's scale."""
        nx, (a, m, b) = self.problem.nx, self._stages(z)[2]
        miss = np.diff(z[:, :nx], axis=0) - np.diff(self.t)[:, None] / 6 * (a + 4 * m + b)
        return np.asarray(miss / self.scales[:nx] + self.offset)

    def _jacobian(self, z: Array) -> sparse.csr_array:
        """Of the defects, in the absent signals over their scales."""
        nx, size, h = self.problem.nx, z.shape[1], np.diff(self.t)[:, None, None]
        slopes = self.problem.f.jacobian(*self._stages(z)[:2])[..., :size]
        a, m, b = np.nan_to_num(slopes, posinf=0, neginf=0)
        start = -np.eye(nx, size) - h / 6 * (a + 2 * m + h / 2 * m[..., :nx] @ a)
        end = np.eye(nx, size) - h / 6 * (b + 2 * m - h / 2 * m[..., :nx] @ b)
        if self.held:
            start[..., nx:] += end[..., nx:]
            end[..., nx:] = 0
        blocks = np.stack([start, end], axis=1) * self.scales / self.scales[:nx, None]
        steps = np.arange(len(h))
        layout = np.c_[steps, steps + 1].ravel(), 2 * np.arange(len(h) + 1)
        blocks = blocks[..., self.absent].reshape(-1, nx, len(self.absent))
        return sparse.csr_array(sparse.bsr_array((blocks, *layout)))

    @cached_property
    def _bends(self) -> sparse.csr_array:
        count = len(self.t)
        emphasis = [1.0, -2.0, 1.0] if count > 2 else [-1.0, 1.0]
        shape = (count + 1 - len(emphasis), count)
        one = sparse.diags_array(emphasis, offsets=range(len(emphasis)), shape=shape)
        return sparse.csr_array(sparse.kron(one, sparse.eye_array(len(self.absent))))

    def _step(
        self, z: Array, penalty: sparse.csr_array, pull: Array, miss: Array, weight: float
    ) -> Array:
        """The d that minimises ‖miss + J d‖² + λ² (dᵀ penalty d − 2 pullᵀd).

        The augmented system keeps the conditioning of J, which a chain of integrators strains.
        """
        J = self._jacobian(z)
        matrix = sparse.block_array(
            [[weight * sparse.eye_array(len(miss)), J], [J.T, -weight * penalty]]
        )
        step = splu(matrix.tocsc()).solve(np.r_[-miss, -weight * pull])[len(miss) :]
        return np.asarray(step.reshape(len(z), -1))

    def _shares(self, z: Array) -> Array:
        return np.asarray((z / self.scales)[:, self.absent])

    def variation(self, z: Array) -> float:
        return float(np.abs(np.diff(self._shares(z)[:-1], axis=0)).sum())

    def solved(self, z: Array, weight: float) -> Array:
        """Gauss and Newton's method from `z`, with |·| as reweighted squares."""
        for _ in range(_ITERATIONS):
            D, y, miss = self._bends, self._shares(z).ravel(), self.defects(z).ravel()
            emphasis = _ROUNDED / (_ROUNDED + np.abs(D @ y))
            rough = D.T @ sparse.diags_array(emphasis) @ D
            step = self._step(
                z, rough + 1e-8 * sparse.eye_array(len(y)), -(rough @ y), miss, weight
            )
            before = miss @ miss + weight**2 * emphasis @ (D @ y) ** 2
            for share in 0.5 ** np.arange(12):
                trial = z.copy()
                trial[:, self.absent] += share * step * self.scales[self.absent]
                bends = D @ self._shares(trial).ravel()
                if (self.defects(trial) ** 2).sum() + weight**2 * emphasis @ bends**2 <= before:
                    break
            else:
                break
            z = trial
            if np.abs(step).max() < 1e-5 + 1e-3 * (weight > FAINT):
                break
        return z

    def free(self, z: Array) -> Indices:
        """The absent signals that follow a faint pull, since no defect holds them."""
        count, size = len(z), len(self.absent)
        level, slope = np.random.default_rng(0).uniform(0.5, 1.5, (2, size))
        pull = (level + np.linspace(0, 1, count)[:, None] * slope) * np.arange(1, size + 1)
        penalty = sparse.eye_array(count * size) + 1e4 * self._bends.T @ self._bends
        miss = np.zeros((count - 1) * self.problem.nx)
        moved = np.abs(self._step(z, penalty, pull.ravel(), miss, FAINT / 100)).max(axis=0)
        return np.asarray(self.absent[moved > 0.01])
