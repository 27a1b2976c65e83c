"""The theorem's two matrix inequalities that are quadratic in time.

Each function takes an end i of the pieces for Ĵ and an end j for Q and Y. On a piece the matrix
at share σ is  Σ_ij σ_i σ_j · block(i, j)  with (σ_0, σ_1) = (1 − σ, σ).
"""

from collections.abc import Callable

import numpy as np

from funnel_cli.support.arrays import Array
from funnel_cli.verify.claim import Claim
from funnel_cli.verify.interval import Interval, concatenate, stack
from funnel_cli.verify.margins import READING_ULPS
from funnel_cli.verify.matrices import blocks, diagonal

Inequality = Callable[[Claim, int, int], Interval]


def bernstein(claim: Claim, block: Inequality) -> Interval:
    """(pieces, 3, n, n): at every time the matrix is a convex combination of these."""
    middle = (block(claim, 0, 1) + block(claim, 1, 0)) * 0.5
    return stack([block(claim, 0, 0), middle, block(claim, 1, 1)], axis=1)


def _closed_loop(claim: Claim, i: int, j: int) -> tuple[Interval, Interval, Interval]:
    """Q, AQ + BY, and L: the rows of [Q; Y; 0] that the nonlinearity's columns select."""
    nx, nu, nw = claim.problem.nx, claim.problem.nu, claim.problem.nw
    QY = claim.cover_at_ends[:, j, :, :nx]
    L = concatenate([QY, np.zeros((QY.shape[0], nw, nx))], axis=1)[:, claim.structure.f.columns]
    return QY[:, :nx], claim.fit[:, i, :, : nx + nu] @ QY, L


def _error_weight(claim: Claim, D: Array) -> Interval:
    """U D Uᵀ on the nonlinearity's rows."""
    U = np.zeros((len(D), claim.problem.nx, D.shape[1]))
    U[:, claim.structure.f.rows] = claim.certificate.frame
    return U @ diagonal(D) @ U.mT


def invariance(claim: Claim, i: int, j: int) -> Interval:
    """The matrix that must be positive definite for V to fall on the boundary:

    ⎡ Q̇ − (AQ + BY) − (AQ + BY)ᵀ − (λ_w + ε + μ)Q − UDUᵀ − diag(d̄²/ε)   −Lᵀ ⎤ − ⎡F⎤ ⎡F⎤ᵀ / λ_w
    ⎣ −L                                                                  M  ⎦   ⎣G⎦ ⎣G⎦
    """
    c, funnel, problem, k = claim.certificate, claim.funnel, claim.problem, claim.interval
    Q, flow, L = _closed_loop(claim, i, j)
    length = Interval(funnel.t[k + 1]) - funnel.t[k]
    growth = (Interval(funnel.Q[k + 1]) - funnel.Q[k]) / length[:, None, None]
    d = claim.timeline.residual
    corner = (
        growth
        - (flow + flow.mT)
        - Q * claim.contraction[:, None, None]
        - _error_weight(claim, c.D)
        - diagonal(Interval(d) * d / c.epsilon)
    )
    matrix = blocks([[corner, -L.mT], [-L, diagonal(c.M)]])
    if not problem.nw:
        return matrix
    w = np.s_[..., problem.nx + problem.nu :]
    G = np.tile(np.eye(len(problem.names))[claim.structure.f.columns][w], (len(k), 1, 1))
    push_i, push_j = (concatenate([claim.fit[:, end][w], G], axis=1) for end in (i, j))
    return matrix - push_i @ push_j.mT / c.lambda_w[:, None, None]


def pole_limit(claim: Claim, i: int, j: int) -> Interval:
    """The matrix that must be positive definite for the poles of A + BK to lie within ρ:

    ⎡ ρQ − UDUᵀ   AQ + BY   0  ⎤
    ⎢ ⋆           ρQ        Lᵀ ⎥
    ⎣ ⋆           ⋆         M  ⎦
    """
    c = claim.certificate
    Q, flow, L = _closed_loop(claim, i, j)
    disc, zero = Q * Interval.around(claim.problem.max_rate, READING_ULPS), np.zeros(L.shape)
    return blocks(
        [
            [disc - _error_weight(claim, c.rate_D), flow, zero.mT],
            [flow.mT, disc, L.mT],
            [zero, L, diagonal(c.rate_M)],
        ]
    )
