"""Newton's linearisation of the collocation equations, and the mesh that makes them accurate."""

from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.support.subdivision import ranks
from funnel_cli.trajectory.repair.curve import MAX_DEGREE, Curve, gauss_nodes, rise_weights

RESIDUAL = 1e-9  # aimed at, as a share of a state's scale per time constant
_BATCH = 2_000_000  # matrix entries formed at once


@dataclass(frozen=True, eq=False)
class Model:
    """The dynamics, with the sizes against which changes and errors are measured."""

    problem: Problem
    scales: Array  # (nx + nu,)
    rate: float  # 1 / the fastest time constant

    @property
    def state_scales(self) -> Array:
        return self.scales[: self.problem.nx]

    @property
    def input_scales(self) -> Array:
        return self.scales[self.problem.nx :]


@dataclass(frozen=True, eq=False)
class Linearised:
    """How every segment responds to a step in the unknowns, all over their scales.

    The unknowns are the states at the breaks, followed by the inputs at the samples or, if
    `forced`, by a constant residual on each segment (times the segment's length). The last is the
    share by which every segment grows longer.
    """

    model: Model
    curve: Curve
    forced: bool
    columns: Indices  # (segments, m): the unknowns that each segment depends on
    response: Array  # (segments, degree, nx, 1 + m): change of length · slope per (1, step)

    @property
    def size(self) -> int:
        curve = self.curve
        return curve.x.size + (curve.x[1:].size if self.forced else curve.u.size) + 1

    def state(self, share: Array, segments: Indices | slice = slice(None)) -> Array:
        """(len(share), nx, 1 + m): the change of the state at one share of each segment."""
        weights = rise_weights(self.curve.degree, share)
        change = np.einsum("sd,sdim->sim", weights, self.response[segments])
        nx = change.shape[1]
        change[:, :, 1 : 1 + nx] += np.eye(nx)
        return change

    def advanced(self, step: Array, length: float) -> Curve:
        """The curve after `length` times the step."""
        curve, model = self.curve, self.model
        local = np.insert(step[self.columns], 0, 1.0, axis=1)
        rise = np.einsum("sdim,sm->sdi", self.response, length * local)
        slopes = curve.slopes + rise * model.state_scales / curve.lengths[:, None, None]
        states, others = np.split(length * step[:-1], [curve.x.size])
        x = curve.x + states.reshape(curve.x.shape) * model.state_scales
        if self.forced:
            return replace(curve, x=x, slopes=slopes)
        u = curve.u + others.reshape(curve.u.shape) * model.input_scales
        return replace(curve, x=x, slopes=slopes, u=u).stretched(length * step[-1])


def through_hold(curve: Curve, slope: Array, progress: Array) -> Array:
    """From a slope in ū(t), (..., nu), to slopes in the samples that the hold blends."""
    if curve.hold == "constant":
        return slope
    return np.concatenate([slope * (1 - progress), slope * progress], axis=-1)


def _columns(curve: Curve, forced: bool) -> Indices:
    nx, nu = curve.x.shape[1], curve.u.shape[1]
    states = np.arange(curve.x.size - nx).reshape(-1, nx)
    inputs = curve.interval[:, None] * nu + np.arange(2 * nu if curve.hold == "linear" else nu)
    stretch = np.full((len(states), 1), curve.x.size + (states.size if forced else curve.u.size))
    return np.hstack([states, curve.x.size + (states if forced else inputs), stretch])


