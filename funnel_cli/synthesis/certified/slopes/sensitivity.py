"""How the bound on the slopes moves with the region, by finite differences.

The variables s are (r / r_now)² for each half-width, and then 1 plus each tilt of Ψ.
"""

from dataclasses import dataclass

import numpy as np

from funnel_cli.support.arrays import Array, diagonals
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.slopes.glance import TINY, Glance, centred, equivalent
from funnel_cli.synthesis.certified.slopes.outlines import hull_moves
from funnel_cli.synthesis.certified.slopes.uncertainty import Uncertainty
from funnel_cli.verify.nonlinearity.sectors import embedded

NUDGE = 0.1  # of log s
TILTED_NUDGE = 5e-4  # small enough to leave a thin Ψ positive definite


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Slopes with respect to s, each (pieces, s, rows, columns)."""

    entrywise: Array  # of `Uncertainty.entrywise`
    joint: Array  # of the logarithm of the root of Ω's diagonal
    centre: Array  # of U⁻¹Ĵ
    gamma: Array  # of `Uncertainty.gamma`
    swell: Array  # (pieces, rows, columns): of that Γ, as the whole region grows


def _nudged(at: Iterate, hull: Array, nudge: float) -> tuple[Array, Array]:
    """Regions and Ψ: a little smaller, then with each of s nudged from there, then as they are."""
    structure, count = at.grid.structure, at.region.value.shape[1]
    size = count + len(at.grid.linear.tilts)
    steps = np.vstack([np.zeros(size), np.eye(size), np.arange(size) < count])
    factors = np.exp(nudge / 2 * (steps[:, None, :count] - 1))
    if size > count:
        moved = hull + np.einsum("ns,psij->npij", np.expm1(nudge * steps), hull_moves(at, hull))
        Psi = embedded(np.stack([*moved[:-1] * np.exp(-nudge), hull]), structure.held)
    else:
        stretch = structure.region(factors)[..., structure.f.columns, None]
        Psi = embedded(hull, structure.held) * stretch * stretch.mT
    return structure.region(at.region.value * factors), Psi


def sensitivity(at: Iterate, model: Uncertainty) -> Sensitivity:
    grid, structure, sectors, linear = at.grid, at.grid.structure, model.sectors, at.grid.linear
    count, tilted = len(structure.bounded), len(linear.tilts) > 0
    nudge = TILTED_NUDGE if tilted else NUDGE
    regions, Psi = _nudged(at, sectors.hull, nudge)
    parts = Glance(grid, regions, model.pace, model.worst).parts(np.linalg.inv(model.frame), Psi)
    middle, gamma, omega = centred(parts, sectors.apart == 1, linear.ranged)

    def slopes(values: Array) -> Array:
        return np.nan_to_num(values[1:] - values[0]).swapaxes(0, 1) / nudge

    def rises(values: Array) -> Array:
        """Stretching a thin Ψ along one axis undoes or completes a cancellation, which the search
        will not do. So those slopes are kept positive, and to the sum that they have together.
        """
        each, together = np.split(slopes(values), [-1], axis=1)
        each[:, :count] = each[:, :count].clip(0)
        total = each.sum(axis=1, keepdims=True) + TINY
        return np.asarray(each if tilted else each * (together / total).clip(0, 1))

    root = np.sqrt(diagonals(omega)).mT
    entrywise, joint = rises(gamma), rises(root) / (root[0, :, None] + TINY)
    # A glance overstates Γ, and so its slopes.
    widening = np.sqrt(1 + sectors.balance)[:, None]
    entrywise *= np.nan_to_num(model.entrywise / (widening * gamma[-1] + TINY)).clip(0, 1)[:, None]
    return Sensitivity(
        entrywise * widening[:, None],
        joint,
        slopes(middle)[:, :-1],
        entrywise + joint * equivalent(omega[0])[:, None],
        slopes(gamma + equivalent(omega))[:, -1],
    )
