"""The choices that shape an enclosure of the slopes: the ellipsoid Ψ and the route."""

import numpy as np

from funnel_cli.support.arrays import Array, Mask, diagonals
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.verify.nonlinearity.routes import TICKS, Route

FATTENING = 0.001  # added to Ψ's correlations, so that a thin funnel has room to turn
WIDEST_PACE = 6.0  # the largest log ratio of two columns' exponents
BOLDNESS = 2.5  # a power of r²/M that is tried too, since M is slow to follow the route
BISECTIONS = 17


def _around_both(A: Array, B: Array) -> Array:
    """The ellipsoid of least volume around two."""
    root = np.linalg.cholesky(A)
    W = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(W @ B @ W.mT)
    axes = root @ vectors * np.sqrt(np.maximum(values, 1))[:, None, :]
    return np.asarray(axes @ axes.mT)


def hull_of(at: Iterate) -> Array:
    """Ψ: the funnel's shape, stretched to the region's half-widths.

    It also holds the funnel itself, at the largest scale that fits the region.
    """
    structure = at.grid.structure
    held = structure.f.columns[structure.held]
    r = structure.region(at.region.value)[:, held, None]
    P = at.cover_of(held)
    widths = np.sqrt(diagonals(P).max(axis=1))[..., None]
    ends = P / (widths * widths.mT)[:, None] + FATTENING * np.eye(len(held))
    shape = _around_both(ends[:, 0], ends[:, 1])
    fill = widths / r
    fill /= fill.max(axis=1, keepdims=True, initial=0)
    Psi = _around_both(shape, shape * fill * fill.mT) * r * r.mT
    return np.asarray((Psi + Psi.mT) / 2)


def hull_moves(at: Iterate, Psi: Array) -> Array:
    """(pieces, s, held, held): ∂Ψ/∂s, where each half-width and each tilt moves one entry."""
    structure, tilts = at.grid.structure, at.grid.linear.tilts
    held = structure.f.columns[structure.held]
    own = structure.bounded[:, None] == held
    r, eye = structure.region(at.region.value)[:, None, held, None], np.eye(len(held))
    pairs = eye[tilts[:, 0], :, None] * eye[tilts[:, 1], None, :]
    widths = Psi[:, None] * (own[:, :, None] & own[:, None, :])
    return np.concatenate([widths, (pairs + pairs.mT) * r * r.mT], axis=1)


def paces(at: Iterate) -> Array:
    """(choices, pieces, columns): log ω for routes o_j = s^ω_j, the last one used coming first.

    Column j bears the share ω_j/(ω_j + ω_k) of a product δ_j δ_k, at a cost that goes with
    M_j r_k² times that share squared. The sum is least for ω = r²/M.
    """
    structure = at.grid.structure
    curved = np.isin(structure.f.columns, structure.f.arguments) & ~structure.of_w
    if at.M is None or at.pace is None or curved.sum() < 2:
        return np.zeros((1, at.grid.count, len(curved)))
    best = np.log(at.widths[:, structure.f.columns] ** 2 / at.M)
    pace = np.stack([at.pace, at.pace / 2, best, BOLDNESS * best])
    pace = (pace - pace[..., curved].max(axis=-1, keepdims=True)).clip(-WIDEST_PACE, 0)
    return np.asarray(pace * curved)


def _together(pace: Array, slices: int) -> Array:
    """(..., slices, columns): o = exp(−ωτ) as τ falls to 0, in slices of about equal length."""
    least, most = (pick(pace, axis=-1)[..., None, None] for pick in (np.min, np.max))
    if np.array_equal(least, most):
        return np.arange(1, slices + 1)[:, None] / slices + 0 * pace[..., None, :]
    typical = least + (most - least) * np.linspace(0, 1, 3)
    aim = np.arange(1, slices + 1)[:, None] / slices
    time = np.zeros(np.broadcast_shapes(least.shape, aim.shape))  # log τ
    for halving in range(BISECTIONS):
        gone = np.exp(-np.exp(typical + time)).mean(axis=-1, keepdims=True)
        time += np.sign(gone - aim) * 8 / 2**halving
    return np.where(aim < 1, np.exp(-np.exp(pace[..., None, :] + time)), 1)


def route_for(pace: Array, slices: int, of_w: Mask, ranged: Mask) -> Route:
    """The ranged entries of w move first, then the other entries, and then the states and inputs.

    So w times an error counts as a slope on that error, and not as a disturbance of the region's
    size.
    """
    marks = [np.zeros((*pace.shape[:-1], 1, len(of_w)))]
    of_slopes = slices if of_w.all() else max(slices // 2, 4)
    for moving, count in [(ranged, 1), (of_w & ~ranged, of_slopes), (~of_w, slices)]:
        if moving.any():
            stage = np.repeat(marks[-1][..., -1:, :], count, axis=-2)
            stage[..., moving] = _together(np.where(of_w, 0, pace)[..., moving], count)
            marks.append(stage)
    return Route(np.round(np.concatenate(marks, axis=-2) * TICKS) / TICKS)
