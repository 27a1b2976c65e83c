"""The checks that fly the funnel: whether a run leaves it, or breaks a limit."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.support.arrays import Array
from funnel_cli.validation.findings import Check, Finding, named
from funnel_cli.validation.flight import Flight, Runs
from funnel_cli.validation.flow import Stalled
from funnel_cli.validation.hardware import in_words, within
from funnel_cli.validation.invariance import ALLOWANCE
from funnel_cli.validation.laps import is_steady
from funnel_cli.validation.simulate import TOLERANCE
from funnel_cli.validation.watch import PLAIN, Watch

REPLAYS = 3
REPLAY_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Trial:
    """A flight, and the names of its two checks."""

    flight: Flight
    name: str = "runs"
    limits_name: str = "limits in runs"
    required: bool = False  # whether leaving fails even on hardware beyond the guarantee's

    @property
    def covered(self) -> bool:
        return within(self.flight.controller, self.flight.funnel.problem.controller)


def check_runs(trial: Trial) -> list[Check]:
    flight, claimed = trial.flight, trial.covered or trial.required
    try:
        runs = flight.fly(TOLERANCE)
        assert runs.watch
        checks = [_check_inside(trial, runs, runs.watch, claimed)]
        if len(runs.watch.labels) > 1:
            checks.append(_check_limits(trial, runs.watch))
    except Stalled as error:
        finding = Finding(trial.name, f"The runs could not be completed: {error}.")
        proof_stands_in = flight.funnel.guarantee == "proved" and trial.covered
        return [Check(trial.name, "not completed", (finding,), claimed and not proof_stands_in)]
    return checks


def _confirmed(flight: Flight, watch: Watch, columns: slice) -> tuple[int, Runs, int] | None:
    """A run that is also at fault when integrated far more finely: its number, and its replay's."""
    excess = np.minimum(watch.excess[:, columns], PLAIN)
    time = np.take_along_axis(watch.time[:, columns], excess.argmax(axis=1)[:, None], 1)[:, 0]
    worst = np.lexsort((time, -excess.max(axis=1)))[:REPLAYS]
    worst = worst[excess[worst].max(axis=1) > ALLOWANCE]
    if not len(worst):
        return None
    again = flight.fly(REPLAY_TOLERANCE, worst, time[worst].max())
    assert again.watch
    still = np.flatnonzero((again.watch.excess[:, columns] > ALLOWANCE).any(axis=1))
    return (int(worst[still[0]]), again, int(still[0])) if len(still) else None


def _count(excess: Array) -> int:
    return int((excess > ALLOWANCE).any(axis=1).sum())


def _check_inside(trial: Trial, runs: Runs, watch: Watch, claimed: bool) -> Check:
    flight, count = trial.flight, len(runs.V)
    escape = _confirmed(flight, watch, slice(1))
    left = _count(watch.excess[:, :1]) if escape else 0
    largest = float(watch.largest.max())
    final = float(np.nan_to_num(runs.V[:, -1], nan=largest).max())
    figures: dict[str, object] = {"runs": count, "left": left, "until": float(flight.t[-1])}
    figures |= {"max_V": largest, "max_final_V": final}
    if flight.controller:
        noise = dict(zip(flight.funnel.problem.axes, flight.controller.noise, strict=True))
        figures |= {**vars(flight.controller), "noise": noise}
    if escape is None:
        summary = f"all {count} stay inside{_extent(flight)}; V ends at {final:.4g} at most"
        return Check(trial.name, summary, claimed=claimed, figures=figures)
    summary = f"{left} of {count} leave{_extent(flight)}; V reaches {largest:.5g}"
    if final < largest:
        summary += f" and ends at {final:.4g} at most"
    return Check(trial.name, summary, (_escape(trial, left, *escape),), claimed, figures)


def _extent(flight: Flight) -> str:
    funnel, end = flight.funnel, flight.t[-1]
    laps = round(flight.course.nominal.duration / funnel.nominal.duration)
    extent = f" until t = {end:.4g}" if is_steady(funnel) else f" over {laps} laps" * (laps > 1)
    if flight.timetable and flight.timetable.end < end:
        extent += f" (with continuous feedback after {len(flight.timetable.ticks)} ticks)"
    return extent


def _escape(trial: Trial, left: int, run: int, again: Runs, row: int) -> Finding:
    flight, watch = trial.flight, again.watch
    assert watch
    t, x = watch.time[row, 0], watch.x[row, 0]
    fate = f"has V = {1 + watch.excess[row, 0]:.6g}"
    if np.isinf(watch.excess[row, 0]):
        last = np.isfinite(again.V[row]).sum() - 1
        t, x, fate = (
            again.t[last],
            again.x[row, last],
            "goes on to where the dynamics are undefined",
        )
    message = (
        f"{left} of {len(flight.error)} runs leave the funnel; one {flight.circumstances(run)}"
    )
    message = _in_context(trial, f"{message} {fate}.")
    return Finding(trial.name, message, float(t), named(flight.funnel.problem, x))


def _check_limits(trial: Trial, watch: Watch) -> Check:
    flight, name = trial.flight, trial.limits_name
    claimed = trial.covered and flight.funnel.guarantee == "proved"
    breach = _confirmed(flight, watch, slice(1, None))
    if breach is None:
        summary = "all hold for the true state and the applied input"
        return Check(name, summary, claimed=claimed, figures={"broke": 0})
    (run, again, row), broke = breach, _count(watch.excess[:, 1:])
    assert again.watch
    j = 1 + int(again.watch.excess[row, 1:].argmax())
    summary = f"{broke} of {len(flight.error)} runs break a limit"
    message = f"{summary}; one {flight.circumstances(run)} breaks {watch.labels[j]}."
    state = named(flight.funnel.problem, again.watch.x[row, j])
    finding = Finding(name, _in_context(trial, message), float(again.watch.time[row, j]), state)
    return Check(name, summary, (finding,), claimed, {"broke": broke})


def _in_context(trial: Trial, message: str) -> str:
    controller, problem = trial.flight.controller, trial.flight.funnel.problem
    if controller is None:
        return message
    message = f"With {in_words(controller, problem)}, {message}"
    if trial.covered:
        return message
    covers = in_words(problem.controller, problem) if problem.controller else None
    return (
        f"{message} This refutes nothing: the guarantee and its proof cover "
        f"{covers or 'continuous feedback only'}. For a funnel that holds on this hardware, state "
        "controller.period, delay and noise in the problem, and run `funnel synth` again."
    )
