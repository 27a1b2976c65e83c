"""The method's own bounds on the funnel: the feedback's cover, the region, a floor and a cap."""

import numpy as np

from funnel_cli.problem.types import Ellipsoid
from funnel_cli.solvers.program import Blocks, Combination, Term
from funnel_cli.support.arrays import diagonal_matrices, diagonals, whitening
from funnel_cli.synthesis.certified.program.digital import Digital
from funnel_cli.synthesis.certified.program.unknowns import Unknowns, family, picked, within
from funnel_cli.synthesis.certified.setting import SLACK
from funnel_cli.synthesis.certified.slopes.outlines import FATTENING, hull_moves
from funnel_cli.synthesis.conditions import inside, repeated

# Rounding errors in the proof grow with the condition of Q's correlation matrix.
FLATTEST = 1e-8
NARROWEST = 1e-7  # half-width, in natural scales
MOST_GROWTH = 1e3  # of Q in one step, which keeps every program bounded


def input_covering(u: Unknowns) -> Blocks:
    """[Q Yᵀ; Y R] ⪰ 0, so that R ⪰ K Q Kᵀ, with a floor under Q."""
    nodes, nx = u.nodes, u.nodes.Q.rows
    eye = np.eye(nx + u.R.rows)
    top, bottom = eye[:, :nx] @ nodes.whiten, repeated(eye[:, nx:], len(nodes.t))
    floor = FLATTEST * diagonals(nodes.guess) + (NARROWEST * u.setting.scale[:nx]) ** 2
    terms = [
        nodes.q(nodes.all, top / 2, top.mT),
        nodes.y(nodes.all, bottom / nodes.input_scale[:, None, :], top.mT),
        Term(u.R, nodes.slot, bottom / 2, bottom.mT),
    ]
    return family("cover", -top @ diagonal_matrices(floor) @ top.mT - SLACK * eye, terms)


def growth_limit(u: Unknowns) -> list[Blocks]:
    nodes, bound = u.nodes, u.setting.grid.problem.max
    if bound and len(bound.states) == nodes.Q.rows:
        return []
    eye = repeated(np.eye(nodes.Q.rows), len(nodes.distinct))
    return [Blocks("growth", eye, (Term(nodes.Q, nodes.distinct, -eye / (2 * MOST_GROWTH), eye),))]


def caps(u: Unknowns) -> list[Blocks]:
    widths = u.setting.at.caps
    if widths is None:
        return []
    return [
        inside(f"cap {j}", u.nodes, u.nodes.distinct, Ellipsoid((j,), np.array([[widths[j] ** 2]])))
        for j in np.flatnonzero(np.isfinite(widths)).tolist()
    ]


def inside_region(u: Unknowns, digital: Digital | None) -> list[Blocks]:
    """Each bounded half-width is at most r at both ends of a piece."""
    grid, region, nx = u.setting.grid, u.setting.at.region, u.setting.grid.problem.nx
    normals = grid.structure.normals(grid.structure.bounded).mid
    on_states, on_inputs = normals[:, :nx].any(axis=1), normals[:, nx:].any(axis=1)
    families = []
    for name, kind in [
        ("states", ~on_inputs),
        ("inputs", ~on_states),
        ("both", on_states & on_inputs),
    ]:
        if kind.any():
            late = digital if name == "inputs" else None
            piece, end, i = np.indices((grid.count, 1 if late else 2, kind.sum())).reshape(3, -1)
            j = np.flatnonzero(kind)[i]
            a = normals[j, None] / region.value[piece, j, None, None]
            terms: list = u.cover(piece, grid.ends[piece, end], a)
            if late:
                terms = [late.applied.between(grid.interval[piece], -a[..., nx:] / 2, a[..., nx:])]
            if u.s.rows:
                terms.append(picked(u.s, piece, j, 1.0))
            constant = np.full((len(piece), 1, 1), (not u.s.rows) - SLACK)
            families.append(family(f"region of {name}", constant, terms))
    return [*families, _trusted(u)] if u.s.rows else families


def _trusted(u: Unknowns) -> Blocks:
    """The range of s in which its first-order model is trusted."""
    region = u.setting.at.region
    reach = np.exp(2 * np.minimum(region.reach, u.setting.safe_reach))
    most = np.minimum(reach, (region.ceiling / region.value) ** 2)
    tilt = np.tile(reach.max(axis=1, keepdims=True) - 1, len(u.setting.grid.linear.tilts))
    low, high = np.hstack([1 / reach, 1 - tilt]), np.hstack([most, 1 + tilt])
    return within(u.s, np.arange(u.s.rows), low, high)


def inside_hull(u: Unknowns) -> list[Blocks]:
    """P ⪯ Ψ at both ends of a piece. A free step with no tilts lets Ψ follow the funnel later."""
    grid, structure, Psi = u.setting.grid, u.setting.grid.structure, u.setting.model.sectors.hull
    held = structure.f.columns[structure.held]
    if len(held) < 2 or (u.free_region and not len(grid.linear.tilts)):
        return []  # on one axis the region's own bound is the stricter
    piece, end = np.indices((grid.count, 2)).reshape(2, -1)
    W = whitening(Psi)
    terms: list = u.cover(piece, grid.ends[piece, end], (W @ structure.normals(held).mid)[piece])
    if u.free_region:  # without the fattening, which the next Ψ will have again
        r = structure.region(u.setting.at.region.value)[:, held]
        Psi = Psi - FATTENING * diagonal_matrices(r**2)
        moves = hull_moves(u.setting.at, Psi)
        terms.append(Combination(u.s, piece, (W[:, None] @ moves @ W.mT[:, None])[piece]))
        Psi = Psi - moves.sum(axis=1)
    return [family("hull", (W @ Psi @ W.mT)[piece] - SLACK * np.eye(len(held)), terms)]
