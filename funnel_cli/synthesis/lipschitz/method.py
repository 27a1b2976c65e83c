"""Estimate the constants, sweep λ_w, and optionally repeat in a smaller region."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from funnel_cli.problem.types import Lipschitz, Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.sampling import estimates
from funnel_cli.sampling.region import Region, whole_region
from funnel_cli.support.arrays import Array
from funnel_cli.support.effort import Effort
from funnel_cli.synthesis.conditions import Nodes
from funnel_cli.synthesis.lipschitz import node_constraints
from funnel_cli.synthesis.lipschitz.attempt import Attempt, Solver
from funnel_cli.synthesis.lipschitz.formulation import Setting, with_spaces
from funnel_cli.synthesis.lipschitz.refusal import refusal
from funnel_cli.synthesis.mesh import node_times
from funnel_cli.synthesis.scaling import natural_scales, regulator_shape
from funnel_cli.synthesis.sweep import Sweep, sweep
from funnel_cli.trajectory.prepare import Prepared
from funnel_cli.validation.invariance import check_boundary
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.margins import margins, shape_margins

HEADROOM = 1.1  # the next region, relative to the last funnel's extent
RETREAT = 0.6  # the next region, relative to one that gave no funnel
BINDING = 1e-3  # a limit binds if less than this share of its margin is left


def synthesize_lipschitz(problem: Problem, prepared: Prepared, effort: Effort) -> Funnel:
    """The best funnel over λ_w and the γ iteration; a FunnelError if there is none."""
    with effort.stage("estimate"):
        setting = _setting(problem, prepared)
    best: Funnel | None = None
    stopped = None
    try:
        for solver, found in _iterations(setting, effort):
            stopped, last = found.stopped, (found, solver)
            if found.best and found.best.funnel and (best is None or found.best.cost < best.cost):
                best = replace(found.best.funnel, sweep=found.points)
    except KeyboardInterrupt:
        stopped = "interrupt"
    if best is None:
        raise KeyboardInterrupt if stopped == "interrupt" else refusal(problem, *last)
    with effort.stage("check"):
        notes = {"binding": _binding(best), "warnings": _warnings(best, setting.options)}
    return replace(best, notes=notes | ({"stopped": stopped} if stopped else {}))


def _iterations(setting: Setting, effort: Effort) -> Iterator[tuple[Solver, Sweep[Attempt]]]:
    """A sweep for each region: first the whole, then closer round the last funnel."""
    problem, nominal, options = setting.problem, setting.nominal, setting.options
    with effort.stage("estimate"):
        region = whole_region(problem, nominal, setting.t) if options.gamma is None else None
        guess = regulator_shape(problem, nominal, setting.t, setting.scale)
    nodes = Nodes(setting.t, guess, np.tile(setting.scale[problem.nx :], (len(guess), 1)))
    values, start = problem.lambda_w if problem.nw else (0.0,), None
    for left in reversed(range(options.iterations)):
        with effort.stage("estimate"):
            solver = Solver(_within(setting, region) if region else setting, nodes, effort)
        found = sweep(
            solver.attempt,
            values,
            nominal.duration,
            effort,
            start=start,
            shortfall=solver.shortfall,
        )
        funnel = found.best.funnel if found.best else None
        start = funnel.lambda_w if funnel else start
        if left and region and start is not None and effort.expired:
            found = replace(found, stopped=found.stopped or "time limit")
        yield solver, found
        if found.stopped or "unbounded" in found.statuses or region is None:
            return
        reach = HEADROOM * _extent(funnel, region) if funnel else RETREAT * region.reach
        if (reach >= np.maximum(region.below, region.above)).all():
            return
        region = region.narrowed(reach)


def _setting(problem: Problem, prepared: Prepared) -> Setting:
    """With the given γ, or else one of zero."""
    options, nominal = problem.method, prepared.nominal
    assert isinstance(options, Lipschitz)
    t = node_times(problem, nominal)
    centre = nominal.point(t, problem.nw)
    jacobians = problem.f.jacobian(t, centre)
    scale = natural_scales(problem, nominal, prepared.scales)
    spaces, bowls = node_constraints.expand(problem, t, centre, scale)
    return Setting(
        problem,
        options,
        nominal,
        t,
        scale,
        jacobians,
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
        node_constraints.HalfSpace(
            f"the sampled range of {problem.names[j]}", k, axes[j] / reach[k, i]
        )
        for k in range(len(setting.t))
        for i, j in enumerate(region.columns)
    ]
    return with_spaces(replace(setting, gamma=gamma), walls)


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


def _warnings(funnel: Funnel, options: Lipschitz) -> list[str]:
    """The paper's guarantee is only as good as its constants, so look for a leak at once."""
    if options.condition == "euler":
        return ["The Euler baseline meets the invariance condition at the nodes only."]
    remedy = "Raise method.gamma" if options.gamma else "Raise method.samples"
    if options.multiplier == "published":
        remedy += " and use the sound multiplier"
    return [
        f"γ is too small, and `funnel validate` will refuse this funnel. {leak} {remedy}, or use "
        "the certified method."
        for leak in check_boundary(funnel).findings
    ]
