"""Finding a first funnel: one that meets every demand, however small it is."""

import math
from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.synthesis.certified.iterate import GROUPS, Iterate
from funnel_cli.synthesis.certified.search.refine import evenly_refined
from funnel_cli.synthesis.certified.search.step import Step
from funnel_cli.synthesis.certified.search.stepper import Stepper, revised
from funnel_cli.synthesis.certified.search.tuning import TUNINGS

ROUGH = 2e-2  # the tolerance of a program that only has to be feasible
FINE = 1e-3  # that of one whose share matters
MOST_RETREATS = 6
MOST_STEPS = 60
MOST_SETBACKS = 6
GREEDS = (4.0, 20.0, 100.0, math.inf)  # in turn, as the share stalls
PATIENCE = 8  # steps, in which the share must close a fifth of its gap, in logarithm
NO_SHARE = 1e-12


@dataclass
class Stuck(Exception):
    """No first funnel."""

    step: Step  # an exact one with the largest share, or one with no solution
    free: Step | None = None  # the last before it, whose duals the region does not distort


def first_funnel(stepper: Stepper) -> Step:
    """An exact step that meets every demand."""
    step = _any_point(stepper)
    return _meet_demands(stepper, step) if step.formulation.u.free_share else step


def rough_funnel(stepper: Stepper, most_steps: int) -> Iterate:
    """A point that meets as much of the demands as a few steps can, on the grid as it is."""
    step = _any_point(stepper)
    for _ in range(most_steps * step.formulation.u.free_share):
        if step.at.share >= 1 or not (
            following := _next(stepper, step, step.at, _greed(stepper, 0))
        ):
            break
        step, before = following, step.at.share
        if step.at.share < 1.1 * before:
            break
    return replace(step.at, share=min(step.at.share, 1.0))


def _greed(stepper: Stepper, stage: int) -> float:
    """An objective that wants a small funnel would only get in the share's way."""
    volume = stepper.problem.objective == "entry_volume"
    return GREEDS[min(stage, len(GREEDS) - 1)] if volume else math.inf


def _retreated(stepper: Stepper, at: Iterate, factor: float) -> Iterate:
    """With a smaller region, slower rates and less of the demands."""
    held = (np.arange(at.rates.value.shape[1]) >= GROUPS) & (not stepper.moves_lambda)
    rates = replace(at.rates, value=at.rates.value * np.where(held, 1, factor**0.5))
    share = min(at.share, 1) * factor**2 if stepper.has_demands else 1
    return replace(at.shrunk(factor), rates=rates, share=share)


def _any_point(stepper: Stepper) -> Step:
    """With the region held still, Q can shrink as far as it must."""
    for attempt in range(MOST_RETREATS + 1):
        stepper.effort.report("looking for a first funnel")
        step = stepper.step(ROUGH, exact=True, share=stepper.has_demands, greed=_greed(stepper, 0))
        if step.solved:
            return step
        at = stepper.setting.at
        if attempt % 2:  # whatever the effort: too coarse a grid is no reason to refuse
            at = evenly_refined(at, TUNINGS["normal" if attempt < 3 else "thorough"])
        smaller = _retreated(stepper, at, 0.3)
        if at.grid.digital and attempt < 2:  # noise does not shrink with the funnel
            smaller = replace(at, rates=smaller.rates, share=smaller.share)
        stepper.move(smaller)
    raise Stuck(step)


def _next(stepper: Stepper, last: Step, at: Iterate, greed: float) -> Step | None:
    """A step from `at` towards a larger share, or failing that from further back along `last`."""
    for setback in range(MOST_SETBACKS):
        stepper.move(at)
        for exact in (False, True)[: 1 + (setback > 1)]:
            if (step := stepper.step(FINE, exact=exact, share=True, greed=greed)).solved:
                return step
        at = last.backed_off(setback + 1) if setback < 3 else _retreated(stepper, at, 0.7)
        at = at.calmed(0.5)
    return None


def _meet_demands(stepper: Stepper, step: Step) -> Step:
    """Grows the share until an exact step holds it all.

    At first the funnel's size counts a little too, or it would shrink for no reason and take many
    steps to grow again. The more the share stalls, the greedier the steps are for it.
    """
    stalls, gain, boldness, stage, best, shares = 0, math.inf, 1.0, 0, step, [0.0] * PATIENCE
    for _ in range(MOST_STEPS):
        share = step.at.share
        if share >= 1:
            stepper.move(replace(step.at, share=1.0))
            if (exact := stepper.step(ROUGH, exact=True)).solved:
                return exact
            boldness *= 0.5  # the free step promised too much
        stepper.effort.report(f"looking for a first funnel: {min(share, 1):.0%} of the demands met")
        gap = -math.log(share)
        # A share of 1 that got this far was not confirmed, so it is no record.
        best = step if share >= best.at.share or best.at.share >= 1 else best
        shares.append(best.at.share)
        finer = stepper.finer(step, gain, needed=max(gap, 0) / 5) if gain < 0.3 else None
        slow = gain < np.clip(gap / 8, 2 * FINE, 0.05)
        stalls = (stalls + 1) * (math.isinf(_greed(stepper, stage)) and slow and finer is None)
        hopeless = shares[-1] < min(shares[-1 - PATIENCE] ** 0.8, 1) and finer is None
        if stalls == 3 or hopeless or share < NO_SHARE:
            break
        stage += finer is None and gain < min(0.3, abs(gap))
        following = _next(
            stepper, step, (finer or step.at).calmed(boldness), _greed(stepper, stage)
        )
        if following is None:
            break
        step, gain = following, 2 * max(math.log(following.at.share / share), 0)
        boldness = revised(boldness, worse=step.at.share < share)
    return _last_try(stepper, step if step.at.share > 0.9 * best.at.share else best)


def _last_try(stepper: Stepper, step: Step) -> Step:
    """The share that is reported comes from an exact program."""
    stepper.move(step.at)
    best = stepper.step(FINE / 5, exact=True, share=True)
    if best.solved and best.at.share >= 1:
        stepper.setting = replace(stepper.setting, at=replace(stepper.setting.at, share=1.0))
        if (exact := stepper.step(ROUGH, exact=True)).solved:
            return exact
    raise Stuck(best if best.solved and best.at.share < 1 else step, step)
