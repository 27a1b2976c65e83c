"""What the bound on the slopes takes from a grid, whatever the region."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices, Mask
from funnel_cli.verify.arithmetic.interval import Interval, between
from funnel_cli.verify.nominal.timeline import Timeline
from funnel_cli.verify.nonlinearity.structure import Structure

# Third derivatives are left out beyond so many nodes in the Hessian's graph, or so many entries.
MOST_NODES = 4000
MOST_THIRD = 3e6
# Up to so many columns, a combination is worth one even if it frees none. A difference is worth it
# for longer, as the funnel is often thin along it.
FEW_COLUMNS, FEW_WITH_DIFFERENCES = 4, 9
MOST_TILTED = 3  # a larger Ψ has too many entries to vary, and only stretches along its axes
RANGE_GAIN = 0.6  # an entry of w is charged by its range where that is this share of its slope


def structure_of(problem: Problem) -> Structure:
    """With those combinations as variables that are worth the columns that they add."""
    best = Structure(problem)
    candidates = best.candidates
    uses = np.array([np.isin(range(problem.f.size), list(dict(c))) for c in candidates])
    count, group = connected_components(uses @ uses.T) if candidates else (0, [])
    for k in range(count):  # combinations that share a variable free it only together
        some = [c for c, own in zip(candidates, group, strict=True) if own == k]
        trial = Structure(problem, (*best.combinations, *some))
        differences = all([c for _, c in terms] == [1, -1] for terms in some)
        few = FEW_WITH_DIFFERENCES if differences else FEW_COLUMNS
        if len(trial.f.columns) <= max(len(best.f.columns), few):
            best = trial
    return best


@dataclass(frozen=True, eq=False)
class Linearisation:
    structure: Structure
    timeline: Timeline
    jacobian: Interval  # J's band

    @cached_property
    def path(self) -> Interval:
        return self.structure.path(self.timeline)

    @cached_property
    def fit(self) -> Array:
        """(pieces, 2, rows, columns): the least-squares line through J, or 0 where `ranged`."""
        values, spans = self.timeline.per_span(self.jacobian).mid, self.timeline.spans
        share = (np.arange(spans) + 0.5) / spans
        ends = np.linalg.pinv(np.stack([1 - share, share], axis=1))
        return np.asarray(np.einsum("es,psij->peij", ends, values) * ~self.ranged)

    @cached_property
    def _line(self) -> Interval:
        ends = self.fit[self.timeline.piece]
        return between(ends[:, :1], ends[:, 1:], self.timeline.share[..., None, None])

    @cached_property
    def line(self) -> Interval:
        """(pieces, spans, rows, columns): that line's range."""
        return self.timeline.per_span(self._line)

    @cached_property
    def drift(self) -> Interval:
        """Likewise, how far J is from it."""
        return self.timeline.per_span(self.jacobian - self._line)

    @cached_property
    def cubic(self) -> bool:
        """Whether third derivatives are of use, and cheap enough."""
        f = self.structure.f
        nodes = len(f.hessian.graph.ancestors(f.hessian.outputs.ravel().tolist()))
        if len(f.columns) < 2 or not len(f.arguments) or nodes > MOST_NODES:
            return False
        return f.third[0].outputs.size * self.timeline.span_times.lo.size < MOST_THIRD

    @cached_property
    def ranged(self) -> Mask:
        """(columns,): the entries of w whose effect is far less than their slope suggests."""
        structure, timeline, f = self.structure, self.timeline, self.structure.f
        ranged = structure.of_w & np.isin(f.columns, f.arguments) & structure.smooth
        for i in np.flatnonzero(ranged):
            alone = np.eye(f.function.size)[f.columns[i]]
            slope = f.spread(timeline.span_times, self.path, alone, 8).slope
            steepest = slope[..., i].hull(1).magnitude.sum(axis=0)
            most = structure.range(timeline, f.columns == f.columns[i]).sum(axis=0)[f.rows]
            felt = steepest > 1e-100
            ranged[i] = felt.any() and np.mean(most[felt] / steepest[felt]) < RANGE_GAIN
        return np.asarray(ranged)

    @property
    def sharp(self) -> bool:
        """Whether sectors can gain anything."""
        f = self.structure.f
        return bool((len(f.columns) > 1 and len(f.arguments)) or self.ranged.any())

    @cached_property
    def tilts(self) -> Indices:
        """(tilts, 2): the entries above Ψ's diagonal that a free step may move."""
        held = int(self.structure.held.sum())
        return np.transpose(np.triu_indices(held * (held <= MOST_TILTED), 1))

    @cached_property
    def range(self) -> Array:
        """(pieces, nx): what those entries add to the residual."""
        return self.structure.range(self.timeline, self.ranged)
