"""The hypotheses on the funnel's extent: its ellipsoids, constraints and obstacles."""

from collections.abc import Iterator

import numpy as np

from funnel_cli.problem.horizon import within
from funnel_cli.problem.types import Gate
from funnel_cli.support.arrays import Array, Mask, locate
from funnel_cli.verify.arithmetic.interval import Interval, between, concatenate, stack
from funnel_cli.verify.arithmetic.matrices import diagonal, positive_definite
from funnel_cli.verify.claim import Check, Claim
from funnel_cli.verify.digital.allowances import COMMANDED, lateness
from funnel_cli.verify.limits import margins
from funnel_cli.verify.limits.bowls import Curved, ceiling
from funnel_cli.verify.limits.obstacles import Copies
from funnel_cli.verify.limits.separators import bowl_of, planes_of, tangent_of
from funnel_cli.verify.limits.windows import in_lap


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
    for gate in problem.gates:
        times = gate_times(gate, t)
        states = list(gate.max.states)
        part = claim.at(Q, locate(t, times), times)[:, states][:, :, states]
        holds = positive_definite(Interval.around(gate.max.matrix, margins.READING_ULPS) - part)
        holds &= within(gate.at, t[0], t[-1])
        yield "gate", f"the funnel lies inside {gate.key}", holds, times


def gate_times(gate: Gate, t: Array) -> Array:
    """Q is linear between these, and the time that was written lies among them, or off an end."""
    first, last = np.nextafter(gate.at, [-np.inf, np.inf])
    return np.unique(np.r_[first, t[(first < t) & (t < last)], last].clip(t[0], t[-1]))


def _on_cells(claim: Claim, ends: Interval) -> Interval:
    """What is affine on each piece, from its ends (pieces, 2, ...) to those of each cell."""
    timeline = claim.timeline
    ends = ends[timeline.piece]
    return between(ends[:, :1], ends[:, 1:], timeline.share[(..., *[None] * (ends.lo.ndim - 2))])


def _clear(claim: Claim, P: Interval, limits: margins.HalfSpaces) -> Mask:
    """(cells, limits): √(aᵀPa) < m throughout the cell, for P at the ends of each piece.

    q = aᵀPa and m are affine on a cell, so the three Bernstein coefficients of m² − q decide.
    """
    a = limits.normal[:, None]
    q, m = _on_cells(claim, ((a @ P) * a).sum(-1)), Interval(limits.margin)
    at_ends = (m.lo > 0) & ((m * m - q).lo > 0)
    clear = at_ends.all(axis=1) & ((m[:, 0] * m[:, 1] * 2 - q[:, 0] - q[:, 1]).lo > 0)
    return clear | ~limits.applies


def _in_bowl(claim: Claim, P: Interval, i: int, curved: Curved) -> Mask:
    """(cells,): whether aᵀδ + δᵀH̄δ < m over the funnel.

    With H̄ ≺ CᵀC − ννᵀ and (νᵀδ)² ≥ 2cνᵀδ − c², it is enough that (a − 2cν)ᵀδ + ‖Cδ‖² < m − c².
    """
    c, piece = claim.certificate, claim.timeline.piece
    tangent, r = tangent_of(c, i, curved, claim.structure.g), claim.region[:, curved.g.columns]
    margin, H, _ = curved.expansion(tangent, claim.region, int(c.slices))
    C, nu, credit, share, offset = bowl_of(c, i, H, r)
    bend = Interval(C.mT) @ C - Interval(nu[:, None]) * nu[..., None]
    covered = positive_definite(bend - ceiling(H, H.mid if c.bowl.size else 0 * H.mid, r))

    seen = np.flatnonzero(curved.g.function.depends[0, : P.shape[-1]])
    spread = curved.g.columns[:, None] == seen
    tilt = Interval(nu @ spread) * credit[:, None]
    lean = curved.normals(tangent)[..., seen] * 0.5 - tilt[:, None]
    G = concatenate([lean[:, :, None], np.stack([C @ spread] * 2, axis=1)], axis=2)
    m = (margin - (Interval(credit) * credit)[piece, None]).lo
    kappa = Interval(m) * share[piece, None] + offset[piece, None]
    P = _on_cells(claim, P[..., seen[:, None], seen])
    return np.asarray(_s_lemma(_on_cells(claim, G), P, m, kappa) & covered[piece] | ~curved.applies)


def _s_lemma(G: Interval, P: Interval, m: Array, kappa: Interval) -> Mask:
    """(cells,): G P Gᵀ ≺ diag(κ(m − κ), κI) throughout the cell, given each at its two ends.

    G P Gᵀ is convex in G, so it is at most a quadratic in t, whose Bernstein coefficients decide.
    """

    def slack(j: int, k: int) -> Interval:
        room = [kappa[:, j] * (m[:, k] - kappa[:, k]), *[kappa[:, j]] * (G.shape[2] - 1)]
        return diagonal(stack(room, axis=-1)) - G[:, j] @ P[:, k] @ G[:, j].mT

    coefficients = stack([slack(0, 0), slack(0, 1) + slack(1, 0), slack(1, 1)])
    return np.asarray(positive_definite(coefficients).all(axis=0))


def limits(claim: Claim) -> Iterator[Check]:
    yield from _constraints(claim)
    yield from _half_spaces(claim)


def _constraints(claim: Claim) -> Iterator[Check]:
    problem, timeline, late = claim.problem, claim.timeline, lateness(claim.problem)
    times = timeline.cells[:, 0]
    constraints = margins.ConstraintBands(timeline, claim.structure.g)
    for i, curved in enumerate(constraints.curved):
        statement = f"the funnel respects {curved.label}"
        P = claim.cover_for(late[curved.row])
        yield "constraint", statement, _in_bowl(claim, P, i, curved), times
    if problem.repeat:
        yield "constraint", "every window lies in the lap", in_lap(problem, timeline.nominal), times

    flat, flat_late = constraints.flat, late[constraints.flat_rows]
    for kind in np.unique(flat_late):
        clear = _clear(claim, claim.cover_for(kind), flat)
        for i in np.flatnonzero(flat_late == kind).tolist():
            yield "constraint", f"the funnel respects {flat.labels[i]}", clear[:, i], times


def _half_spaces(claim: Claim) -> Iterator[Check]:
    problem, timeline, times = claim.problem, claim.timeline, claim.timeline.cells[:, 0]
    families = [("angle", margins.angle_half_spaces(timeline), COMMANDED)]
    obstacles = [Copies(timeline, obstacle) for obstacle in problem.obstacles]
    for copies, planes in zip(obstacles, planes_of(claim.certificate, obstacles), strict=True):
        families.append(("obstacle", copies.half_spaces(planes), COMMANDED))
        yield "obstacle", f"every turn of {copies.obstacle.label} counts", copies.complete, times
    for name, spaces, cover in families:
        clear = _clear(claim, claim.cover_for(cover), spaces)
        for label, holds in zip(spaces.labels, clear.T, strict=True):
            yield name, f"the funnel respects {label}", holds, times
