"""What keeps a funnel from being tiny: what each demand costs, and the problem with less of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from funnel_cli.problem.types import Problem
from funnel_cli.synthesis.certified.iterate import GROUPS, LAG, NOISE, RESIDUAL
from funnel_cli.synthesis.certified.program.invariance import Invariance
from funnel_cli.synthesis.certified.program.multipliers import thrice
from funnel_cli.synthesis.certified.search.step import Step

DEFECT = "the nominal's defect"


@dataclass(frozen=True)
class Demand:
    name: str
    price: float  # in proportion to the share of all the demands that it uses up
    scaled: Callable[[Problem, float], Problem] | None  # None if the user cannot scale it
    remedy: Callable[[float], str]


def _scale_w(names: list[str], problem: Problem, share: float) -> Problem:
    smaller = {w: sp.Rational(str(share)) * w for w in map(sp.Symbol, names)}
    with sp.evaluate(False):
        return replace(problem, dynamics=tuple(e.xreplace(smaller) for e in problem.dynamics))


def _scale_hardware(key: str, problem: Problem, share: float) -> Problem:
    assert problem.controller is not None
    value: Any = getattr(problem.controller, key)
    value = tuple(share * b for b in value) if key == "noise" else share * value
    return replace(problem, controller=replace(problem.controller, **{key: value}))


def _scale_ellipsoid(key: str, problem: Problem, share: float) -> Problem:
    bound = getattr(problem, key)
    return replace(problem, **{key: replace(bound, matrix=bound.matrix * share**2)})


def _by(name: str) -> Callable[[float], str]:
    return lambda share: f"scale {name} by {share:g}"


def _group(problem: Problem, name: str, price: float) -> Demand:
    scaled = partial(
        _scale_w, [problem.names[problem.nx + problem.nu + j] for j in problem.groups[name]]
    )
    for parameter in problem.uncertain:
        if parameter.name == name:

            def narrowed(share: float, value: sp.Expr = parameter.value) -> str:
                reached = [float(value.subs(sp.Symbol(name), w)) for w in (-share, 0, share)]
                return f"narrow uncertain.{name} to [{min(reached):.5g}, {max(reached):.5g}]"

            return Demand(f"uncertain.{name}", price, scaled, narrowed)
    label = f"the disturbance {name}" if problem.disturbance_groups else name
    return Demand(label, price, scaled, _by(label))


def _hardware(problem: Problem, noise: float, lateness: float) -> list[Demand]:
    """The price of lateness is divided between the whole delay and 0.7 of a period."""
    assert problem.controller is not None
    period, delay = problem.controller.period, problem.controller.delay

    def timing(key: str, value: float, part: float) -> Demand:
        return Demand(
            f"controller.{key}",
            lateness * part / (0.7 * period + delay),
            partial(_scale_hardware, key),
            lambda share: f"cut controller.{key} to {share * value:.4g}",
        )

    noisy = Demand(
        "controller.noise", noise, partial(_scale_hardware, "noise"), _by("controller.noise")
    )
    found = [timing("period", period, 0.7 * period), timing("delay", delay, delay), noisy]
    return [
        d
        for d, there in zip(found, (1, delay, any(problem.controller.noise)), strict=True)
        if there
    ]


def paid(step: Step, family: str, variable: str) -> np.ndarray:
    """What each block of a family pays, by its dual, for the terms in one variable."""
    values, duals = step.solution.values, step.solution.duals
    found = [np.zeros(1)]
    for blocks in step.formulation.program.constraints:
        for term in blocks.terms if blocks.name == family and values else ():
            if term.variable.name == variable:
                found.append(-np.sum(duals[family] * term.evaluate(values[variable]), axis=(1, 2)))
    return np.asarray(sum(found))


def demands(step: Step) -> list[Demand]:
    """The dearest first. Where the step has no solution, each is priced at 0."""
    formulation, setting = step.formulation, step.formulation.u.setting
    problem, rates = setting.grid.problem, thrice(setting.at.rates.value)
    pushes = Invariance(formulation.u, formulation.digital).pushes

    def price(which: int) -> float:
        if not step.solved:
            return 0.0
        each = np.sum(step.solution.duals["invariance"] * pushes[which], axis=(1, 2))
        return float(step.at.share**2 * np.sum(each / rates[:, which]))

    # An entry of w that is charged by its range is paid for with the residual.
    grid, n = setting.grid, problem.nx + problem.nu
    ranged = set(grid.structure.f.columns[grid.linear.ranged] - n)
    holders = [name for name, group in problem.groups.items() if ranged & set(group)]
    found = [
        _group(
            problem, name, price(GROUPS + i) + (name in holders and price(RESIDUAL) / len(holders))
        )
        for i, name in enumerate(problem.groups)
    ]
    if formulation.digital:
        lateness = price(LAG) + paid(step, "invariance", "N_e").sum()
        found += _hardware(problem, price(NOISE) + paid(step, "cover", "Z").sum(), lateness)
    for key in ("entry", "min"):
        if getattr(problem, key):
            name, cost = f"funnel.{key}'s half-widths", paid(step, f"funnel.{key}", "share").sum()
            found.append(Demand(name, cost, partial(_scale_ellipsoid, key), _by(name)))
    if (setting.residual_matters and not holders) or not found:
        name = DEFECT if grid.structure.smooth else "the jump of sign"
        found.append(Demand(name, price(RESIDUAL), None, _by(name)))
    return sorted(found, key=lambda demand: -demand.price)
