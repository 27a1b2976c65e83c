"""Estimate the constants, sweep λ_w, and optionally repeat in a smaller region."""

from dataclasses import replace

import numpy as np

from funnel_cli.arrays import Array
from funnel_cli.bounds import estimates
from funnel_cli.bounds.region import Region, whole_region
from funnel_cli.effort import Effort
from funnel_cli.problem.types import Lipschitz, Problem
from funnel_cli.result import Funnel
from funnel_cli.synthesis.conditions import Nodes
from funnel_cli.synthesis.lipschitz import limits
from funnel_cli.synthesis.lipschitz.attempt import Attempt, Solver
from funnel_cli.synthesis.lipschitz.formulation import Setting, with_spaces
from funnel_cli.synthesis.lipschitz.refusal import refusal
from funnel_cli.synthesis.mesh import node_times
from funnel_cli.synthesis.scaling import natural_scales, regulator_shape
from funnel_cli.synthesis.sweep import Sweep, sweep
from funnel_cli.trajectory.prepare import Prepared
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.margins import margins, shape_margins

HEADROOM = 1.1  # the next region, relative to the last funnel's extent
RETREAT = 0.6  # the next region, relative to one that gave no funnel
BINDING = 1e-3  # a limit binds if less than this share of its margin is left


def synthesize_lipschitz(problem: Problem, prepared: Prepared, effort: Effort) -> Funnel:
    """The best funnel over λ_w and the γ iteration; a FunnelError if there is none."""
    with effort.stage("estimate"):
        setting = _setting(problem, prepared)
        guess = regulator_shape(problem, setting.nominal, setting.t, setting.scale)
        nodes = Nodes(setting.t, guess, np.tile(setting.scale[problem.nx :], (len(guess), 1)))
        sampled = setting.options.gamma is None
        region = whole_region(problem, setting.nominal, setting.t) if sampled else None

    best: Funnel | None = None
    for _ in range(setting.options.iterations):
        with effort.stage("estimate"):
            solver = Solver(_within(setting, region) if region else setting, nodes, effort)
        found = _sweep(solver, best)
        funnel = found.best.funnel if found.best else None
        if funnel and (best is None or funnel.cost < best.cost):
            best = replace(funnel, sweep=found.points)
        if found.stopped or "unbounded" in found.statuses or not (region and len(region.columns)):
            break
        reach = HEADROOM * _extent(funnel, region) if funnel else RETREAT * region.reach
        if (reach >= np.maximum(region.below, region.above)).all():
            break
        region = region.narrowed(reach)

    if best is None:
        if found.stopped == "interrupt":
            raise KeyboardInterrupt
        raise refusal(problem, found, solver)
    notes = {"binding": _binding(best), "warnings": _warnings(setting.options)}
    return replace(best, notes=notes | ({"stopped": found.stopped} if found.stopped else {}))


def _setting(problem: Problem, prepared: Prepared) -> Setting:
    """With the given γ, or else one of zero."""
    options, nominal = problem.method, prepared.nominal
    assert isinstance(options, Lipschitz)
    t = node_times(problem, nominal)
    centre, scale = nominal.point(t, problem.nw), natural_scales(problem, nominal, prepared.scales)
    spaces, bowls = limits.expand(problem, t, centre, scale)
    return Setting(
        problem,
        options,
        nominal,
        t,
        scale,
        jacobians=problem.f.jacobian(t, centre),
        gamma=estimates.given_gamma(problem, options.gamma or (0,), len(t) - 1),
        beta=estimates.sample_beta(problem, nominal, t, options.time_samples),
        residual=estimates.sample_residual(problem, nominal, t),
        spaces=spaces,
        bowls=bowls,
    )


def _within(setting: Setting, region: Region) -> Setting:
    """With γ sampled in the region, and the funnel kept there."""
    problem, samples = setting.problem, setting.options.samples
    gamma = estimates.sample_gamma(problem, setting.nominal, setting.t, region, samples)
    # A hair wider, so that a limit which says the same keeps its place and its name.
    reach, axes = (1 + 1e-6) * region.reach, np.eye(len(setting.scale))
    walls = [
        limits.HalfSpace(f"the sampled range of {problem.names[j]}", k, axes[j] / reach[k, i])
        for k in range(len(setting.t))
        for i, j in enumerate(region.columns)
    ]
    return with_spaces(replace(setting, gamma=gamma), walls)


def _sweep(solver: Solver, earlier: Funnel | None) -> Sweep[Attempt]:
    problem, nominal = solver.setting.problem, solver.setting.nominal
    return sweep(
        solver.attempt,
        problem.lambda_w if problem.nw else (0.0,),
        nominal.duration,
        solver.effort,
        start=earlier.lambda_w if earlier else None,
        shortfall=solver.shortfall,
    )


def _extent(funnel: Funnel, region: Region) -> Array:
    """(N+1, columns) half-widths, kept from zero so that the next funnel has room."""
    extent = np.linalg.norm(Loop.at(funnel, funnel.t).axes[:, region.columns], axis=2)
    return np.maximum(extent, 0.05 * extent.max(axis=0))


def _binding(funnel: Funnel) -> list[dict[str, str | float]]:
    found = margins(funnel, funnel.t) + shape_margins(funnel, funnel.t)
    return [
        {"label": margin.label, "time": float(margin.t[tight.argmax()])}
        for margin in found
        if (tight := margin.value < BINDING * margin.scale).any()
    ]


def _warnings(options: Lipschitz) -> list[str]:
    warnings = []
    if options.condition == "euler":
        warnings.append("The Euler baseline meets the invariance condition at the nodes only.")
    if options.multiplier == "published":
        warnings.append(
            "The published multiplier does not follow from the bounds on each row of φ, so the "
            "funnel may leak even if γ is right. Check it with `funnel validate`."
        )
    return warnings
