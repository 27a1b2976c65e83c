"""The unknowns at the nodes, and the conditions and objectives that both methods share.

Conditions are written in the user's units. `Nodes` folds each node's scaling into the factors of
a term, and each condition whitens its own block, so the solver sees numbers of order one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funnel_cli.problem.types import Ellipsoid, Problem
from funnel_cli.solvers.program import Blocks, Solution, Term, Variable
from funnel_cli.support.arrays import Array, Indices, diagonals, interpolate, whitening


def repeated(matrix: Array, count: int) -> Array:
    return np.broadcast_to(matrix, (count, *matrix.shape[-2:]))


@dataclass(frozen=True, eq=False)
class Nodes:
    """Q_k = T_k Q̃_k T_kᵀ and Y_k = diag(input_scale_k) Ỹ_k T_kᵀ, where T_k T_kᵀ = guess_k."""

    t: Array  # (N+1,)
    guess: Array  # (N+1, nx, nx): roughly the Q that is expected
    input_scale: Array  # (N+1, nu): roughly the feedback's size
    stages: Indices | None = None  # (N+1,), if not one for each node
    slots: Indices | None = None  # (N+1,), if nodes share a Q and Y; they must share guesses too

    @cached_property
    def all(self) -> Indices:
        return np.arange(len(self.t))

    @cached_property
    def stage(self) -> Indices:
        return self.all if self.stages is None else self.stages

    @cached_property
    def slot(self) -> Indices:
        return self.all if self.slots is None else self.slots

    @cached_property
    def distinct(self) -> Indices:
        """The nodes that have a Q and Y of their own."""
        return np.arange(self.slot.max() + 1)

    @cached_property
    def root(self) -> Array:
        return np.linalg.cholesky(self.guess)

    @cached_property
    def whiten(self) -> Array:
        return whitening(self.guess)

    @cached_property
    def Q(self) -> Variable:
        nx = self.guess.shape[1]
        return Variable("Q", "symmetric", nx, nx, self.stage[self.distinct])

    @cached_property
    def Y(self) -> Variable:
        nx, nu = self.guess.shape[1], self.input_scale.shape[1]
        return Variable("Y", "full", nu, nx, self.stage[self.distinct])

    def q(self, k: Indices, left: Array, right: Array) -> Term:
        """left @ Q_k @ right, plus its transpose."""
        return Term(self.Q, self.slot[k], left @ self.root[k], self.root[k].mT @ right)

    def y(self, k: Indices, left: Array, right: Array) -> Term:
        """left @ Y_k @ right, plus its transpose."""
        return Term(
            self.Y, self.slot[k], left * self.input_scale[k, None, :], self.root[k].mT @ right
        )

    def blend(self, k: Indices, t: Array) -> list[tuple[Indices, Array]]:
        """The two nodes of interval k, each with its weight at time t, shaped (blocks, 1, 1)."""
        share = ((t - self.t[k]) / (self.t[k + 1] - self.t[k]))[:, None, None]
        return [(k, 1 - share), (k + 1, share)]

    def recover(self, solution: Solution) -> tuple[Array, Array]:
        """Q and Y in the user's units."""
        root, scale = self.root[self.distinct], self.input_scale[self.distinct, :, None]
        Q = root @ solution.values["Q"] @ root.mT
        Y = scale * solution.values.get("Y", np.zeros(self.Y.shape)) @ root.mT
        return ((Q + Q.mT) / 2)[self.slot], Y[self.slot]


def inside(name: str, nodes: Nodes, k: Indices, bound: Ellipsoid, slack: float = 0.0) -> Blocks:
    """Q_k[states, states] ⪯ (1 − slack) · bound."""
    W = whitening(bound.matrix) @ np.eye(nodes.Q.rows)[list(bound.states)]
    identity = repeated(np.eye(len(W)), len(k))
    return Blocks(name, (1 - slack) * identity, (nodes.q(k, -W / 2, W.T),))


def containing(name: str, nodes: Nodes, k: Indices, floor: Array) -> Blocks:
    """Q_k ⪰ floor, for one (nx, nx) matrix or one for each k."""
    W = nodes.whiten[k]
    return Blocks(name, -W @ floor @ W.mT, (nodes.q(k, W / 2, W.mT),))


