"""A point of the search: a funnel, and the numbers in which its conditions are not convex."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from funnel_cli.support.arrays import Array, Indices, diagonals, interpolate, locate, whitening
from funnel_cli.synthesis.certified.grid import Grid
from funnel_cli.verify.attitude.turns import noise_on_axes
from funnel_cli.verify.digital.memory import over_ranges

# The widest moves in one step. The model of Γ errs on the safe side, that of a rate on neither.
REGION_REACH = float(np.log(20.0))
RATE_REACH = float(np.log(3.0))
MOMENTUM = 0.7
RECOVERY = 2.0  # what a reach that was all used adds to the factor by which it grows

# The columns of `Iterate.rates`: the multipliers ε, λ_v and λ_a, then one λ for each group of w.
RESIDUAL, NOISE, LAG, GROUPS = range(4)


@dataclass(frozen=True, eq=False)
class Trusted:
    """Positive numbers, each of which may move by a factor exp(±reach) in one step."""

    value: Array
    reach: Array
    last_move: Array
    ceiling: Array  # known to be the most that can be had

    @staticmethod
    def starting_at(value: Array, reach: float) -> "Trusted":
        return Trusted(value, *(np.full(value.shape, v) for v in (reach, 0.0, np.inf)))

    def moved_to(self, value: Array, widest: float) -> "Trusted":
        """Where a move undoes the last, reach falls to half the longer; elsewhere it recovers."""
        move = np.log((value + 1e-300) / (self.value + 1e-300))  # an unused rate stays 0
        # Continuous in the move, so that rounding errors cannot tip the search another way.
        undone = np.clip(-2 * move * self.last_move / (self.last_move**2 + 0.05**2), 0, 1)
        longer = np.maximum(np.abs(move), np.abs(self.last_move))
        narrowed = np.minimum(self.reach, longer / 2 + 0.03)
        # It recovers fastest where it has held back a move that goes on as before.
        held_back = (move * np.tanh(self.last_move / 0.02) / self.reach).clip(0, 1) ** 2
        reach = narrowed**undone * ((1.5 + RECOVERY * held_back) * self.reach) ** (1 - undone)
        return Trusted(value, np.minimum(reach, widest), move, self.ceiling)

    def take(self, index: Indices) -> "Trusted":
        return Trusted(*(getattr(self, field.name)[index] for field in fields(self)))

    def calmed(self, share: float, widest: float) -> "Trusted":
        return replace(self, reach=np.minimum(self.reach, share * widest))


@dataclass(frozen=True)
class Gentleness:
    """A price on the feedback's fastest pole; see gentleness.py."""

    pole: float  # the ρ about which the next program is written
    free: float  # slower poles cost nothing
    price: float
    reached: float = 0.0  # the present funnel's ρ


