"""The search over what is not convex: the region, λ_w and the grid.

A free step solves a program in which the region and the rates move within a trust region. An exact
step holds them still, and its solution goes to the checker. Only what the checker passes is kept.
Gains and tolerances are shares of Q in every direction, so twice the share of a semi-axis.
"""

import math
from dataclasses import replace

import numpy as np

from funnel_cli.errors import FunnelError, Infeasible, SolverError
from funnel_cli.synthesis.certified.boundless import require_moderate
from funnel_cli.synthesis.certified.diagnosis import too_demanding, too_fast
from funnel_cli.synthesis.certified.iterate import GROUPS, Iterate
from funnel_cli.synthesis.certified.refine import Losses, divisible, haste, losses_of, refined
from funnel_cli.synthesis.certified.stepper import Step, Stepper

SETTLED = 2e-3  # a step that gains less has converged
ACCURACY = 1e-2  # a grid that loses less is fine enough
MOST_STEPS = 50
MOST_RETREATS = 5
NO_SHARE = 1e-12
STEPS_BETWEEN_PROOFS = 4


def search(stepper: Stepper) -> float:
    """The best proved cost. Raises Infeasible or SolverError if there is none."""
    try:
        _start(stepper)
        _conclude(stepper, _improve(stepper))
    except (Infeasible, SolverError):
        if math.isinf(stepper.cost):
            raise
    finally:
        stepper.close()
    if math.isinf(stepper.cost):
        raise _stalled(stepper)
    return stepper.cost


def _stalled(stepper: Stepper) -> FunnelError:
    return SolverError(
        f"{stepper.problem.source.file}: no funnel could be proved, which does not mean that there "
        f"is none: {stepper.trouble}. Try another --solver, or bound the problem with funnel.max, "
        "funnel.min or funnel.max_rate."
    )


def _finer(stepper: Stepper, step: Step, gain: float) -> Iterate | None:
    """The step's funnel on a finer grid, once steps gain little beside what the grid loses."""
    with stepper.effort.stage("enclose"):
        losses, factor = losses_of(step.formulation, step.solution), haste(step.at.grid)
        ready = gain < max(5 * SETTLED * factor, losses.total / 2)
        return refined(step.at, losses, ACCURACY * factor) if ready else None


def _retreat(stepper: Stepper, attempt: int) -> None:
    """After a program with no solution: a smaller region and, every other time, a finer grid."""
    at, grid = stepper.setting.at, stepper.setting.grid
    if attempt % 2:
        evenly = Losses(
            1.0 * divisible(grid), np.full(grid.count, grid.problem.trajectory.at is None)
        )
        at = refined(at, evenly, evenly.total / 1.2) or at
    held = (np.arange(at.rates.value.shape[1]) >= GROUPS) & (not stepper.moves_lambda)
    rates = replace(at.rates, value=at.rates.value * np.where(held, 1, 0.5))
    share = at.share / 10 if stepper.has_demands else 1
    stepper.move(replace(at.shrunk(0.3), rates=rates, share=share))


def _start(stepper: Stepper) -> None:
    """Finds a feasible point. With the region held still, Q can shrink as far as it must."""
    for attempt in range(MOST_RETREATS + 1):
        if attempt:
            _retreat(stepper, attempt)
        stepper.effort.report("looking for a first funnel")
        step = stepper.step(10 * SETTLED, exact=True, share=stepper.has_demands)
        if step.solved:
            break
    else:
        if step.solution.status == "infeasible":
            raise too_fast(step.formulation, step.solution)
        raise _stalled(stepper)
    if step.formulation.u.free_share:
        step = _meet_demands(stepper, step)
    stepper.keep(step)
    stepper.move(step.at)


