"""The funnel: what synthesis returns, files store and everything else reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, diagonals, interpolate, wrap
from funnel_cli.trajectory.nominal import Nominal

Guarantee = Literal["proved", "sampled", "none"]


@dataclass(frozen=True)
class SweepPoint:
    lambda_w: float
    cost: float  # NaN where there is no funnel
    status: str


@dataclass(frozen=True, eq=False)
class Funnel:
    """The sets V(t, x) = ηᵀQ(t)⁻¹η ≤ 1, η = x − x̄(t), under u = ū(t) + Y(t)Q(t)⁻¹η.

    The methods take one time or an array of times, and states of shape (..., nx) that broadcast
    with it. Outside the horizon they hold the values of the nearer end, and nothing is promised.
    A funnel that repeats has no end: each lap starts again from the first node.
    """

    problem: Problem
    nominal: Nominal
    t: Array  # (N+1,) node times
    Q: Array  # (N+1, axes, axes), on `Problem.axes` and linear between nodes
    Y: Array  # (N+1, nu, axes), linear between nodes
    guarantee: Guarantee = "none"
    method: str = ""
    cost: float = float("nan")
    lambda_w: float = 0.0
    solver: str = ""
    sweep: tuple[SweepPoint, ...] = ()
    certificate: Mapping[str, np.ndarray] = field(default_factory=dict)  # numeric arrays by name
    notes: Mapping[str, Any] = field(default_factory=dict)  # JSON-ready; no check relies on them

    @property
    def K(self) -> Array:
        """The gains at the nodes. Between nodes use `gain`, never these interpolated."""
        return self.gain(self.t)

    def phase(self, t: ArrayLike) -> Array:
        """The time within the horizon whose nominal, Q and gain apply at t."""
        t, start, end = np.asarray(t, dtype=float), self.t[0], self.t[-1]
        if self.problem.repeat:
            with np.errstate(invalid="ignore"):
                t = np.where(t < end, t, start + np.fmod(t - start, end - start))
        return np.clip(t, start, end)

    def shape(self, t: ArrayLike) -> Array:
        """Q(t)."""
        return interpolate(self.t, self.Q, self.phase(t))

    def gain(self, t: ArrayLike) -> Array:
        """K(t) = Y(t)Q(t)⁻¹, with the sign u = ū + K(x − x̄)."""
        Y = interpolate(self.t, self.Y, self.phase(t))
        Q = self.shape(t)
        # Equilibrate, so that pivoting does not depend on the states' units.
        width = np.sqrt(diagonals(Q))[..., None]
        return (np.linalg.solve(Q / width / width.mT, Y.mT / width) / width).mT

    def error(self, t: ArrayLike, x: ArrayLike) -> Array:
        """η = x − x̄(t) on `Problem.axes`, with angles wrapped into [−π, π].

        An attitude's error is 2 tan(θ/2) times the body's axis of the turn θ from the nominal.
        """
        chart = self.problem.chart
        error = chart.error(np.asarray(x, dtype=float), self.nominal.state(self.phase(t)))
        angles = list(chart.of_states(self.problem.angles))
        error[..., angles] = wrap(error[..., angles])
        return error

    def control(self, t: ArrayLike, x: ArrayLike) -> Array:
        """The input to apply in state x at time t."""
        feedback = self.gain(t) @ self.error(t, x)[..., None]
        return self.nominal.input(self.phase(t)) + feedback[..., 0]

    def value(self, t: ArrayLike, x: ArrayLike) -> Array:
        """V(t, x), which is at most 1 inside the funnel."""
        whiten = np.linalg.inv(np.linalg.cholesky(self.shape(t)))
        return np.sum((whiten @ self.error(t, x)[..., None]) ** 2, axis=(-2, -1))

    def contains(self, t: ArrayLike, x: ArrayLike) -> np.ndarray:
        """Whether t is within the horizon and x within the funnel, angles taken modulo 2π.

        docs/proof.md says what is promised to a run that joins the funnel after its start.
        """
        t = np.asarray(t, dtype=float)
        return (
            (self.value(t, x) <= 1) & (t >= self.t[0]) & (self.problem.repeat | (t <= self.t[-1]))
        )
