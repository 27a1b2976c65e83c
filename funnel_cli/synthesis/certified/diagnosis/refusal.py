"""Why there is no funnel, and what would give one. Every remedy has been tried, and worked."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from funnel_cli.errors import FunnelError, Infeasible, SolverError
from funnel_cli.problem.types import Problem
from funnel_cli.problem.wording import listed
from funnel_cli.synthesis.certified.diagnosis.binding import binding
from funnel_cli.synthesis.certified.diagnosis.demands import DEFECT, Demand, demands
from funnel_cli.synthesis.certified.diagnosis.looseness import looseness
from funnel_cli.synthesis.certified.search.feasibility import Stuck
from funnel_cli.synthesis.certified.search.step import Step

NEXT_TO_NONE = 0.01  # the share of a demand that stands for none of it
WORTH_NAMING = 1.15  # a looseness that costs more than this factor of the share


def _rounded_down(share: float) -> float:
    unit = 10 ** (math.floor(math.log10(share)) - 1)
    return float(f"{math.floor(share / unit + 1e-9) * unit:.2g}")


@dataclass(frozen=True)
class Trials:
    """Searches for a first funnel of eased problems."""

    problem: Problem
    works: Callable[[Problem], bool]

    def held(self, some: list[Demand], share: float) -> bool:
        return self.works(
            reduce(lambda p, d: d.scaled(p, share) if d.scaled else p, some, self.problem)
        )

    def together(self, some: list[Demand], share: float) -> float | None:
        """A share of all of these that can be held, at or below the one expected."""
        shares = (_rounded_down(share * factor) for factor in (1, 0.9, 0.6))
        return next((x for x in shares if self.held(some, x)), None)

    def alone(self, demand: Demand, guess: float) -> float | None:
        """About the largest share of this one that can be held beside the whole of the others."""
        low, high, share = None, 1.0, guess
        for _ in range(4):
            if self.held([demand], share := _rounded_down(share)):
                low = share
            else:
                high = share
            if high <= NEXT_TO_NONE or (low and high < 1.3 * low):
                break
            share = math.sqrt(low * high) if low else NEXT_TO_NONE if high < guess else high / 2.5
        return low

    def settings(self) -> Iterator[str]:
        problem = self.problem
        for words, key, chosen in [
            ("raise or remove funnel.max_rate", "max_rate", problem.max_rate),
            ("set funnel.intervals to auto", "intervals", problem.intervals),
            ("set lambda_w to auto", "lambda_w", problem.nw and problem.lambda_w),
        ]:
            if chosen and self.works(replace(problem, **{key: None})):  # type: ignore[arg-type]
                yield words


def _one_alone(
    trials: Trials, wanted: list[Demand], share: float | None
) -> tuple[Demand, float] | None:
    """The dearest demand of which less would do. Each uses up a part of `share` by its price."""
    total = sum(demand.price for demand in wanted)
    for demand in (d for d in wanted if d.scaled):
        part = demand.price / total if share and total > 0 else 0
        guess = 0.9 * (1 - (1 - (share or 0)) / part) if part > 0 else 0
        if held := trials.alone(demand, max(guess, 0.25) if guess > 0 else NEXT_TO_NONE):
            return demand, held
    return None


def _cause(step: Step, wanted: list[Demand], share: float | None, limits: list[dict]) -> str:
    if share is None:
        if rate := [x for x in limits if x["label"] == "funnel.max_rate"]:
            return f"funnel.max_rate is too low for the dynamics near t = {rate[0]['time']:.4g}"
        grid = step.formulation.u.setting.grid
        where = f"with {len(grid.t)} nodes" if grid.problem.trajectory.at is None else "there"
        return f"not even a tiny funnel can follow the dynamics {where}"
    names = listed((demand.name for demand in wanted), "and")
    cause = f"about {100 * share:g}% of {names} is the most that could be held"
    total = sum(demand.price for demand in wanted)
    if len(wanted) > 1 and total > 0:
        parts = [f"{d.name} ({d.price / total:.0%})" for d in wanted if d.price > 0.005 * total]
        cause += f". What costs most: {', '.join(parts)}"
    if limits:
        named = ", ".join(f"{limit['label']} (at t = {limit['time']:.4g})" for limit in limits)
        cause += f". What binds, most first: {named}"
    return cause


def refusal(stuck: Stuck, trials: Trials) -> FunnelError:
    step = stuck.step
    problem, wanted = trials.problem, demands(step)
    limits = binding(step.formulation, step.solution)
    share = _rounded_down(step.at.share) if step.solved else None
    details: dict[str, Any] = {
        "share": share,
        "binding": limits,
        "costs": {d.name: d.price for d in wanted},
    }
    remedies, scalable = [], [demand for demand in wanted if demand.scaled]
    settings = list(trials.settings())
    if share and scalable and (held := trials.together(scalable, share)):
        remedies.append(
            scalable[0].remedy(held) if len(scalable) == 1 else f"scale all of these by {held:g}"
        )
        details["share"] = held
    if (len(scalable) > 1 or not share) and (alone := _one_alone(trials, wanted, share)):
        demand, held = alone
        details["dearest"] = {"name": demand.name, "share": held}
        remedies.insert(0, f"{demand.remedy(held)} (about {held:.0%} of it can be held)")
    remedies[:0] = settings  # they ask the user to give up nothing
    if wanted[0].name == DEFECT and not problem.trajectory.repair:
        remedies.append("set trajectory.repair to true, which removes the defect")

    cause = _cause(step, wanted, details["share"], limits)
    advice = f" To get one, {', or '.join(remedies)}." if remedies else ""
    loose = looseness(stuck.free) if stuck.free else None
    if loose and share and share * loose.factor >= 1 and loose.factor > 1.02:
        return SolverError(
            f"{problem.source.file}: no funnel could be proved, though there may be one: the bound "
            f"on the nonlinearity is too loose, most of all on {loose.term}. With it, {cause}."
            f"{advice}",
            details,
        )
    if loose and loose.factor > WORTH_NAMING:
        cause += f". The bound on {loose.term} costs a part too, but not all that is missing"
    return Infeasible(f"{problem.source.file}: no funnel: {cause}.{advice}", details)