def _meet_demands(stepper: Stepper, step: Step) -> Step:
    """Grows the share of the disturbance, the entry and so on until an exact step holds it all."""
    stalls, gain, boldness = 0, math.inf, 1.0
    for _ in range(MOST_STEPS):
        share = step.at.share
        if share >= 1:
            stepper.move(replace(step.at, share=1.0))
            if (exact := stepper.step(10 * SETTLED, exact=True)).solved:
                return exact
            boldness *= 0.5  # the free step promised too much
        stepper.effort.report(f"looking for a first funnel: {min(share, 1):.0%} of the demands met")
        finer = _finer(stepper, step, gain)
        hopeless = finer is None and gain < np.clip(-math.log(share) / 25, SETTLED, 10 * SETTLED)
        if (stalls := (stalls + 1) * hopeless) == 3 or share < NO_SHARE:
            break
        stepper.move((finer or step.at).calmed(boldness))
        following = stepper.step(SETTLED / 2, exact=False, share=True)
        if not following.solved:
            following = stepper.step(SETTLED / 2, exact=True, share=True)
        if not following.solved:
            raise _stalled(stepper)
        step, gain = following, 2 * abs(math.log(following.at.share / share))
        boldness = _revised(boldness, worse=step.at.share < share)
    # The share that is reported comes from an exact program.
    stepper.move(step.at)
    exact = stepper.step(SETTLED / 10, exact=True, share=True)
    if not exact.solved or exact.at.share >= 1:
        raise _stalled(stepper)
    raise too_demanding(exact.formulation, exact.solution, exact.at.share)


def _revised(boldness: float, worse: bool) -> float:
    """A worse step means that the model promised too much. The net decay ends any cycle."""
    return boldness * 0.4 if worse else min(1.5 * boldness, 1)


def _is_convex(stepper: Stepper) -> bool:
    """Whether the grid is all that there is to search over."""
    problem, structure = stepper.problem, stepper.setting.grid.structure
    return not (len(structure.bounded) or stepper.free_rates or problem.obstacles)


def _improve(stepper: Stepper) -> float:
    """Free steps and finer grids, until neither gains. Returns the last step's cost."""
    previous, gain, boldness, failures, calm, unproved = math.inf, math.inf, 1.0, 0, 0, 0
    for _ in range(MOST_STEPS):
        settled, convex = SETTLED * haste(stepper.setting.grid), _is_convex(stepper)
        step = stepper.step(np.clip(gain / 30, settled / 4, 1e-2), exact=convex)
        if not step.solved:
            if (failures := failures + 1) > 2:
                break
            _start(stepper)
            continue
        require_moderate(step.at, stepper.setting.scale)
        gain = step.gain_over(previous)
        boldness = _revised(boldness, worse=step.cost > previous)
        previous = step.cost
        if convex:
            stepper.keep(step)
        # A convex program is solved in one step, unless the limit on its growth held it back.
        pending = 0 if convex and gain < 1 else gain
        finer = _finer(stepper, step, pending)
        ahead = step.at.ahead(
            stepper.setting.at, boldness * np.minimum(stepper.setting.safe_reach / 2, 1)
        )
        stepper.move((finer or ahead).calmed(boldness))
        calm = (calm + 1) * (finer is None and pending < 3 * settled)
        if calm and (pending < settled or calm == 2):
            break
        unproved += not convex
        if finer is None and unproved >= STEPS_BETWEEN_PROOFS:
            unproved = 0
            stepper.checkpoint(settled)
    return previous


def _conclude(stepper: Stepper, expected: float) -> None:
    """Exact steps, until one is proved and brings no surprise beside the cost `expected`."""
    for _ in range(4):
        step = stepper.step(SETTLED / 20, exact=True)
        if stepper.keep(step):
            settled = SETTLED * haste(step.at.grid)
            # Renewed planes and frames may gain more than the free steps foresaw.
            if step.cost > expected or step.gain_over(expected) < 2 * settled:
                return
            expected = step.cost
        elif not step.solved:
            step = stepper.step(SETTLED / 4, exact=False)
        if not step.solved:
            return
        stepper.move(step.at)
