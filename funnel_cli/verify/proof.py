"""The checker: each hypothesis of the theorem in docs/proof.md, from the funnel alone."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Mask, locate
from funnel_cli.verify.arithmetic.elementary import power
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.arithmetic.matrices import diagonal, positive_definite
from funnel_cli.verify.certificate import Malformed
from funnel_cli.verify.chains.symmetry import periodic
from funnel_cli.verify.claim import Check, Claim
from funnel_cli.verify.digital.allowances import APPLIED
from funnel_cli.verify.digital.hypotheses import hardware
from funnel_cli.verify.inequalities import bernstein, invariance, pole_limit
from funnel_cli.verify.limits.hypotheses import ellipsoids, limits
from funnel_cli.verify.nominal.steps import turns

LARGEST_STEP = 1e-5  # of x̄ at a break, as a share of the funnel


@dataclass(frozen=True)
class Failure:
    check: str
    message: str
    time: float | None = None  # the first at which it fails


@dataclass(frozen=True)
class Proof:
    failures: tuple[Failure, ...]
    claim: Claim | None = field(default=None, compare=False, repr=False)  # its enclosures, to reuse

    @property
    def ok(self) -> bool:
        return not self.failures


def prove(funnel: Funnel) -> Proof:
    """Proves invariance and every condition of the problem, or says what it could not prove."""
    # NaN is how the arithmetic says "unknown". Every test is written so that NaN fails it.
    with np.errstate(all="ignore"):
        try:
            claim = Claim(funnel)
            return Proof(tuple(_failures(claim)), claim)
        except Malformed as error:
            return Proof((Failure("certificate", str(error)),))


def _failures(claim: Claim) -> Iterator[Failure]:
    for check in (_invariance, _region, _continuity, _lap, ellipsoids, limits, _poles, hardware):
        for name, statement, holds, times in check(claim):
            if not holds.all():
                yield Failure(
                    name, f"cannot prove that {statement}", float(times[np.argmin(holds)])
                )


def slopes_bounded(claim: Claim) -> Mask:
    """(pieces,): hypothesis 1."""
    return positive_definite(
        diagonal(claim.certificate.D) - claim.slope_weight(claim.certificate.M)
    )


def _region(claim: Claim) -> Iterator[Check]:
    c, structure, P = claim.certificate, claim.structure, claim.cover_for(APPLIED)
    a, names = structure.normals(structure.bounded), structure.lifting.names(claim.problem.names)
    inside = (power(Interval(c.region[:, None]), 2) - ((a @ P) * a).sum(-1)).lo > 0
    for i, j in enumerate(structure.bounded):
        holds = inside[..., i].all(axis=1)
        yield "region", f"the funnel respects the region's bound on {names[j]}", holds, claim.times
    if c.sectors:
        a = structure.normals(structure.f.columns[structure.held])
        holds = positive_definite(c.sectors.hull[:, None] - a @ P @ a.mT).all(axis=1)
        yield "region", "the region's ellipsoid holds the funnel", holds, claim.times


def _invariance(claim: Claim) -> Iterator[Check]:
    times = claim.times
    covered = positive_definite(Interval(claim.cover))
    yield "shape", "Q is positive definite and R covers the feedback", covered, claim.funnel.t
    bounded = slopes_bounded(claim)
    yield "slopes", "the multipliers bound the nonlinearity over the region", bounded, times
    falling = positive_definite(bernstein(claim, invariance)).all(axis=1)
    yield "invariance", "V falls on the funnel's boundary", falling, times


def _continuity(claim: Claim) -> Iterator[Check]:
    """Over a segment of length h, μ draws √V in by μ / 2(λ_w + ε + μ + 1/h), which is j or more."""
    funnel, (t, size) = claim.funnel, claim.steps
    pace = (Interval(t) - funnel.nominal.breaks[: len(t)]).reciprocal() + claim.contraction.hi.max()
    per_j = np.maximum((pace * 2 / claim.certificate.decay).hi, 1 / LARGEST_STEP)
    step = Interval(size) * per_j[:, None]
    Q = claim.at(funnel.Q, locate(funnel.t, t), t)
    small = positive_definite(Q - diagonal(power(step, 2) * claim.problem.nx))
    yield "nominal", "the nominal's steps at its breaks are small enough to absorb", small, t


def _lap(claim: Claim) -> Iterator[Check]:
    """With `repeat`, each lap is the first again. `_continuity` has seen to the nominal's seam."""
    funnel, problem, end = claim.stated, claim.stated.problem, claim.funnel.t[-1:]
    if problem.repeat:
        same = all(np.array_equal(X[0], X[-1]) for X in (funnel.Q, funnel.Y))
        yield "repeat", "Q and Y end as they begin", np.array([same]), end
        timed = any(part.depends[..., -1].any() for part in (problem.f, problem.g))
        timed |= any(obstacle.motion is not None for obstacle in problem.obstacles)
        yield "repeat", "nothing depends on t", np.array([not timed]), end
        turning = np.flatnonzero(turns(problem, funnel.nominal)).tolist()
        alike = all(periodic(problem, j) for j in turning)
        yield "repeat", "the problem is the same a whole turn on", np.array([alike]), end


def _poles(claim: Claim) -> Iterator[Check]:
    if claim.problem.max_rate is not None:
        c = claim.certificate
        slow = positive_definite(bernstein(claim, pole_limit)).all(axis=1)
        gamma = claim.nominal_gamma
        slow &= positive_definite(diagonal(c.rate_D) - gamma @ diagonal(c.rate_M) @ gamma.mT)
        yield "max_rate", "the closed loop's poles are within funnel.max_rate", slow, claim.times
