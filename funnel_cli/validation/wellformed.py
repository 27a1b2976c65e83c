"""The `data` check, on which every other relies: sound numbers, and a funnel that joins up."""

from collections.abc import Iterator

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.result.integrity import find_fault
from funnel_cli.support.arrays import whitening
from funnel_cli.validation.findings import Check, Finding, named
from funnel_cli.validation.times import in_chunks, inner_breaks, just_before

EPS = np.finfo(float).eps
LARGEST_JUMP = 1e-5  # of the nominal state, as a share of the funnel's width


def check_data(funnel: Funnel) -> Check:
    """Stops at the first fault, since each test assumes those before it."""
    with np.errstate(all="ignore"):
        fault = next(_faults(funnel), None)
    if fault:
        return Check("data", "this is not a funnel", (fault,))
    closed = " and closed" * funnel.problem.repeat
    return Check("data", f"finite, Q positive definite, the nominal continuous{closed}")


def _faults(funnel: Funnel) -> Iterator[Finding]:
    if fault := find_fault(funnel):
        yield Finding("data", f"{fault.cause[0].upper()}{fault.cause[1:]}.", fault.time)
    for t in in_chunks(inner_breaks(funnel)):
        yield from _jumps(funnel, t, t)
    if funnel.problem.repeat:
        yield from _jumps(funnel, funnel.t[-1:], funnel.t[:1])
        W = whitening(funnel.Q[0])
        if np.linalg.eigvalsh(W @ funnel.Q[-1] @ W.T)[-1] > 1 + LARGEST_JUMP:
            message = "The funnel repeats, but its exit does not lie inside its entry."
            yield Finding("data", message, float(funnel.t[-1]))


def _jumps(funnel: Funnel, ends: np.ndarray, starts: np.ndarray) -> Iterator[Finding]:
    """Where the nominal arrives at `ends` too far from where it leaves at `starts`."""
    nominal, left = funnel.nominal, just_before(ends)
    before = nominal.state(left) + nominal.rate(left) * (ends - left)[:, None]
    after = nominal.state(starts)
    before = np.where(np.abs(after - before) <= 16 * EPS * np.abs(after), after, before)
    jump = whitening(funnel.shape(starts)) @ funnel.error(starts, before)[..., None]
    size = np.linalg.norm(jump, axis=(1, 2))
    for i in np.flatnonzero(~(size <= LARGEST_JUMP)):
        message = f"The nominal state jumps by {size[i]:.3g} times the funnel's half-width."
        yield Finding("data", message, float(ends[i]), named(funnel.problem, after[i]))
