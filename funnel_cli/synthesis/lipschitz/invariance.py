"""The paper's DLMI as finitely many LMIs.

A congruence removes the paper's p block exactly. On interval k, with [L G] the rows of
[Q 0; Y 0; 0 I] that the channels select, that leaves

          ⎡ AQ + BY + (AQ + BY)ᵀ − Q̇ + (λ_w + ε)Q + D + E N₂ Eᵀ   F        Lᵀ  ⎤
    H = − ⎢ Fᵀ                                                   −λ_w I   Gᵀ  ⎥ ⪰ 0,
          ⎣ L                                                    G        −N₁ ⎦

where ε and D pay for the nominal's residual. H is quadratic in time, with Bernstein coefficients
H₀, H₁ and H₂. `vertex` asks each to be ⪰ 0. `copositive` asks [H₀, H₁ − X; H₁ − X, H₂] ⪰ 0 with
X ⪰ 0; the paper's other two X can be zero. `euler` asks for H₀ alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from funnel_cli.sampling.certificate import Constants
from funnel_cli.sampling.selectors import Channel
from funnel_cli.solvers.program import Blocks, Combination, Solution, Term, Variable
from funnel_cli.support.arrays import Array, Indices, diagonal_matrices, whitening
from funnel_cli.synthesis.conditions import Nodes, repeated


@dataclass(frozen=True, eq=False)
class Invariance:
    nodes: Nodes
    jacobians: Array  # (N+1, nx, nz): [A B F] at the nodes
    constants: Constants
    channels: list[Channel]
    lambda_w: float
    strictness: float  # the scaled blocks are at least this times the identity
    share: Variable | None = None  # if given, the disturbance is multiplied by this unknown

    def conditions(self, condition: str) -> tuple[list[Variable], list[Blocks]]:
        """The unknowns besides Q, Y and the share, and the LMIs."""
        variables = [self.multipliers] if self.channels else []
        k = self.nodes.all[:-1]
        if condition == "copositive":
            X, blocks = self._copositive(k)
            return [*variables, X], blocks
        if condition == "vertex":
            k, position = np.repeat(k, 3), np.tile([0, 0.5, 1], len(k))
        else:
            # Forward differences say nothing of the last gain, so that node looks backwards.
            k, position = np.r_[k, k[-1]], np.r_[np.zeros(len(k)), 1]
        S = self._scaling(k, position)
        return variables, [self._strict(_placed(self._coefficient(k, position), S))]

    def recover(self, solution: Solution) -> Array:
        """The multipliers in the layout of `Constants`, with one where there is no channel."""
        multipliers = np.ones_like(self.constants.multipliers)
        if self.channels:
            slots = [channel.slot for channel in self.channels]
            multipliers[:, slots] = self._balance * solution.values["multipliers"]
        return multipliers

    @cached_property
    def multipliers(self) -> Variable:
        count = len(self.channels)
        return Variable("multipliers", "diagonal", count, count, self.nodes.all)

    @cached_property
    def _sizes(self) -> tuple[int, int, int]:
        nx, nu = self.nodes.Q.rows, self.nodes.Y.rows
        return nx, nu, self.jacobians.shape[2] - nx - nu

    @cached_property
    def _owners(self) -> Indices:
        """For each row of H, the channel whose N₁ it belongs to, or −1."""
        nx, _, nw = self._sizes
        counts = [nx + nw, *(len(channel.selector.columns) for channel in self.channels)]
        return np.repeat(np.arange(-1, len(self.channels)), counts)

    @cached_property
    def _balance(self) -> Array:
        """(N+1, channels): the multipliers at which E N₂ Eᵀ and LᵀN₁⁻¹L are of one size."""
        nodes, nw = self.nodes, self._sizes[2]
        widths = np.hstack(
            [np.linalg.norm(nodes.root, axis=2), nodes.input_scale, np.ones((len(nodes.t), nw))]
        )
        balance = np.empty((len(nodes.t), len(self.channels)))
        for i, channel in enumerate(self.channels):
            bound = np.pad(channel.bound, ((1, 1), (0, 0)))
            bound = np.maximum(bound[:-1], bound[1:])[:, None]
            effect = np.linalg.norm(nodes.whiten[:, :, channel.selector.rows] * bound, axis=(1, 2))
            cause = np.linalg.norm(widths[:, channel.selector.columns], axis=1)
            balance[:, i] = cause / effect / np.sqrt(channel.share)
        return balance

    def _scaling(self, k: Indices, position: Array) -> Array:
        """S for which S H Sᵀ is of order one, at `position` (0 to 1) in interval k."""
        nx = self._sizes[0]
        later = position[:, None]
        balance = (1 - later) * self._balance[k] + later * self._balance[k + 1]
        balance = balance * [channel.share for channel in self.channels]
        size = np.hstack([np.full((len(k), 1), self.lambda_w or 1), balance])[:, self._owners + 1]
        S = diagonal_matrices(size**-0.5)
        guess, later = self.nodes.guess, later[..., None]
        span = np.diff(self.nodes.t)[k, None, None]
        time = span / (1 + span * self.lambda_w)
        S[:, :nx, :nx] = np.sqrt(time) * whitening((1 - later) * guess[k] + later * guess[k + 1])
        return S

    def _coefficient(self, k: Indices, position: Array) -> Blocks:
        """H₀, H₁ or H₂ of each interval k, for the positions 0, ½ and 1."""
        nx, nu, nw = self._sizes
        size, nodes = len(self._owners), self.nodes
        top = np.eye(size, nx)
        picks = np.zeros((size, nx + nu + nw))
        columns = [j for channel in self.channels for j in channel.selector.columns]
        picks[np.arange(nx + nw, size), columns] = 1
        decay = (self.lambda_w + self.constants.decay[k])[:, None, None]
        span = np.diff(nodes.t)[k, None, None]

        terms: list[Term | Combination] = []
        disturbed = np.zeros((len(k), size, size))
        for end, weight in enumerate([1 - position[:, None, None], position[:, None, None]]):
            # In H₁ each node's unknowns meet the other node's system matrices.
            factor = top @ self.jacobians[k + np.where(position == 0.5, 1 - end, end)] + picks
            growth = (2 * end - 1) * top / (2 * span)
            terms += [
                nodes.q(k + end, growth - weight * (factor[..., :nx] + decay * top / 2), top.T),
                nodes.y(k + end, -weight * factor[..., nx : nx + nu], top.T),
            ]
            if self.channels:
                basis = (weight * self._balance[k + end, :, None])[..., None] * self._bases(k)
                terms.append(Combination(self.multipliers, k + end, basis))
            disturbed[:, :, nx : nx + nw] -= weight * factor[..., nx + nu :]
        disturbed = disturbed + disturbed.mT

        diagonal = np.zeros((len(k), size))
        diagonal[:, :nx] = -self.constants.residual_term()[k]
        diagonal[:, nx : nx + nw] = self.lambda_w
        if self.share is None:
            return Blocks("invariance", diagonal_matrices(diagonal) + disturbed, tuple(terms))
        terms.append(Combination(self.share, k, disturbed[:, None]))
        return Blocks("invariance", diagonal_matrices(diagonal), tuple(terms))

    def _bases(self, k: Indices) -> Array:
        """(blocks, channels, size, size): what a unit multiplier adds, N₁ − E N₂ Eᵀ."""
        diagonal = np.zeros((len(k), len(self.channels), len(self._owners)))
        for i, channel in enumerate(self.channels):
            diagonal[:, i, self._owners == i] = channel.share
            diagonal[:, i, channel.selector.rows] = -(channel.bound[k] ** 2)
        return diagonal_matrices(diagonal)

    def _copositive(self, k: Indices) -> tuple[Variable, list[Blocks]]:
        positions = [np.full(len(k), position) for position in (0, 0.5, 1)]
        first, middle, last = (self._coefficient(k, position) for position in positions)
        before, between, after = (self._scaling(k, position) for position in positions)
        upper, lower = np.hstack([before, 0 * before]), np.hstack([0 * after, after])
        size = len(self._owners)
        X = Variable("X", "symmetric", size, size, k)
        unscale = np.linalg.inv(between)
        parts = [_placed(first, upper), _placed(last, lower), _placed(middle, lower, upper)]
        terms = [term for part in parts for term in part.terms]
        terms.append(Term(X, k, -lower @ unscale, (upper @ unscale).mT))
        whole = Blocks("invariance", np.sum([p.constant for p in parts], axis=0), tuple(terms))
        identity = repeated(np.eye(size), len(k))
        positive = Blocks("X", 0 * identity, (Term(X, k, identity / 2, identity),))
        return X, [self._strict(whole), positive]

    def _strict(self, blocks: Blocks) -> Blocks:
        identity = np.eye(blocks.constant.shape[-1])
        return replace(blocks, constant=blocks.constant - self.strictness * identity)


def _placed(H: Blocks, left: Array, right: Array | None = None) -> Blocks:
    """left H leftᵀ, or with `right` the off-diagonal pair left H rightᵀ + right H leftᵀ."""
    pairs = [(left, left)] if right is None else [(left, right), (right, left)]

    def moved(matrices: Array) -> Array:
        return np.sum([a[:, None] @ matrices @ b.mT[:, None] for a, b in pairs], axis=0)

    terms: list[Term | Combination] = []
    for term in H.terms:
        if isinstance(term, Combination):
            terms.append(replace(term, basis=moved(term.basis)))
        else:
            terms += [replace(term, left=a @ term.left, right=term.right @ b.mT) for a, b in pairs]
    return Blocks(H.name, moved(H.constant[:, None])[:, 0], tuple(terms))
