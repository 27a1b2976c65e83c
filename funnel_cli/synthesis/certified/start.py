"""Where the search begins: an LQR's level sets, scaled down to suit the dynamics' curvature."""

from dataclasses import replace

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, diagonal_matrices, whitening
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.iterate import RATE_REACH, REGION_REACH, Iterate, Trusted
from funnel_cli.synthesis.certified.setting import Setting, residual_rates, setting_at
from funnel_cli.synthesis.mesh import node_times
from funnel_cli.synthesis.scaling import regulator_shape
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.certificate import Structure

# A rate times an interval's length that Q, linear in time, can follow with ease.
GENTLE = 0.3
# The same for the nonlinearity, counted as if feedback cancelled none of it. Starting large finds
# better funnels in fewer steps, and a start that is too large costs only a retreat.
BOLD = 4.0


def first_grid(problem: Problem, nominal: Nominal) -> Grid:
    """Given nodes may be far apart for the dynamics; the pieces are never longer than `auto`'s."""
    t = node_times(problem, nominal)
    own = node_times(replace(problem, intervals=None), nominal)
    needed = np.diff(np.interp(t, own, np.arange(len(own))))
    cuts = np.maximum(needed + 0.63, 1).astype(int)
    pieces = [np.linspace(a, b, n + 1) for a, b, n in zip(t, t[1:], cuts, strict=False)]
    return Grid(Structure(problem), nominal, t, np.unique(np.concatenate(pieces))).workable()


def _at_cover(grid: Grid, cover: Array) -> Iterate:
    unset = Trusted.starting_at(np.ones((grid.count, 2)), RATE_REACH)
    at = Iterate(grid, cover, unset, unset)
    return replace(
        at, region=Trusted.starting_at(at.widths[:, grid.structure.bounded], REGION_REACH)
    )


def _demand(at: Iterate) -> float:
    """The factor by which `entry` and `min` reach beyond the funnel, at most."""
    problem, factor = at.grid.problem, 0.0
    for bound, Q in [(problem.entry, at.Q[:1]), (problem.min, at.Q)]:
        if bound:
            W = whitening(Q)
            factor = max(factor, np.linalg.eigvalsh(W @ bound.embedded(problem.nx) @ W.mT).max())
    return float(np.sqrt(factor))


def first_setting(grid: Grid, scale: Array) -> Setting:
    problem, nx = grid.problem, grid.problem.nx
    cover = np.tile(diagonal_matrices(scale**2), (len(grid.t), 1, 1))
    cover[:, :nx, :nx] = regulator_shape(problem, grid.nominal, grid.t, scale)
    for _ in range(12):
        setting = setting_at(_at_cover(grid, cover), scale)
        widths = setting.at.widths[:, grid.structure.f.columns]
        curved = np.isin(grid.structure.f.columns, grid.structure.bounded)
        rate = (setting.model.instant_gamma * (widths * curved)[:, None, :]).sum(axis=(1, 2))
        strain = float(np.mean(rate * grid.step)) / BOLD
        if strain < 1.5:
            break
        cover = cover / min(strain, 10) ** 2

    at = setting.at
    pushes = np.linalg.norm(at.whiten[:, None] @ setting.fit[..., len(scale) :], axis=(2, 3))
    rates = np.column_stack([pushes.mean(axis=1), residual_rates(at).sum(axis=1)])
    strain = max(float(np.mean(rates.sum(axis=1) * grid.step)) / GENTLE, _demand(at), 1)
    share = 1 / strain
    rates *= share
    rates[:, 0] = np.maximum(rates[:, 0].mean(), 1e-2 / grid.nominal.duration) * bool(problem.nw)
    return replace(
        setting, at=replace(at, rates=Trusted.starting_at(rates, RATE_REACH), share=share)
    )
