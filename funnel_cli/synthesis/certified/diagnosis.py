"""Which limits hold a funnel back, read from the duals."""

import math
from typing import Any

import numpy as np

from funnel_cli.errors import Infeasible
from funnel_cli.solvers.program import Solution
from funnel_cli.synthesis.certified.program import Formulation

NOTABLE = 0.02  # of the largest price
MOST_LISTED = 8


def binding(formulation: Formulation, solution: Solution) -> list[dict[str, Any]]:
    """The limits whose relaxation would gain most, dearest first, each with its dearest time."""
    prices: dict[str, list[tuple[float, float]]] = {}
    for limit in formulation.labelled:
        dual = solution.duals.get(limit.blocks.name)
        if dual is not None:
            # ⟨dual, constant⟩ is the gain from relaxing a bound by all of itself.
            worth = np.abs((dual * limit.blocks.constant).sum(axis=(1, 2)))
            if limit.blocks.name in ("funnel.max_rate", "funnel.entry", "funnel.min"):
                worth = np.trace(dual, axis1=1, axis2=2)
            for label, price, time in zip(limit.labels, worth, limit.times, strict=False):
                prices.setdefault(label, []).append((float(price), float(time)))
    totals = {label: sum(price for price, _ in found) for label, found in prices.items()}
    least = NOTABLE * max([*totals.values(), 1.0 if solution.solved else 0.0])
    dearest = sorted(totals, key=totals.__getitem__, reverse=True)[:MOST_LISTED]
    return [{"label": x, "time": max(prices[x])[1]} for x in dearest if totals[x] > least]


def _demands(formulation: Formulation) -> list[str]:
    u, problem = formulation.u, formulation.u.setting.grid.problem
    present = [
        ("the disturbance", problem.nw),
        ("funnel.entry's half-widths", problem.entry),
        ("funnel.min's half-widths", problem.min),
        ("the nominal's defect", not problem.trajectory.repair and 1 in u.free_rates),
    ]
    return [name for name, is_there in present if is_there]


def _rounded_down(share: float) -> float:
    unit = 10 ** (math.floor(math.log10(share)) - 1)
    return float(f"{math.floor(share / unit) * unit:.2g}")


def no_funnel(formulation: Formulation, solution: Solution, share: float | None) -> Infeasible:
    """`share` of the demands can be met; None if even without them there is no funnel."""
    problem = formulation.u.setting.grid.problem
    limits, demands = binding(formulation, solution), _demands(formulation)
    sentences, remedies = [], []
    if share is not None and demands:
        share = _rounded_down(share)
        sentences.append(f"at most about {100 * share:g}% of {' and '.join(demands)} can be held")
        remedies.append(f"scale {'these' if demands[1:] else 'it'} by {share:g}")
    else:
        sentences.append("the conditions cannot all be met")
    if limits:
        listed = ", ".join(f"{limit['label']} (at t = {limit['time']:.4g})" for limit in limits)
        sentences.append(f"What binds, most first: {listed}")
        remedies.append("relax what binds")
    else:
        sentences.append(
            "No stated limit binds: the dynamics themselves do, through their curvature or their speed"
        )
    remedies += ["let the trajectory be repaired"] * (not problem.trajectory.repair)
    remedies += ["set funnel.intervals to auto"] * (problem.intervals is not None)
    remedies += ["set lambda_w to auto"] * bool(problem.nw and problem.lambda_w)
    sentences.append("To get one, " + ", or ".join(remedies or ["plan a gentler trajectory"]))
    message = f"{problem.source.file}: no funnel: {'. '.join(sentences)}."
    return Infeasible(message, {"share": share, "binding": limits})
