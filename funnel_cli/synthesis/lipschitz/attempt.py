"""From one value of λ_w to a checked funnel: solve, recheck, and rescale or cut if need be."""

from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.solvers import solve
from funnel_cli.solvers.program import Program, Solution
from funnel_cli.support.arrays import Array, diagonals
from funnel_cli.support.effort import Effort
from funnel_cli.synthesis.conditions import Nodes, cost_of
from funnel_cli.synthesis.lipschitz import node_constraints
from funnel_cli.synthesis.lipschitz.formulation import (
    Formulation,
    Setting,
    any_size,
    formulate,
    largest_share,
    with_spaces,
)
from funnel_cli.validation.dlmi import largest_eigenvalue
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.margins import margins, shape_margins
from funnel_cli.validation.times import probe_times
from funnel_cli.validation.wellformed import check_data

MOST_RESCALINGS = 4
MOST_CUTTING_ROUNDS = 12
STRICTNESS = 1e-6  # of a rescaled program; it grows tenfold with each further rescaling
THINNEST = 1e-4  # of a rescaling, in squared width relative to the widest direction
UNBOUNDED = 1e14  # a Q that is this many times the first guess has no bound
TOLERANCE = 2e-6


@dataclass(frozen=True, eq=False)
class Attempt:
    status: str
    funnel: Funnel | None = None

    @property
    def cost(self) -> float:
        return self.funnel.cost if self.funnel else np.nan


class Solver:
    """Solves for one λ_w after another, keeping the scaling and the cuts that proved necessary."""

    def __init__(self, setting: Setting, first: Nodes, effort: Effort) -> None:
        self.setting, self.first, self.effort = setting, first, effort
        self.nodes = first
        self.deadline: float | None = None  # none until there is a funnel to fall back on
        # By λ_w, where there is no funnel: the share of the disturbance that could be held, and
        # the limits to blame with their times.
        self.shares: dict[float, float] = {}
        self.culprits: dict[float, tuple[tuple[str, float], ...]] = {}

    def attempt(self, lambda_w: float) -> Attempt:
        found = self._refine(lambda_w)
        if found.funnel:
            self.deadline = self.effort.deadline
        # Solvers often stall on a program that is barely infeasible, but seldom on these two.
        stalled = found.status in ("failed", "limit")
        if stalled and (self.is_hopeless(lambda_w) or self._holds_less(lambda_w)):
            return Attempt("infeasible")
        return found

    def is_hopeless(self, lambda_w: float) -> bool:
        """Whether γ and β leave no funnel of any size, whatever the limits."""
        return self._solve(any_size(self.setting, self.first, lambda_w)).status == "infeasible"

    def _holds_less(self, lambda_w: float) -> bool:
        self.shortfall(lambda_w)
        return self.shares.get(lambda_w, 1) < 1 - 1e-3

    def shortfall(self, lambda_w: float) -> float:
        """Minus the largest share of the disturbance that a funnel can hold; ∞ if unknown."""
        if lambda_w not in self.shares:
            formulation = largest_share(self.setting, self.first, lambda_w)
            solution = self._solve(formulation.program)
            if solution.status == "infeasible" or (
                solution.status == "optimal" and not _has_collapsed(solution)
            ):
                self.shares[lambda_w] = -solution.cost if solution.solved else -np.inf
                self.culprits[lambda_w] = _culprits(formulation, solution)
        return -self.shares.get(lambda_w, -np.inf)

    def _refine(self, lambda_w: float) -> Attempt:
        nodes, rescalings, rounds, fallback = self.nodes, 0, 0, None
        while rescalings <= MOST_RESCALINGS and rounds <= MOST_CUTTING_ROUNDS:
            strictness = 0 if nodes is self.first else STRICTNESS * 10 ** max(rescalings - 2, 0)
            formulation = formulate(self.setting, nodes, lambda_w, strictness)
            solution = self._solve(formulation.program)
            if not solution.solved:
                doubtful = solution.status == "infeasible" and rescalings
                return fallback or Attempt("failed" if doubtful else solution.status)
            funnel = self._funnel(formulation, solution)
            if (diagonals(funnel.Q[0]) > UNBOUNDED * diagonals(self.first.guess[0])).any():
                return Attempt("unbounded")
            if _is_invariant(funnel, self.setting.options.condition):
                if cuts := node_constraints.cuts(funnel.problem, Loop.at(funnel, funnel.t)):
                    self.setting, rounds = with_spaces(self.setting, cuts), rounds + 1
                    continue
                if _keeps_limits(funnel):
                    fallback = Attempt(solution.status, funnel)
                    if _is_well_scaled(solution) and (rescalings or solution.status == "optimal"):
                        self.nodes = nodes
                        return fallback
            nodes, rescalings = self._rescaled(funnel), rescalings + 1
        return fallback or Attempt("failed")

    def _solve(self, program: Program) -> Solution:
        with self.effort.stage("solve"):
            return solve(program, self.setting.problem.solver, deadline=self.deadline)

    def _funnel(self, formulation: Formulation, solution: Solution) -> Funnel:
        setting, invariance = self.setting, formulation.invariance
        problem, (Q, Y) = setting.problem, invariance.nodes.recover(solution)
        constants = replace(invariance.constants, multipliers=invariance.recover(solution))
        return Funnel(
            problem,
            setting.nominal,
            setting.t,
            Q,
            Y,
            guarantee="none" if setting.options.condition == "euler" else "sampled",
            method=setting.options.name,
            cost=cost_of(problem, setting.t, Q, setting.scale[: problem.nx]),
            lambda_w=invariance.lambda_w,
            solver=solution.solver,
            certificate=constants.certificate(),
        )

    def _rescaled(self, funnel: Funnel) -> Nodes:
        """Nodes that expect this funnel, fattened where it is flat."""
        first = self.first
        values, vectors = np.linalg.eigh(first.whiten @ funnel.Q @ first.whiten.mT)
        widest = np.abs(values).max(axis=1, keepdims=True)
        values = np.maximum(values, THINNEST * np.maximum(widest, THINNEST * widest.max()))
        root = first.root @ vectors * np.sqrt(values)[:, None]
        feedback = np.linalg.norm(funnel.Y @ np.linalg.inv(root).mT, axis=2)
        least = 1e-2 * first.input_scale * np.sqrt(np.minimum(values[:, -1:], 1))
        return Nodes(first.t, root @ root.mT, np.maximum(feedback, least))


