"""One program of the certified method, and what its solution says.

minimise    the problem's objective, or with `free_share` −share
over        Q, Y, R at the nodes; D, M, θ on the pieces; and where they are free, s and the rates
subject to  invariance, the region, every limit, and the ellipsoid conditions
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from funnel_cli.solvers.program import Blocks, Program, Solution, Variable
from funnel_cli.support.arrays import Array, diagonal_matrices, diagonals
from funnel_cli.synthesis import conditions
from funnel_cli.synthesis.certified.iterate import (
    GROUPS,
    RATE_REACH,
    REGION_REACH,
    RESIDUAL,
    Iterate,
)
from funnel_cli.synthesis.certified.program import containment, half_spaces, invariance, poles
from funnel_cli.synthesis.certified.program.covers import Covers, Mixed
from funnel_cli.synthesis.certified.program.digital import Digital
from funnel_cli.synthesis.certified.program.gentleness import Gentle
from funnel_cli.synthesis.certified.program.half_spaces import Labelled
from funnel_cli.synthesis.certified.program.multipliers import flow_multipliers, rate_multipliers
from funnel_cli.synthesis.certified.program.unknowns import Unknowns, entries, family
from funnel_cli.synthesis.certified.setting import SLACK
from funnel_cli.verify.certificate import Certificate
from funnel_cli.verify.digital.allowances import seen

# The weight of costs that only break ties: least feedback, and no drift where nothing bounds Q.
TIE_BREAK = 2e-3
AMPLE_SHARE = 1.1  # aiming past the demands gives the next program an interior
MOST_SHARE_GROWTH = 30.0


def _value(solution: Solution, variable: Variable) -> Array:
    """A variable that the program had no use for keeps its expected value of one."""
    return solution.values.get(variable.name, np.ones(variable.shape))


@dataclass(frozen=True, eq=False)
class Formulation:
    u: Unknowns

    @cached_property
    def digital(self) -> Digital | None:
        hardware = self.u.setting.hardware
        return Digital(self.u, hardware) if hardware else None

    @cached_property
    def mixed(self) -> Mixed | None:
        problem = self.u.setting.grid.problem
        return Mixed(self.digital) if self.digital and len(seen(problem)) else None

    @property
    def greed(self) -> float:
        """The weight of the share, which is 1 unless it has the objective beside it."""
        return self.u.greed if self.u.free_share and np.isfinite(self.u.greed) else 1.0

    @cached_property
    def gentle(self) -> Gentle | None:
        wish = self.u.setting.at.gentleness
        return Gentle(self.u, wish) if wish else None

    @cached_property
    def labelled(self) -> list[Labelled]:
        u, grid = self.u, self.u.setting.grid
        demands = conditions.lower_bounds(grid.problem, u.nodes, SLACK)
        ellipsoids = conditions.upper_bounds(grid.problem, u.nodes, SLACK)
        ellipsoids += [self._at_share(blocks) for blocks in demands]
        timed = [(blocks, grid.t[blocks.terms[0].index]) for blocks in ellipsoids]
        if grid.problem.max_rate is not None:
            timed.append((poles.pole_limit(u), np.repeat(grid.middle, 3)))
        return [
            *[Labelled(blocks, [blocks.name] * len(t), t) for blocks, t in timed],
            *half_spaces.limits(u, Covers(u, self.digital, self.mixed)),
        ]

    def _at_share(self, demand: Blocks) -> Blocks:
        floor = demand.constant * self.u.setting.at.share**2
        margin = -SLACK * np.eye(floor.shape[-1])
        if not self.u.share.rows:
            return replace(demand, constant=floor + margin)
        term = entries(self.u.share, demand.terms[0].index, {1: floor})
        return Blocks(demand.name, 0 * floor + margin, (*demand.terms, term))

    def _share_chain(self) -> list[Blocks]:
        """The share falls from node to node, so the last is the least; each has its square."""
        share, k = self.u.share, self.u.nodes.all
        if not share.rows:
            return []
        one, swap = np.ones((1, 1)), np.array([[0.0, 1.0], [1.0, 0.0]])
        most = min(AMPLE_SHARE / self.u.setting.at.share, MOST_SHARE_GROWTH)
        falls = [entries(share, k[:-1], {0: one}), entries(share, k[1:], {0: -one})]
        square = entries(share, k, {0: swap, 1: np.diag([0.0, 1.0])})
        return [
            family("share falls", np.zeros((len(k) - 1, 1, 1)), falls),
            family("share", conditions.repeated(np.diag([1.0, 0.0]), len(k)), [square]),
            family("enough", np.ones((len(k), 1, 1)), [entries(share, k, {1: -one / most**2})]),
        ]

    def _objective(self) -> tuple[dict[str, Array], Blocks | None]:
        u, problem, scale = self.u, self.u.setting.grid.problem, self.u.setting.scale
        nodes, nx = u.nodes, problem.nx
        sized = not u.free_share or self.greed > 1
        cost, log_det = conditions.objective(problem, nodes, scale[:nx]) if sized else ({}, None)
        weight = TIE_BREAK / len(nodes.t)
        # Where a half-width has outgrown its natural scale, it pays in proportion to its size.
        excess = weight / (diagonals(nodes.guess) + (30 * scale[:nx]) ** 2)
        cost["Q"] = cost.get("Q", 0) + nodes.root.mT @ diagonal_matrices(excess) @ nodes.root
        # Likewise the feedback, once it is large for a funnel of this size.
        paid = nodes.input_scale**2 / (nodes.input_scale**2 + u.setting.ample_feedback**2)
        if problem.nu:
            cost["R"] = diagonal_matrices(weight * paid)[nodes.distinct]
        by_slot = np.zeros(nodes.Q.shape)
        np.add.at(by_slot, nodes.slot, cost["Q"])
        cost["Q"] = by_slot
        if self.digital:
            cost |= self.digital.costs(weight / 1e3)
        if u.share.rows:
            cost["share"] = np.zeros(u.share.shape)
            cost["share"][-1, 0] = -2.0 * nx * self.greed
        if self.gentle:
            cost[self.gentle.excess.name] = self.gentle.cost() * self.greed
        return cost, log_det

    @cached_property
    def program(self) -> Program:
        u = self.u
        digital, cover = self.digital, containment.input_covering(u)
        families = [
            *invariance.invariance(u, digital),
            *invariance.moving_rates(u),
            *poles.pole_slopes(u),
            *([digital.covering(cover), *digital.families()] if digital else [cover]),
            *(self.mixed.families() if self.mixed else ()),
            *containment.growth_limit(u),
            *containment.inside_region(u, digital),
            *containment.inside_hull(u),
            *[limit.blocks for limit in self.labelled],
            *self._share_chain(),
            *containment.caps(u),
            *(self.gentle.families() if self.gentle else ()),
        ]
        # Variables are told apart by name, and each is declared once.
        variables: dict[str, Variable] = {}
        for blocks in families:
            for term in blocks.terms:
                variables.setdefault(term.variable.name, term.variable)
        return Program(tuple(variables.values()), tuple(families), *self._objective())

    def iterate(self, solution: Solution) -> Iterate:
        """The point of the search at this solution."""
        u, at = self.u, self.u.setting.at
        Q, Y = u.nodes.recover(solution)
        R = (
            _value(solution, u.R)[u.nodes.slot]
            * u.nodes.input_scale[:, :, None]
            * u.nodes.input_scale[:, None, :]
        )
        multipliers = flow_multipliers(u)
        M = _value(solution, multipliers.M) * multipliers.M_scale
        growth = float(solution.values["share"][-1, 0]) if u.free_share else 1.0
        share = at.share * max(growth, SLACK)
        new = replace(at, cover=np.block([[Q, Y.mT], [Y, (R + R.mT) / 2]]), M=M, share=share)
        # A region wider than the funnel only loosens Γ, but a little room steadies the next step.
        widths = new.widths[:, at.grid.structure.bounded]
        asked = at.region.value * np.sqrt(
            solution.values["s"][:, : widths.shape[1]] if u.s.rows else 1
        )
        region = np.minimum(asked, np.maximum(1.05 * widths, at.region.value / 5))
        if u.free_share and share >= 1:
            region = asked  # this funnel had no reason to be large, and the next one will
        new = replace(new, region=at.region.moved_to(region, REGION_REACH))
        if u.s.rows:
            new = replace(new, promised=u.setting.expected_gamma(solution.values["s"]))
        if u.free_rates:
            rates = at.rates.value.copy()
            rates[:, u.free_rates] *= solution.values["rates"][:, ::2]
            new = replace(new, rates=at.rates.moved_to(rates, RATE_REACH))
        if self.gentle:
            new = replace(new, gentleness=self.gentle.after(solution, new))
        if self.digital:
            new = self.digital.hardware.after(new, self.digital.stale.value(solution))
        nx = at.grid.problem.nx
        dual = solution.duals["invariance"][:, :nx, :nx].reshape(-1, 3, nx, nx).sum(axis=1)
        return replace(new, pressure=at.whiten.mT @ dual @ at.whiten, pace=u.setting.model.pace)

    def certificate(self, solution: Solution, at: Iterate) -> Certificate:
        """For an exact program's solution, and the point `at` that `iterate` made of it."""
        u, setting, grid = self.u, self.u.setting, self.u.setting.grid
        nx = grid.problem.nx
        flow, rate = flow_multipliers(u), rate_multipliers(u)
        limited = np.s_[:, : None if grid.problem.max_rate else 0]

        groups = setting.at.rates.value[:, GROUPS:]
        several = np.s_[:, : None if groups.shape[1] > 1 else 0]
        allowances = self.digital.allowances(solution) if self.digital else None
        if allowances and self.mixed:
            allowances = replace(allowances, **self.mixed.allowances(solution))
        return Certificate(
            pieces=grid.pieces,
            spans=np.array(float(grid.spans)),
            slices=np.array(float(grid.slices)),
            region=setting.at.region.value,
            slope=setting.model.slope,
            frame=setting.model.frame,
            D=_value(solution, flow.D) * flow.D_scale,
            M=_value(solution, flow.M) * flow.M_scale,
            lambda_w=groups.sum(axis=1),
            epsilon=setting.at.rates.value[:, [RESIDUAL]] * setting.residual_shares,
            decay=np.array(setting.decay),
            R=at.cover[:, nx:, nx:],
            **half_spaces.separators(u, solution),
            rate_D=(_value(solution, rate.D) * rate.D_scale)[limited],
            rate_M=(_value(solution, rate.M) * rate.M_scale)[limited],
            group_share=groups[several] / groups.sum(axis=1, keepdims=True),
            digital=allowances,
            combinations=grid.structure.lifting.floats(nx + grid.problem.nu),
            sectors=setting.model.sectors if grid.linear.sharp else None,
        )
