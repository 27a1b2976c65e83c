"""One ellipsoid inside another with a different centre, in floats. `verify.containment` proves.

E(d, A) is the set of d + A^½ u with ‖u‖ ≤ 1. The largest value of xᵀB⁻¹x over it is a trust-region
problem, which has no duality gap. In coordinates where B = I and A = diag(μ) it equals

    min over λ ≥ max μ of   λ + Σ d_i² λ / (λ − μ_i).

Every such λ gives an upper bound, so an unconverged λ errs towards "does not fit".
`reach`, `dual` and `best_offset` broadcast over leading axes.
"""

from collections.abc import Sequence

import numpy as np

from funnel_cli.support.arrays import Array, diagonals, whitening

_NEWTON_STEPS = 100  # a handful is usual; close to the hard case it takes some dozens
_TINY = 1e-200  # keeps 0/0 out of the hard case


def reach(offset: Array, inner: Array, outer: Array) -> Array:
    """The factor by which E(0, outer) must be scaled to just hold E(offset, inner)."""
    return np.sqrt(dual(offset, inner, outer)[0])


def dual(offset: Array, inner: Array, outer: Array) -> tuple[Array, Array]:
    """The square of `reach`, and the λ that attains it."""
    mu, basis = _diagonalise(inner, outer)
    d = np.einsum("...ij,...j->...i", basis, offset)
    multiplier, gaps = _solve_secular(mu, d, floor=mu[..., -1:])
    return multiplier[..., 0] * (1 + np.sum(d**2 / gaps, axis=-1)), multiplier[..., 0]


def best_offset(offset: Array, inner: Array, outer: Array, free: Sequence[int]) -> Array:
    """The offset of least `reach` among those that differ from this one only in `free`.

    For a fixed λ the bound is λ + dᵀ(B − A/λ)⁻¹d. Minimising that over the free entries leaves the
    same form in the other states' blocks of A and B, while λ keeps the whole pair's floor.
    """
    held = np.setdiff1d(np.arange(offset.shape[-1]), free)
    if not len(held):
        return np.zeros_like(offset)
    mu, basis = _diagonalise(inner[..., held[:, None], held], outer[..., held[:, None], held])
    d = np.einsum("...ij,...j->...i", basis, offset[..., held])
    W = whitening(outer)
    floor = np.maximum(np.linalg.eigvalsh(W @ inner @ W.mT)[..., -1:], mu[..., -1:])
    multiplier, gaps = _solve_secular(mu, d, floor)
    pull = basis.mT @ (multiplier * d / gaps)[..., None]
    best = ((outer - inner / multiplier[..., None])[..., held] @ pull)[..., 0]
    best[..., held] = offset[..., held]
    return best


def nearest_offset(offset: Array, outer: Array, free: Sequence[int]) -> Array:
    """`best_offset` for a point in place of the inner ellipsoid."""
    nearest, moved = offset.copy(), list(free)
    W = whitening(outer)
    width = np.sqrt(diagonals(outer))[moved]
    nearest[moved] = 0
    nearest[moved] = -width * np.linalg.lstsq(W[:, moved] * width, W @ nearest)[0]
    return nearest


def distance(offset: Array, outer: Array) -> float:
    """`reach` for a point."""
    return float(np.linalg.norm(whitening(outer) @ offset))


def largest_inside(offset: Array, outer: Array) -> Array:
    """The A of greatest volume with E(offset, A) inside E(0, outer); the offset must be inside.

    By the bound above, the A that fit are those below (1 − m)(B − ddᵀ/m) for some m = 1 − λ.
    With r² = dᵀB⁻¹d, its determinant peaks at the root of n m² − (n − 1) r² m − r².
    """
    n, r = len(offset), distance(offset, outer)
    if r == 0:
        return outer
    m = r * ((n - 1) * r + np.sqrt(((n - 1) * r) ** 2 + 4 * n)) / (2 * n)
    return (1 - m) * (outer - np.outer(offset, offset) / m)


def _diagonalise(inner: Array, outer: Array) -> tuple[Array, Array]:
    """Increasing μ, and T with T outer Tᵀ = I and T inner Tᵀ = diag(μ)."""
    W = whitening(outer)
    mu, axes = np.linalg.eigh(W @ inner @ W.mT)
    return np.maximum(mu, _TINY), axes.mT @ W


def _solve_secular(mu: Array, d: Array, floor: Array) -> tuple[Array, Array]:
    """The best λ ≥ floor, and every λ − μ_i.

    It solves Σ μ_i d_i² / (λ − μ_i)² = 1, or is the floor if the sum is below 1 there already (the
    hard case). The unknown is λ − floor, which keeps its digits however near the pole it lies.
    The sum to the power −½ is concave, so Newton's method climbs to the root and never passes it.
    """
    weight, below = np.sqrt(mu) * np.abs(d), floor - mu
    above = np.maximum(np.max(weight - below, axis=-1, keepdims=True), _TINY)
    for _ in range(_NEWTON_STEPS):
        terms = (weight / (above + below)) ** 2
        total = np.sum(terms, axis=-1, keepdims=True)
        unsolved = total > 1 + 1e-13
        if not unsolved.any():
            break
        slope = np.sum(terms / (above + below), axis=-1, keepdims=True)
        above = above + unsolved * total * (np.sqrt(total) - 1) / np.maximum(slope, _TINY)
    return floor + above, above + below
