"""The theorem's two matrix inequalities that are quadratic in time.

Each function takes an end i of the pieces for Ĵ and an end j for Q and Y. On a piece the matrix
at share σ is  Σ_ij σ_i σ_j · block(i, j)  with (σ_0, σ_1) = (1 − σ, σ).
"""

from collections.abc import Callable

import numpy as np

from funnel_cli.support.arrays import Array, Indices
from funnel_cli.verify.arithmetic.interval import Interval, concatenate, stack
from funnel_cli.verify.arithmetic.matrices import blocks, diagonal
from funnel_cli.verify.claim import Claim
from funnel_cli.verify.limits.margins import READING_ULPS

Inequality = Callable[[Claim, int, int], Interval]


def bernstein(claim: Claim, block: Inequality) -> Interval:
    """(pieces, 3, n, n): at every time the matrix is a convex combination of these."""
    middle = (block(claim, 0, 1) + block(claim, 1, 0)) * 0.5
    return stack([block(claim, 0, 0), middle, block(claim, 1, 1)], axis=1)


def _closed_loop(
    claim: Claim, i: int, j: int, feedback: bool = True
) -> tuple[Interval, Interval, Interval]:
    """Q, AQ + BY, and L: the rows of [Q; Y; 0] that the nonlinearity's columns select."""
    nx, nu = claim.problem.nx, claim.problem.nu
    acts = (np.arange(nx + nu) < nx)[:, None] | feedback
    QY = claim.cover_at_ends[:, j, :, :nx].map(lambda a: np.where(acts, a, 0))
    L = claim.structure.normals(claim.structure.f.columns) @ QY
    return QY[:, :nx], claim.fit[:, i, :, : nx + nu] @ QY, L


def _error_weight(claim: Claim, D: Array) -> Interval:
    """U D Uᵀ on the nonlinearity's rows."""
    U = np.zeros((len(D), claim.problem.nx, D.shape[1]))
    U[:, claim.structure.f.rows] = claim.certificate.frame
    return U @ diagonal(D) @ U.mT


def _entry(claim: Claim, end: int, of: Indices) -> Interval:
    """How the entries `of` z act: through Ĵ, and on the nonlinearity's columns."""
    selected = claim.structure.selector[:, of].map(lambda a: np.tile(a, (len(claim.times), 1, 1)))
    return concatenate([claim.fit[:, end][..., of], selected], 1)


def _pushes(claim: Claim, i: int, j: int, on_inputs: Interval | None) -> Interval:
    """What Young's inequality charges for the slopes' error, the residual, w and input errors."""
    c, problem, d = claim.certificate, claim.problem, claim.residual
    corner = _error_weight(claim, c.D) + diagonal(Interval(d) * d / c.epsilon)
    zero = np.zeros((*c.M.shape, problem.nx))
    total = blocks([[corner, zero.mT], [zero, diagonal(-c.M)]])
    for k, group in enumerate(problem.groups.values()):
        w = problem.nx + problem.nu + np.array(group)
        total += _entry(claim, i, w) @ _entry(claim, j, w).mT / claim.lambdas[:, k, None, None]
    if on_inputs is not None:
        u = problem.nx + np.arange(problem.nu)
        total += _entry(claim, i, u) @ on_inputs @ _entry(claim, j, u).mT
    return total


def time_slope(claim: Claim, values: Array) -> Interval:
    """The time derivative on each piece of matrices that are given at the nodes."""
    t, k = claim.funnel.t, claim.interval
    return (Interval(values[k + 1]) - values[k]) / (Interval(t[k + 1]) - t[k])[:, None, None]


def invariance(
    claim: Claim, i: int, j: int, leak: float | None = None, inherited: Interval | float = 0.0
) -> Interval:
    """The matrix that must be positive definite for V to fall on the boundary:

    ⎡ Q̇ − (AQ + BY) − (AQ + BY)ᵀ − cQ − UDUᵀ − diag(d̄²/ε)   −Lᵀ ⎤ − Σ ⎡F⎤ ⎡F⎤ᵀ / λ
    ⎣ −L                                                      M  ⎦     ⎣G⎦ ⎣G⎦

    A digital controller adds pushes on the inputs, and a border. With `leak` it is the matrix for
    the time before the first output, in which an `inherited` input may push as well.
    """
    d, on_inputs = claim.certificate.digital, None
    if d is not None and leak is None:
        on_inputs = diagonal(d.lag) + d.stale + Interval(d.noise) / d.lambda_noise[:, None, None]
    elif d is not None:
        on_inputs = diagonal(d.lag) + inherited
    Q, flow, L = _closed_loop(claim, i, j, feedback=leak is None)
    growth, pushes = time_slope(claim, claim.funnel.Q), _pushes(claim, i, j, on_inputs)
    corner = growth - (flow + flow.mT) - Q * (claim.contraction - (leak or 0))[:, None, None]
    columns = L.shape[1]
    matrix = blocks([[corner, -L.mT], [-L, np.zeros((L.shape[0], columns, columns))]]) - pushes
    return matrix if d is None else _bordered(claim, j, matrix, growth - flow, pushes)


def _bordered(
    claim: Claim, j: int, matrix: Interval, motion: Interval, pushes: Interval
) -> Interval:
    """With rows for r = ṗ and o = N⁻¹ẏ, which charge ẏᵀN⁻¹ẏ for ẏ = Ẏp + Yr.

    They come from adding 2(h_e r + K₀ᵀo)ᵀ(η̇ − Q̇p − Qr), which is zero. `motion` is Q̇ − AQ − BY.
    """
    d, nx, nu, count = claim.allowances, claim.problem.nx, claim.problem.nu, len(claim.times)
    Q, Y = claim.cover_at_ends[:, j, :nx, :nx], claim.cover_at_ends[:, j, nx:, :nx]
    T = np.concatenate([d.stale_step[:, None, None] * np.eye(nx), d.gain], axis=1)

    def widened(X: Interval, width: int) -> Interval:
        return concatenate([X, np.zeros((count, nx + nu, width - nx))], axis=-1)

    def on_o(X: Interval) -> Interval:
        return concatenate([np.zeros((count, nx, X.shape[-1])), X], axis=1)

    side = widened(T @ motion - on_o(time_slope(claim, claim.funnel.Y)), matrix.shape[-1])
    side -= T @ pushes[:, :nx]
    tie = widened(T @ Q - on_o(Y), nx + nu)
    price = on_o(on_o(Interval(d.stale_price)).mT)
    corner = tie + tie.mT + price - T @ pushes[:, :nx, :nx] @ T.mT
    return blocks([[matrix, side.mT], [side, corner]])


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
