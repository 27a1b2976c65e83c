"""The closed loop as deviations from the nominal, frozen at a set of times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.model.attitude import turned
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, diagonals, interpolate, locate

NUDGE = 1e-5  # of the funnel's width, for central differences


@dataclass(frozen=True, eq=False)
class Loop:
    """Arrays have the times along their first axis; many points may follow along a second.

    Whitened coordinates s = whiten @ η make the funnel the unit ball, whatever the units are. η has
    n entries, one for each of `Problem.axes`. The equations are always the user's own, in x.
    """

    funnel: Funnel
    t: Array  # (T,)
    centre: Array  # (T, nz): z̄
    rate: Array  # (T, nx): x̄′
    root: Array  # (T, n, n): η = root @ s
    whiten: Array  # (T, n, n)
    axes: Array  # (T, nz, n): z − z̄ = axes @ s under the feedback, but for a quaternion's length

    @classmethod
    def at(cls, funnel: Funnel, t: Array) -> "Loop":
        problem, nominal = funnel.problem, funnel.nominal
        Q = interpolate(funnel.t, funnel.Q, t)
        width = np.sqrt(diagonals(Q))[..., None]
        factor = np.linalg.cholesky(Q / width / width.mT)
        root, whiten = width * factor, np.linalg.inv(factor) / width.mT
        feedback = interpolate(funnel.t, funnel.Y, t) @ whiten.mT
        centre = nominal.point(t, problem.nw)
        states = problem.chart.tangent(centre) @ root if problem.quaternions else root
        axes = np.concatenate([states, feedback, np.zeros((len(t), problem.nw, Q.shape[-1]))], 1)
        return cls(funnel, t, centre, nominal.rate(t), root, whiten, axes)

    def __getitem__(self, i: int) -> "Loop":
        """The loop at one of the times, whose arrays lack the first axis."""
        arrays = (self.t, self.centre, self.rate, self.root, self.whiten, self.axes)
        return Loop(self.funnel, *(array[i] for array in arrays))

    @property
    def state(self) -> Array:
        """x̄ (T, 1, nx)."""
        return self.centre[..., None, : self.funnel.problem.nx]

    @property
    def feedback(self) -> Array:
        """(T, nu, n): u − ū = feedback @ s."""
        return self.axes[..., self.funnel.problem.nx :, :][..., : self.funnel.problem.nu, :]

    def point(self, s: Array, w: Array) -> Array:
        """z (T, points, nz) for whitened deviations s and disturbances w."""
        z = self.centre[..., None, :] + s @ self.axes.mT
        z[..., z.shape[-1] - w.shape[-1] :] = w
        for q in self.funnel.problem.chart.quaternions:  # q̄ ⊗ (1, e/2) is linear in the error e
            z[..., q] /= np.linalg.norm(z[..., q], axis=-1, keepdims=True)
        return z

    def scaled(self, offset: Array, noise: Array | None = None) -> Array:
        """s for offsets x − x̄ (T, points, nx), as measured with `noise` (T, points, n)."""
        chart = self.funnel.problem.chart
        if not chart.quaternions:
            return (offset if noise is None else offset + noise) @ self.whiten.mT
        x = self.state + offset
        if noise is not None:
            x[..., chart.plain_states] += noise[..., chart.plain_axes]
            for q, axes in zip(chart.quaternions, chart.attitudes, strict=True):
                x[..., q] = turned(x[..., q], noise[..., axes])
        return chart.error(x, self.state) @ self.whiten.mT

    def command(self, s: Array) -> Array:
        """The controller's output (T, points, nu)."""
        problem = self.funnel.problem
        return self.centre[..., None, problem.nx : problem.nx + problem.nu] + s @ self.feedback.mT

    def velocity(self, z: Array) -> Array:
        """η̇ (T, points, n), the nominal's residual included."""
        return self._error_rate(z, self.funnel.problem.f(self.t[:, None], z))

    def _error_rate(self, z: Array, rate: Array) -> Array:
        problem = self.funnel.problem
        if not problem.quaternions:
            return rate - self.rate[:, None]
        return problem.chart.error_rate(z[..., : problem.nx], self.state, rate, self.rate[:, None])

    @cached_property
    def frame(self) -> tuple[Array, Array]:
        """(T, nx, nx) each: from scaled coordinates to x − x̄, and back.

        To first order the coordinates are s, and then the change in each quaternion's length.
        """
        chart = self.funnel.problem.chart
        if not chart.quaternions:
            return self.root, self.whiten
        outward = np.zeros((*self.t.shape, chart.nx, len(chart.quaternions)))
        for k, q in enumerate(chart.quaternions):
            outward[..., q, k] = self.centre[..., q]
        tangent = chart.tangent(self.centre)
        back = self.whiten @ (tangent / np.sum(tangent**2, axis=-2, keepdims=True)).mT
        forth = np.concatenate([self.axes[..., : chart.nx, :], outward], axis=-1)
        return forth, np.concatenate([back, outward.mT], axis=-2)

    @cached_property
    def sensing(self) -> Array:
        """(T, n, nx): ∂s/∂x on the nominal."""
        return self.frame[1][..., : self.root.shape[-1], :]

    @cached_property
    def residual(self) -> Array:
        """(T, n): η̇ on the nominal itself, whitened."""
        return (self.velocity(self.centre[:, None]) @ self.whiten.mT)[:, 0]

    @cached_property
    def jacobian(self) -> Array:
        """[A B F] on the nominal, with zero where it is undefined."""
        J = self.funnel.problem.f.jacobian(self.t, self.centre)
        return np.where(np.isfinite(J), J, 0)

    @cached_property
    def steering(self) -> Array:
        """(T, n, n): BK, from an error in the measured η to ṡ."""
        problem = self.funnel.problem
        B = self.jacobian[..., problem.nx : problem.nx + problem.nu]
        return self.sensing @ B @ self.feedback @ self.whiten

    @cached_property
    def linearised(self) -> Array:
        """A + BK, whitened."""
        if not self.funnel.problem.quaternions:
            return self.whiten @ self.jacobian @ self.axes
        # The axes turn with the nominal. That part is smooth, whatever kinks f has.
        step = NUDGE * self.axes.mT
        ahead, behind = (
            self._error_rate(self.centre[:, None] + d, self.rate[:, None] + d @ self.jacobian.mT)
            for d in (step, -step)
        )
        return self.whiten @ (ahead - behind).mT / (2 * NUDGE)

    @cached_property
    def growth(self) -> Array:
        """Q̇, whitened."""
        nodes, Q = self.funnel.t, self.funnel.Q
        k = locate(nodes, self.t)
        slope = (Q[k + 1] - Q[k]) / (nodes[k + 1] - nodes[k])[:, None, None]
        return self.whiten @ slope @ self.whiten.mT