def _is_invariant(funnel: Funnel, condition: str) -> bool:
    """Rechecks the DLMI relative to the funnel's own width, which may magnify a residual."""
    if check_data(funnel).findings:
        return False
    values = largest_eigenvalue(funnel, funnel.t if condition == "euler" else probe_times(funnel))
    return values is not None and bool(values.max() <= 10 * TOLERANCE)


def _keeps_limits(funnel: Funnel) -> bool:
    found = margins(funnel, funnel.t) + shape_margins(funnel, funnel.t)
    return all((margin.value >= -TOLERANCE * margin.scale).all() for margin in found)


def _is_well_scaled(solution: Solution) -> bool:
    """Whether the solver's tolerances meant what they should, so that the optimum is accurate."""
    sizes: Array = np.linalg.eigvalsh(solution.values["Q"][[0, -1]])[:, -1]
    return bool(1e-3 < sizes.max() < 1e4)


def _has_collapsed(solution: Solution) -> bool:
    """Whether Q is so small throughout that the solver's tolerance passes for a solution."""
    return bool(np.median(np.linalg.eigvalsh(solution.values["Q"])[:, -1]) < 1e-5)


def _culprits(formulation: Formulation, solution: Solution) -> tuple[tuple[str, float], ...]:
    """The limits that weigh most in the dual solution, each at its worst time."""
    weights: list[tuple[float, tuple[str, int]]] = []
    for family in formulation.program.constraints:
        if family.name in formulation.places and family.name in solution.duals:
            weight = np.abs(np.sum(family.constant * solution.duals[family.name], axis=(1, 2)))
            weights += zip(weight, formulation.places[family.name], strict=True)
    weights.sort(reverse=True)
    worst: dict[str, float] = {}
    for weight, (label, node) in weights:
        if weight > 0.05 * weights[0][0]:
            worst.setdefault(label, float(formulation.invariance.nodes.t[node]))
    return tuple(worst.items())[:3]
