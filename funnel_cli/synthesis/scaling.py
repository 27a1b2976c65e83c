"""A first guess at the funnel's shape, from which the programs take their scaling."""

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, diagonals
from funnel_cli.support.subdivision import subdivide
from funnel_cli.trajectory.nominal import Nominal

PROBES = 200
RICCATI_STEPS = 400


def axis_scales(problem: Problem, scales: Array) -> Array:
    """From the scales of the states to those of the funnel's axes, where an attitude's are 1."""
    chart = problem.chart
    on_axes = np.ones(chart.size)
    on_axes[chart.plain_axes] = scales[chart.plain_states]
    return on_axes


def _room(problem: Problem, t: Array, z: Array) -> Array:
    """(nx+nu,): how far each signal can typically move alone before a limit stops it."""
    slope = np.abs(problem.g.jacobian(t, z))[:, :, : problem.nx + problem.nu]
    with np.errstate(all="ignore"):
        room = np.where(slope > 0, np.abs(problem.g(t, z))[:, :, None] / slope, np.inf)
    first, last = np.reshape(
        [c.during or (-np.inf, np.inf) for c in problem.constraints], (-1, 2)
    ).T
    room[(t[:, None] < first) | (t[:, None] > last)] = np.inf
    limit = np.median(room.min(axis=1, initial=np.inf), axis=0)
    if problem.max:
        states = list(problem.max.states)
        limit[states] = np.minimum(limit[states], np.sqrt(diagonals(problem.max.matrix)))
    return limit


def natural_scales(problem: Problem, nominal: Nominal, signal_scales: Array) -> Array:
    """(nx+nu,) plausible half-widths: what the limits leave, or else what the problem suggests.

    A solver takes a program whose solutions all lie far beyond its scaling to be infeasible, so
    these are at least what the ellipsoids state and what the disturbance opens in a short time.
    """
    t, nx = np.linspace(nominal.start, nominal.end, PROBES), problem.nx
    z, n = nominal.point(t, problem.nw), len(signal_scales)
    J = np.nan_to_num(np.abs(problem.f.jacobian(t, z)), posinf=0).mean(axis=0)
    moment = 1 / (20 / nominal.duration + np.diag(J))
    states = np.maximum(signal_scales[:nx], np.linalg.norm(J[:, n:], axis=1) * moment)
    for bound in filter(None, (problem.exit, problem.entry, problem.min)):
        states = np.maximum(states, 3 * np.sqrt(diagonals(bound.embedded(nx))))
    # An input matters at the size at which it carries a state across that state's own size.
    crossing = (J[:, nx:n] / states[:, None]).max(axis=0) * nominal.duration
    inputs = np.maximum(signal_scales[nx:], 3 / np.where(crossing > 0, crossing, np.inf))
    size, limit = np.concatenate([states, inputs]), _room(problem, t, z)
    # A far-off limit says little about the funnel's size.
    return np.where(np.isfinite(limit) & (limit > 0), np.minimum(limit, 100 * size), size)


def regulator_shape(problem: Problem, nominal: Nominal, nodes: Array, scale: Array) -> Array:
    """(N+1, nx, nx): the inverse cost-to-go of a finite-horizon LQR, weighted by `scale`.

    Its level sets narrow along unstable, weakly controlled directions as a funnel must.
    """
    from scipy.linalg import expm

    nx, n = problem.nx, len(scale)
    cuts = -(-RICCATI_STEPS // (len(nodes) - 1))
    edges = subdivide(nodes, cuts)
    t, h = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    generator = np.zeros((len(t), n, n))
    J = problem.f.jacobian(t, nominal.point(t, problem.nw))[:, :, :n]
    generator[:, :nx] = np.nan_to_num(J, posinf=0, neginf=0) * scale / scale[:nx, None]
    step = expm(generator * h[:, None, None])[:, :nx]

    P = np.eye(nx)
    if problem.exit:
        states = list(problem.exit.states)
        unit = np.outer(scale[states], scale[states])
        P[np.ix_(states, states)] += np.linalg.inv(problem.exit.matrix / unit)
    shapes = [P]
    # Around a lap twice, so that the shape at its end knows what follows.
    for i in [*reversed(range(len(t)))] * (1 + problem.repeat):
        H = step[i].T @ P @ step[i] + np.eye(n) * h[i] / nominal.duration
        P = H[:nx, :nx] - H[:nx, nx:] @ np.linalg.solve(H[nx:, nx:], H[nx:, :nx])
        P = (P + P.T) / 2
        P *= min(1, 1e16 / np.trace(P))  # an uncontrollable unstable mode must not overflow
        if i % cuts == 0:
            shapes.append(P)
    values, vectors = np.linalg.eigh(np.array(shapes[::-1][: len(nodes)]))
    values = np.maximum(values, np.maximum(1, 1e-9 * values[:, -1:]))
    return (vectors / values[:, None, :]) @ vectors.mT * np.outer(scale[:nx], scale[:nx])