def upper_bounds(problem: Problem, nodes: Nodes, slack: float = 0.0) -> list[Blocks]:
    """`funnel.max` and `funnel.exit`. Q is linear between nodes, so the nodes suffice."""
    wanted = [("funnel.max", nodes.all, problem.max), ("funnel.exit", nodes.all[-1:], problem.exit)]
    return [inside(name, nodes, k, bound, slack) for name, k, bound in wanted if bound]


def lower_bounds(problem: Problem, nodes: Nodes, slack: float = 0.0) -> list[Blocks]:
    """`funnel.min` and `funnel.entry`."""
    wanted = [
        ("funnel.min", nodes.all, problem.min),
        ("funnel.entry", nodes.all[:1], problem.entry),
    ]
    return [
        containing(name, nodes, k, (1 + slack) * bound.embedded(problem.nx))
        for name, k, bound in wanted
        if bound
    ]


def rate_limit(
    nodes: Nodes, rate: float, k: Indices, products: list[tuple[Array, Array]]
) -> Blocks:
    """[ρQ, AQ + BY; ⋆, ρQ] ⪰ 0, which keeps the poles of A + BK within |s| ≤ ρ.

    Each block is the mean over `products` of pairs ([A B] of shape (blocks, nx, nx+nu), the time
    in interval k at which Q and Y are taken). One pair is the condition at one instant; two
    crossed pairs are a middle Bernstein coefficient.
    """
    nx = nodes.Q.rows
    W = whitening(interpolate(nodes.t, nodes.guess, np.mean([t for _, t in products], axis=0)))
    top, bottom = np.concatenate([W, 0 * W], axis=1), np.concatenate([0 * W, W], axis=1)
    terms = []
    for end in range(2):
        shares = [nodes.blend(k, t)[end][1] / len(products) for _, t in products]
        weight = np.sum(shares, axis=0)
        slope = top @ np.sum([s * J for s, (J, _) in zip(shares, products, strict=True)], axis=0)
        terms += [
            nodes.q(k + end, weight * top / 2, top.mT),
            nodes.q(k + end, weight * bottom / 2 + slope[..., :nx] / rate, bottom.mT),
            nodes.y(k + end, slope[..., nx:] / rate, bottom.mT),
        ]
    return Blocks("funnel.max_rate", np.zeros((len(k), 2 * nx, 2 * nx)), tuple(terms))


def _trace_weights(problem: Problem, t: Array, scale: Array) -> Array:
    """(N+1, nx) weights that make a linear objective Σ weight_kj · (Q_k)_jj.

    The two sizes count each squared half-width in units of the entry's, so that they do not
    depend on the user's units; `scale` stands in for the states that the entry leaves out.
    """
    at_node = np.zeros(len(t))
    if problem.objective == "trace":
        at_node[0], at_node[-1] = -1, 1
        return np.outer(at_node, np.ones(problem.nx))
    if problem.objective == "exit_size":
        at_node[-1] = 1
    else:
        at_node = np.convolve(np.diff(t), [0.5, 0.5]) / (t[-1] - t[0])
    unit = scale**2
    if problem.entry:
        unit[list(problem.entry.states)] = diagonals(problem.entry.matrix)
    return np.outer(at_node, 1 / unit)


def cost_of(problem: Problem, t: Array, Q: Array, scale: Array) -> float:
    """The objective in the user's units; `scale` is the states' natural half-widths."""
    if problem.objective == "entry_volume":
        return -float(np.linalg.slogdet(Q[0])[1])
    return float(np.sum(_trace_weights(problem, t, scale) * diagonals(Q)))


def cost_unit(problem: Problem, t: Array, Q: Array, scale: Array) -> float:
    """What the cost changes by when log Q changes by one in every direction."""
    if problem.objective == "entry_volume":
        return float(problem.nx)
    return float(np.sum(np.abs(_trace_weights(problem, t, scale)) * diagonals(Q)))


def objective(
    problem: Problem, nodes: Nodes, scale: Array
) -> tuple[dict[str, Array], Blocks | None]:
    """A program's `cost` and `log_det`: `cost_of` up to a constant and a positive factor."""
    if problem.objective == "entry_volume":
        return {}, containing("entry volume", nodes, nodes.all[:1], np.zeros((problem.nx,) * 2))
    weight = _trace_weights(problem, nodes.t, scale)
    factor = problem.nx / cost_unit(problem, nodes.t, nodes.guess, scale)
    return {"Q": factor * (nodes.root.mT * weight[:, None, :]) @ nodes.root}, None
