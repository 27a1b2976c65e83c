"""The part of a certificate that separates the funnel from curved constraints and obstacles.

It has two forms. The short one has `normal` and `bulge` in place of the bowls' arrays, and one
`plane` for an obstacle on an angle. Whatever is made of it here is a guess like any other.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, diagonal_matrices, diagonals
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.limits.bowls import Curved, ceiling
from funnel_cli.verify.limits.obstacles import Copies
from funnel_cli.verify.nonlinearity.slopes import Nonlinearity

if TYPE_CHECKING:
    from funnel_cli.verify.certificate import Certificate


class Bowl(NamedTuple):
    """H̄ ≺ CᵀC − ννᵀ, and the S-lemma's multiplier is κ = θm + κ₀. It is stored as [C 0; νᵀ c]."""

    root: Array  # C (pieces, columns, columns)
    away: Array  # ν (pieces, columns)
    credit: Array  # c (pieces,): (νᵀδ)² is replaced by its tangent at c
    share: Array  # θ (pieces,)
    offset: Array  # κ₀ (pieces,)


def widest(g: Nonlinearity) -> int:
    """The most columns of any one curved constraint."""
    return max((len(Nonlinearity(g.function[[row]]).columns) for row in g.rows), default=0)


def limit_shapes(
    problem: Problem, g: Nonlinearity, pieces: int, stored: Collection[str]
) -> dict[str, tuple[int, ...]]:
    """The arrays of the form that is not stored have no entries."""
    short = len(g.rows) * ("bulge" in stored)
    full, size = len(g.rows) - short, widest(g)
    copies = sum(3 ** len(obstacle.turning) for obstacle in problem.obstacles)
    turned = "turn_plane" in stored
    return {
        "normal": (pieces, short, len(g.columns)),
        "bulge": (pieces, short),
        "tangent": (pieces, 2, full, size),
        "bowl": (pieces, full, size + 1, size + 1),
        "bowl_share": (pieces, full),
        "plane": (pieces, len(problem.obstacles) * (not turned), problem.nx),
        "turn_plane": (pieces, copies * turned, problem.nx),
    }


def tangent_of(c: "Certificate", i: int, curved: Curved, g: Nonlinearity) -> Array:
    """(pieces, 2, columns) of the i-th curved constraint."""
    if not c.bulge.size:
        return c.tangent[:, :, i, : len(curved.g.columns)]
    return np.repeat(c.normal[:, None, i, np.isin(g.columns, curved.g.columns)], 2, axis=1)


def bowl_of(c: "Certificate", i: int, H: Interval, r: Array) -> Bowl:
    """The short form says that a diagonal B has δᵀBδ < bulge, and that aᵀδ fits in the rest."""
    size, zero = r.shape[1], np.zeros(len(r))
    if not c.bulge.size:
        C, last = c.bowl[:, i, :size, :size], c.bowl[:, i, -1]
        return Bowl(C, last[:, :size], last[:, -1], c.bowl_share[:, i], zero)
    bend = diagonals(ceiling(H, np.zeros(H.shape), r).hi)
    bend = bend.clip(0) + 1e-12 * (H.magnitude @ r[..., None])[..., 0] / r + 1e-100
    return Bowl(diagonal_matrices(np.sqrt(bend)), 0 * r, zero, zero + 0.5, c.bulge[:, i] / 2)


def planes_of(c: "Certificate", obstacles: list[Copies]) -> list[Array]:
    """(pieces, copies, nx) for each obstacle. A lone plane is for the copy where it was written."""
    if c.turn_plane.size:
        ends = np.cumsum([copies.turns.shape[1] for copies in obstacles])
        return np.split(c.turn_plane, ends[:-1], axis=1)
    planes = [c.plane[:, i, None] for i in range(len(obstacles))]
    return [
        np.where(copies.turns.any(axis=-1, keepdims=True), copies.facing_planes(), plane)
        if copies.obstacle.turning
        else plane
        for copies, plane in zip(obstacles, planes, strict=True)
    ]
