"""Whether numbers can be a funnel's at all, for `load` and `validate`. Invariance is not judged."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, Mask, diagonals

_EPS = float(np.finfo(float).eps)
_ASYMMETRY = 1e-9  # relative to √(Q_ii Q_jj)
_GAIN_TOLERANCES = (1e-8, 1e-2)  # relative: the least and the most that conditioning may excuse
SPAN_ROUNDING = 1e-9  # other programs sum their times, and so end a little apart


@dataclass(frozen=True)
class Fault:
    cause: str
    time: float | None = None

    def __str__(self) -> str:
        return self.cause + ("" if self.time is None else f" at t = {self.time:g}")


def find_fault(funnel: Funnel, gains: Array | None = None, precision: float = _EPS) -> Fault | None:
    """The first thing wrong with the funnel or with its stored node gains, if anything is.

    `precision` is the relative rounding of the numbers as they were stored.
    """
    with np.errstate(all="ignore"):
        return next(_faults(funnel, gains, precision), None)


def _faults(funnel: Funnel, gains: Array | None, precision: float) -> Iterator[Fault]:
    """Each test assumes that those before it found nothing."""
    yield from _non_finite(funnel, gains)
    yield from _disordered(funnel)
    yield from _not_an_ellipsoid(funnel, precision)
    if gains is not None:
        yield from _wrong_gains(funnel, gains, precision)


def _non_finite(funnel: Funnel, gains: Array | None) -> Iterator[Fault]:
    arrays = {
        "/t": funnel.t,
        "/Q": funnel.Q,
        "/Y": funnel.Y,
        "/K": gains,
        "/nominal/breaks": funnel.nominal.breaks,
        "/nominal/x": funnel.nominal.x,
        "/nominal/u": funnel.nominal.u,
        "lambda_w": None if funnel.guarantee == "none" else funnel.lambda_w,
        **{f"/certificate/{name}": values for name, values in funnel.certificate.items()},
    }
    for name, values in arrays.items():
        if values is not None and not np.isfinite(values).all():
            yield Fault(f"{name} holds NaN or infinity")


def _disordered(funnel: Funnel) -> Iterator[Fault]:
    nominal, t = funnel.nominal, funnel.t
    for name, times in (("/t", t), ("/nominal/breaks", nominal.breaks)):
        if len(times) < 2 or (np.diff(times) <= 0).any():
            yield Fault(f"{name} is not an increasing list of times")
    if max(nominal.start - t[0], t[-1] - nominal.end) > SPAN_ROUNDING * nominal.duration:
        yield Fault("the nominal does not cover the funnel's horizon")


def _correlations(Q: Array, matrix: Array | None = None) -> Array:
    """Q, or `matrix`, in the units that give Q a unit diagonal, whatever the states' own."""
    width = np.sqrt(diagonals(Q))[..., None]
    return (Q if matrix is None else matrix) / width / width.mT


def _where(funnel: Funnel, bad: Mask | np.bool_, cause: str) -> Iterator[Fault]:
    return (Fault(cause, float(t)) for t in funnel.t[bad])


def _not_an_ellipsoid(funnel: Funnel, precision: float) -> Iterator[Fault]:
    C = _correlations(funnel.Q)
    indefinite = "/Q is not positive definite"
    yield from _where(funnel, ~np.isfinite(C).all(axis=(1, 2)), indefinite)
    # A proof is about the stored numbers exactly, and in a thin Q the last bits decide the gain.
    asymmetry = 0 if funnel.guarantee == "proved" else max(_ASYMMETRY, 10 * precision)
    mismatch = np.abs(_correlations(funnel.Q, funnel.Q - funnel.Q.mT))
    yield from _where(funnel, mismatch.max(axis=(1, 2)) > asymmetry, "/Q is not symmetric")
    singular = np.linalg.eigvalsh(C)[:, 0] <= 4 * C.shape[1] * _EPS
    yield from _where(funnel, singular | [not _has_cholesky(Q) for Q in funnel.Q], indefinite)


def _has_cholesky(Q: Array) -> bool:
    try:
        np.linalg.cholesky(Q)
        np.linalg.inv(_correlations(Q))
    except np.linalg.LinAlgError:
        return False
    return True


def _wrong_gains(funnel: Funnel, gains: Array, precision: float) -> Iterator[Fault]:
    """Compares each input's feedback over the ellipsoid, where rounding is eps × cond(Q)."""
    root = np.linalg.cholesky(funnel.Q)
    rounding = 100 * precision * np.linalg.cond(_correlations(funnel.Q))
    K = funnel.K
    allowed = np.clip(rounding, *_GAIN_TOLERANCES)[:, None] * np.linalg.norm(K @ root, axis=-1)
    agrees = np.linalg.norm((gains - K) @ root, axis=-1) <= allowed
    return _where(funnel, ~agrees.all(axis=-1), "/K differs from Y Q⁻¹")
