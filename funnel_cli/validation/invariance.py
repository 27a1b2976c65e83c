"""The checks that try to leave the funnel: by flying it, and by searching its boundary."""

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.validation.boundary import search_boundary
from funnel_cli.validation.findings import Check, Finding, named
from funnel_cli.validation.flow import Stalled
from funnel_cli.validation.simulate import Runs, replay, simulate

# V may exceed one by this much, and V̇ may exceed zero by this much over the horizon's length.
ALLOWANCE = 1e-4
REPLAYS = 3
REPLAY_TOLERANCE = 1e-7


def check_runs(funnel: Funnel, count: int, sample_period: float | None = None) -> Check:
    name = "runs" if sample_period is None else "held runs"
    try:
        runs = simulate(funnel, count, sample_period=sample_period)
        escape = _confirmed_escape(funnel, runs, sample_period)
    except Stalled as error:
        finding = Finding(name, f"The runs could not be completed: {error}.")
        proof_stands_in = funnel.guarantee == "proved" and sample_period is None
        return Check(name, "not completed", (finding,), claimed=not proof_stands_in)

    left = int(_outside(runs).any(axis=1).sum()) if escape else 0
    largest = float(np.nanmax(runs.V))
    figures = {"runs": count, "left": left, "max_V": largest}
    figures["max_final_V"] = float(np.nan_to_num(runs.V[:, -1], nan=largest).max())
    if escape is None:
        summary = f"all {count} stay inside; V ends at {figures['max_final_V']:.4g} at most"
        return Check(name, summary, figures=figures)
    finding = _describe(funnel, name, escape, f"{left} of {count}", sample_period)
    summary = f"{left} of {count} leave; V reaches {largest:.5g}"
    return Check(name, summary, (finding,), figures=figures)


def _outside(runs: Runs) -> np.ndarray:
    return ~(runs.V <= 1 + ALLOWANCE)


def _confirmed_escape(funnel: Funnel, runs: Runs, sample_period: float | None) -> Runs | None:
    """A run that also leaves when it is integrated far more finely."""
    V = np.nan_to_num(runs.V, nan=np.inf)
    # Beyond this the verdict is plain, and the rest of a run need not be flown again.
    plain = np.minimum(V, 1.05)
    worst = np.lexsort((plain.argmax(axis=1), -plain.max(axis=1)))[:REPLAYS]
    for run in worst[_outside(runs)[worst].any(axis=1)]:
        again = replay(funnel, runs, run, plain[run].argmax(), sample_period, REPLAY_TOLERANCE)
        if _outside(again).any():
            return again
    return None


def _describe(
    funnel: Funnel, name: str, run: Runs, share: str, sample_period: float | None
) -> Finding:
    i, kind = int(_outside(run)[0].argmax()), run.disturbance[0]
    under = "with no disturbance" if kind == "none" else f"under a {kind} disturbance"
    if np.isnan(run.V[0, i]):
        i, fate = i - 1, "goes on to where the dynamics are undefined"
    else:
        fate = f"has V = {run.V[0, i]:.6g}"
    message = f"{share} runs leave the funnel; one {under} {fate}."
    if sample_period is not None:
        message = (
            f"With the input held for {sample_period:g} at a time, {message} The guarantee and its "
            "proof cover continuous feedback only: sample faster, or slow the gains with "
            "funnel.max_rate."
        )
    return Finding(name, message, float(run.t[i]), named(funnel.problem, run.x[0, i]))


def check_boundary(funnel: Funnel) -> Check:
    found = search_boundary(funnel, seed=funnel.problem.seed)
    excess = found.rate - found.noise - ALLOWANCE / (funnel.t[-1] - funnel.t[0])
    i = int(excess.argmax())
    largest = float(found.rate.max())
    summary = f"dV/dt is at most {largest:.3g} on the boundary, searched at {len(found.t)} times"
    figures = {"max_rate": largest, "times": len(found.t)}
    if excess[i] <= 0:
        return Check("boundary", summary, figures=figures)
    if np.isinf(found.rate[i]):
        message = "The dynamics are undefined at a point of the funnel's boundary"
    else:
        message = f"The flow leaves the funnel: dV/dt = {found.rate[i]:+.3g} on its boundary"
    pushes = zip(funnel.problem.disturbances, found.w[i], strict=True)
    under = ", ".join(f"{name} = {value:.3g}" for name, value in pushes)
    message += f" under {under}." if under else "."
    finding = Finding("boundary", message, float(found.t[i]), named(funnel.problem, found.x[i]))
    return Check("boundary", summary, (finding,), figures=figures)
