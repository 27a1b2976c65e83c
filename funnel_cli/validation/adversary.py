"""What each run is up against: its disturbances and parameters, its noise, and its delays."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sympy as sp

from funnel_cli.model.translate import translate
from funnel_cli.problem.shapes import unit
from funnel_cli.problem.types import TIME, Controller, Problem
from funnel_cli.support.arrays import Array, Indices, Mask
from funnel_cli.validation.hardware import Timetable
from funnel_cli.validation.loop import Loop

Disturbance = Literal["mixed", "worst-case", "constant", "switching", "drifting", "none"]
Sensing = Literal["mixed", "adversarial", "straining", "biased", "switching", "exact"]
Timing = Literal["mixed", "latest", "random", "alternating", "prompt"]

SWITCHING_CHANCE = 0.15  # each time that the disturbances are chosen
MOST_SWINGS = 5  # of a drifting parameter, over the flight


def by_group(problem: Problem, onto: Callable[[Array], Array], w: Array) -> Array:
    """w (..., nw) with `onto` applied to the entries of each unit ball."""
    result = np.empty_like(w)
    for entries in map(list, problem.groups.values()):
        result[..., entries] = onto(w[..., entries])
    return result


@dataclass(frozen=True, eq=False)
class Dice:
    """Draws for every run and keeps those for some, so that a run meets the same fate alone."""

    random: np.random.Generator
    runs: int
    kept: Indices | slice

    def uniform(self, *shape: int) -> Array:
        return self.random.random((self.runs, *shape))[self.kept]

    def normal(self, *shape: int) -> Array:
        return self.random.normal(size=(self.runs, *shape))[self.kept]

    def signs(self, *shape: int) -> Array:
        return np.where(self.uniform(*shape) < 0.5, -1.0, 1.0)


class Disturbances:
    """Each group on the surface of its own ball, and each parameter at an end or drifting."""

    def __init__(self, problem: Problem, kinds: np.ndarray, dice: Dice) -> None:
        self.problem, self.kinds, self.dice = problem, kinds, dice
        self.count, size = len(problem.disturbances), problem.nx + problem.nu
        self.slopes = problem.f.derivative(range(size, size + self.count))
        self.ends = _ends(problem)
        self.w = self._corner() * (kinds != "none")[:, None]
        self.swings, self.phase = (dice.uniform(len(self.ends)) for _ in range(2))

    def _corner(self) -> Array:
        w = by_group(self.problem, unit, self.dice.normal(self.problem.nw))
        w[:, self.count :] = np.where(w[:, self.count :] < 0, *self.ends.T)
        return w

    def choose(self, t: float, progress: float, point: Array, normal: Array) -> Array:
        """w from now on, given the points (x, u) and V's gradient in x."""
        w, kinds = self.w, self.kinds
        switch = (kinds == "switching") & (self.dice.uniform() < SWITCHING_CHANCE)
        w[switch] = self._corner()[switch]
        drifting, worst = kinds == "drifting", kinds == "worst-case"
        turns = MOST_SWINGS * self.swings[drifting] * progress + self.phase[drifting]
        w[drifting, self.count :] = np.sin(2 * np.pi * turns)
        if worst.any():
            w[worst] = self._worst(t, point[worst], normal[worst], w[worst])
        return w.copy()

    def _worst(self, t: float, point: Array, normal: Array, w: Array) -> Array:
        def pushed(push: Array) -> Array:
            return np.where(push.any(axis=1, keepdims=True), unit(push), np.nan)

        z = np.hstack([point, w * (np.arange(w.shape[1]) >= self.count)])
        push = np.zeros_like(w)
        push[:, : self.count] = (normal[:, None] @ self.slopes(t, z))[:, 0]
        push = by_group(self.problem, pushed, push)
        w = np.where(np.isnan(push), w, push)
        if len(self.ends):  # a parameter enters in any way at all, so both ends are tried
            trials = np.tile(np.hstack([point, w]), (len(self.ends), 2, 1, 1))
            for j, ends in enumerate(self.ends):
                trials[j, :, :, j - len(self.ends)] = ends[:, None]
            rise = np.sum(self.problem.f(t, trials) * normal, axis=-1)
            w[:, self.count :] = np.where((rise[:, 0] > rise[:, 1]).T, *self.ends.T)
        return w


