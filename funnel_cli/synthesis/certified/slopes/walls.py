"""Keeping the region clear of poles and of the edges of domains."""

from dataclasses import replace

import numpy as np

from funnel_cli.support.arrays import Array, Mask
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.iterate import Trusted

MOST_HALVINGS = 40
BISECTIONS = 8
STAND_OFF = 0.9  # right beside a pole Γ is too large for any funnel


def _clear(grid: Grid, half_widths: Array) -> Mask:
    """(..., pieces): whether f and g have slopes over regions (..., pieces, bounded)."""
    region = grid.structure.region(half_widths)
    f = grid.structure.f.spread(grid.timeline.span_times, grid.linear.path, region, slices=1)
    return f.defined & grid.constraints.defined(region)


def _last_clear(grid: Grid, good: Array, asked: Array) -> Array:
    """The last region before the first singularity on the way from `good` to `asked`."""
    bad = asked
    for _ in range(BISECTIONS):
        middle = np.sqrt(good * bad)
        clear = _clear(grid, middle)[:, None]
        good, bad = np.where(clear, middle, good), np.where(clear, bad, middle)
    return good


def pulled_back(grid: Grid, region: Trusted) -> Trusted:
    """The region with the half-widths that reach a singularity cut back, and capped there."""
    asked = region.value
    blocked = ~_clear(grid, asked)[:, None]
    good = np.where(blocked, asked * np.exp(-region.last_move.clip(0)), asked)
    for _ in range(MOST_HALVINGS):
        if (clear := _clear(grid, good)).all():
            break
        good = np.where(clear[:, None], good, good / 2)
    else:
        raise grid.problem.source.error(
            "dynamics",
            f"near t = {grid.middle[np.argmin(clear)]:.6g} the equations are singular for some "
            "disturbance, or next to the nominal. Reduce the one or move the other.",
        )
    good = _last_clear(grid, good, asked)
    alone = np.eye(asked.shape[1], dtype=bool)[:, None, :]
    blamed = ~_clear(grid, np.where(alone, asked, good)).T
    # If the others cannot all have what they asked for, the blame is shared.
    blamed |= ~_clear(grid, np.where(blamed, good, asked))[:, None]
    return replace(
        region,
        value=np.where(blamed, STAND_OFF * good, asked),
        ceiling=np.where(blamed, good, region.ceiling),
    )
