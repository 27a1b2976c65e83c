"""Which rows and columns of the model are uncertain, read off the symbolic Jacobian."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices, Mask

HOLD_ERRORS = ("A", "B", "F")


@dataclass(frozen=True, eq=False)
class Selector:
    """The rows of f that an uncertainty enters, and the columns of z = (x, u, w) that drive it."""

    rows: Indices
    columns: Indices


def _select(mask: Mask) -> Selector:
    return Selector(np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0)))


def nonlinearity(problem: Problem) -> Selector:
    """The paper's E_o and [C_o D_o G_o]: where [A B F] holds an entry that is not constant."""
    return _select(problem.f.jacobian.varying)


def hold_errors(problem: Problem) -> tuple[Selector, ...]:
    """Where each of A, B and F can differ from its linear interpolation between nodes."""
    part = np.repeat(np.arange(3), [problem.nx, problem.nu, problem.nw])
    return tuple(_select(problem.f.jacobian.varying & (part == i)) for i in range(3))


def curved_columns(problem: Problem) -> Indices:
    """The columns of z in which f is not affine: only these need a region to sample in."""
    return np.flatnonzero(problem.f.jacobian.depends[..., :-1].any(axis=(0, 1)))


@dataclass(frozen=True, eq=False)
class Channel:
    """An uncertain term p with Σ_i (p_i / bound_i)² ≤ ‖z[columns]‖² / share on each interval.

    With the multiplier λ, its part of the paper's N₁ is share·λ·I and of N₂ is λ·diag(bound²).
    """

    slot: int  # its column among the multipliers: those of HOLD_ERRORS, then φ
    selector: Selector
    bound: Array  # (N, rows)
    share: float


def channels(problem: Problem, gamma: Array, beta: Array, multiplier: str) -> list[Channel]:
    """The uncertainties that are not zero, from γ (N, rows of φ) and β (N, 3)."""
    found = [
        Channel(slot, selector, np.outer(beta[:, slot], np.ones(len(selector.rows))), 1.0)
        for slot, selector in enumerate(hold_errors(problem))
    ]
    phi = nonlinearity(problem)
    # Each row has its own bound, so the sum of n rows is only below n‖q‖².
    bounded_rows = max(1, int(gamma.any(axis=0).sum()))
    found.append(Channel(len(found), phi, gamma, 1 / bounded_rows if multiplier == "sound" else 1))
    return [channel for channel in found if channel.bound.any()]
