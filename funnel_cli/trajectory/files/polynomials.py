"""Samples of piecewise polynomials, with the signals that follow from their derivatives."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.problem.wording import listed
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.trajectory.files.conversion import convert
from funnel_cli.trajectory.files.draft import Draft
from funnel_cli.trajectory.files.pieces import Pieces
from funnel_cli.trajectory.files.recovery.pointwise import solve_pointwise
from funnel_cli.trajectory.files.units import parse_unit

_SAMPLES = 200  # over all the pieces, unless they are many
_LEAST_STEPS = 10  # in one piece
_JUMP = 0.02  # of a signal's range
_RAMP = 0.01  # of a step: the time that a jump is given


def _shares(pieces: Pieces, most: int) -> list[Array]:
    lengths = pieces.durations.values
    steps = np.maximum(np.ceil(_SAMPLES * lengths / lengths.sum()), _LEAST_STEPS).astype(int)
    if (steps + 1).sum() > most:
        raise InputError(
            f"{pieces.durations.table.name}: {len(lengths):,} pieces need more than the {most:,} "
            "samples that this model may have. Save fewer."
        )
    return [np.linspace(0, 1, n + 1) for n in steps]


def _joined(problem: Problem, draft: Draft, starts: Indices) -> None:
    """Where two pieces meet, keeps the later sample. Across a jump the earlier one steps back."""
    t, z, before = draft.t, draft.z, starts - 1
    size = np.ptp(z, axis=0) + 1e-6 * np.abs(z).max(axis=0) + 1e-9
    jumps = np.abs(z[starts] - z[before]) > _JUMP * size
    for array in (t, z):
        array[before] += _RAMP * (array[before - 1] - array[before])
    for k, i in np.argwhere(jumps[:, : problem.nx])[:1]:
        draft.warnings.append(
            f"The state {problem.states[i]} jumps at t = {t[starts[k]]:.6g}, where two pieces "
            "meet. Plan with more continuous derivatives, or repair has to bridge the jump."
        )
    smooth = before[~jumps.any(axis=1)]
    draft.t, draft.z = np.delete(t, smooth), np.delete(z, smooth, axis=0)


def evaluated(problem: Problem, pieces: Pieces, most: int) -> Draft:
    """At most `most` samples. A signal that does not follow from the derivatives is NaN."""
    shares, lengths = _shares(pieces, most), pieces.durations.values

    def values(coefficients: Array) -> Array:
        return np.concatenate([polyval(s, c) for s, c in zip(shares, coefficients.T, strict=True)])

    t = values(np.array([np.cumsum(lengths) - lengths, lengths]))
    z = np.full((len(t), problem.nx + problem.nu), np.nan)
    for signal, coefficients in pieces.coefficients.items():
        z[:, problem.names.index(signal)] = values(coefficients)
    draft = Draft(t, z, pieces.columns, inferred=[pieces.inferred])
    draft.time_unit = parse_unit(pieces.durations.unit)
    convert(problem, draft)
    absent, starts = np.isnan(z[0]), np.cumsum([len(s) for s in shares[:-1]], dtype=int)
    yaw = None if pieces.yaw is None else values(pieces.yaw)
    draft.z = solve_pointwise(problem, draft.t, draft.z, starts, degree=7, yaw=yaw)
    if found := [problem.names[j] for j in np.flatnonzero(absent & ~np.isnan(draft.z[0]))]:
        draft.inferred.append(
            f"Found {listed(found, 'and')} from their derivatives and the dynamics."
        )
    _joined(problem, draft, starts)
    return draft
