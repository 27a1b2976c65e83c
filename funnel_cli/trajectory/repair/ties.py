"""Equations besides the dynamics that a repaired curve must meet, linearised for one step."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices, Mask, locate
from funnel_cli.trajectory.repair.collocation import Linearised
from funnel_cli.trajectory.repair.laps import seam
from funnel_cli.trajectory.repair.steps import Rows, sparse_rows


@dataclass(frozen=True, eq=False)
class Waypoint:
    """Some entries of the state at one time."""

    time: float
    state: Array  # (nx,)
    entries: Mask  # (nx,)


def independent(problem: Problem, entries: Mask, state: Array) -> Mask:
    """Without the largest entry of each whole quaternion, which its unit length gives."""
    entries = entries.copy()
    for quaternion in problem.quaternions:
        part = list(quaternion.states)
        if entries[part].all():
            entries[part[np.abs(state[part]).argmax()]] = False
    return entries


def _pairs(linear: Linearised, last: Indices, first: Indices, sign: Array, gap: Array) -> Rows:
    values = np.column_stack([np.ones(len(sign)), -sign])
    return Rows(sparse_rows(values, np.column_stack([last, first]), linear.size), gap)


def closure(linear: Linearised, planned: Array) -> Iterator[Rows]:
    """The last state is the first, and so is the input unless it is held and may step."""
    curve, model = linear.curve, linear.model
    (count, nx), nu = curve.x.shape, curve.u.shape[1]
    sign, shift = seam(model.problem, planned)
    gap = (curve.x[-1] - sign * curve.x[0] - shift) / model.state_scales
    i = np.flatnonzero(independent(model.problem, np.ones(nx, dtype=bool), planned[0]))
    yield _pairs(linear, (count - 1) * nx + i, i, sign[i], gap[i])
    if curve.hold == "linear":
        first, gap = curve.x.size + np.arange(nu), (curve.u[-1] - curve.u[0]) / model.input_scales
        yield _pairs(linear, first + curve.u.size - nu, first, np.ones(nu), gap)


def unit_lengths(linear: Linearised, held: Mask) -> Iterator[Rows]:
    """|q|² = 1 at the start, unless q is held there. Gauss collocation then keeps it exactly."""
    for quaternion in linear.model.problem.quaternions:
        part = np.array(quaternion.states)
        if not held[part].all():
            q = linear.curve.x[0, part]
            slope = 2 * q * linear.model.state_scales[part]
            yield Rows(sparse_rows(slope[None], part[None], linear.size), np.array([q @ q - 1]))


def passing(linear: Linearised, waypoint: Waypoint) -> Rows:
    curve, model = linear.curve, linear.model
    k = locate(curve.breaks, np.array([waypoint.time]))
    share = (waypoint.time - curve.breaks[k]) / curve.lengths[k]
    rows = independent(model.problem, waypoint.entries, waypoint.state)
    miss = (curve.state(share, k)[0, 0] - waypoint.state) / model.state_scales
    change = linear.state(share, k)[0, rows]
    columns = np.repeat(linear.columns[k], len(change), axis=0)
    return Rows(sparse_rows(change[:, 1:], columns, linear.size), miss[rows] + change[:, 0])
