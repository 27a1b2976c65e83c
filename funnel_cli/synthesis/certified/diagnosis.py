"""Which limits hold a funnel back, read from the duals."""

import math
from typing import Any

import numpy as np

from funnel_cli.errors import Infeasible
from funnel_cli.problem.types import Problem
from funnel_cli.solvers.program import Solution
from funnel_cli.support.arrays import Array
from funnel_cli.synthesis.certified.half_spaces import Labelled
from funnel_cli.synthesis.certified.program import Formulation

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
    problem = formulation.u.setting.grid.problem
    stated = problem.nw or problem.entry or problem.min
    present = [
        ("the disturbance", problem.nw),
        ("funnel.entry's half-widths", problem.entry),
        ("funnel.min's half-widths", problem.min),
        ("the nominal's defect", formulation.u.setting.residual_matters or not stated),
    ]
    return [name for name, is_there in present if is_there]


def _rounded_down(share: float) -> float:
    unit = 10 ** (math.floor(math.log10(share)) - 1)
    return float(f"{math.floor(share / unit) * unit:.2g}")


def _refusal(problem: Problem, cause: str, remedies: list[str], **details: Any) -> Infeasible:
    remedies = remedies + ["set funnel.intervals to auto"] * (problem.intervals is not None)
    remedies += ["set lambda_w to auto"] * bool(problem.nw and problem.lambda_w)
    remedies += ["set trajectory.repair to true"] * (not problem.trajectory.repair)
    remedy = ", or ".join(remedies or ["plan a shorter or gentler trajectory"])
    return Infeasible(f"{problem.source.file}: no funnel: {cause}. To get one, {remedy}.", details)


def too_demanding(formulation: Formulation, solution: Solution, share: float) -> Infeasible:
    """Only `share` of the disturbance, the entry and so on can be held."""
    limits, demands = binding(formulation, solution), _demands(formulation)
    share, what = _rounded_down(share), " and ".join(demands)
    listed = ", ".join(f"{limit['label']} (at t = {limit['time']:.4g})" for limit in limits)
    cause = f"about {100 * share:g}% of {what} is the most that could be held. " + (
        f"What binds, most first: {listed}" if limits else "What binds is the model's curvature"
    )
    remedies = [f"scale {what} by {share:g}"] + ["relax what binds"] * bool(limits)
    problem = formulation.u.setting.grid.problem
    return _refusal(problem, cause, remedies, share=share, binding=limits)


def too_fast(formulation: Formulation, solution: Solution) -> Infeasible:
    """Not even a tiny funnel was feasible, so no limit on its size is to blame."""
    grid = formulation.u.setting.grid
    limits = [x for x in binding(formulation, solution) if x["label"] == "funnel.max_rate"]
    if limits:
        cause = f"funnel.max_rate is too low for the dynamics near t = {limits[0]['time']:.4g}"
    else:
        cause = (
            f"with Q linear on {len(grid.t) - 1} intervals, not even a tiny funnel can follow the "
            "dynamics. They change too fast, or have an unstable mode that the inputs hardly reach"
        )
    remedies = ["raise funnel.max_rate"] * bool(limits)
    return _refusal(grid.problem, cause, remedies, share=None, binding=limits)
