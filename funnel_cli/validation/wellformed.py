"""Whether the arrays describe a funnel at all. Every other check relies on this one."""

from collections.abc import Iterator

import numpy as np

from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import diagonals, wrap
from funnel_cli.validation.findings import Check, Finding, named
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.times import in_chunks, inner_breaks, just_before

EPS = np.finfo(float).eps
LARGEST_JUMP = 1e-5  # of the nominal state, as a share of the funnel's width


def check_data(funnel: Funnel) -> Check:
    """Stops at the first fault, since each test assumes those before it."""
    with np.errstate(all="ignore"):
        fault = next(_faults(funnel), None)
    if fault:
        return Check("data", "this is not a funnel", (fault,))
    return Check("data", "finite, Q positive definite, the nominal continuous")


def _faults(funnel: Funnel) -> Iterator[Finding]:
    nominal, t = funnel.nominal, funnel.t
    arrays = {"t": t, "Q": funnel.Q, "Y": funnel.Y, "nominal/breaks": nominal.breaks}
    for name, array in (arrays | {"nominal/x": nominal.x, "nominal/u": nominal.u}).items():
        if not np.isfinite(array).all():
            yield Finding("data", f"{name} holds NaN or infinite values.")
    for name in ("t", "nominal/breaks"):
        if len(arrays[name]) < 2 or (np.diff(arrays[name]) <= 0).any():
            yield Finding("data", f"{name} is not an increasing list of times.")
    if max(nominal.start - t[0], t[-1] - nominal.end) > 1e-9 * nominal.duration:
        yield Finding("data", "The nominal does not cover the funnel's horizon.")
    yield from _shape_faults(funnel)
    yield from _jumps(funnel)


def _shape_faults(funnel: Funnel) -> Iterator[Finding]:
    for t, Q in zip(funnel.t, funnel.Q, strict=True):
        width = np.sqrt(diagonals(Q))
        scaled = Q / width / width[:, None]
        if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled)[0] <= 4 * len(Q) * EPS:
            yield Finding("data", "Q is not positive definite.", float(t))
        if np.abs(scaled - scaled.T).max() > 1e-9:
            yield Finding("data", "Q is not symmetric.", float(t))


def _jumps(funnel: Funnel) -> Iterator[Finding]:
    nominal, angles = funnel.nominal, list(funnel.problem.angles)
    for t in in_chunks(inner_breaks(funnel)):
        after, left = nominal.state(t), just_before(t)
        jump = after - nominal.state(left) - nominal.rate(left) * (t - left)[:, None]
        jump[:, angles] = wrap(jump[:, angles])
        jump[np.abs(jump) <= 16 * EPS * np.abs(after)] = 0
        size = np.linalg.norm(Loop.at(funnel, t).whiten @ jump[..., None], axis=(1, 2))
        for i in np.flatnonzero(~(size <= LARGEST_JUMP)):
            message = f"The nominal state jumps by {size[i]:.3g} times the funnel's half-width."
            yield Finding("data", message, float(t[i]), named(funnel.problem, after[i]))
