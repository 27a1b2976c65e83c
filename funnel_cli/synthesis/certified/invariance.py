"""The inequalities of verify/inequalities.py as blocks of a program.

Each has three Bernstein coefficients on a piece; arrays of shape (pieces, 3, ...) are flattened
into 3 · pieces blocks.
"""

import numpy as np

from funnel_cli.solvers.program import Blocks, Combination, Term
from funnel_cli.support.arrays import Array, Indices, diagonal_matrices
from funnel_cli.synthesis.certified.multipliers import flow_multipliers, rate_multipliers, thrice
from funnel_cli.synthesis.certified.setting import SLACK
from funnel_cli.synthesis.certified.unknowns import (
    DISTURBANCE,
    RESIDUAL,
    Unknowns,
    entries,
    family,
    within,
)
from funnel_cli.synthesis.conditions import repeated


def crossed(a: Array, b: Array) -> Array:
    """The Bernstein coefficients of a(t) @ b(t), from both at the ends: (pieces, 2, ...)."""
    middle = (a[:, 0] @ b[:, 1] + a[:, 1] @ b[:, 0]) / 2
    product = np.stack([a[:, 0] @ b[:, 0], middle, a[:, 1] @ b[:, 1]], axis=1)
    return product.reshape(3 * len(a), *product.shape[2:])


def _placed(*scalings: Array) -> list[Array]:
    """Each square scaling as the block column that puts it in its own rows."""
    edges = np.cumsum([0, *[scaling.shape[-1] for scaling in scalings]])
    eye = np.eye(edges[-1])
    return [eye[:, a:b] @ S for a, b, S in zip(edges, edges[1:], scalings, strict=False)]


def _linear_in_nodes(u: Unknowns, left: Array, right: Array, growth: Array) -> list[Term]:
    """(left(t) @ [Q(t); Y(t)] + growth @ Q̇) @ right, and its transpose; `left` at the ends."""
    grid, nodes, nx = u.setting.grid, u.nodes, u.setting.grid.problem.nx
    k = thrice(grid.interval)
    share = (grid.ends - grid.t[grid.interval, None]) / grid.step[:, None]
    terms = []
    for end, (weight, sign) in enumerate([(1 - share, -1), (share, 1)]):
        both = crossed(left, weight[..., None, None] * np.eye(left.shape[-1]))
        slope = thrice(sign * growth / grid.step[:, None, None])
        terms.append(nodes.q(k + end, both[..., :nx] + slope, thrice(right)))
        if both[..., nx:].any():
            terms.append(nodes.y(k + end, both[..., nx:], thrice(right)))
    return terms


def invariance(u: Unknowns) -> list[Blocks]:
    setting, grid, problem = u.setting, u.setting.grid, u.setting.grid.problem
    at, multipliers, n = setting.at, flow_multipliers(u), problem.nx + problem.nu
    top, bottom = _placed(
        at.whiten * np.sqrt(grid.step)[:, None, None], diagonal_matrices(setting.M**-0.5)
    )
    # How δ = (η, ξ, w) enters: through Ĵ into the top rows, and selected into the bottom ones.
    selected = bottom @ np.eye(len(problem.names))[grid.structure.f.columns]
    entry = top[:, None] @ setting.fit + selected[:, None]
    contraction = at.rates.value.sum(axis=1) + 2 * setting.decay
    left = -entry[..., :n]
    left[..., : problem.nx] -= (top * contraction[:, None, None] / 2)[:, None]
    terms: list[Term | Combination] = [*_linear_in_nodes(u, left, top.mT, top / 2)]
    terms += multipliers.terms(top, bottom)

    index = thrice(u.pieces)
    constant = -repeated(np.eye(top.shape[1]), len(index)) * SLACK / 10
    QY = at.cover_at_ends[..., : problem.nx]
    Q = crossed(top[:, None] @ QY[:, :, : problem.nx], np.stack([top.mT] * 2, axis=1))
    pushes = {RESIDUAL: thrice(top @ setting.residual_push @ top.mT)}
    if problem.nw:
        pushes[DISTURBANCE] = crossed(entry[..., n:], entry[..., n:].mT)
    by_rate: dict[int, Array] = {}
    by_share = np.zeros_like(constant)
    for which, push in pushes.items():
        rate = thrice(at.rates.value[:, which, None, None])
        push = push * at.share**2 / rate
        if which in u.free_rates:
            # rate · Q to first order about the present rate and Q
            i = 2 * u.free_rates.index(which)
            by_rate |= {i: -rate * Q, i + 1: -push}
            constant = constant + rate * Q
        elif u.free_share and (which == DISTURBANCE or setting.residual_matters):
            by_share -= push
        else:
            constant = constant - push
    if by_rate:
        terms.append(entries(u.rates, index, by_rate))
    if by_share.any():
        terms.append(entries(u.share, thrice(grid.interval), {1: by_share}))
    if u.s.rows and len(grid.structure.f.rows):
        shift = _centre_shift(u, top)
        terms.append(Combination(u.s, index, -shift))
        constant = constant + shift.sum(axis=1)

    families = [family("invariance", constant, terms)]
    if multipliers.D.rows:
        families.append(multipliers.moving_bound() if u.s.rows else multipliers.fixed_bound())
    return families