def _ends(problem: Problem) -> Array:
    """(parameters, 2): the entries of w at which each parameter is least and greatest."""
    trials, ends = np.array([-1.0, 1.0, 0.0]), np.empty((len(problem.uncertain), 2))
    for row, parameter in zip(ends, problem.uncertain, strict=True):
        value = translate([parameter.value], [sp.Symbol(parameter.name)], TIME)(
            0.0, trials[:, None]
        )
        row[:] = trials[[value.argmin(), value.argmax()]]
    return ends


class Pilot:
    """The digital controller of each run: it measures at a tick, and its output arrives later."""

    def __init__(
        self,
        controller: Controller,
        times: Timetable,
        sensing: np.ndarray,
        timing: np.ndarray,
        cold: Mask,
        dice: Dice,
    ) -> None:
        self.times, self.cold, self.dice = times, cold, dice
        self.bounds = np.array(controller.noise)
        self.sensing = {str(kind): np.flatnonzero(sensing == kind) for kind in np.unique(sensing)}
        self.timing = {kind: timing == kind for kind in ("random", "alternating", "prompt")}
        self.bias, self.target = dice.signs(len(self.bounds)), dice.uniform()
        self.odd = dice.signs() > 0
        self.pending: deque[tuple[Array, Array]] = deque()  # when each arrives, and the output
        self.arrival = np.full(len(cold), -np.inf)  # of the last output
        self.k = 0  # the next tick

    def act(self, loop: Loop, steering: Array | None, error: Array, s: Array, u: Array) -> Array:
        """The input applied from now on, where u has been until now."""
        if self.k < len(self.times.ticks) and self.times.ticks[self.k] <= loop.t:
            seen = s if steering is None else loop.scaled(error, self._noise(loop, steering, s))
            # Outputs take effect in order, so a late one holds up the next.
            self.arrival = np.maximum(self.arrival, self._due())
            self.pending.append((self.arrival, loop.command(seen)))
            self.k += 1
        for arrival, output in self.pending:
            u = np.where((arrival <= loop.t)[:, None], output, u)
        while self.pending and self.pending[0][0].max() <= loop.t:
            self.pending.popleft()
        return u

    def _due(self) -> Array:
        times, k = self.times, self.k
        tick, scattered, latest = times.ticks[k], times.scattered[k], times.latest[k]
        if k == 0 or latest == tick:
            return np.where(self.cold, latest, tick)
        # Prompt and then late is the longest that one output can be held.
        luck = np.where(self.timing["random"], self.dice.uniform(), 1)
        prompt = self.timing["prompt"] | (self.timing["alternating"] & (self.odd == k % 2))
        return np.where(prompt | (luck < 0.3), tick, np.where(luck < 0.7, scattered, latest))

    def _noise(self, loop: Loop, steering: Array, s: Array) -> Array:
        """Each entry at its bound."""
        signs, switched = self.bias.copy(), self.dice.signs(len(self.bounds))
        for kind, runs in self.sensing.items():
            if kind == "adversarial":  # raises V fastest
                signs[runs] = np.copysign(1, s[runs] @ steering)
            elif kind == "straining" and len(loop.feedback):  # drives one input further out
                rows = loop.feedback[(self.target[runs] * len(loop.feedback)).astype(int)]
                outward = np.sum(rows * s[runs], axis=1, keepdims=True)
                signs[runs] = np.copysign(1, outward * (rows @ loop.whiten))
            elif kind != "biased":
                signs[runs] = switched[runs] * (kind == "switching")
        return signs * self.bounds
