"""λ_a on each piece, such that the reserve of hypothesis D4 never runs out.

The rate that the search chose pays for the late feedforward's mean push. A held input steps at the
start of a piece, so the pieces before it must save up as well.
"""

from functools import partial

import numpy as np

from funnel_cli.support.arrays import Array
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.iterate import LAG

LARGEST_BURST = 0.04  # of V: the most reserve that one piece may draw
MOST_SAVED = 3.0  # times the reciprocal of an interval's length
MOST_RAISES = 50


def levelled(grid: Grid, lag_push: Array, rates: Array) -> Array:
    """C λ_a, enlarged from the mean push towards the largest where bursts would draw too much."""
    memory, rate = grid.memory, rates[:, LAG]
    pushes = (memory.swing**2 / lag_push[memory.piece]).sum(axis=1)
    low, high = np.ones(grid.count), np.ones(grid.count)
    np.maximum.at(high, memory.piece, pushes)
    most = np.minimum(LARGEST_BURST, (grid.pieces[:-1] - grid.pieces[0]) * rate / 2)
    # A fast contraction forgets what was saved, on this piece or the one before.
    forgetting = rates.sum(axis=1) * np.diff(grid.pieces)
    most *= (1 - 2 * np.maximum(forgetting, np.roll(forgetting, 1))).clip(0)
    for _ in range(8):
        middle = np.sqrt(low * high)
        burst = (pushes / middle[memory.piece] - 1).clip(0) * np.diff(memory.cuts)
        fits = rate * np.bincount(memory.piece, burst, grid.count) <= most
        low, high = np.where(fits, low, middle), np.where(fits, middle, high)
    return np.asarray(lag_push * high[:, None] * 1.0001)


def _need_before(pushes: Array, lengths: Array, others: float, need: float, credit: float) -> float:
    """The reserve that a piece must start with, if it is to end with `need`."""
    for push, length in zip(pushes[::-1].tolist(), lengths[::-1].tolist(), strict=True):
        growth, excess = float(np.exp(min((others + credit) * length, 30))), push - credit
        need = max(need * growth + excess * length * (growth if excess > 0 else 1), 0)
    return need


def credits(grid: Grid, lag_push: Array, rates: Array, decay: float) -> Array:
    """(pieces,), found backwards from the end as the checker does."""
    memory, mean = grid.memory, rates[:, LAG]
    pushes = (
        (memory.swing**2 / lag_push[memory.piece]).sum(axis=1) * mean[memory.piece] * (1 + 1e-6)
    )
    first = np.searchsorted(memory.piece, np.arange(grid.count + 1))
    lengths, others = np.diff(memory.cuts), 1.001 * (rates.sum(axis=1) + decay) - mean
    # Near the start there has been no time to save. Saving all at once would cost far more.
    affordable = (grid.pieces[:-1] - grid.pieces[0]) * np.maximum(mean, mean.mean())
    found, need = mean.copy(), 0.0
    for i in reversed(range(grid.count)):
        cells = np.s_[first[i] : first[i + 1]]
        before = partial(_need_before, pushes[cells], lengths[cells], others[i])
        owed = before(need, mean[i]) - before(0.0, mean[i])
        found[i] += min(owed, MOST_SAVED) / grid.step[i]
        for attempt in range(MOST_RAISES):
            if (short := before(need, found[i]) - affordable[i]) <= 0:
                break
            found[i] += min(1.01 * 1.5**attempt * short + 1e-12, 0.1) / lengths[cells].sum()
        need = min(before(need, found[i]), 1.0)
    return found
