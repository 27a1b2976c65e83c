"""Where the search begins: an LQR's level sets, scaled down to suit the dynamics' curvature."""

from dataclasses import replace

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, diagonal_matrices, whitening
from funnel_cli.support.subdivision import subdivide
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.iterate import (
    GROUPS,
    LAG,
    NOISE,
    RATE_REACH,
    REGION_REACH,
    RESIDUAL,
    Iterate,
    Trusted,
)
from funnel_cli.synthesis.certified.setting import Setting, residual_rates, setting_at
from funnel_cli.synthesis.certified.slopes.linearisation import structure_of
from funnel_cli.synthesis.mesh import node_times
from funnel_cli.synthesis.scaling import regulator_shape
from funnel_cli.synthesis.stages import slots
from funnel_cli.trajectory.nominal import Nominal

# A rate times an interval's length that Q, linear in time, can follow with ease.
GENTLE = 0.3
# The same for the nonlinearity, counted as if feedback cancelled none of it. Starting large finds
# better funnels in fewer steps, and a start that is too large costs only a retreat.
BOLD = 4.0
FIRST_SHARE = 0.5  # of the demands, when a digital controller takes over from an ideal one


def first_grid(problem: Problem, nominal: Nominal) -> Grid:
    """Given nodes may be far apart for the dynamics; the pieces are never longer than `auto`'s."""
    t = node_times(problem, nominal)
    if problem.trajectory.at is not None:
        return Grid(structure_of(problem), nominal, t, t).workable()
    own = node_times(replace(problem, intervals=None), nominal)
    needed = np.diff(np.interp(t, own, np.arange(len(own))))
    cuts = np.maximum(needed + 0.63, 1).astype(int)
    return Grid(structure_of(problem), nominal, t, subdivide(t, cuts)).workable()


def _at_cover(grid: Grid, cover: Array) -> Iterate:
    unset = Trusted.starting_at(np.ones((grid.count, GROUPS)), RATE_REACH)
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
    cover = cover[slots(problem, len(cover))]
    for _ in range(12):
        setting = setting_at(_at_cover(grid, cover), scale)
        widths = setting.at.widths[:, grid.structure.f.columns]
        curved = np.isin(grid.structure.f.columns, grid.structure.bounded)
        rate = (setting.model.instant_gamma * (widths * curved)[:, None, :]).sum(axis=(1, 2))
        strain = float(np.mean(rate * grid.step)) / BOLD
        if strain < 1.5:
            break
        cover = cover / min(strain, 10) ** 2

    rates = _first_rates(setting)
    strain = max(float(np.mean(rates.sum(axis=1) * grid.step)) / GENTLE, _demand(setting.at))
    share = 1 / max(strain, 1)
    rates *= share
    rates[:, GROUPS:] = np.maximum(rates[:, GROUPS:].mean(axis=0), 1e-2 / grid.nominal.duration)
    at = replace(setting.at, rates=Trusted.starting_at(rates, RATE_REACH), share=share)
    return replace(setting, at=at)


def with_hardware(at: Iterate, scale: Array) -> Setting:
    """The point of a search with ideal feedback, as one for the problem's own controller."""
    grid = replace(at.grid, ideal=False)
    at = replace(at, grid=grid, share=FIRST_SHARE * min(at.share, 1), gentleness=None)
    at = at.with_region(np.maximum(at.region.value, at.widths[:, grid.structure.bounded]))
    setting = setting_at(at, scale)
    rates = at.rates.value.copy()
    rates[:, [NOISE, LAG]] = _first_rates(setting)[:, [NOISE, LAG]]
    return replace(setting, at=replace(setting.at, rates=Trusted.starting_at(rates, RATE_REACH)))


def _first_rates(setting: Setting) -> Array:
    """How fast each push alone could move √V."""
    at, problem = setting.at, setting.grid.problem
    entry = at.whiten @ setting.fit.mean(axis=1)
    B, F = np.split(entry[..., problem.nx :], [problem.nu], axis=-1)
    rates = np.zeros((at.grid.count, GROUPS + len(problem.groups)))
    rates[:, RESIDUAL] = residual_rates(at).sum(axis=1)
    for i, group in enumerate(problem.groups.values()):
        rates[:, GROUPS + i] = np.linalg.norm(F[..., group], axis=(1, 2))
    if hardware := setting.hardware:
        pushes = {NOISE: hardware.noise_push, LAG: diagonal_matrices(hardware.lag_push)}
        for which, push in pushes.items():
            # Feedback meets these where they enter, so they need less than a disturbance does.
            rate = np.sqrt(np.trace(B @ push @ B.mT, axis1=1, axis2=2)) / 10
            rates[:, which] = np.maximum(rate, rate.mean() / 10) + 1e-5 / at.grid.nominal.duration
    return rates
