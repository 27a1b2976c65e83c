"""Blocks that are quadratic in time, by their three Bernstein coefficients on each piece.

Arrays of shape (pieces, 3, ...) are flattened into 3 · pieces blocks.
"""

import numpy as np

from funnel_cli.solvers.program import Term
from funnel_cli.support.arrays import Array
from funnel_cli.synthesis.certified.program.multipliers import (
    thrice,
)
from funnel_cli.synthesis.certified.program.unknowns import (
    Unknowns,
)


def crossed(a: Array, b: Array) -> Array:
    """The Bernstein coefficients of a(t) @ b(t), from both at the ends: (pieces, 2, ...)."""
    middle = (a[:, 0] @ b[:, 1] + a[:, 1] @ b[:, 0]) / 2
    product = np.stack([a[:, 0] @ b[:, 0], middle, a[:, 1] @ b[:, 1]], axis=1)
    return product.reshape(3 * len(a), *product.shape[2:])


def placed(*scalings: Array) -> list[Array]:
    """Each square scaling as the block column that puts it in its own rows."""
    edges = np.cumsum([0, *[scaling.shape[-1] for scaling in scalings]])
    eye = np.eye(edges[-1])
    return [eye[:, a:b] @ S for a, b, S in zip(edges, edges[1:], scalings, strict=False)]


def linear_in_nodes(u: Unknowns, left: Array, right: Array, growth: Array | None) -> list[Term]:
    """(left(t) @ [Q; Y] + growth @ [Q̇; Ẏ]) @ right, and its transpose; `left` at the ends."""
    grid, nodes, nx = u.setting.grid, u.nodes, u.setting.grid.problem.nx
    k = thrice(grid.interval)
    share = (grid.ends - grid.t[grid.interval, None]) / grid.step[:, None]
    terms = []
    for end, (weight, sign) in enumerate([(1 - share, -1), (share, 1)]):
        both = crossed(left, weight[..., None, None] * np.eye(left.shape[-1]))
        if growth is not None:
            both += thrice(sign * growth / grid.step[:, None, None])
        terms.append(nodes.q(k + end, both[..., :nx], thrice(right)))
        if both[..., nx:].any():
            terms.append(nodes.y(k + end, both[..., nx:], thrice(right)))
    return terms
