"""Where one funnel's exit lies among the entries of others: steps 1 and 2 of docs/proof/chains.md.

Floats choose the turns and the shift, and measure the margin. Intervals decide what fits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from funnel_cli.model.attitude import CONJUGATE, hamilton
from funnel_cli.problem.types import Problem
from funnel_cli.support import ellipsoids
from funnel_cli.support.arrays import Array, Mask, diagonals
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.arithmetic.elementary import INTERVALS, PI
from funnel_cli.verify.arithmetic.interval import Interval, stack
from funnel_cli.verify.arithmetic.signals import shifted
from funnel_cli.verify.chains.containment import inside

_ROUNDING = 1e-12  # of an entry's width: a smaller shift is none
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).mT.reshape(3, 9)  # g @ _CROSS is [g]×, flattened


def arrival(nominal: Nominal) -> Interval:
    """Holds x̄ at its end."""
    length = Interval(nominal.breaks[-1]) - nominal.breaks[-2]
    return shifted([Interval(c[-1]) for c in nominal.x[::-1]], length, 1)[0]


@dataclass(frozen=True, eq=False)
class Placement:
    """An exit against n entries, each moved as best fits."""

    shifts: Array  # (n, axes): what was added to each entry's centre, beside the turns
    offset: Interval  # (n, axes): the exit's centre, as an error from each moved entry's
    images: Interval  # (count, n, axes, axes): the exit lies in the hull of these ellipsoids
    entries: Array  # (n, axes, axes)

    @property
    def reach(self) -> Array:
        """(n,): the factor by which each entry must be scaled to just hold the exit."""
        usable = np.asarray(self.images.finite.all((0, 2, 3)) & self.offset.finite.all(1))
        offset = np.where(usable[:, None], self.offset.mid, 0)
        images = np.where(usable[:, None, None], self.images.mid, 0)
        return np.where(usable, ellipsoids.reach(offset, images, self.entries).max(axis=0), np.inf)

    def fits(self, level: float = 1.0) -> Mask:
        """(n,): true only if V ≤ level at the entry, throughout the exit."""
        return np.all(inside(self.offset, self.images, Interval(self.entries) * level), axis=0)

    def only(self, i: int) -> "Placement":
        one = np.s_[i : i + 1]
        return Placement(self.shifts[one], self.offset[one], self.images[:, one], self.entries[one])


class Junction:
    """The end of a nominal, seen from the starts (n, nx) of others."""

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, nominal: Nominal, starts: Array) -> None:
        self.axes = axes = problem.chart
        end = arrival(nominal)
        is_angle = np.isin(range(problem.nx), problem.angles)
        self.turns = np.round((end.mid - starts) / (2 * np.pi)) * is_angle  # (n, nx)
        plain = end - starts - PI * (2 * self.turns)

        lo, hi = np.empty((2, len(starts), axes.size))
        parts = [(axes.plain_axes, plain[:, axes.plain_states])]
        for states, where in zip(axes.quaternions, axes.attitudes, strict=True):
            conjugate = [Interval(part) for part in (starts[:, states] * CONJUGATE).T]
            scalar, *vector = hamilton(conjugate, [end[j] for j in states])
            parts.append((where, stack(vector, axis=1) * 2 / scalar[:, None]))
        for where, part in parts:
            lo[:, where], hi[:, where] = part.lo, part.hi
        self.offset = Interval(lo, hi)  # (n, axes)

    def maps(self, Q: Array) -> Iterator[Interval]:
        """Each (n, axes, axes). An error η within Q becomes offset + Tη, with T in their hull.

        An attitude's error e becomes g + (I + [g]×/2 + ggᵀ/4) e / (1 − gᵀe/4), for the offset g.
        """
        count, size = self.offset.shape
        choices = []
        for where in self.axes.attitudes:
            g = self.offset[:, where]
            cross = (g @ _CROSS).map(lambda a: a.reshape(count, 3, 3))
            turn = cross * 0.5 + g[:, :, None] * g[:, None] * 0.25 + np.eye(3)
            squared = ((g @ Q[np.ix_(where, where)]) * g).sum(-1).magnitude
            most = (INTERVALS["sqrt"](Interval(squared)) * 0.25).hi
            most = Interval(np.where(most < 1, most, np.nan)[:, None, None])
            choices.append([turn / (1 - most), turn / (most + 1)])
        for blocks in product(*choices):
            lo, hi = np.tile(np.eye(size), (2, count, 1, 1))
            for where, block in zip(self.axes.attitudes, blocks, strict=True):
                lo[:, where[:, None], where], hi[:, where[:, None], where] = block.lo, block.hi
            yield Interval(lo, hi)

    @np.errstate(all="ignore")
    def place(self, Q: Array, entries: Array, moving: Sequence[int] = ()) -> Placement:
        """The exit Q against the entries, which may move along the states `moving`."""
        if self.axes.attitudes:
            images = stack([T @ Q @ T.mT for T in self.maps(Q)])
        else:
            images = Interval(np.broadcast_to(Q, (1, *entries.shape)))
        shifts = np.zeros(self.offset.shape)
        if free := list(self.axes.of_states(moving)):
            offset, inner = (
                np.nan_to_num(a, posinf=0, neginf=0) for a in (self.offset.mid, images.mid.mean(0))
            )
            shifts[:, free] = (offset - ellipsoids.best_offset(offset, inner, entries, free))[
                :, free
            ]
            shifts[np.abs(shifts) < _ROUNDING * np.sqrt(diagonals(entries))] = 0
        return Placement(shifts, self.offset - shifts, images, entries)
