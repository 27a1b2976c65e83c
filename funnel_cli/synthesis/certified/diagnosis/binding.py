"""Which limits hold a funnel back, read from the duals."""

from typing import Any

import numpy as np

from funnel_cli.solvers.program import Solution
from funnel_cli.support.arrays import Array
from funnel_cli.synthesis.certified.program.formulation import Formulation
from funnel_cli.synthesis.certified.program.half_spaces import Labelled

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
