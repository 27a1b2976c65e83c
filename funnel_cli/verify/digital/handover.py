"""Entering a digital funnel while another input still acts. See docs/proof/digital.md.

Floats suggest the rate ω at which V may leak and the weight β of that input; intervals decide.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, Mask, diagonal_matrices, diagonals
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.arithmetic.elementary import INTERVALS, enclose, power
from funnel_cli.verify.arithmetic.interval import Interval, concatenate, plus_minus
from funnel_cli.verify.arithmetic.matrices import diagonal, positive_definite
from funnel_cli.verify.arithmetic.signals import shifted
from funnel_cli.verify.certificate import Malformed
from funnel_cli.verify.claim import Claim
from funnel_cli.verify.digital.allowances import COMMANDED, MIXED, is_digital, lateness
from funnel_cli.verify.digital.hypotheses import level_to_outlast
from funnel_cli.verify.inequalities import bernstein, invariance
from funnel_cli.verify.proof import slopes_bounded

PUSHES = np.geomspace(0.003, 0.7, 12)  # the values of βτ that are tried


class NotCovered(Exception):
    """Why the earlier funnel's last output is not known to be harmless."""


def entry_level(earlier: Funnel, later: Funnel) -> float:
    """The V, in the later funnel, with which a run may arrive. Both funnels must be proved."""
    if not (is_digital(earlier.problem) and is_digital(later.problem)):
        return 1.0
    with np.errstate(all="ignore"):
        try:
            before, claim = Claim(earlier), Claim(later)
            if not before.memory.age < earlier.nominal.duration:
                raise NotCovered("the earlier funnel is shorter than its period and delay")
            last = _last_input(earlier.nominal)
            return _level(claim, last, before.allowances.applied[-1], before.problem)
        except Malformed as error:
            raise NotCovered(str(error)) from error


def expected_level(problem: Problem, nominal: Nominal, later: Funnel) -> float:
    """`entry_level` for a funnel not yet found, if it uses its inputs as the later one does."""
    if not (is_digital(problem) and is_digital(later.problem)):
        return 1.0
    with np.errstate(all="ignore"):
        try:
            claim = Claim(later)
            return 0.95 * _level(claim, _last_input(nominal), claim.allowances.applied[0], problem)
        except (Malformed, NotCovered):
            return 0.25


def cold_start(funnel: Funnel) -> dict[str, Array]:
    """The `leak` and `cold_level` that complete a repeating digital funnel's certificate."""
    with np.errstate(all="ignore"):
        claim = Claim(funnel)
        leak = _least_leak(claim, claim.memory.delay, 0.0)
        level = level_to_outlast(claim, claim.memory.delay, leak, 0.0) - 1e-9
    return {"leak": np.array(leak), "cold_level": np.array(level)}


def _last_input(nominal: Nominal) -> Interval:
    length = Interval(nominal.breaks[-1]) - nominal.breaks[-2]
    return shifted([Interval(c[-1]) for c in nominal.u[::-1]], length, 1)[0]


def _level(claim: Claim, centre: Interval, cover: Array, earlier: Problem) -> float:
    """For an inherited input that lies in the ellipsoid `cover` around `centre`."""
    age, nu = claim.memory.age, claim.problem.nu
    if not age < claim.funnel.nominal.duration / 2:
        raise NotCovered("the later funnel is hardly longer than its period and delay")
    offset = (centre - claim.funnel.nominal.u[-1, 0]).magnitude
    reach = INTERVALS["sqrt"](Interval(diagonals(cover)))
    _require_limits(claim, centre + plus_minus(reach.hi), earlier)
    claim = _widened(claim, (reach + offset).hi)

    # G covers the input's deviation from ū(t₀): a sum of the cover and of the offset's box.
    ratio = np.sqrt(np.sum(offset**2 / diagonals(cover)))
    share = Interval(np.clip(ratio / (1 + ratio), 1e-6, 0.99))
    G = Interval(cover) / (1 - share) + diagonal(power(Interval(offset), 2) * nu / share)
    levels = [-np.inf]
    for push in PUSHES / age:
        for each in _multipliers(claim, (G / push).hi):
            leak = _least_leak(each, age, G / push)
            waiting = bernstein(each, partial(invariance, leak=leak, inherited=G / push))
            if positive_definite(waiting[claim.memory.opening(age)]).all():
                levels.append(level_to_outlast(each, age, leak, push))
    if not max(levels) > 0:
        raise NotCovered("the earlier funnel's last output can carry a run out of the later one")
    return max(levels)


