"""Whether a search failed for the problem's sake, or for that of the bound on its nonlinearity."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.synthesis.certified.diagnosis.demands import paid
from funnel_cli.synthesis.certified.search.step import Step


@dataclass(frozen=True)
class Looseness:
    factor: float  # by about which the share would grow if the bound were exact
    term: str


def _true_push(step: Step) -> np.ndarray:
    """(pieces,): what f − Ĵδ really adds to V̇ where the inequality is tight, by the dual."""
    at, setting, problem = step.at, step.formulation.u.setting, step.at.grid.problem
    assert at.pressure is not None
    grid, nx, nw = at.grid, problem.nx, problem.nw
    QY = at.cover_at_ends[..., :nx].mean(axis=1) @ at.whiten.mT
    weights, directions = np.linalg.eigh(QY[:, :nx].mT @ at.pressure @ QY[:, :nx])
    p, deviation = (directions.mT @ at.whiten), (QY @ directions).mT
    t, centre = grid.middle[:, None], grid.nominal.point(grid.middle, nw)[:, None]
    worst = np.full(weights.shape, -np.inf)
    for w in np.vstack([np.zeros(nw), np.eye(nw), -np.eye(nw)]):
        for sign in (1, -1):
            delta = np.concatenate([sign * deviation, w + np.zeros((*p.shape[:2], nw))], axis=2)
            rest = problem.f(t, centre + delta) - problem.f(t, centre)
            rest -= delta @ setting.fit.mean(axis=1).mT
            worst = np.maximum(worst, np.nan_to_num(2 * sign * (p * rest).sum(axis=2), nan=np.inf))
    return np.asarray((weights.clip(1e-300) * worst).sum(axis=1) * grid.step)


def _widest_slope(step: Step, piece: int) -> str:
    """The entry of the Jacobian whose range over the region moves V most on that piece."""
    at, grid = step.formulation.u.setting.at, step.at.grid
    problem, t = grid.problem, grid.middle[piece]
    widths = at.widths[piece, : len(problem.names)]
    corners = np.random.default_rng(0).choice([-1, 1], (64, len(widths))) * widths
    J = np.nan_to_num(problem.f.jacobian(t, grid.nominal.point(t, problem.nw) + corners))
    effect = np.ptp(J, axis=0) * widths * np.linalg.norm(at.whiten[piece], axis=0)[:, None]
    row, column = np.unravel_index(np.argmax(effect), effect.shape)
    state, by = problem.states[row], problem.names[column]
    return f"the slope of dynamics.{state} in {by} near t = {t:.4g}"


def looseness(step: Step) -> Looseness | None:
    """For a step that maximised the share. None if the dynamics are linear."""
    if not len(step.at.grid.structure.f.rows):
        return None
    # Young's inequality has two equal halves at its best, and D is one of them.
    charged = 2 * paid(step, "invariance", "D").reshape(-1, 3).sum(axis=1)
    wasted = (charged - _true_push(step)).clip(0)
    price = 2 * step.at.grid.problem.nx * step.formulation.greed  # of the share
    exponent = min(wasted.sum() / price, 30)
    return Looseness(float(np.exp(exponent)), _widest_slope(step, int(np.argmax(wasted))))
