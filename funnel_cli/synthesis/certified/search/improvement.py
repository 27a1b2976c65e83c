"""The search over what is not convex: the region, the rates and the grid.

Only what the checker passes is kept. tuning.py explains the words.
"""

import math
from dataclasses import replace

import numpy as np

from funnel_cli.errors import SolverError
from funnel_cli.synthesis.certified.iterate import Iterate
from funnel_cli.synthesis.certified.program import gentleness
from funnel_cli.synthesis.certified.search.boundless import moderated
from funnel_cli.synthesis.certified.search.feasibility import Stuck, first_funnel
from funnel_cli.synthesis.certified.search.step import Step
from funnel_cli.synthesis.certified.search.stepper import Stepper, revised, stalled

STEPS_BETWEEN_PROOFS = 7
WORTH_PROVING = 0.2  # the gain, since the last proof, that an interrupt should not lose
MOST_FAILURES = 5  # in a row
MOST_ATTEMPTS = 4  # at the last proof
RESTORING_GREED = 10.0


def search(stepper: Stepper) -> float:
    """The best proved cost. Raises Stuck or SolverError if there is none."""
    trail: list[Iterate] = []
    try:
        step = first_funnel(stepper)
        stepper.keep(step)
        stepper.move(step.at)
        if stepper.setting.at.gentleness is None:
            stepper.wish(gentleness.by_default(stepper.setting))
        try:
            expected = improve(stepper, stepper.tuning.most_steps, trail)
            if not _conclude(stepper, expected, trail[-1] if trail else step.at):
                _retrace(stepper, trail)
        except Stuck:
            _retrace(stepper, trail)
            raise
    except (Stuck, SolverError):
        if math.isinf(stepper.cost):
            raise
    if math.isinf(stepper.cost):
        raise stalled(stepper.problem, stepper.trouble)
    return stepper.cost


def _is_convex(stepper: Stepper) -> bool:
    """Whether a step has nothing to free, so that each is exact."""
    problem, structure = stepper.problem, stepper.setting.grid.structure
    return not (len(structure.bounded) or stepper.free_rates or problem.obstacles)


def improve(stepper: Stepper, most_steps: int, trail: list[Iterate]) -> float:
    """Free steps and finer grids, until neither gains. Returns the last merit.

    Each solution is added to `trail`. With ideal feedback nothing is proved or refined.
    """
    previous, gain, boldness, failures, calm, unproved = math.inf, math.inf, 1.0, 0, 0, 0
    last, in_a_row, proving = None, 0, not stepper.setting.grid.ideal
    for left in reversed(range(most_steps)):
        settled, convex = stepper.settled, _is_convex(stepper)
        stepper.report("enlarging the funnel")
        step = stepper.step(np.clip(gain / 30, settled / 4, max(1e-2, settled / 2)), exact=convex)
        if not step.solved:
            if (failures := failures + 1) > 2 * MOST_FAILURES or in_a_row == MOST_FAILURES:
                stepper.move(last.backed_off(1) if last else stepper.setting.at)
                break
            boldness *= 0.4
            in_a_row += 1
            _recover(stepper, last, in_a_row)
            continue
        gain, in_a_row = step.gain_over(previous), 0
        boldness = revised(boldness, worse=step.merit > previous)
        previous, last = step.merit, step
        if capped := moderated(step.at, stepper.setting):
            stepper.restart(capped)
            previous, gain, last, trail[:] = math.inf, math.inf, None, [stepper.setting.at]
            continue
        trail.append(step.at)
        if convex and proving:
            stepper.keep(step)
        # A convex program is solved in one step, unless the limit on its growth held it back.
        pending = 0 if convex and gain < 1 and not step.moves_on else gain
        finer = stepper.finer(step, pending) if proving else None
        calm = (calm + 1) * (finer is None and pending < 3 * settled)
        done = not left or (calm and (pending < settled or calm == 2))
        unproved += proving and not convex
        behind = step.gain_over(stepper.merit) > WORTH_PROVING
        due = finer is None and unproved >= STEPS_BETWEEN_PROOFS and behind
        # An exact step cannot take back momentum.
        reach = boldness * np.minimum(stepper.setting.safe_reach / 2, 1) * (not (done or due))
        stepper.move((finer or step.at.ahead(stepper.setting.at, reach)).calmed(boldness))
        if done:
            break
        if due:
            unproved = 0
            stepper.keep(stepper.step(settled, exact=True))
    return previous


def _restored(stepper: Stepper) -> Iterate | None:
    """A point near the present one that meets the demands with some to spare, if there is one."""
    if not stepper.has_demands:
        return None
    step = stepper.step(1e-2, exact=False, share=True, greed=RESTORING_GREED)
    return replace(step.at, share=1.0) if step.solved else None


def _recover(stepper: Stepper, last: Step | None, failures: int) -> None:
    """After a step with no solution: restore, or go back along the last step that had one."""
    at = _restored(stepper) if failures % 2 else None
    at = at or (last.backed_off((failures + 1) // 2) if last else stepper.setting.at.shrunk(0.9))
    stepper.move(at.calmed(0.5))
    if failures == MOST_FAILURES:
        step = first_funnel(stepper)
        if not stepper.setting.grid.ideal:
            stepper.keep(step)
        stepper.move(step.at)


def _conclude(stepper: Stepper, expected: float, solved: Iterate) -> bool:
    """Exact steps, until one is proved and brings no surprise beside the merit `expected`."""
    kept = False
    for attempt in range(MOST_ATTEMPTS):
        stepper.report("proving")
        step = stepper.step(stepper.settled / 10, exact=True)
        if not step.solved:  # the demands need a little more than the free steps foresaw
            stepper.move(_restored(stepper) or solved.with_region(solved.region.value * 1.15))
            step = stepper.step(stepper.settled / 10, exact=True)
        mend = not step.solved
        if stepper.keep(step):
            # Renewed planes and frames may gain more than the free steps foresaw.
            worse, quick = step.merit > expected, stepper.effort.level == "quick"
            if step.gain_over(expected) < 2 * stepper.settled or quick or (worse and attempt):
                return True
            expected, solved, mend, kept = min(step.merit, expected), step.at, worse, True
        if mend:  # the free steps promised too much, and only a short one can mend the region
            stepper.move(solved.calmed(0.2 / (1 + attempt)))
            step = stepper.step(stepper.settled / 2, exact=False)
        solved = step.at if step.solved else solved.shrunk(0.9).softened(0.9)
        stepper.move(replace(solved, share=1.0))
    return kept


def _retrace(stepper: Stepper, trail: list[Iterate]) -> None:
    """Where the search's end could not be proved, the latest point on its way that can."""
    for back in (2, 3, 5, 8, 13, 21):
        if back <= len(trail):
            stepper.move(trail[-back].with_region(trail[-back].region.value * 1.1))
            if stepper.keep(stepper.step(stepper.settled, exact=True)):
                return
