"""The paper's constants, from samples. They are estimates from below and prove nothing."""

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem
from funnel_cli.sampling.region import Region
from funnel_cli.sampling.selectors import HOLD_ERRORS, hold_errors, nonlinearity
from funnel_cli.support.arrays import Array, interpolate, locate
from funnel_cli.trajectory.nominal import Nominal

ROUNDING = 1e-12
# Neighbouring intervals share a multiplier, which a bound near zero would send to infinity.
SMALLEST_SHARE = 1e-4


def given_gamma(problem: Problem, gamma: tuple[float, ...], intervals: int) -> Array:
    """(N, rows of φ) from one value, or one for each row."""
    rows = nonlinearity(problem).rows
    if len(gamma) not in (1, len(rows)):
        names = ", ".join(problem.states[i] for i in rows) or "none"
        raise problem.source.error(
            "method.gamma",
            f"method.gamma has {len(gamma)} values, but φ has {len(rows)} rows ({names}). "
            "Give one value, or one for each row.",
        )
    return np.ones((intervals, len(rows))) * gamma


def sample_gamma(
    problem: Problem, nominal: Nominal, nodes: Array, region: Region, samples: int
) -> Array:
    """(N, rows of φ): the largest |φ_i(q) − φ_i(q̄)| / ‖q − q̄‖ among each interval's samples."""
    random, rows = np.random.default_rng(problem.seed), nonlinearity(problem).rows
    f = problem.f[rows]
    curved = f.jacobian.depends[..., :-1].any(axis=(1, 2))
    gamma = np.zeros((len(nodes) - 1, len(rows)))
    if not curved.any():
        return gamma
    for k in range(len(gamma)):
        t = random.uniform(nodes[k], nodes[k + 1], samples)
        centre, delta = nominal.point(t, problem.nw), region.draw(problem, k, samples, random)
        linear = f(t, centre) + (f.jacobian(t, centre) @ delta[..., None])[..., 0]
        ratio = np.abs(f(t, centre + delta) - linear) / np.linalg.norm(delta, axis=1)[:, None]
        if not np.isfinite(ratio).all():
            sample, row = np.argwhere(~np.isfinite(ratio))[0]
            raise _undefined(problem, rows[row], t[sample])
        gamma[k] = ratio.max(axis=0) * curved
    return _floored(gamma)


def _undefined(problem: Problem, row: int, t: float) -> InputError:
    return problem.source.error(
        "funnel.max",
        f"the derivative of {problem.states[row]} is undefined at t = {t:.4g} for some states "
        "within funnel.max and inputs within their limits. Make those smaller.",
    )


def sample_beta(problem: Problem, nominal: Nominal, nodes: Array, samples: int) -> Array:
    """(N, 3): the largest 2-norm of the error in A, B and F from interpolating them linearly."""

    def jacobian(t: Array) -> Array:
        return problem.f.jacobian(t, nominal.point(t, problem.nw))

    t = np.linspace(nodes[:-1], nodes[1:], samples + 2)[1:-1].ravel()
    # The error is at its largest where a held input jumps, which even samples would miss.
    t = np.concatenate([t, nominal.breaks, np.nextafter(nominal.breaks[1:], -np.inf)])
    at_nodes = jacobian(nodes)
    error = jacobian(t) - interpolate(nodes, at_nodes, t)
    if not np.isfinite(error).all():
        raise problem.source.error(
            "dynamics",
            f"the dynamics have no derivative on the nominal near t = "
            f"{t[np.argwhere(~np.isfinite(error))[0, 0]]:.4g}. Smooth them, or move the nominal.",
        )
    error[np.abs(error) <= ROUNDING * np.abs(at_nodes).max(axis=0)] = 0
    beta = np.zeros((len(nodes) - 1, len(HOLD_ERRORS)))
    for slot, selector in enumerate(hold_errors(problem)):
        if len(selector.rows):
            norms = np.linalg.norm(error[:, :, selector.columns], 2, axis=(1, 2))
            np.maximum.at(beta[:, slot], locate(nodes, t), norms)
    return _floored(beta)


def sample_residual(problem: Problem, nominal: Nominal, nodes: Array) -> Array:
    """(N, nx): the largest |f(t, z̄) − x̄′|, which the paper takes to be zero."""
    edges = np.union1d(nodes, nominal.breaks)
    t = np.linspace(edges[:-1], np.nextafter(edges[1:], -np.inf), 13).ravel()
    defect = np.abs(problem.f(t, nominal.point(t, problem.nw)) - nominal.rate(t))
    residual = np.zeros((len(nodes) - 1, problem.nx))
    np.maximum.at(residual, locate(nodes, t), defect)
    return 1.05 * residual  # the peak of a smooth hump lies between the samples


def _floored(bounds: Array) -> Array:
    return np.maximum(bounds, SMALLEST_SHARE * bounds.max(axis=0))
