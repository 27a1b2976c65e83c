"""Fills in the signals that a draft lacks, says how well they fit, and names any that cannot be."""

from dataclasses import replace

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Problem, Samples
from funnel_cli.problem.wording import listed
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.trajectory.files.draft import Draft, lifted
from funnel_cli.trajectory.files.recovery.fitting import FAINT, Fit
from funnel_cli.trajectory.files.recovery.pointwise import solve_pointwise
from funnel_cli.trajectory.repair.holds import Hold, fly
from funnel_cli.trajectory.scales import fastest_rate, signal_scales

_SMOOTHING = 10.0 ** np.arange(-5, 1)
_CORRECTIONS = 4
_MOST_CLIPPED = 0.1  # of a signal's scale


def _names(problem: Problem, signals: Indices) -> str:
    return listed((problem.names[j] for j in signals), "and")


def _unrecoverable(problem: Problem, signals: Indices, reason: str) -> InputError:
    it = "it" if len(signals) == 1 else "them"
    return problem.source.error(
        "trajectory.missing",
        f"{_names(problem, signals)} cannot be recovered: {reason}. Save {it} in the file"
        f"{', or enough of them to settle the rest' if len(signals) > 1 else ''}.",
    )


def _rounding(fit: Fit, z: Array) -> float:
    """The ‖defects‖² that rounding the states to their last decimal explains."""
    known = np.setdiff1d(np.arange(fit.problem.nx), fit.absent)
    x, last = z[:, known], np.zeros(len(known))
    for decimals in range(12, 1, -1):
        whole = np.isclose(x, x.round(decimals), rtol=1e-14, atol=0).all(axis=0)
        last = np.where(whole & (np.ptp(x, axis=0) > 0), 10.0**-decimals, last)
    return float((len(z) - 1) * ((last / fit.scales[known]) ** 2).sum() / 6)


def _denoised(fit: Fit, z: Array) -> Array:
    """Derivatives magnify noise. Smooths while the fit allows it, if that removes wiggles."""
    allowed = 1.1 * (fit.defects(z) ** 2).sum() + _rounding(fit, z)
    ladder = [z]
    for weight in _SMOOTHING:
        smoother = fit.solved(ladder[-1], weight)
        if not (fit.defects(smoother) ** 2).sum() <= allowed:
            break
        ladder.append(smoother)
    least = min(map(fit.variation, ladder))
    return next(z for z in ladder if fit.variation(z) <= 1.05 * least + 1e-6)


def _flown(fit: Fit, z: Array) -> Array:
    """The defects as an accurate integrator finds them."""
    problem, samples = fit.problem, Samples(fit.t, *np.hsplit(z, [fit.problem.nx]))
    hold: Hold = "constant" if fit.held else "linear"
    flight = fly(problem, samples, hold, fit.scales, fastest_rate(problem, samples))
    return np.asarray((samples.x[1:] - flight.path[-1]) / fit.scales[: problem.nx])


def _corrected(fit: Fit, z: Array) -> tuple[Fit, Array]:
    """Over long steps the signals would bend to make up for the fit's own rule of integration."""
    flown = _flown(fit, z)
    for _ in range(_CORRECTIONS):
        error = flown - fit.defects(z)
        if not np.linalg.norm(error) > 0.1 * np.linalg.norm(flown) + 1e-6:
            break
        better = replace(fit, offset=fit.offset + error)
        trial = better.solved(z, FAINT)
        if not np.linalg.norm(again := _flown(fit, trial)) < np.linalg.norm(flown):
            break
        fit, z, flown = better, trial, again
    return fit, z