@dataclass(frozen=True, eq=False)
class Iterate:
    grid: Grid
    cover: Array  # (N+1, nx+nu, nx+nu): [Q Yᵀ; Y R]
    region: Trusted  # (pieces, bounded)
    rates: Trusted  # (pieces, GROUPS + groups); 0 for what the problem lacks
    M: Array | None = None  # (pieces, columns)
    share: float = 1.0  # of the demands (w, the residual, the hardware, entry, min) that are met
    pressure: Array | None = None  # (pieces, nx, nx): the dual of invariance, in the user's units
    stale: Array | None = None  # (pieces, nu, nu): the last N_e, over τ_e
    unrest: Array | None = None  # (pieces,): the share by which the gain may want to move next
    pace: Array | None = None  # (pieces, columns): of the route that M goes with
    promised: Array | None = None  # (pieces, rows, columns): the Γ that a free step expected here
    gentleness: Gentleness | None = None
    caps: Array | None = None  # (nx,): the search's own bounds on half-widths, mostly infinite

    @property
    def Q(self) -> Array:
        return self.cover[:, : self.grid.problem.nx, : self.grid.problem.nx]

    @property
    def Y(self) -> Array:
        return self.cover[:, self.grid.problem.nx :, : self.grid.problem.nx]

    @cached_property
    def cover_at_ends(self) -> Array:
        return interpolate(self.grid.t, self.cover, self.grid.ends)

    @cached_property
    def widths(self) -> Array:
        """(pieces, ζ): the funnel's largest half-widths on each piece."""
        widths = np.sqrt(diagonals(self.cover_at_ends).max(axis=1))
        if self.grid.digital:
            widths[:, self.grid.problem.nx :] = self.applied[0][self.grid.interval]
        size = len(self.grid.problem.names)
        sums = self.cover_of(size + np.arange(len(self.grid.structure.combinations)))
        w = np.ones((len(widths), self.grid.problem.nw))
        return np.hstack([widths, w, np.sqrt(diagonals(sums).max(axis=1))])

    @cached_property
    def applied(self) -> tuple[Array, Array]:
        """For each interval, the half-widths (nu,) of a digital controller's R_a, and its φ."""
        grid, memory, nx = self.grid, self.grid.memory, self.grid.problem.nx
        outputs = np.sqrt(diagonals(self.cover_at_ends)[..., nx:].max(axis=1))
        outputs = over_ranges(np.maximum, outputs, *memory.recalled(grid.pieces, grid.pieces[:-1]))
        outputs = grid.most_per_interval(outputs)
        swing = grid.most_per_interval(memory.widest_swing) * self.share * grid.problem.nu**0.5
        share = best_share(swing, outputs)
        return np.sqrt(outputs**2 / (1 - share[:, None]) + swing**2 / share[:, None]), share

    def cover_of(self, entries: Indices) -> Array:
        """(pieces, 2, entries, entries): the funnel's shadow on some entries of ζ, at both ends."""
        a = self.grid.structure.normals(entries).mid
        return np.asarray(a @ self.cover_at_ends @ a.T)

    @cached_property
    def columns(self) -> Array:
        """(pieces, columns, nx): L, in the middle of each piece."""
        structure, nx = self.grid.structure, self.grid.problem.nx
        return structure.normals(structure.f.columns).mid @ self.cover_at_ends[..., :nx].mean(
            axis=1
        )

    @cached_property
    def noise(self) -> Array:
        """(pieces, nx): the most by which a digital controller's η errs."""
        problem = self.grid.problem
        assert problem.controller is not None
        # With attitudes it grows with the funnel, which an exact step keeps inside the region.
        reach = self.grid.structure.region(self.region.value)[:, : problem.nx]
        return noise_on_axes(problem, np.array(problem.controller.noise), reach)

    @cached_property
    def residual(self) -> Array:
        """(pieces, nx): d̄."""
        structure, timeline = self.grid.structure, self.grid.timeline
        bound = structure.switches.residual(timeline, structure.region(self.region.value))
        return bound + self.grid.linear.range

    @cached_property
    def whiten(self) -> Array:
        """(pieces, nx, nx): the whitening of Q in the middle of each piece."""
        return whitening(interpolate(self.grid.t, self.Q, self.grid.middle))

    def ahead(self, earlier: "Iterate", boldness: Array) -> "Iterate":
        """With the region pushed further wherever it has grown twice running.

        The model of Γ overstates the cost of long moves, so steps would otherwise creep.
        """
        structure = self.grid.structure
        steady = np.minimum(self.region.last_move, earlier.region.last_move).clip(0, 1) * boldness
        factor = structure.region(np.exp(MOMENTUM * steady))[:, structure.f.columns]
        M = None if self.M is None else self.M * np.where(factor > 0, factor, 1)
        pushed = self.with_region(self.region.value * np.exp(MOMENTUM * steady))
        most = np.exp(MOMENTUM * steady.max(axis=1, initial=0))[:, None, None]
        return replace(
            pushed, M=M, promised=None if self.promised is None else self.promised * most
        )

    def with_region(self, region: Array) -> "Iterate":
        value = np.minimum(region, self.region.ceiling)
        return replace(self, region=replace(self.region, value=value))

    def calmed(self, share: float) -> "Iterate":
        """With no reach wider than that share of the widest."""
        region = self.region.calmed(share, REGION_REACH)
        return replace(self, region=region, rates=self.rates.calmed(share, RATE_REACH))

    def on(self, grid: Grid) -> "Iterate":
        """The same funnel on a finer grid."""
        parent = locate(self.grid.pieces, grid.middle)
        finer = replace(
            self,
            grid=grid,
            cover=interpolate(self.grid.t, self.cover, grid.t),
            region=self.region.take(parent),
            rates=self.rates.take(parent),
            M=None if self.M is None else self.M[parent],
            pressure=None if self.pressure is None else self.pressure[parent],
            promised=None,
            pace=None if self.pace is None else self.pace[parent],
            unrest=None if self.unrest is None else self.unrest[parent],
            stale=None if self.stale is None else self.stale[parent],
        )
        narrowing = (finer.widths / self.widths[parent])[:, grid.structure.bounded]
        region = Trusted(
            finer.region.value * narrowing,
            np.maximum(finer.region.reach, 0.5),
            np.zeros_like(narrowing),
            finer.region.ceiling * 1.05,  # a shorter piece may have more room
        )
        return replace(finer, region=region)

    def halfway_to(self, other: "Iterate") -> "Iterate":
        """Back from this point, towards an earlier one on the same grid."""

        def between(a: Trusted, b: Trusted) -> Trusted:
            return replace(a, value=np.sqrt(a.value * b.value), last_move=0 * a.last_move)

        return replace(
            self,
            cover=(self.cover + other.cover) / 2,
            region=between(self.region, other.region),
            rates=between(self.rates, other.rates),
            share=(self.share * other.share) ** 0.5,
            M=None,
            promised=None,
        )

    def softened(self, factor: float) -> "Iterate":
        """With a weaker gain, for a digital controller that has come too near its fastest."""
        weights = np.where(np.arange(self.cover.shape[-1]) < self.grid.problem.nx, 1, factor)
        return replace(self, cover=self.cover * np.outer(weights, weights), unrest=None)

    def shrunk(self, factor: float) -> "Iterate":
        """The funnel and its region, both scaled."""
        region = replace(self.region, value=self.region.value * factor)
        return replace(self, cover=self.cover * factor**2, region=region, M=None)


def best_share(part: Array, rest: Array) -> Array:
    """The θ for which part²/θ + rest²/(1 − θ) is nearest to (part + rest)², over the last axis."""
    ratio = np.sqrt(np.mean((part / np.maximum(rest, 0.1 * part + 1e-300)) ** 2, axis=-1))
    return np.asarray(np.clip(ratio / (1 + ratio), 1e-6, 0.9))
