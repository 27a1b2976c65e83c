"""The largest eigenvalue over time of the matrix inequality behind a funnel."""

import numpy as np
from numpy.typing import ArrayLike

from funnel_cli import verify
from funnel_cli.errors import CheckFailed
from funnel_cli.problem.types import Lipschitz
from funnel_cli.result.funnel import Funnel
from funnel_cli.sampling.certificate import Constants
from funnel_cli.support.arrays import Array, diagonal_matrices, interpolate, locate
from funnel_cli.validation.loop import Loop


def largest_eigenvalue(
    funnel: Funnel, t: ArrayLike, proof: verify.Proof | None = None
) -> Array | None:
    """At most zero where the DLMI holds; None for a funnel with no usable certificate.

    The funnel's `proof`, if it is to hand, spares computing its enclosures again.
    """
    times = np.atleast_1d(np.asarray(t, dtype=float))
    if isinstance(funnel.problem.method, Lipschitz):
        constants = Constants.read(funnel)
        return None if constants is None else _paper(funnel, constants, times)
    if not funnel.certificate:
        return None
    try:
        return verify.dlmi_eigenvalues(funnel, times, proof.claim if proof else None)
    except (CheckFailed, np.linalg.LinAlgError):
        return None  # the proof reports a damaged certificate


def _paper(funnel: Funnel, constants: Constants, t: Array) -> Array:
    """The paper's DLMI with no block eliminated, unlike the form that synthesis solves.

    Its eigenvalues depend on units but their signs do not, so it is scaled by the congruence
    diag(Q / horizon, N₂, λ_w, N₁)^(−1/2), which leaves −I in all but the first diagonal block.
    """
    problem, loop, k = funnel.problem, Loop.at(funnel, t), locate(funnel.t, t)
    nx, nw, nz = problem.nx, problem.nw, len(problem.names)
    root_time = np.sqrt(funnel.t[-1] - funnel.t[0])
    J = loop.whiten @ interpolate(funnel.t, Loop.at(funnel, funnel.t).jacobian, t)
    multipliers = interpolate(funnel.t, constants.multipliers, t)

    drift = J @ loop.axes
    residual = loop.whiten @ diagonal_matrices(constants.residual_term()[k]) @ loop.whiten.mT
    decay = (funnel.lambda_w + constants.decay[k])[:, None, None] * np.eye(nx)
    corner = (drift + drift.mT - loop.growth + decay + residual) * root_time**2

    # Rows below the corner, as columns for (η, w); w's own rows come first.
    w_scale = np.eye(nz)[:, nz - nw :] / np.sqrt(funnel.lambda_w or 1)
    drivers = np.concatenate([root_time * loop.axes, np.tile(w_scale, (len(t), 1, 1))], axis=2)
    rows = [np.pad(root_time * (J @ w_scale).mT, ((0, 0), (0, 0), (0, nw)))]
    for channel in constants.channels(problem):
        root = np.sqrt(multipliers[:, channel.slot, None, None])
        entering = loop.whiten.mT[:, channel.selector.rows] * channel.bound[k, :, None]
        rows.append(np.pad(root_time * root * entering, ((0, 0), (0, 0), (0, nw))))
        rows.append(drivers[:, channel.selector.columns] / (root * np.sqrt(channel.share)))
    below = np.concatenate(rows, axis=1)

    matrix = np.tile(-np.eye(nx + below.shape[1]), (len(t), 1, 1))
    matrix[:, nx:, : nx + nw] += below
    matrix[:, :nx, :nx] = corner
    return np.linalg.eigvalsh(matrix, UPLO="L")[:, -1]
