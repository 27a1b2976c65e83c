"""Which limits hold a funnel back, read from the duals."""

import math
from typing import Any

import numpy as np

from funnel_cli.arrays import Array
from funnel_cli.errors import Infeasible
from funnel_cli.solvers.program import Solution
from funnel_cli.synthesis.certified.limits import Labelled
from funnel_cli.synthesis.certified.program import Formulation
from funnel_cli.synthesis.certified.unknowns import RESIDUAL

NOTABLE = 1e-4  # of the largest price
TOUCHING = 0.03  # the most of a bound that may be left unused
MOST_LISTED = 8


def _prices(limit: Labelled, solution: Solution) -> Array:
    """The gain from relaxing each block by all of itself; 0 where the funnel does not touch it."""
    price = np.trace(solution.duals[limit.blocks.name], axis1=1, axis2=2)
    if not solution.solved:
        return price
    unused = np.linalg.eigvalsh(limit.blocks.evaluate(solution.values))[:, 0]
    return price * (unused < TOUCHING)


def binding(formulation: Formulation, solution: Solution) -> list[dict[str, Any]]:
    """The limits whose relaxation would gain most, dearest first, each with its dearest time."""
    prices: dict[str, list[tuple[float, float]]] = {}
    for limit in formulation.labelled:
        if limit.labels and limit.blocks.name in solution.duals:
            for label, price, t in zip(
                limit.labels, _prices(limit, solution), limit.times, strict=True
            ):
                prices.setdefault(label, []).append((float(price), float(t)))
    totals = {label: sum(price for price, _ in found) for label, found in prices.items()}
    least = NOTABLE * max(totals.values(), default=0)
    dearest = sorted(totals, key=totals.__getitem__, reverse=True)[:MOST_LISTED]
    return [{"label": x, "time": max(prices[x])[1]} for x in dearest if totals[x] > least]


def _demands(formulation: Formulation) -> list[str]:
    u, problem = formulation.u, formulation.u.setting.grid.problem
    present = [
        ("the disturbance", problem.nw),
        ("funnel.entry's half-widths", problem.entry),
        ("funnel.min's half-widths", problem.min),
        ("the nominal's defect", RESIDUAL in u.free_rates),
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
