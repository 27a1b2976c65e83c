"""Splitting intervals and pieces where the duals say that their length costs the most.

A finer grid admits the same funnel, so refining never loses anything.
"""

from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.solvers.program import Solution
from funnel_cli.support.arrays import Array, Indices, Mask, diagonals
from funnel_cli.support.subdivision import ranks
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.program.formulation import Formulation
from funnel_cli.synthesis.certified.program.multipliers import flow_multipliers
from funnel_cli.synthesis.certified.search.tuning import Tuning
from funnel_cli.synthesis.mesh import input_jumps, shortest_interval, snap

# A linear time-invariant problem needs one solve for each grid, and can afford this much more.
LINEAR_BONUS = 5
LEAST_GROWTH = 1.15  # of a dear grid: a new one costs its enclosures, and a cold start
# A grid that has used up its work, and still loses this many times the accuracy, may overdraw.
GRAVE_LOSS = 25
OVERDRAFT = 2


@dataclass(frozen=True, eq=False)
class Losses:
    """First-order estimates of what each length costs, as a share of Q in every direction."""

    intervals: Array
    pieces: Array

    @property
    def total(self) -> float:
        return float(self.intervals.sum() + self.pieces.sum())


def _interval_losses(formulation: Formulation, solution: Solution) -> Array:
    """Q̇ is constant on an interval, so the inequality binds at one time and has slack elsewhere."""
    setting, grid = formulation.u.setting, formulation.u.setting.grid
    nx = grid.problem.nx
    S = formulation.program.constraints[0].evaluate(solution.values)
    side = S[:, nx:, :nx]
    slack = S[:, :nx, :nx] - side.mT @ np.linalg.pinv(S[:, nx:, nx:], hermitian=True) @ side
    dual = solution.duals["invariance"][:, :nx, :nx]
    # From each piece's own whitening to that of its interval's first node.
    common = setting.at.whiten @ setting.nodes.root[grid.interval]
    back = np.linalg.inv(common)
    weight = (np.diff(grid.pieces) / grid.step)[:, None, None]
    slack = back @ slack.reshape(-1, 3, nx, nx).mean(axis=1) @ back.mT * weight
    dual = common.mT @ dual.reshape(-1, 3, nx, nx).sum(axis=1) @ common
    first = grid.first_piece
    return (np.add.reduceat(slack, first) * np.add.reduceat(dual, first)).sum(axis=(1, 2))


def _piece_losses(formulation: Formulation, solution: Solution) -> Array:
    """Γ and each limit's bound are the worst over a piece, and the region the widest."""
    setting, grid = formulation.u.setting, formulation.u.setting.grid
    losses = np.zeros(grid.count)
    if "slopes" in solution.duals:
        multipliers, model = flow_multipliers(formulation.u), setting.model
        rows, dual = multipliers.D.rows, solution.duals["slopes"]
        scaled = model.gamma * multipliers.unit * solution.values["M"][:, None, :]
        price = 2 * dual[:, :rows, :rows] @ scaled
        squares = diagonals(setting.at.cover_of(grid.structure.bounded))
        narrowing = 1 - np.sqrt(squares.mean(axis=1) / squares.max(axis=1))
        kept = 1 - narrowing.sum(axis=1) / max(narrowing.shape[1], 1)
        excess = (model.gamma - model.instant_gamma * kept[:, None, None]) * multipliers.unit
        losses += (price * excess).sum(axis=(1, 2))
    for limit in formulation.labelled:
        if limit.piece is not None and limit.waste is not None:
            price = np.trace(solution.duals[limit.blocks.name], axis1=1, axis2=2)
            np.add.at(losses, limit.piece, price * limit.waste)
    return losses


def divisible(grid: Grid) -> Mask:
    """The intervals that may be cut."""
    problem = grid.problem
    free = problem.intervals is None and problem.trajectory.at is None
    return free & (np.diff(grid.t) > 2 * shortest_interval(problem))


def losses_of(formulation: Formulation, solution: Solution) -> Losses:
    grid = formulation.u.setting.grid
    problem = grid.problem
    intervals = _interval_losses(formulation, solution) * divisible(grid)
    pieces = _piece_losses(formulation, solution) * (problem.trajectory.at is None)
    unit = problem.nx * formulation.greed
    return Losses(intervals.clip(0) / unit, pieces.clip(0) / unit)


def _parts(loss: Array, threshold: float) -> Indices:
    """1, 2, 4 or 8: a loss l falls to l/n in n parts, and each new part must gain `threshold`."""
    return np.select(
        [loss / 32 > threshold, loss / 8 > threshold, loss / 2 > threshold], [8, 4, 2], 1
    )