def _response(model: Model, curve: Curve, forced: bool, segments: slice) -> Array:
    problem, degree, nx = model.problem, curve.degree, model.problem.nx
    nodes = gauss_nodes(degree)
    t, z = curve.time(nodes, segments), curve.point(problem, nodes, segments)
    per_segment = (curve.lengths[segments, None, None] / model.state_scales)[..., None]
    rates = problem.f(t, z)[..., None]
    error = (rates - curve.slopes[segments, ..., None]) * per_segment
    J = problem.f.jacobian(t, z)[..., : len(model.scales)] * per_segment * model.scales
    A, B = J[..., :nx], J[..., nx:]
    drive: Array
    if forced:
        drive = np.broadcast_to(np.eye(nx), A.shape)
    else:
        drive = through_hold(curve, B, curve.progress(nodes, segments)[..., None, None])
    size = degree * nx
    coupling = A[:, :, :, None, :] * -rise_weights(degree, nodes)[:, None, :, None]
    matrix = coupling.reshape(-1, size, size) + np.eye(size)
    right = np.concatenate([error, A, drive, rates * per_segment], axis=-1)
    return np.linalg.solve(matrix, right.reshape(len(right), size, -1)).reshape(right.shape)


def linearise(model: Model, curve: Curve, forced: bool) -> Linearised:
    """Solves slope_i = f(t_i, x_i, u_i) + residual at each segment's nodes, to first order."""
    batch = max(1, _BATCH // curve.slopes[0].size ** 2)
    starts = range(0, len(curve.lengths), batch)
    response = [_response(model, curve, forced, slice(i, i + batch)) for i in starts]
    return Linearised(model, curve, forced, _columns(curve, forced), np.concatenate(response))


def off_breaks(problem: Problem, share: Array) -> Array:
    """Shares of a segment at which to judge it. At a jump, the dynamics may be the neighbour's."""
    return np.clip(share, 1e-3, 1 - 1e-3) if problem.f.corners.shape[0] else share


def roughness(model: Model, curve: Curve) -> Array:
    """(segments,): the residual that subdividing would remove, over what is aimed at."""
    # Between the nodes the residual follows a Legendre polynomial, which peaks at the ends.
    # At a node only the constant residual of a forced curve is left, and no mesh mends that.
    share = np.array([gauss_nodes(curve.degree)[curve.degree // 2], 0.0, 0.2, 0.6, 1.0])
    problem, share = model.problem, off_breaks(model.problem, share)
    t, z = curve.time(share), curve.point(problem, share)
    residual = problem.f(t, z) - curve.slope(share)
    excess = np.abs(residual[:, 1:] - residual[:, :1]).max(axis=1)
    sensitivity = np.abs(problem.f.jacobian(t[:, 0], z[:, 0]))
    rounding = 1e-14 * (sensitivity @ np.abs(z[:, 0, :, None]))[..., 0]
    aim = RESIDUAL * model.rate * model.state_scales + rounding
    return np.nan_to_num((excess / aim).max(axis=1), nan=1e12, posinf=1e12)


def refined(curve: Curve, rough: Array, coarsen: bool) -> Curve:
    """Spreads the breaks between samples and kinks so that all segments just meet the aim."""
    if curve.degree < MAX_DEGREE and np.mean(rough > 1) > 0.1:
        return curve.remeshed(curve.breaks, MAX_DEGREE)
    fixed = np.union1d(curve.t, curve.kinks)
    edges = np.searchsorted(curve.breaks, fixed)
    first = edges[:-1]
    demand = np.clip(1.1 * rough ** (1 / curve.degree), 0.25 if coarsen else 1.0, 6.0)
    total = np.add.reduceat(demand, first)
    parts = np.ceil(total - 1e-6).astype(int)
    change = (np.maximum.reduceat(rough, first) > 1) | (parts < 0.8 * np.diff(edges))
    if not change.any():
        return curve
    k, rank = ranks((parts - 1) * change)
    reached = np.insert(np.cumsum(demand), 0, 0.0)
    new = np.interp(reached[first[k]] + total[k] * (rank + 1) / parts[k], reached, curve.breaks)
    kept = curve.breaks[:-1][np.repeat(~change, np.diff(edges))]
    return curve.remeshed(np.unique(np.concatenate([fixed, kept, new])), curve.degree)