def _centre_shift(u: Unknowns, top: Array) -> Array:
    """(3 · pieces, bounded, size, size): how AQ + BY + (AQ + BY)ᵀ moves as Ĵ follows the region."""
    setting, problem = u.setting, u.setting.grid.problem
    QY = setting.at.cover_at_ends[..., : problem.nx].mean(axis=1)
    L = np.pad(QY, [(0, 0), (0, problem.nw), (0, 0)])[:, setting.grid.structure.f.columns]
    change = (top @ setting.frame)[:, None] @ setting.sensitivity[1] @ (L @ top.mT)[:, None]
    return thrice(change + change.mT)


def moving_rates(u: Unknowns) -> list[Blocks]:
    """Each free rate stays within its reach, and its companion is at least share² / rate."""
    if not u.free_rates:
        return []
    reach = np.exp(u.setting.at.rates.reach[:, u.free_rates])
    first: Indices = 2 * np.arange(len(u.free_rates))
    families = [within(u.rates, first, 1 / reach, reach)]
    swap = np.array([[0.0, 1.0], [1.0, 0.0]])
    for i in first:
        terms = [entries(u.rates, u.pieces, {i: np.diag([1.0, 0.0]), i + 1: np.diag([0.0, 1.0])})]
        if u.share.rows:
            terms.append(entries(u.share, u.setting.grid.interval, {0: swap}))
        constant = repeated(swap * (not u.share.rows), len(u.pieces))
        families.append(family(f"inverse rate {i}", constant, terms))
    return families


def pole_slopes(u: Unknowns) -> list[Blocks]:
    """The bound that `pole_limit`'s multipliers need, if there is such a limit and Ĵ can err."""
    grid = u.setting.grid
    needed = grid.problem.max_rate is not None and len(grid.structure.f.rows)
    return [rate_multipliers(u).fixed_bound()] if needed else []


def pole_limit(u: Unknowns) -> Blocks:
    setting, grid, problem = u.setting, u.setting.grid, u.setting.grid.problem
    assert problem.max_rate is not None
    multipliers, n = rate_multipliers(u), problem.nx + problem.nu
    W = setting.at.whiten / np.sqrt(problem.max_rate)
    top, middle, bottom = _placed(W, W, diagonal_matrices(multipliers.M_scale**-0.5))
    disc = np.eye(problem.nx, n) * problem.max_rate * (1 - SLACK) / 2
    selected = bottom @ np.eye(len(problem.names), n)[grid.structure.f.columns]
    across = top[:, None] @ setting.fit[..., :n] + (middle @ disc + selected)[:, None]
    terms = [
        *_linear_in_nodes(u, np.stack([top @ disc] * 2, axis=1), top.mT, 0 * top),
        *_linear_in_nodes(u, across, middle.mT, 0 * top),
        *multipliers.terms(top, bottom),
    ]
    constant = -repeated(np.eye(top.shape[1]), 3 * grid.count) * SLACK / 10
    return family("funnel.max_rate", constant, terms)
