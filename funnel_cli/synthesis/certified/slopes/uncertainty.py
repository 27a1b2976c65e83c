"""The linear model Ĵ on each piece, and the bound on its error: S − Ĵ = UΔ."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.support.arrays import Array, Indices
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.slopes.frames import frame_and_pace
from funnel_cli.synthesis.certified.slopes.glance import TINY, centred, equivalent, worth_parting
from funnel_cli.synthesis.certified.slopes.outlines import hull_of, route_for
from funnel_cli.verify.arithmetic.matrices import inverse
from funnel_cli.verify.nonlinearity.sectors import Sectors, embedded

MOST_BALANCE = 30.0  # β and its inverse, since the dual that chooses it will move
MOST_SLICES = 2400  # over all the pieces, where third derivatives make more than 16 a luxury


@dataclass(frozen=True, eq=False)
class Uncertainty:
    slope: Array  # (pieces, 2, rows, columns): Ĵ's block at the ends
    frame: Array  # (pieces, rows, rows)
    sectors: Sectors
    pace: Array  # (pieces, columns): of the route
    relief: Array  # the factor by which it has cut each column's error, against the last route
    worst: Indices  # (pieces,): the span on which the slopes vary most
    entrywise: Array  # (pieces, rows, columns): Γ √(1 + β)
    joint: Array  # (pieces, columns, rows, rows): Ω (1 + 1/β)
    gamma: Array  # the Γ that would cost as much as both, by itself
    nominal_gamma: Array  # Γ for a region of no size
    instant_gamma: Array  # roughly `gamma` for a piece of no length


def describe(at: Iterate) -> Uncertainty:
    """Γ is NaN where the region reaches a singularity."""
    grid, structure, linear = at.grid, at.grid.structure, at.grid.linear
    region, hull, ranged = structure.region(at.region.value), hull_of(at), linear.ranged
    Psi = embedded(hull, structure.held)
    frame, pace, relief = frame_and_pace(at, region, Psi)
    slices = int(np.clip(MOST_SLICES / grid.count, 16, 32)) if linear.cubic else grid.slices
    route, W = route_for(pace, slices, structure.of_w, ranged), inverse(frame)
    spread = structure.f.spread(grid.timeline.span_times, linear.path, region, route, linear.cubic)
    # The checker turns each cell's drift before it takes a span's range, and so finds no more.
    drift = W[:, None] @ linear.drift
    parts = spread.parts(W, linear.line, drift, Psi, structure.held)
    apart = worth_parting(parts) & linear.sharp
    middle, gamma, omega = centred(parts, apart, ranged)

    joint = np.sqrt(omega.sum(axis=(-2, -1)))
    balance = (joint / (gamma.sum(axis=1) + TINY)).clip(1 / MOST_BALANCE, MOST_BALANCE)
    balance = np.where(joint > 0, balance, 1e-9)
    variation = np.abs(W.mid[:, None]) @ spread.slope.radius
    variation *= at.widths[:, None, None, structure.f.columns]
    both = gamma + equivalent(omega)
    return Uncertainty(
        linear.fit + (frame @ middle)[:, None],
        frame,
        Sectors(
            route.marks, hull, np.array(1.0 * linear.cubic), 1.0 * apart, balance, 1.0 * ranged
        ),
        pace,
        relief,
        np.argmax(variation.sum(axis=(2, 3)), axis=1),
        gamma * np.sqrt(1 + balance)[:, None],
        omega * (1 + 1 / balance)[..., None, None],
        both,
        (drift.hull(1) - middle).magnitude,
        (both - drift.hull(1).radius).clip(0),
    )


def balanced_multipliers(at: Iterate, gamma: Array) -> Array:
    """The M for which the two halves of the bound, pᵀDp and δᵀM⁻¹δ, are about equal."""
    widths = at.widths[:, at.grid.structure.f.columns]
    return widths**2 / (gamma.sum(axis=1) * widths + 1e-6 / at.grid.step[:, None])
