"""The whole semidefinite program for one value of λ_w."""

from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.problem.types import Lipschitz, Problem
from funnel_cli.sampling.certificate import Constants
from funnel_cli.sampling.selectors import HOLD_ERRORS
from funnel_cli.solvers.program import Blocks, Combination, Program, Variable
from funnel_cli.support.arrays import Array
from funnel_cli.synthesis import conditions
from funnel_cli.synthesis.conditions import Nodes
from funnel_cli.synthesis.lipschitz import node_constraints
from funnel_cli.synthesis.lipschitz.invariance import Invariance
from funnel_cli.trajectory.nominal import Nominal

LEAST_DECAY = 1e-4  # over the horizon; it also leaves the check room for rounding


@dataclass(frozen=True, eq=False)
class Setting:
    """All that does not depend on λ_w or on the scaling."""

    problem: Problem
    options: Lipschitz
    nominal: Nominal
    t: Array
    scale: Array  # (nx + nu,) natural half-widths
    jacobians: Array  # (N+1, nx, nz)
    gamma: Array
    beta: Array
    residual: Array
    spaces: list[node_constraints.HalfSpace]
    bowls: list[node_constraints.Bowl]


@dataclass(frozen=True, eq=False)
class Formulation:
    program: Program
    invariance: Invariance
    places: dict[str, list[tuple[str, int]]]  # by family of limits: each block's label and node


def formulate(
    setting: Setting,
    nodes: Nodes,
    lambda_w: float,
    strictness: float = 0.0,
    share: Variable | None = None,
) -> Formulation:
    problem, constants = setting.problem, _constants(setting, nodes)
    channels = constants.channels(problem)
    invariance = Invariance(
        nodes, setting.jacobians, constants, channels, lambda_w, strictness, share
    )
    variables, blocks = invariance.conditions(setting.options.condition)
    floor = strictness * nodes.guess
    blocks.append(conditions.containing("Q", nodes, nodes.all, floor))
    places = {}
    for family, where, extra in _limits(setting, nodes):
        blocks.append(family)
        places[family.name] = where
        variables += extra
    cost, log_det = conditions.objective(problem, nodes, setting.scale[: problem.nx])
    program = Program((nodes.Q, nodes.Y, *variables), tuple(blocks), cost, log_det)
    return Formulation(program, invariance, places)


def largest_share(setting: Setting, nodes: Nodes, lambda_w: float) -> Formulation:
    """Minimises −s, where s ≤ 2 is a share of the disturbance that some funnel holds."""
    k = nodes.all[:-1]
    # One copy for each interval keeps the chain structure: 0 ≤ s_0 ≤ s_1 ≤ … ≤ 2.
    share = Variable("share", "diagonal", 1, 1, k)
    formulation = formulate(setting, nodes, lambda_w, share=share)
    one = np.ones((len(k), 1, 1, 1))
    before = Combination(share, np.maximum(k - 1, 0), -np.sign(k)[:, None, None, None] * one)
    order = (
        Blocks("shares rise", 0 * one[:, 0], (Combination(share, k, one), before)),
        Blocks("shares end", 2 * one[:, 0], (Combination(share, k, -one),)),
    )
    variables, blocks = formulation.program.variables, formulation.program.constraints
    program = Program((*variables, share), blocks + order, {"share": -np.eye(len(k), 1)})
    return replace(formulation, program=program)


def any_size(setting: Setting, nodes: Nodes, lambda_w: float) -> Program:
    """Invariance with no limits and no residual, which is feasible if any funnel exists.

    If γ and β leave only Q = 0, the full program is infeasible by a hair and solvers stall on it.
    This one allows any funnel to be scaled up until Q ⪰ guess, and so is plainly infeasible.
    """
    constants = _constants(replace(setting, residual=0 * setting.residual), nodes)
    channels = constants.channels(setting.problem)
    invariance = Invariance(nodes, setting.jacobians, constants, channels, lambda_w, 0.0)
    variables, blocks = invariance.conditions(setting.options.condition)
    blocks.append(conditions.containing("Q", nodes, nodes.all, nodes.guess))
    return Program((nodes.Q, nodes.Y, *variables), tuple(blocks))


def _constants(setting: Setting, nodes: Nodes) -> Constants:
    """With the ε that makes ε + pᵀDp least on a funnel like the guess."""
    seen = np.maximum(*(np.sum(W**2, axis=1) for W in (nodes.whiten[:-1], nodes.whiten[1:])))
    wanted = np.sqrt(setting.problem.nx * np.max(seen * setting.residual**2, axis=1))
    decay = np.clip(wanted, LEAST_DECAY / setting.nominal.duration, 1 / np.diff(nodes.t))
    multipliers = np.ones((len(nodes.t), len(HOLD_ERRORS) + 1))
    return Constants(setting.gamma, setting.beta, setting.residual, decay, multipliers)


Limit = tuple[Blocks, list[tuple[str, int]], list[Variable]]


def _limits(setting: Setting, nodes: Nodes) -> list[Limit]:
    problem, last = setting.problem, len(nodes.t) - 1
    found: list[Limit] = []
    for family in conditions.upper_bounds(problem, nodes) + conditions.lower_bounds(problem, nodes):
        found.append((family, [(family.name, int(k)) for k in family.terms[0].index], []))

    spaces = node_constraints.tightest(setting.spaces, setting.scale)
    for build, has_input in (
        (node_constraints.state_limits, False),
        (node_constraints.input_limits, True),
    ):
        if chosen := [s for s in spaces if s.normal[problem.nx :].any() == has_input]:
            found.append((build(nodes, chosen), [(s.label, s.node) for s in chosen], []))
    for i, bowl in enumerate(setting.bowls):
        tau, family = node_constraints.bowl_limit(nodes, bowl, f"curved limit {i}")
        found.append((family, [(bowl.label, k) for k in range(last + 1)], [tau]))

    if problem.max_rate is not None:
        # Every node, and the middle Bernstein coefficient of every interval.
        early, late = np.arange(2 * last + 1) // 2, (np.arange(2 * last + 1) + 1) // 2
        J = setting.jacobians[:, :, : problem.nx + problem.nu]
        products = [(J[early], nodes.t[late]), (J[late], nodes.t[early])]
        family = conditions.rate_limit(
            nodes, problem.max_rate, np.minimum(early, last - 1), products
        )
        found.append((family, [(family.name, int(k)) for k in early], []))
    return found


def with_spaces(setting: Setting, spaces: list[node_constraints.HalfSpace]) -> Setting:
    return replace(setting, spaces=setting.spaces + spaces)