def _best_hold(fits: list[Fit], start: Array) -> tuple[Fit, Array]:
    """By the defects, or where they are alike by the zigzag that a wrong hold leaves.

    A tie goes to the linear hold, unless only that needed smoothing.
    """
    pairs = [_corrected(fit, fit.solved(start, FAINT)) for fit in fits]
    misses = [np.sqrt((fit.defects(z) ** 2).mean()) + 1e-8 for fit, z in pairs]
    close = [pair for pair, miss in zip(pairs, misses, strict=True) if miss <= 2 * min(misses)]
    smooth = {fit: _denoised(fit, z) for fit, z in close}
    ranks = {
        fit: fit.variation(smooth[fit])
        * (1.3 if fit.held else 1)
        * (1 if smooth[fit] is z else 1.5)
        for fit, z in close
    }
    best = min(ranks, key=ranks.__getitem__)
    return best, smooth[best]


def _inside_limits(fit: Fit, z: Array) -> Array:
    """An estimate of a signal that sits on a limit falls on either side of it."""
    problem, inside, rows = fit.problem, z.copy(), np.arange(len(z))
    if not problem.constraints:
        return z
    first, last = np.array([c.during or (-np.inf, np.inf) for c in problem.constraints]).T
    applies = (first <= fit.t[:, None]) & (fit.t[:, None] <= last)
    slopes, scales = problem.g.derivative(fit.absent), fit.scales[fit.absent]
    for _ in range(3 + len(fit.absent)):
        point = fit.t, lifted(problem, inside)
        normals = np.nan_to_num(slopes(*point)) * scales
        lengths = np.linalg.norm(normals, axis=-1) + 1e-300
        depths = problem.g(*point) / lengths
        depths = np.where(applies & (depths > 0) & (depths < _MOST_CLIPPED), depths, 0)
        worst = rows, depths.argmax(axis=1)
        inside[:, fit.absent] -= (depths / lengths)[worst][:, None] * normals[worst] * scales
    return inside


def _report(fit: Fit, draft: Draft, estimate: Array) -> None:
    problem, defects = fit.problem, np.abs(fit.defects(draft.z)).max(axis=0)
    i = int(defects.argmax())
    spare = problem.nx > len(fit.absent)
    draft.inferred.append(
        f"Recovered {_names(problem, fit.absent)} from the dynamics. The fit misses a step by at "
        f"most {defects[i] * fit.scales[i]:.2g}, in {problem.states[i]} "
        f"({100 * defects[i]:.2g}% of its scale)"
        + ("." if spare else ", but the file has no signal to spare that would test the model.")
    )
    clipped = np.abs(estimate - draft.z).max(axis=0) / fit.scales
    if clipped.max() > 0.01:
        draft.warnings.append(
            f"The recovered {problem.names[clipped.argmax()]} passed a limit by "
            f"{100 * clipped.max():.2g}% of its scale, and was moved onto it."
        )


def recover(problem: Problem, draft: Draft) -> None:
    absent, nx = np.flatnonzero(np.isnan(draft.z[0])), problem.nx
    guess = solve_pointwise(problem, draft.t, draft.z, np.array([], dtype=int), degree=3)
    stalled = np.flatnonzero(np.isnan(guess[0]))
    guess[:, stalled] = np.linspace(0.3, 0.6, len(stalled))  # anything but a special point
    scales = signal_scales(problem, Samples(draft.t, guess[:, :nx], guess[:, nx:]))
    linear, hold = Fit(problem, draft.t, absent, scales, held=False), problem.trajectory.hold
    if not np.isfinite(linear.defects(guess)).all():
        raise _unrecoverable(problem, absent, "the dynamics are undefined at the first estimate")
    fits = [linear] if hold != "constant" else []
    if hold == "constant" or (hold == "auto" and problem.nu):
        fits.append(replace(linear, held=True))
    fit, z = _best_hold(fits, guess)
    if len(stalled) and len(free := np.intersect1d(stalled, fit.free(z))):
        raise _unrecoverable(
            problem, free, "other values would fit the file and the dynamics as well"
        )
    if fit.held:  # the last input acts on nothing
        z[-1, absent[absent >= nx]] = z[-2, absent[absent >= nx]]
    draft.z = _inside_limits(fit, z)
    _report(fit, draft, z)
