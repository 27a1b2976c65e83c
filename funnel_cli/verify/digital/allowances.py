"""The part of a certificate that bounds how the applied input differs from ū + Kη."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Allowances:
    """The first axis runs over pieces, except in the scalars. Each is stored under its name."""

    gain: Array  # K₀: any constant gain, best one near K(t)
    stale_step: Array  # h_e > 0: weighs K − K₀ against the motion of η
    stale_price: Array  # N: the feedback y = Kη pays ẏᵀN⁻¹ẏ for moving
    stale: Array  # N_e: in return the stale feedback e may push with eᵀN_e⁻¹e
    noise_box: Array  # W: the diagonal of an ellipsoid around the noise
    noise_step: Array  # h_v > 0: weighs K − K₀ against the noise
    noise_now: Array  # Z ⪰ K W Kᵀ
    noise: Array  # Z_e ⪰ Z over the last τ
    lambda_noise: Array
    noise_share: Array  # θ: the share of R that goes to the noise
    lag: Array  # C: the diagonal weight of a = ū(s) − ū(t), which pushes with aᵀC⁻¹a
    lambda_lag: Array  # the decay that pays for that push, on average
    applied: Array  # R_a: covers the applied input's deviation from ū(t)
    lag_share: Array  # φ: the share of R_a that goes to a
    mixed: Array  # P_x: what limits on both states and inputs add to P, on the entries `seen`
    drift_share: Array  # ψ: the share of their cover that goes to P_x
    leak: Array  # scalar ω: how fast V may grow before the first output, with `repeat` only
    cold_level: Array  # scalar: the V from which a run may start without an output


# The covers of (η, u − ū): [Q Yᵀ; Y R], diag(Q, R_a), and P/(1 − ψ) + P_x.
COMMANDED, APPLIED, MIXED = range(3)

POSITIVE = ("stale_step", "noise_box", "noise_step", "lambda_noise", "lag", "lambda_lag")
SHARES = ("noise_share", "lag_share", "drift_share")
SYMMETRIC = ("stale_price", "stale", "noise_now", "noise", "applied", "mixed")


def is_digital(problem: Problem) -> bool:
    """With no inputs there is nothing for the hardware to spoil."""
    return problem.controller is not None and problem.nu > 0


def lateness(problem: Problem) -> Indices:
    """For each constraint, which cover it must hold on.

    One on the states alone does not see the hardware. One on the inputs alone that never changes
    holds whenever an output is applied, if it held when that was computed.
    """
    depends = problem.g.depends
    on_states, on_inputs = depends[:, : problem.nx].any(axis=1), depends[:, problem.nx : -1].any(1)
    changes = depends[:, -1] | np.array([c.during is not None for c in problem.constraints], bool)
    late = on_inputs & (on_states | changes) & is_digital(problem)
    return np.where(late, np.where(on_states, MIXED, APPLIED), COMMANDED)


def seen(problem: Problem) -> Indices:
    """The states and inputs in the constraints that have both."""
    return np.flatnonzero(problem.g.depends[lateness(problem) == MIXED, :-1].any(axis=0))


def shapes(problem: Problem, pieces: int) -> dict[str, tuple[int, ...]]:
    nx, nu = problem.nx, problem.nu
    return {
        **dict.fromkeys(POSITIVE + SHARES, (pieces,)),
        **dict.fromkeys(SYMMETRIC, (pieces, nu, nu)),
        "gain": (pieces, nu, nx),
        "noise_box": (pieces, nx),
        "lag": (pieces, nu),
        "mixed": (pieces, *[len(seen(problem))] * 2),
        "leak": (),
        "cold_level": (),
    }