def _require_limits(claim: Claim, inputs: Interval, earlier: Problem) -> None:
    """The later funnel's constraints on inputs must hold under the earlier one's last output.

    That output also moves the state further than `drift` allows for, which one more τ remembers.
    """
    problem, timeline, late = claim.problem, claim.timeline, lateness(claim.problem)
    always = zip(earlier.constraints, lateness(earlier) == COMMANDED, strict=True)
    kept = [constraint.excess for constraint, holds in always if holds]
    end = (Interval(claim.funnel.t[0]) + 2 * claim.memory.age).hi
    piece, span = np.nonzero(timeline.span_times.lo <= end)
    times, path = timeline.span_times[piece, span], timeline.span_path[piece, span]
    x = path[:, : problem.nx] + plus_minus(claim.reach[piece])
    own = plus_minus(INTERVALS["sqrt"](Interval(diagonals(claim.allowances.applied[piece]))).hi)

    def met(u: Interval) -> Mask:
        z = concatenate([x, u + np.zeros(own.shape), np.zeros((len(piece), problem.nw))], axis=1)
        return np.asarray((enclose(problem.g, times, z).hi < 0).all(axis=0))

    holds = met(inputs) & (
        met(path[:, problem.nx : problem.nx + problem.nu] + own) | (late != MIXED)
    )
    for row, constraint in enumerate(problem.constraints):
        on_inputs = problem.g.depends[row, problem.nx : -1].any()
        if on_inputs and not holds[row] and (late[row] == MIXED or constraint.excess not in kept):
            raise NotCovered(f"the earlier funnel's last output may break {constraint.label}")


def _widened(claim: Claim, deviation: Array) -> Claim:
    """The claim with its first regions wide enough for that input, and D large enough for those."""
    c, problem, first = claim.certificate, claim.problem, claim.memory.opening(claim.memory.age)
    region, inputs = claim.region.copy(), np.s_[problem.nx : problem.nx + problem.nu]
    needed = (Interval(claim.memory.widest_swing[first]) + deviation).hi
    region[first, inputs] = np.maximum(region[first, inputs], needed)
    arrays = {**claim.stated.certificate, "region": region[:, claim.structure.bounded]}
    if np.array_equal(arrays["region"], c.region):
        return claim
    wider = Claim(replace(claim.stated, certificate=arrays))
    for found in _dominating(wider, c.M):
        return found
    raise NotCovered("the dynamics are not smooth under the earlier funnel's last output")


def _dominating(claim: Claim, M: Array) -> Iterator[Claim]:
    """The claim with this M, and a D for which hypothesis 1 holds on its first pieces, if any."""
    c, first = claim.certificate, claim.memory.opening(claim.memory.age)
    slopes_bounded(claim)  # so that the copy shares its enclosures
    changed = copy(claim)
    for factor in 1.3 ** np.arange(60):
        changed.certificate = replace(c, M=M, D=c.D * factor)
        if slopes_bounded(changed)[first].all():
            yield changed
            return


def _multipliers(claim: Claim, inherited: Array) -> Iterator[Claim]:
    """Free choices for the waiting matrix. The certificate's own leave it no room to spare.

    The border is roomiest with K₀ at the true gain and a small h_e. Where inputs enter
    nonlinearly, their M must exceed the inherited input's weight.
    """
    yield claim
    d, problem, columns = claim.allowances, claim.problem, claim.structure.f.columns
    roomy = copy(claim)
    digital = replace(d, gain=claim.funnel.gain(claim.times), stale_step=d.stale_step / 10)
    roomy.certificate = replace(claim.certificate, digital=digital)
    yield roomy
    weight = np.zeros(len(problem.names))
    weight[problem.nx : problem.nx + problem.nu] = diagonals(inherited)
    if weight[columns].any():
        yield from _dominating(roomy, claim.certificate.M + 2 * problem.nu * weight[columns])


def _least_leak(claim: Claim, length: float, inherited: Interval | float) -> float:
    """About the least ω that makes the waiting matrix positive definite over the first pieces."""
    nx, first = claim.problem.nx, claim.memory.opening(length)
    X = bernstein(claim, partial(invariance, leak=0.0, inherited=inherited)).mid[first]
    ends = claim.cover_at_ends.mid[first, :, :nx, :nx]
    Q = np.stack([ends[:, 0], ends.mean(axis=1), ends[:, 1]], axis=1)
    unit = diagonal_matrices(1 / np.sqrt(np.abs(diagonals(X[..., nx:, nx:]))))
    side = unit @ X[..., nx:, :nx]
    try:
        rest = X[..., :nx, :nx] - side.mT @ np.linalg.solve(unit @ X[..., nx:, nx:] @ unit, side)
        root = np.linalg.inv(np.linalg.cholesky(Q))
        least = -np.linalg.eigvalsh(root @ rest @ root.mT).min()
    except np.linalg.LinAlgError:
        return np.nan
    return float(max(1.001 * least, 0) + 1e-6 / length)
