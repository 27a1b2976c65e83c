"""Runs every check, and holds the funnel to what its guarantee claims."""

import numpy as np
from threadpoolctl import threadpool_limits

from funnel_cli import verify
from funnel_cli.result.funnel import Funnel
from funnel_cli.result.statements import MISSTATED
from funnel_cli.support.arrays import Array, diagonals
from funnel_cli.validation.dlmi import largest_eigenvalue
from funnel_cli.validation.escapes import Trial, check_runs
from funnel_cli.validation.findings import Check, Finding, Validation, named
from funnel_cli.validation.hardware import Noise, chosen
from funnel_cli.validation.invariance import check_boundary
from funnel_cli.validation.margins import Margin, margins, shape_margins
from funnel_cli.validation.simulate import one_period, plan
from funnel_cli.validation.times import probe_times, segment_times
from funnel_cli.validation.wellformed import check_data

MARGIN_ALLOWANCE = 1e-5  # as a share of the nominal's own margin
DLMI_ALLOWANCE = 1e-4
COST_ALLOWANCE = 1e-4
MOST_MARGIN_TIMES = 30_000


def validate(
    funnel: Funnel,
    *,
    runs: int = 500,
    sample_period: float | None = None,
    period: float | None = None,
    delay: float | None = None,
    noise: Noise | None = None,
    laps: int | None = None,
) -> Validation:
    """Checks a funnel against the nonlinear model, trusting nothing that synthesis computed.

    The runs fly the stated hardware. With `period`, `delay` or `noise` (bounds by name, or a factor
    on the stated ones) they are flown again on other hardware, and beyond what the guarantee
    covers a run that leaves is a warning. `sample_period` is a `period` at which it is a failure.
    """
    data = check_data(funnel)
    if data.findings:
        return Validation(funnel.guarantee, (data,))
    problem = funnel.problem
    trials = [Trial(plan(funnel, runs, problem.controller, laps))]
    if any(value is not None for value in (sample_period, period, delay, noise)):
        other = chosen(problem, one_period(period, sample_period), delay, noise)
        name = "other runs" if sample_period is None else "held runs"
        flight = plan(funnel, runs, other, laps)
        trials.append(Trial(flight, name, f"limits in {name}", sample_period is not None))
    t = probe_times(funnel)
    with threadpool_limits(1), np.errstate(all="ignore"):
        proof = verify.prove(funnel) if funnel.guarantee == "proved" else None
        checks = [
            data,
            proof and _check_proof(proof),
            *(check for trial in trials for check in check_runs(trial)),
            check_boundary(funnel),
            _check_dlmi(funnel, t, proof),
            _check_nodes(funnel),
            _check_between(funnel, t),
            _check_angles(funnel),
            _check_cost(funnel),
            _check_attributes(funnel),
        ]
    return Validation(funnel.guarantee, tuple(check for check in checks if check))


def _check_proof(proof: verify.Proof) -> Check:
    if proof.ok:
        return Check("proof", "redone: invariance and every constraint hold at all times")
    findings = tuple(
        Finding("proof", f"The proof fails ({f.check}): {f.message.rstrip('.')}.", f.time)
        for f in proof.failures
    )
    return Check("proof", "the certificate does not prove this funnel", findings)


def _check_dlmi(funnel: Funnel, t: Array, proof: verify.Proof | None) -> Check | None:
    values = largest_eigenvalue(funnel, t, proof)
    if values is None:
        if funnel.guarantee != "sampled":
            return None
        finding = Finding("dlmi", "There is no usable certificate, so the DLMI was not checked.")
        return Check("dlmi", "no certificate", (finding,), claimed=False)
    i = int(np.argmax(values))
    summary = f"the largest eigenvalue is {values[i]:.3g}"
    findings: tuple[Finding, ...] = ()
    if not values[i] <= DLMI_ALLOWANCE:
        findings = (Finding("dlmi", f"The DLMI does not hold: {summary}.", float(t[i])),)
    # For a proved funnel the proof has the last word: it bounds its rounding, and this does not.
    claimed = funnel.guarantee == "sampled"
    return Check("dlmi", summary, findings, claimed, {"max_eigenvalue": float(values[i])})


def _check_nodes(funnel: Funnel) -> Check | None:
    found = margins(funnel, funnel.t) + shape_margins(funnel, funnel.t)
    return _judge(funnel, "margins at nodes", found, funnel.guarantee != "none")


def _check_between(funnel: Funnel, t: Array) -> Check | None:
    everywhere = segment_times(funnel)
    # A spike of the nominal may last one segment, so each is visited where that is affordable.
    affordable = MOST_MARGIN_TIMES // funnel.problem.nx
    dense = np.union1d(t, everywhere[:: -(-len(everywhere) // affordable)])
    found = margins(funnel, np.setdiff1d(dense, funnel.t))
    # Q is linear between nodes, so the nodes have settled the other conditions on its shape.
    found += tuple(m for m in shape_margins(funnel, t) if m.key == "funnel.max_rate")
    return _judge(funnel, "margins between nodes", found, funnel.guarantee == "proved")


def _judge(funnel: Funnel, name: str, found: tuple[Margin, ...], claimed: bool) -> Check | None:
    found = tuple(margin for margin in found if (margin.value != np.inf).any())
    if not found:
        return None
    findings, least = [], []
    for margin in found:
        i = int(np.argmin(margin.value))
        least.append({"label": margin.label, "margin": margin.value[i], "time": margin.t[i]})
        if not (margin.value >= -MARGIN_ALLOWANCE * margin.scale).all():
            where = name.removeprefix("margins ")
            message = f"The funnel breaks {margin.label} {where}, by {-margin.value[i]:.3g}."
            state = named(funnel.problem, margin.x[i])
            findings.append(Finding(name, message, float(margin.t[i]), state))
    summary = f"{len(found) - len(findings)} of {len(found)} conditions hold"
    return Check(name, summary, tuple(findings), claimed, {"least": least})


def _check_angles(funnel: Funnel) -> Check | None:
    widths = np.sqrt(diagonals(funnel.Q))
    findings = tuple(
        Finding(
            "angles",
            f"The half-width of {funnel.problem.axes[j]} exceeds π. The checks follow the angle "
            "unwrapped, but a controller that wraps its error will act differently.",
            float(funnel.t[widths[:, j].argmax()]),
        )
        for j in funnel.problem.chart.of_states(funnel.problem.angles)
        if widths[:, j].max() > np.pi
    )
    return Check("angles", "wider than the circle", findings, claimed=False) if findings else None


def _check_attributes(funnel: Funnel) -> Check | None:
    if not isinstance(wrong := funnel.notes.get(MISSTATED), list):
        return None
    message = (
        f"The file's {', '.join(map(str, wrong))} differs from its /problem, which is what counts."
    )
    return Check("attributes", "not the problem's", (Finding("attributes", message),), False)


def _check_cost(funnel: Funnel) -> Check | None:
    """For the objectives that Q alone settles. No guarantee covers the cost, so it only warns."""
    match funnel.problem.objective:
        case "entry_volume":
            cost, size = -np.linalg.slogdet(funnel.Q[0])[1], 1.0
        case "trace":
            first, last = diagonals(funnel.Q[[0, -1]]).sum(axis=1)
            cost, size = last - first, last + first
        case _:
            return None
    if not abs(funnel.cost - cost) > COST_ALLOWANCE * size:  # NaN: the file states no cost
        return None
    finding = Finding("cost", f"The file states a cost of {funnel.cost:.6g}, but Q has {cost:.6g}.")
    return Check("cost", "not this funnel's", (finding,), claimed=False)
