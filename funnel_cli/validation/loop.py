"""The closed loop as deviations from the nominal, frozen at a set of times."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, diagonals, interpolate, locate


@dataclass(frozen=True, eq=False)
class Loop:
    """Arrays have the times along their first axis; many points may follow along a second.

    Whitened coordinates s = whiten @ η make the funnel the unit ball, whatever the units are.
    """

    funnel: Funnel
    t: Array  # (T,)
    centre: Array  # (T, nz): z̄
    rate: Array  # (T, nx): x̄′
    root: Array  # (T, nx, nx): η = root @ s
    whiten: Array  # (T, nx, nx)
    axes: Array  # (T, nz, nx): z − z̄ = axes @ s under the feedback, with no disturbance

    @classmethod
    def at(cls, funnel: Funnel, t: Array) -> "Loop":
        Q = interpolate(funnel.t, funnel.Q, t)
        width = np.sqrt(diagonals(Q))[..., None]
        factor = np.linalg.cholesky(Q / width / width.mT)
        root, whiten = width * factor, np.linalg.inv(factor) / width.mT
        feedback = interpolate(funnel.t, funnel.Y, t) @ whiten.mT
        nw = funnel.problem.nw
        axes = np.concatenate([root, feedback, np.zeros((len(t), nw, Q.shape[-1]))], axis=1)
        nominal = funnel.nominal
        return cls(funnel, t, nominal.point(t, nw), nominal.rate(t), root, whiten, axes)

    def point(self, s: Array, w: Array) -> Array:
        """z (T, points, nz) for whitened deviations s and disturbances w."""
        z = self.centre[:, None] + s @ self.axes.mT
        z[..., z.shape[-1] - w.shape[-1] :] = w
        return z

    def velocity(self, z: Array) -> Array:
        """η̇ (T, points, nx), the nominal's residual included."""
        return self.funnel.problem.f(self.t[:, None], z) - self.rate[:, None]

    @cached_property
    def residual(self) -> Array:
        """(T, nx): η̇ on the nominal itself, whitened."""
        return (self.velocity(self.centre[:, None]) @ self.whiten.mT)[:, 0]

    @cached_property
    def jacobian(self) -> Array:
        """[A B F] on the nominal, with zero where it is undefined."""
        J = self.funnel.problem.f.jacobian(self.t, self.centre)
        return np.where(np.isfinite(J), J, 0)

    @cached_property
    def linearised(self) -> Array:
        """A + BK, whitened."""
        return self.whiten @ self.jacobian @ self.axes

    @cached_property
    def growth(self) -> Array:
        """Q̇, whitened."""
        nodes, Q = self.funnel.t, self.funnel.Q
        k = locate(nodes, self.t)
        slope = (Q[k + 1] - Q[k]) / (nodes[k + 1] - nodes[k])[:, None, None]
        return self.whiten @ slope @ self.whiten.mT
