"""The rows at the end of a buffer that was longer than the plan."""

from collections.abc import Callable

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.trajectory.files.draft import lifted

_STANDS_OUT = 5  # times the largest defect of the plan's own steps
_JUMP = (0.25, 0.05)  # of a state's range, into one row and into several: less is left to repair


def _before_run(filler: Mask) -> int:
    """The number of rows before the run of filler at the end."""
    return int(np.flatnonzero(~filler).max(initial=-1)) + 1


def _defects(problem: Problem, t: Array, z: Array) -> Array:
    """Of each step by the trapezoidal rule, under whichever hold suits it best."""
    x, u, h = z[:, : problem.nx], z[:, problem.nx :], np.diff(t)[:, None]

    def rate(rows: slice, inputs: slice) -> Array:
        f = problem.f(t[rows], lifted(problem, np.hstack([x[rows], u[inputs]])))
        return np.nan_to_num(f, posinf=0, neginf=0)

    first, last = slice(None, -1), slice(1, None)
    holds = ((first, first), (first, last), (last, last))
    steps = [h * (rate(first, a) + rate(last, b)) / 2 for a, b in holds]
    return np.nan_to_num(np.abs(np.diff(x, axis=0) - steps).min(axis=0))


def _unflown(problem: Problem, z: Array, clock: Callable[[int], Array], timed: bool) -> int:
    """The rows before equal last rows that the dynamics do not lead to or do not stay at.

    A plan may well end at rest, and at the origin too. Rows that are `timed` were meant.
    """
    x = np.nan_to_num(z[:, : problem.nx])
    start, zeros = _before_run((x == x[-1]).all(axis=1)), not x[-1].any()
    if start < 2 or (start == len(x) - 1 and not zeros):
        return len(x)
    t = clock(start + (not zeros))
    t = np.r_[t, t[-1] + (t[-1] - t[-2]) * np.arange(1, 3)][: min(start + 2, len(x))]
    defects = _defects(problem, t, z[: len(t)])
    usual = _STANDS_OUT * defects[: start - 1].max(axis=0) + 1e-6 * np.abs(x).max()
    usual = np.maximum(usual, timed * _JUMP[0] * np.ptp(x, axis=0))
    several, jump = start < len(x) - 1, np.abs(x[start] - x[start - 1])
    least = np.maximum(np.maximum(usual, jump / 2), _JUMP[several] * np.ptp(x, axis=0))
    if zeros and (defects[start - 1] > least).any():
        return start
    least = np.maximum(usual, np.abs(np.diff(x[: start + 1], axis=0)).mean(axis=0) / 4)
    return start + 1 if several and (defects[start] > least).any() else len(x)


def unpadded(
    problem: Problem, z: Array, blank: Mask, times: Array | None, clock: Callable[[int], Array]
) -> tuple[int, str]:
    """The number of rows to keep, and what the others are.

    `blank` marks the rows with no state, `times` are the file's if it has them, and `clock`
    gives those that so many rows would have.
    """
    count, x = len(z), np.nan_to_num(z[:, : problem.nx])
    filler = blank.copy()
    if times is not None:
        t = np.r_[times, np.full(count, np.nan)][:count]
        filler[1:] |= ~x[1:].any(axis=1) & ~(t[1:] > np.fmax.accumulate(t)[:-1])
    kept = _before_run(filler)
    if kept < 2:
        return count, ""
    if kept == count:
        with np.errstate(all="ignore"):
            kept = _unflown(problem, z, clock, timed=times is not None)
    return kept, "blanks" if blank[-1] else "copies of the row before" if x[-1].any() else "zeros"
