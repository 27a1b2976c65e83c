"""The hypotheses on the funnel's extent: its ellipsoids, constraints, obstacles and region."""

from collections.abc import Iterator

import numpy as np

from funnel_cli.support.arrays import Mask
from funnel_cli.verify import margins
from funnel_cli.verify.claim import Check, Claim
from funnel_cli.verify.elementary import INTERVALS
from funnel_cli.verify.interval import Interval, between
from funnel_cli.verify.matrices import positive_definite


def ellipsoids(claim: Claim) -> Iterator[Check]:
    problem, Q, t = claim.problem, claim.funnel.Q, claim.funnel.t
    every = np.arange(len(t))
    for key, nodes in [("max", every), ("exit", every[-1:])]:
        if bound := getattr(problem, key):
            part = Q[nodes][:, bound.states][:, :, bound.states]
            holds = positive_definite(Interval.around(bound.matrix, margins.READING_ULPS) - part)
            yield key, f"the funnel lies inside funnel.{key}", holds, t[nodes]
    for key, nodes in [("min", every), ("entry", every[:1])]:
        if bound := getattr(problem, key):
            floor = Interval.around(bound.embedded(problem.nx), margins.READING_ULPS)
            holds = positive_definite(Q[nodes] - floor)
            yield key, f"the funnel contains funnel.{key}", holds, t[nodes]


def _clear(claim: Claim, limits: margins.HalfSpaces) -> Mask:
    """(cells, limits): √(aᵀPa) < m throughout the cell, with P = [Q Yᵀ; Y R].

    q = aᵀPa and m are affine on a cell, so the three Bernstein coefficients of m² − q decide.
    """
    timeline, a = claim.timeline, limits.normal[:, None]
    ends = ((a @ claim.cover_at_ends) * a).sum(-1)[timeline.piece]
    q = between(ends[:, :1], ends[:, 1:], timeline.share[..., None])
    m = Interval(limits.margin)
    at_ends = (m.lo > 0) & ((m * m - q).lo > 0)
    return at_ends.all(axis=1) & ((m[:, 0] * m[:, 1] * 2 - q[:, 0] - q[:, 1]).lo > 0)


def limits(claim: Claim) -> Iterator[Check]:
    c, timeline, g = claim.certificate, claim.timeline, claim.structure.g
    constraints, bend = margins.ConstraintBands(timeline, g).half_spaces(
        c.normal, claim.region, int(c.slices)
    )

    # Σ bend_j δ_j² ≤ κ over the funnel, and then κ comes off the margin.
    root = INTERVALS["sqrt"](Interval(bend)).hi[:, None]
    P = claim.cover_at_ends[:, :, None][..., g.columns[:, None], g.columns]
    room = c.bulge[:, None, :, None, None] * np.eye(len(g.columns))
    flat = positive_definite(room - P * root[..., None] * root[..., None, :])
    for i, row in enumerate(g.rows):
        statement = f"the curvature of {constraints.labels[row]} is allowed for"
        yield "constraint", statement, flat[:, 0, i] & flat[:, 1, i], claim.times
    margin = constraints.margin.copy()
    margin[..., g.rows] = (Interval(margin[..., g.rows]) - c.bulge[timeline.piece, None]).lo

    families = [
        ("constraint", margins.HalfSpaces(constraints.labels, constraints.normal, margin)),
        ("angle", margins.angle_half_spaces(timeline)),
        ("region", margins.region_half_spaces(timeline, claim.structure.bounded, claim.region)),
    ] + [
        ("obstacle", margins.obstacle_half_space(timeline, obstacle, c.plane[:, i]))
        for i, obstacle in enumerate(claim.problem.obstacles)
    ]
    for name, limits in families:
        for label, holds in zip(limits.labels, _clear(claim, limits).T, strict=True):
            yield name, f"the funnel respects {label}", holds, timeline.cells[:, 0]
