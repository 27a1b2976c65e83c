"""The pieces on which a limit leaves too little room to start from."""

from collections.abc import Iterator

from funnel_cli.support.arrays import Array, Mask
from funnel_cli.verify.limits.margins import ConstraintBands
from funnel_cli.verify.limits.obstacles import Copies
from funnel_cli.verify.nominal.timeline import Timeline


def limit_troubles(
    timeline: Timeline, constraints: ConstraintBands, obstacles: list[Copies]
) -> Iterator[tuple[str, str, Mask]]:
    """The key, the complaint and the pieces of each limit. Halving a piece may cure it."""

    def lacking(margin: Array, applies: Mask) -> Mask:
        return timeline.per_piece(applies & ~(margin.min(axis=1) > 0)) > 0

    touched = lacking(constraints.margin.lo, constraints.applies)
    for constraint, pieces in zip(timeline.problem.constraints, touched.T, strict=True):
        complaint = f"the nominal leaves no room inside {constraint.label}, or it is not smooth"
        yield constraint.key, complaint, pieces
    for copies in obstacles:
        spaces = copies.half_spaces(copies.facing_planes())
        pieces = lacking(spaces.margin, spaces.applies).any(axis=1)
        pieces |= timeline.per_piece(1.0 - copies.complete) > 0
        yield copies.obstacle.key, f"the nominal touches {copies.obstacle.label}", pieces
