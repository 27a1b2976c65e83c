"""Hypotheses D1 to D7 of docs/proof/digital.md. Invariance itself is in `inequalities`."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from funnel_cli.support.arrays import Array, diagonals, locate
from funnel_cli.verify.arithmetic.elementary import INTERVALS, power
from funnel_cli.verify.arithmetic.interval import Interval, up
from funnel_cli.verify.arithmetic.matrices import blocks, diagonal, positive_definite
from funnel_cli.verify.claim import Check, Claim
from funnel_cli.verify.digital.allowances import seen
from funnel_cli.verify.digital.drift import drift, weights
from funnel_cli.verify.digital.memory import over_ranges
from funnel_cli.verify.inequalities import bernstein, invariance, time_slope

STEP_SHARE = 1e-3  # of the noise's ellipsoid, kept for the nominal's steps at its breaks
exp, sqrt = INTERVALS["exp"], INTERVALS["sqrt"]


def hardware(claim: Claim) -> Iterator[Check]:
    if claim.certificate.digital is not None:
        for check in (_noise, _covers, _staleness, _lag, _cold_start, _mixed):
            yield from check(claim)


def _noise(claim: Claim) -> Iterator[Check]:
    """W covers the noise and the nominal's steps, and Z ⪰ K W Kᵀ."""
    d, nx, times = claim.allowances, claim.problem.nx, claim.times

    def size(box: Array, W: Array) -> Array:
        return sqrt(Interval((power(Interval(box), 2) / W).sum(-1).hi)).hi

    covered = size(claim.noise, d.noise_box) < 1 - 2 * STEP_SHARE
    yield "noise", "the certificate covers controller.noise", covered, times
    t, steps = claim.steps
    at_steps = size(steps, d.noise_box[locate(claim.certificate.pieces, t)])
    small = at_steps * claim.memory.most_breaks < STEP_SHARE
    yield "nominal", "the nominal's steps pass for noise", small, t

    QY = claim.cover_at_ends[..., :nx]
    Q, Y = QY[:, :, :nx], QY[:, :, nx:]
    K, W, h = d.gain[:, None], diagonal(d.noise_box[:, None]), d.noise_step[:, None, None, None]
    across = Y - K @ Q + K @ W * h
    corner = (d.noise_now[:, None] - K @ W @ K.mT).map(lambda a: a.repeat(2, axis=1))
    matrix = blocks([[corner, across], [across.mT, (Q * 2 - W * h) * h]])
    yield "noise", "the noise's effect is bounded", positive_definite(matrix).all(axis=1), times


def _covers(claim: Claim) -> Iterator[Check]:
    """R covers each output as it is computed, and R_a the input that is applied."""
    d, nx, memory = claim.allowances, claim.problem.nx, claim.memory
    P, share = claim.cover_at_ends, Interval(d.noise_share[:, None, None, None])
    R = P[..., nx:, nx:]
    left = (R - Interval(d.noise_now[:, None]) / share) * (1 - share)
    matrix = blocks([[P[..., :nx, :nx], P[..., :nx, nx:]], [P[..., nx:, :nx], left]])
    yield "noise", "R covers the noisy feedback", positive_definite(matrix).all(axis=1), claim.times

    now, then = memory.pairs(claim.certificate.pieces)
    later = positive_definite(Interval(d.noise[now]) - d.noise_now[then])
    yield "noise", "the noise's bound lasts as long as its output", later, claim.times[now]
    share = Interval(d.lag_share[now, None, None, None])
    swing = diagonal(power(Interval(memory.widest_swing[now, None]), 2) * claim.problem.nu)
    room = d.applied[now, None] - R[then] / (1 - share) - swing / share
    covered = positive_definite(room).all(axis=1)
    yield "delay", "the applied input is covered", covered, claim.times[now]


def _staleness(claim: Claim) -> Iterator[Check]:
    """N_e ≻ τ_e² exp(cτ) N ≻ 0 for each piece remembered, with c the largest meanwhile."""
    d, memory, pieces = claim.allowances, claim.memory, claim.certificate.pieces
    fastest = over_ranges(np.maximum, claim.contraction.hi, *memory.recalled(pieces, pieces[:-1]))
    factor = exp(Interval(fastest) * memory.age) * memory.exposure
    now, then = memory.pairs(pieces)
    paid = positive_definite(d.stale[now] - factor[now, None, None] * d.stale_price[then])
    paid &= positive_definite(Interval(d.stale_price))[now]
    yield "delay", "stale feedback is paid for", paid, claim.times[now]


