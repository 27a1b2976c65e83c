"""`funnel.max_rate` as blocks of a program."""

import numpy as np

from funnel_cli.solvers.program import Blocks
from funnel_cli.support.arrays import diagonal_matrices
from funnel_cli.synthesis.certified.program.bernstein import linear_in_nodes, placed
from funnel_cli.synthesis.certified.program.multipliers import (
    rate_multipliers,
)
from funnel_cli.synthesis.certified.program.unknowns import (
    Unknowns,
    family,
)
from funnel_cli.synthesis.certified.setting import SLACK
from funnel_cli.synthesis.conditions import repeated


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
    top, middle, bottom = placed(W, W, diagonal_matrices(multipliers.M_scale**-0.5))
    disc = np.eye(problem.nx, n) * problem.max_rate * (1 - SLACK) / 2
    selected = bottom @ grid.structure.selector.mid[:, :n]
    across = top[:, None] @ setting.fit[..., :n] + (middle @ disc + selected)[:, None]
    terms = [
        *linear_in_nodes(u, np.stack([top @ disc] * 2, axis=1), top.mT, None),
        *linear_in_nodes(u, across, middle.mT, None),
        *multipliers.terms(top, bottom),
    ]
    constant = -repeated(np.eye(top.shape[1]), 3 * grid.count) * SLACK / 10
    return family("funnel.max_rate", constant, terms)
