"""Shortening a free step on the pieces where Γ has grown far beyond its first-order model.

A region that is too small costs one more step. One that is too large leaves no funnel at all.
"""

from dataclasses import replace

import numpy as np

from funnel_cli.support.arrays import Array
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.slopes.uncertainty import Uncertainty, describe

SURPRISE = 1.5  # how many times the model's Γ is tolerated
HARMLESS = 0.05  # and so much more, as a rate times an interval's length
STEEPEST = 3.0  # the power of r with which Γ is taken to fall again
LEAST_CUT = 0.1  # of log r, that is worth another enclosure
MOST_CUTS = 2


def on_axes(model: Uncertainty, gamma: Array) -> Array:
    """A bound in the model's frame as one on the states' own axes."""
    return np.asarray(np.abs(model.frame) @ gamma)


def _excess(at: Iterate, model: Uncertainty, promised: Array) -> Array:
    """(pieces, 1): the log of Γ's weight over what is tolerated."""
    f = at.grid.structure.f
    weight = np.linalg.norm(at.whiten, axis=1)[:, f.rows, None] * at.widths[:, None, f.columns]
    found = (on_axes(model, model.gamma) * weight).sum(axis=(1, 2))
    tolerated = SURPRISE * (promised * weight).sum(axis=(1, 2)) + HARMLESS / at.grid.step
    return np.asarray(np.log(found / tolerated)[:, None])


def restrained(at: Iterate, model: Uncertainty) -> tuple[Iterate, Uncertainty]:
    """The point with part of its region's last growth taken back, and its enclosures."""
    if (promised := at.promised) is None:
        return at, model
    for _ in range(MOST_CUTS):
        region, excess = at.region, _excess(at, model, promised)
        growth = region.last_move.clip(0)
        needed = np.where(excess > 0, (excess + np.log(SURPRISE)) / STEEPEST, 0)
        cut = growth * np.minimum(needed / growth.max(axis=1, keepdims=True, initial=1e-9), 0.7)
        if cut.max(initial=0) < LEAST_CUT:
            break
        reach = np.where(cut > LEAST_CUT, np.minimum(region.reach, growth / 2), region.reach)
        value, move = region.value * np.exp(-cut), region.last_move - cut
        at = replace(at, region=replace(region, value=value, reach=reach, last_move=move))
        model = describe(at)
    return replace(at, promised=None), model