def _lag(claim: Claim) -> Iterator[Check]:
    """A reserve δ with δ′ = −cδ + λ_a − aᵀC⁻¹a, which starts at 0, never falls below it.

    Going backwards, `need` is the reserve that suffices from each cut onwards.
    """
    d, memory = claim.allowances, claim.memory
    piece, length = memory.piece, Interval(memory.cuts[1:]) - memory.cuts[:-1]
    growth = exp(claim.contraction[piece] * length).hi
    excess = (power(Interval(memory.swing), 2) / d.lag[piece]).sum(-1) - d.lambda_lag[piece]
    drain = (length * excess.hi * np.where(excess.hi > 0, growth, 1)).hi
    need = np.zeros(())
    for factor, amount in zip(growth[::-1], drain[::-1], strict=True):
        need = np.maximum(up((up(need * factor) if need else 0) + amount), 0)
    yield "delay", "the late feedforward is paid for", (need <= 0)[None], memory.cuts[:1]


def level_to_outlast(claim: Claim, length: float, leak: float, push: float) -> float:
    """The V at the start that survives `length` seconds in which V̇ may be larger by ωV + β.

    x′ = c(1 − x) + ωx + β reaches 1 at that time from 1 − (ω + β)(exp(z) − 1)/z · length, with
    z = (c − ω) · length. The fraction grows with z, which may therefore be rounded up.
    """
    fastest = claim.contraction.hi[claim.memory.opening(length)].max()
    z = ((Interval(fastest) - leak) * length).hi
    z = np.where(np.abs(z) < 1e-6, 1e-6, z)
    return float((1 - (Interval(leak) + push) * length * (exp(Interval(z)) - 1) / z).lo)


def _cold_start(claim: Claim) -> Iterator[Check]:
    """Until the first output takes effect, the input is ū(t₀)."""
    d, start = claim.allowances, claim.funnel.t[:1]
    assert claim.problem.controller is not None
    level, delay = 1.0, claim.memory.delay
    if claim.problem.controller.delay:
        first = claim.memory.opening(delay)
        waiting = bernstein(claim, partial(invariance, leak=float(d.leak)))[first]
        holds = positive_definite(waiting).all(axis=1)
        yield "delay", "the funnel holds until the first output", holds, claim.times[first]
        level = level_to_outlast(claim, delay, float(d.leak), 0) if d.leak else 1.0
    stated = (d.cold_level <= level) & (claim.problem.repeat or d.cold_level == 1)
    yield "delay", "a run may start at the stated level", stated[None], start


def _mixed(claim: Claim) -> Iterator[Check]:
    """P_x covers the drift, the noise, the late feedforward, and P(s) − P(t)."""
    d, problem, memory, nx = claim.allowances, claim.problem, claim.memory, claim.problem.nx
    entries = seen(problem)
    if not len(entries):
        return
    states, inputs = entries[entries < nx], entries[entries >= nx] - nx
    widths = np.hstack([claim.reach, sqrt(Interval(diagonals(d.applied))).hi])
    stepped = Interval(claim.steps[1].max(axis=0, initial=0)[states]) * memory.most_breaks
    moved = stepped + drift(memory, claim.timeline, states, widths, claim.residual)
    of_drift, of_noise, of_swing = weights(problem, entries)
    swing = diagonal(power(Interval(memory.widest_swing[:, inputs]), 2) * of_swing)
    late = swing + Interval(d.noise[:, inputs[:, None], inputs]) * of_noise
    zero = np.zeros((len(widths), len(inputs), len(states)))
    share = Interval(d.drift_share[:, None, None])
    spare = (
        d.mixed - blocks([[diagonal(power(moved, 2) * of_drift), zero.mT], [zero, late]]) / share
    )
    spare, part = spare * (1 - share), np.s_[..., entries[:, None], entries]

    now, then = memory.pairs(claim.certificate.pieces)
    holds = positive_definite(spare[now] + time_slope(claim, claim.cover)[part][then] * memory.age)
    holds &= positive_definite(spare)[now]
    holds &= not problem.repeat or np.array_equal(claim.cover[0], claim.cover[-1])
    yield "delay", "the state's drift is covered", holds, claim.times[now]
    if problem.controller and problem.controller.delay:  # no feedback while the run waits
        first, feedback = memory.opening(memory.delay), np.maximum.outer(entries, entries) >= nx
        P = claim.cover_at_ends[part].map(lambda a: np.where(feedback, a, 0))
        waits = positive_definite((spare[:, None] + P)[first]).all(axis=1)
        yield "delay", "the waiting input is covered", waits, claim.times[first]
