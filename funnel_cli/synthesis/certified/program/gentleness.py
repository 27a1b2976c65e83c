"""A price on fast poles, for problems that say nothing of the controller's speed.

The feedback's fastest pole is about the least ρ with B R Bᵀ ⪯ ρ²Q. What a limit on ρ costs the
funnel typically falls as 1/ρ, so at a price of p for each factor e of ρ the funnel gives up p.
Nothing here is proved, and the checker never sees it.
"""

from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.solvers.program import Blocks, Solution, Variable
from funnel_cli.support.arrays import Array, spectral_radius, whitening
from funnel_cli.synthesis.certified.iterate import Gentleness, Iterate
from funnel_cli.synthesis.certified.program.unknowns import Unknowns, entries, family
from funnel_cli.synthesis.certified.setting import Setting
from funnel_cli.synthesis.conditions import repeated

PRICE = 0.014  # as a share of Q in every direction: 0.7% of a semi-axis
LEAST_MOVE = 0.5  # of ρ in one program
OVERSHOOT = 2.0  # a price linear in ρ² moves log ρ only a third of the way to its best value


def _at_nodes(setting: Setting) -> Array:
    """(N+1, nx, nx+nu+nw): Ĵ."""
    return np.concatenate([setting.fit[setting.grid.first_piece, 0], setting.fit[-1:, 1]])


def _inputs_at_nodes(setting: Setting) -> Array:
    problem = setting.grid.problem
    return _at_nodes(setting)[..., problem.nx : problem.nx + problem.nu]


def speed(setting: Setting, at: Iterate) -> float:
    """The largest ‖BK‖ at a node, in the funnel's own norm."""
    W = whitening(at.Q)
    return float(np.linalg.norm(W @ _inputs_at_nodes(setting) @ at.Y @ W.mT, 2, (1, 2)).max())


def by_default(setting: Setting) -> Gentleness | None:
    """Poles cost nothing while they are no faster than the plant, or the horizon, needs."""
    grid, problem = setting.grid, setting.grid.problem
    if problem.controller or problem.max_rate or not problem.nu:
        return None
    open_loop = np.median(spectral_radius(_at_nodes(setting)[..., : problem.nx]))
    free = float(open_loop + 3 / grid.nominal.duration)
    return Gentleness(np.clip(speed(setting, setting.at), free, 30 * free), free, PRICE)


@dataclass(frozen=True, eq=False)
class Gentle:
    """B R Bᵀ ⪯ ρ²(Q + s Q₀) at each node, with Q₀ the present Q. The largest s pays."""

    u: Unknowns
    wish: Gentleness

    @property
    def excess(self) -> Variable:
        """s, which rises from node to node so that the last is the largest."""
        return Variable("excess", "diagonal", 1, 1, self.u.nodes.stage)

    def families(self) -> list[Blocks]:
        nodes, s, one = self.u.nodes, self.excess, np.ones((1, 1))
        k, W = nodes.all, nodes.whiten
        B = W @ _inputs_at_nodes(self.u.setting) / self.wish.pole
        eye = repeated(np.eye(W.shape[1]), len(k))
        terms = [nodes.q(k, W / 2, W.mT), self.u.feedback(k, -B / 2, B), entries(s, k, {0: eye})]
        rises = [entries(s, k[1:], {0: one}), entries(s, k[:-1], {0: -one})]
        least = max(LEAST_MOVE, self.wish.free / self.wish.pole) ** 2 - 1
        return [
            family("gentle", 0 * eye, terms),
            family("excess rises", np.zeros((len(k) - 1, 1, 1)), rises),
            family("least excess", -least * one[None], [entries(s, k[:1], {0: one})]),
        ]

    def cost(self) -> Array:
        cost = np.zeros(self.excess.shape)
        cost[-1] = self.wish.price * self.u.nodes.Q.rows / 2
        return cost

    def after(self, solution: Solution, new: Iterate) -> Gentleness:
        reached = max(speed(self.u.setting, new), self.wish.free)
        asked = np.sqrt(1 + solution.values[self.excess.name][-1, 0])
        pole = self.wish.pole * asked * np.clip(asked, 0.7, 2) ** (OVERSHOOT - 1)
        pole = np.clip(pole, max(reached / 3, self.wish.free), 3 * reached)
        return replace(self.wish, pole=float(pole), reached=reached)
