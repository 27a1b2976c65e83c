"""The invariance inequality over time, for display. No proof rests on this module."""

import numpy as np

from funnel_cli.errors import CheckFailed
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, diagonal_matrices, diagonals, locate
from funnel_cli.verify.certificate import Malformed
from funnel_cli.verify.claim import Claim
from funnel_cli.verify.inequalities import bernstein, invariance


def dlmi_eigenvalues(funnel: Funnel, t: Array, claim: Claim | None = None) -> Array:
    """The largest eigenvalue of a certified funnel's DLMI at times t; it holds where negative.

    The matrix is scaled by Q(t) and M, so that the value is a rate whatever the states' units.
    """
    with np.errstate(all="ignore"):
        try:
            claim = claim or Claim(funnel)
        except Malformed as error:
            raise CheckFailed(str(error)) from error
        c, nx = claim.certificate, claim.problem.nx
        piece = locate(c.pieces, t)
        s = (t - c.pieces[piece]) / np.diff(c.pieces)[piece]
        weights = np.stack([(1 - s) ** 2, 2 * s * (1 - s), s**2], axis=1)
        matrix = -np.einsum("tb,tbij->tij", weights, bernstein(claim, invariance).mid[piece])
    rest = [c.M[piece]]
    if c.digital:
        steps = c.digital.stale_step[piece, None] / diagonals(np.linalg.inv(funnel.shape(t)))
        rest += [steps, np.abs(diagonals(c.digital.stale_price[piece]))]
    unit = np.zeros_like(matrix)
    unit[:, :nx, :nx] = funnel.shape(t)
    unit[:, nx:, nx:] = diagonal_matrices(np.concatenate(rest, axis=1) * funnel.nominal.duration)
    W = np.linalg.inv(np.linalg.cholesky(unit))
    scaled = W @ matrix @ W.mT
    known = np.isfinite(scaled).all(axis=(1, 2))
    return np.where(
        known, np.linalg.eigvalsh(np.where(known[:, None, None], scaled, 0))[:, -1], np.inf
    )
