"""One Gauss-Newton step: the least change that satisfies the linearised equations and limits.

minimise    Σ weight · (step − pull)²     over the unknowns that are not held
subject to  every segment ends where the next begins, and any other ties
            room ≥ wanted                 at the places that are near a limit, and any other bounds
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from funnel_cli.support.arrays import Array, Indices
from funnel_cli.trajectory.repair.clearances import GRID, Clearance
from funnel_cli.trajectory.repair.collocation import Linearised, through_hold

_WATCHED = 0.1  # places with less spare room than this share of the span enter the program


class NoStep(ArithmeticError):
    """The linearised problem has no solution."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The affine function matrix @ step + offset."""

    matrix: sparse.csc_array
    offset: Array
    slack: Array | float = 0.0  # how far below zero an inequality may be left


def sparse_rows(values: Array, columns: Indices, size: int) -> sparse.csc_array:
    """Row i has values[i] in columns[i]."""
    starts = np.arange(len(values) + 1) * values.shape[1]
    matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), size))
    matrix = matrix.tocsc()
    matrix.eliminate_zeros()
    return matrix


def continuity(linear: Linearised) -> Rows:
    """The gap at the end of each segment."""
    curve = linear.curve
    count, nx = curve.x[1:].shape
    change = linear.state(np.ones(count)).reshape(count * nx, -1)
    gap = (curve.state(np.ones(1))[:, 0] - curve.x[1:]) / linear.model.state_scales
    values = np.column_stack([change[:, 1:], -np.ones(count * nx)])
    columns = np.column_stack([np.repeat(linear.columns, nx, axis=0), nx + np.arange(count * nx)])
    return Rows(sparse_rows(values, columns, linear.size), gap.ravel() + change[:, 0])


def spare_room(linear: Linearised, clearance: Clearance) -> Rows:
    """The room beyond what is wanted, at the tightest place and a few more of each segment."""
    curve, limits, problem = linear.curve, clearance.limits, linear.model.problem
    least, tightest = clearance.least_spare(curve)
    k, c = np.nonzero(least < _WATCHED)
    grid = GRID[:: 2 if len(curve.lengths) < 100 else 8]
    share = np.column_stack([np.tile(grid, (len(k), 1)), tightest[k, c]])
    opens, closes = (edge[k, c, None] for edge in limits.window_shares(curve))
    fresh = (opens <= share) & (share <= closes)
    fresh[:, -1] &= ~np.isin(share[:, -1], grid)
    pair = np.nonzero(fresh)[0]
    k, c, share, rows = k[pair], c[pair], share[fresh][:, None], np.arange(len(pair))

    t, z = curve.time(share, k)[:, 0], curve.point(problem, share, k)[:, 0]
    wanted = clearance.wanted_at(curve, t)[rows, c]
    spare = limits.distance(t, z)[rows, c] / clearance.spans[c] - wanted
    normal = limits.gradient(t, z)[rows, c] * linear.model.scales / clearance.spans[c, None]
    nx = problem.nx
    change = np.einsum("si,sim->sm", normal[:, :nx], linear.state(share[:, 0], k))
    change[:, 1 + nx : -1] += through_hold(curve, normal[:, nx:], curve.progress(share, k))
    matrix = sparse_rows(change[:, 1:], linear.columns[k], linear.size)
    return Rows(matrix, spare + change[:, 0], 0.05 * wanted)


def _nearest(weight: Array, pull: Array, zero: Rows, stretching: bool) -> Array:
    """The stretch, if it is an unknown, is eliminated last: its column is dense."""
    count = len(pull) - stretching
    matrix = zero.matrix[:, :count]
    # The shift keeps the system regular where held ends repeat what the dynamics already say.
    shift = sparse.diags_array(np.full(len(zero.offset), -1e-14))
    system = sparse.block_array(
        [[sparse.diags_array(weight[:count]), matrix.T], [matrix, shift]], format="csc"
    )
    try:
        factors = splu(system)
    except RuntimeError as error:
        raise NoStep from error
    solution = factors.solve(np.concatenate([(weight * pull)[:count], -zero.offset]))
    if not stretching:
        return solution[:count]
    border = np.append(np.zeros(count), zero.matrix[:, count:].toarray())
    response = factors.solve(border)
    stretch = (weight[-1] * pull[-1] - border @ solution) / (weight[-1] - border @ response)
    return np.append((solution - stretch * response)[:count], stretch)


def _nearest_inside(weight: Array, pull: Array, zero: Rows, positive: Rows) -> Array:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = 60
    # Solving for step / size makes the solver's absolute tolerances relative ones.
    size = max(np.abs(zero.offset).max(), -positive.offset.min(), np.abs(pull).max())
    solution = clarabel.DefaultSolver(
        sparse.diags_array(weight, format="csc"),
        -weight * pull / size,
        sparse.vstack([-zero.matrix, -positive.matrix], format="csc"),
        np.concatenate([zero.offset, positive.offset]) / size,
        [clarabel.ZeroConeT(len(zero.offset)), clarabel.NonnegativeConeT(len(positive.offset))],
        settings,
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise NoStep
    return size * np.array(solution.x)


def least_step(weight: Array, pull: Array, zero: Sequence[Rows], positive: Sequence[Rows]) -> Array:
    """The step. An unknown of infinite weight is held: it does not move."""
    step, free = np.zeros(len(weight)), np.flatnonzero(np.isfinite(weight))
    weight, pull = weight[free], pull[free]

    def on_free(parts: Sequence[Rows]) -> Rows:
        matrix = sparse.vstack([rows.matrix for rows in parts], format="csc")
        offset = np.concatenate([rows.offset for rows in parts])
        if not (np.isfinite(offset).all() and np.isfinite(matrix.data).all()):
            raise NoStep
        return Rows(matrix[:, free], offset)

    gaps = on_free(zero)
    moves = _nearest(weight, pull, gaps, stretching=len(step) - 1 in free)
    step[free] = moves
    if not all((rows.matrix @ step + rows.offset >= -rows.slack).all() for rows in positive):
        moves = _nearest_inside(weight, pull, gaps, on_free(positive))
    left = np.abs(gaps.matrix @ moves + gaps.offset).max()
    if not left <= max(0.5 * np.abs(gaps.offset).max(), 1e-7 * np.abs(moves).max(), 1e-13):
        raise NoStep
    step[free] = moves
    return step
