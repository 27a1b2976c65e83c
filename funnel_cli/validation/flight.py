"""One batch of closed-loop runs, planned so that any of them can be flown again alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from funnel_cli.problem.types import Controller
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, Indices, Mask
from funnel_cli.validation.adversary import Dice, Disturbances, Pilot
from funnel_cli.validation.filippov import integrator
from funnel_cli.validation.flow import ESCAPED
from funnel_cli.validation.hardware import Timetable
from funnel_cli.validation.laps import is_steady
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.times import in_chunks
from funnel_cli.validation.watch import Watch

MOST_RECORDS = 2_000_000  # runs times recorded times


@dataclass(frozen=True, eq=False)
class Runs:
    """A run is NaN once it has escaped far from the funnel or left the dynamics' domain."""

    t: Array  # (times,)
    x: Array  # (runs, times, nx), with angles continuous and near the nominal's
    u: Array  # (runs, times, nu): the applied input
    w: Array  # (runs, times, nw), held until the next time
    V: Array  # (runs, times)
    disturbance: tuple[str, ...]  # each run's kind
    watch: Watch | None = None  # the worst of every step, recorded or not


@dataclass(frozen=True, eq=False)
class Flight:
    funnel: Funnel
    course: Funnel  # the same with its laps laid out
    t: Array  # when the disturbances are chosen
    error: Array  # (runs, nx): x − x̄ at the start
    disturbance: np.ndarray  # (runs,) of kinds, as are `sensing` and `timing`
    controller: Controller | None
    timetable: Timetable | None
    sensing: np.ndarray
    timing: np.ndarray
    cold: Mask  # whether ū(t₀) is applied until the first output arrives, as late as it may
    seed: int

    @np.errstate(all="ignore")
    def fly(self, tolerance: float, only: Indices | None = None, until: float = np.inf) -> Runs:
        """All of the runs to the end, or `only` some `until` a time."""
        problem, kept = self.funnel.problem, slice(None) if only is None else only
        dice = Dice(np.random.default_rng([self.seed, 1]), len(self.error), kept)
        error, kinds, pilot = self.error[kept], self.disturbance[kept], self._pilot(dice)
        lap = self.course if is_steady(self.funnel) else self.funnel
        flow = integrator(self.course, tolerance, lap.nominal.duration)
        disturbances = Disturbances(problem, kinds, dice)
        watch = Watch(self.funnel, len(error), bool(pilot or problem.quaternions))
        records: list[tuple[Array, ...]] = []
        last, w = None, error[:, :0]
        u = np.tile(self.course.nominal.input(self.t[0]), (len(error), 1))
        for loop, steering, choosing, recording in self._stops(until):
            if pilot and last and last.t >= pilot.times.end:
                pilot = None
            if last:
                error = flow.carry(error, last, loop, w, u if pilot else None)
            s, x, before = loop.scaled(error), loop.state + error, u
            V = np.sum(s**2, axis=1)
            u = pilot.act(loop, steering, error, s, u) if pilot else loop.command(s)
            watch.see(loop.t, x, V, before if pilot and last else u, u)
            if choosing:
                progress = (loop.t - self.t[0]) / (self.t[-1] - self.t[0])
                w = disturbances.choose(
                    float(loop.t), progress, np.hstack([x, u]), s @ loop.sensing
                )
            if recording:
                records.append((loop.t, x, u, w, V))
            error, last = np.where((V <= ESCAPED)[:, None], error, np.nan), loop
        watch.judge()
        t, x, u, w, V = (
            np.stack(part, axis=min(1, part[0].ndim)) for part in zip(*records, strict=True)
        )
        return Runs(t, x, u, w, V, tuple(map(str, kinds)), watch)

    def _pilot(self, dice: Dice) -> Pilot | None:
        if self.controller is None or self.timetable is None:
            return None
        each = (self.sensing[dice.kept], self.timing[dice.kept], self.cold[dice.kept])
        return Pilot(self.controller, self.timetable, *each, dice)

    def _stops(self, until: float) -> Iterator[tuple[Loop, Array | None, bool, bool]]:
        """The loop at each stop, BK if there is noise, and whether to choose w and to record."""
        stops = self.t if self.timetable is None else np.union1d(self.t, self.timetable.moments)
        stops = stops[stops <= min(until, self.t[-1])]
        stride = 1 + len(self.t) * len(self.error) // MOST_RECORDS
        recorded = np.r_[self.t[::stride], stops[-1]]
        noisy = self.controller is not None and any(self.controller.noise)
        for part in in_chunks(stops):
            loops = Loop.at(self.course, part)
            for i, flags in enumerate(
                zip(np.isin(part, self.t), np.isin(part, recorded), strict=True)
            ):
                yield loops[i], loops.steering[i] if noisy else None, *flags

    def circumstances(self, run: int) -> str:
        """What one run meets, to follow "one"."""
        kind, problem = self.disturbance[run], self.funnel.problem
        met = ["no disturbance" if kind == "none" else f"a {kind} disturbance"]
        if problem.uncertain:
            met = [f"{kind} {'disturbances and ' * bool(problem.disturbances)}parameters"]
        if self.controller and any(self.controller.noise):
            met.append(f"{self.sensing[run]} noise")
        if self.controller and self.controller.delay:
            first = "late" if self.cold[run] else "at once"
            met.append(f"{self.timing[run]} delays (the first output {first})")
        return "with " + ", ".join(met[:-1]) + " and " * (len(met) > 1) + met[-1]