def _counts(grid: Grid, losses: Losses, threshold: float) -> tuple[Indices, Indices]:
    """Into how many parts each interval and each piece is cut."""
    of_interval = _parts(losses.intervals, threshold)
    room = np.diff(grid.t) / max(shortest_interval(grid.problem), 1e-300)
    of_interval = np.minimum(of_interval, 2 ** np.log2(room.clip(1, 8)).astype(int))
    share = np.diff(grid.pieces) / grid.step
    forced = (of_interval[grid.interval] * share + 0.37).astype(int)
    return of_interval, np.maximum(_parts(losses.pieces, threshold), forced)


def _cut(edges: Array, parts: Indices) -> tuple[Array, Array]:
    """The new points that cut each span of `edges` into equal parts, and those parts' lengths."""
    owner, rank = ranks(parts - 1)
    length = (np.diff(edges) / parts)[owner]
    return edges[owner] + (rank + 1) * length, length


def _piece_work(grid: Grid) -> float:
    return float((grid.problem.nx + len(grid.structure.f.columns)) ** 1.5)


def work(grid: Grid) -> float:
    """What one solve on this grid adds to `Effort.work`."""
    return 200 + grid.count * _piece_work(grid) * (3 if grid.digital else 1)


def _bonus(grid: Grid) -> float:
    return 1 if len(grid.structure.f.rows) + len(grid.structure.g.rows) else LINEAR_BONUS


def haste(grid: Grid, tuning: Tuning) -> float:
    """The factor by which tolerances widen because each solve on this grid is dear."""
    return float(max(1, grid.count * _piece_work(grid) / tuning.quick_work / _bonus(grid)) ** 1.7)


def _motion(at: Iterate) -> float:
    """How far the nominal moves in a piece, in half-widths of the region, typically."""
    travel = 2 * at.grid.linear.path.hull(1).radius[:, at.grid.structure.bounded]
    return float(np.median((travel / at.region.value).max(axis=1, initial=0)))


def _budget(grid: Grid, tuning: Tuning, loss: float) -> float:
    """The most pieces for the next grid. It grows in stages, since the losses move as it does."""
    most = tuning.most_work / _piece_work(grid) * _bonus(grid)
    if loss > GRAVE_LOSS * tuning.accuracy and LEAST_GROWTH * grid.count > most:
        most *= OVERDRAFT
    most = min(most, tuning.most_pieces)
    if grid.problem.intervals is not None:
        most = max(most, 2 * (len(grid.t) - 1))
    stage = (2.5 if _bonus(grid) == 1 else 4) * grid.count
    # A last small stage would cost several of the dearest solves for little.
    return most if most < 1.5 * stage else stage


def refined(at: Iterate, losses: Losses, accuracy: float, tuning: Tuning) -> Iterate | None:
    """On a grid that loses about `accuracy`, or the best affordable; None if not worth it."""
    grid, budget = at.grid, _budget(at.grid, tuning, losses.total)
    best = None
    # On the smallest grid that is accurate enough, each part gains this much.
    least = (
        0.8 * accuracy / (np.sqrt(losses.intervals).sum() + np.sqrt(losses.pieces).sum() + 1e-9)
    ) ** 2
    thresholds = losses.total * 0.9 ** np.arange(1, 160)
    for threshold in thresholds[thresholds > least]:
        of_interval, of_piece = _counts(grid, losses, threshold)
        if of_piece.sum() > budget:
            break
        left = np.sum(losses.intervals / of_interval) + np.sum(losses.pieces / of_piece)
        best = (of_interval, of_piece) if losses.total - left > accuracy / 4 else None
        if left < 0.8 * accuracy:
            break
    if best is None or losses.total < accuracy:
        return None
    if haste(grid, tuning) > 1 and best[1].sum() < LEAST_GROWTH * grid.count:
        return None
    points, length = _cut(grid.pieces, best[1])
    pieces = np.union1d(grid.pieces, snap(points, input_jumps(grid.nominal), 0.37 * length))
    t = np.union1d(grid.t, snap(_cut(grid.t, best[0])[0], pieces, np.inf))
    motion = _motion(at) * grid.count / (len(pieces) - 1)
    return at.on(replace(grid, t=t, pieces=pieces, motion=motion).workable())


def evenly_refined(at: Iterate, tuning: Tuning) -> Iterate:
    """With everything halved, where no duals say what to cut."""
    pieces = np.full(at.grid.count, float(at.grid.problem.trajectory.at is None))
    evenly = Losses(1.0 * divisible(at.grid), pieces)
    return refined(at, evenly, evenly.total / 1.5, tuning) or at
