"""The worst moment of each run, for V and for each limit, over every step of the flight."""

import numpy as np

from funnel_cli.problem import shapes
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array
from funnel_cli.validation.times import applies

PLAIN = 0.05  # beyond this excess the verdict is plain, so the first such moment is the one kept
LENGTH_DRIFT = 1e-3  # by which a quaternion's length may leave 1
BATCH = 50_000  # points, judged at once


class Watch:
    """`excess` is V − 1 in column 0, and then each limit's breach as a share of its nominal room.

    It is ∞ in column 0 for a run that is lost. With `limits` false there is no other column.
    """

    def __init__(self, funnel: Funnel, runs: int, limits: bool) -> None:
        problem = funnel.problem
        self.funnel, self.limits = funnel, limits
        self.labels = ["V <= 1"] + limits * [
            *(constraint.label for constraint in problem.constraints),
            *(obstacle.label for obstacle in problem.obstacles),
            *(f"the unit length of {quaternion.name}" for quaternion in problem.quaternions),
        ]
        self.excess = np.full((runs, len(self.labels)), -np.inf)
        self.time = np.zeros_like(self.excess)
        self.x = np.zeros((*self.excess.shape, problem.nx))
        self.largest = np.zeros(runs)  # V
        self._seen: list[tuple[Array, ...]] = []

    def see(self, t: Array, x: Array, V: Array, before: Array, after: Array) -> None:
        """The true state, and the input applied until this moment and from it."""
        self._seen.append((t, x, V, before, after))
        if len(self._seen) * len(x) >= BATCH:
            self.judge()

    def judge(self) -> None:
        if not self._seen:
            return
        t, x, V, before, after = map(np.stack, zip(*self._seen, strict=True))
        self._seen.clear()
        self.largest = np.fmax(self.largest, np.fmax.reduce(V))
        excess = np.where(np.isnan(V), np.inf, V - 1)[..., None]
        if self.limits:
            inputs = np.stack([before, after])
            excess = np.concatenate([excess, *self._breaches(t, x, V, inputs)], axis=-1)
        step = np.minimum(excess, PLAIN).argmax(axis=0)
        worst = np.take_along_axis(excess, step[None], axis=0)[0]
        worse = (worst > self.excess) & (self.excess < PLAIN)
        self.excess[worse], self.time[worse] = worst[worse], t[step[worse]]
        self.x[worse] = x[step[worse], np.nonzero(worse)[0]]

    def _breaches(self, t: Array, x: Array, V: Array, inputs: Array) -> list[Array]:
        problem, t = self.funnel.problem, self.funnel.phase(t)[:, None]
        centre = self.funnel.nominal.point(t, problem.nw)
        z = np.zeros((*inputs.shape[:-1], centre.shape[-1]))
        z[..., : problem.nx], z[..., problem.nx : problem.nx + problem.nu] = x, inputs
        share = -problem.margins(t, z).min(axis=0) / np.abs(problem.margins(t, centre))
        for j, constraint in enumerate(problem.constraints):
            share[~applies(constraint, t[:, 0]), :, j] = -np.inf
        found = [share]
        outside = V > 1  # the margins speak for the inside, and these distances are dear
        for obstacle in problem.obstacles:
            found.append(np.full((*V.shape, 1), -np.inf))
            if outside.any():
                room = shapes.room(obstacle, np.broadcast_to(t, V.shape)[outside], x[outside])
                found[-1][outside, 0] = -room / obstacle.size
        for q in problem.chart.quaternions:
            drift = np.abs(np.linalg.norm(x[..., q], axis=-1, keepdims=True) - 1)
            found.append(drift / LENGTH_DRIFT - 1)
        return [np.where(np.isnan(part), -np.inf, part) for part in found]
