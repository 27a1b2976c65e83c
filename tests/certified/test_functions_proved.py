"""Funnels for equations with kinks, jumps and awkward spellings, and forgeries of them."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from small_problems import failed, flown, problem_of

from funnel_cli.synthesis.pipeline import synthesize


def log_det(problem):
    funnel = synthesize(problem)
    assert funnel.guarantee == "proved"
    return np.linalg.slogdet(funnel.Q[0])[1]


def scalar(term, widest=1, **keys):
    limits = {"constraints": ["abs(u) <= 1"], "funnel": {"max": {"v": widest}, "intervals": 4}}
    return problem_of({"v": f"u + {term}"}, **{**limits, **keys})


@pytest.mark.parametrize("angle", ["atan2(y, x)", "(pi/2 - atan(x/y))"])
def test_an_angle_fills_its_limit_however_it_is_written(angle):
    problem = problem_of(
        {"x": f"u + 2*({angle} - 5*pi/6)", "y": "v"},
        ["u", "v"],
        constraints=["abs([u, v]) <= 1"],
        funnel={"max": {"x": 0.9, "y": 0.9}, "intervals": 5},
    )
    resting = flown(problem, [-np.sqrt(3), 1], lambda t: [0, 0], 1.0, 3)
    assert log_det(resting) == pytest.approx(4 * np.log(0.9), abs=0.1)


def test_drag_is_proved_at_rest_where_its_norm_has_a_kink():
    problem = problem_of(
        {"x": "u - 0.1*x*norm([x, y])", "y": "v - 0.1*y*norm([x, y])"},
        ["u", "v"],
        constraints=["abs([u, v]) <= 1"],
        funnel={"max": {"x": 1, "y": 1}, "intervals": 4},
    )
    assert log_det(problem) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    "term",
    [
        "v*abs(v)/2",
        "abs(v)/2",
        "clip(v, -0.2, 0.2)",
        "interp(v, [-1, 0, 1], [0.3, 0, 0.2])",
        "sign(v)/9",
    ],
)
def test_a_nominal_may_cross_a_kink_or_a_jump(term):
    problem = flown(scalar(f"-{term}", widest=0.5), [0.2], lambda t: -0.4, 1.0, 6)
    assert log_det(problem) == pytest.approx(2 * np.log(0.5), abs=0.01)


@pytest.mark.parametrize(("term", "room"), [("2*abs(v)", 0.5), ("2*v + 0.4*sign(v)", 0.3)])
def test_the_region_held_for_ever_is_the_exact_one(term, room):
    """On its edge, the whole input only just balances the term."""
    problem = problem_of(
        {"v": f"u + {term}"}, constraints=["abs(u) <= 1"], funnel={"repeat": True, "intervals": 2}
    )
    assert 0.9 * room < np.exp(log_det(problem) / 2) < room


@pytest.mark.parametrize(
    ("term", "check"),
    [
        ("3*(1 - sign(v + {}))", "invariance"),
        ("9*max(v - {}, 0)", "slopes"),
        ("interp(v, [{0}, {0} + 0.001, {0} + 0.002], [0, 1, 0])", "slopes"),
        ("1e-9*(norm([v - {0}, u])^0.5 - sqrt({0}))", "slopes"),
        ("1e-9*(atan2(v + {0}, -1) - atan2({0}, -1))", "slopes"),
    ],
)
def test_a_certificate_fails_once_a_kink_jump_or_pole_moves_into_its_region(term, check):
    funnel = synthesize(scalar(term.format(50)))
    assert np.sqrt(funnel.Q.min()) > 0.6 and not failed(funnel)
    assert check in failed(funnel, problem=scalar(term.format(0.5)))


def test_a_constraint_with_a_jump_is_never_proved():
    funnel = synthesize(scalar("0"))
    first, *others = funnel.problem.constraints
    jumping = replace(first, excess=first.excess + 9 * (1 + sp.sign(sp.Symbol("v") - 0.5)))
    assert failed(funnel, problem=replace(funnel.problem, constraints=(jumping, *others)))
