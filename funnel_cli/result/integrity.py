"""Whether numbers read from a file can be a funnel's at all. Invariance is not judged here."""

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, Mask, diagonals

_ASYMMETRY = 1e-9  # relative to √(Q_ii Q_jj)
_GAIN_TOLERANCES = (1e-8, 1e-2)  # relative: the least and the most that conditioning may excuse


def find_corruption(funnel: Funnel, gains: Array | None, precision: float) -> str | None:
    """The first thing wrong with the funnel or with its stored node gains, if anything is.

    `precision` is the relative rounding of the numbers as they were stored.
    """
    with np.errstate(all="ignore"):
        return (
            _non_finite(funnel, gains)
            or _not_an_ellipsoid(funnel, precision)
            or (None if gains is None else _wrong_gains(funnel, gains, precision))
        )


def _non_finite(funnel: Funnel, gains: Array | None) -> str | None:
    arrays = {
        "/Q": funnel.Q,
        "/Y": funnel.Y,
        "/K": gains,
        "/nominal/x": funnel.nominal.x,
        "/nominal/u": funnel.nominal.u,
        "lambda_w": None if funnel.guarantee == "none" else funnel.lambda_w,
        **{f"/certificate/{name}": values for name, values in funnel.certificate.items()},
    }
    for name, values in arrays.items():
        if values is not None and not np.isfinite(values).all():
            return f"{name} holds NaN or infinity"
    return None


def _correlations(Q: Array, matrix: Array | None = None) -> Array:
    """Q, or `matrix`, in the units that give Q a unit diagonal, whatever the states' own."""
    width = np.sqrt(diagonals(Q))[..., None]
    return (Q if matrix is None else matrix) / width / width.mT


def _first(funnel: Funnel, bad: Mask | np.bool_, what: str) -> str | None:
    return f"{what} at t = {funnel.t[np.argmax(bad)]:g}" if bad.any() else None


def _not_an_ellipsoid(funnel: Funnel, precision: float) -> str | None:
    C = _correlations(funnel.Q)
    indefinite = "/Q is not positive definite"
    # A proof is about the stored numbers exactly, and in a thin Q the last bits decide the gain.
    asymmetry = 0 if funnel.guarantee == "proved" else max(_ASYMMETRY, 10 * precision)
    mismatch = np.abs(_correlations(funnel.Q, funnel.Q - funnel.Q.mT))
    return (
        _first(funnel, ~np.isfinite(C).all(axis=(1, 2)), indefinite)
        or _first(funnel, mismatch.max(axis=(1, 2)) > asymmetry, "/Q is not symmetric")
        or _first(funnel, np.array([not _has_cholesky(Q) for Q in funnel.Q]), indefinite)
    )


def _has_cholesky(Q: Array) -> bool:
    try:
        np.linalg.cholesky(Q)
        np.linalg.inv(_correlations(Q))
    except np.linalg.LinAlgError:
        return False
    return True


def _wrong_gains(funnel: Funnel, gains: Array, precision: float) -> str | None:
    """Compares each input's feedback over the ellipsoid, where rounding is eps × cond(Q)."""
    root = np.linalg.cholesky(funnel.Q)
    rounding = 100 * precision * np.linalg.cond(_correlations(funnel.Q))
    K = funnel.K
    allowed = np.clip(rounding, *_GAIN_TOLERANCES)[:, None] * np.linalg.norm(K @ root, axis=-1)
    agrees = np.linalg.norm((gains - K) @ root, axis=-1) <= allowed
    return _first(funnel, ~agrees.all(axis=-1), "/K differs from Y Q⁻¹")
