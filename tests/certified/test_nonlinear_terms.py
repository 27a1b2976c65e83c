"""How large a funnel is proved where the nonlinearity is what limits it."""

import numpy as np
import pytest
from small_problems import problem_of

from funnel_cli.synthesis.certified.iterate import Trusted
from funnel_cli.synthesis.pipeline import synthesize
from funnel_cli.validation import validate


def semi_axis(funnel):
    """The geometric mean of the entry's."""
    return np.linalg.det(funnel.Q[0]) ** (0.5 / len(funnel.Q[0]))


def test_a_difference_costs_no_more_than_a_state_of_its_own():
    keys = {"inputs": ["u", "v"], "constraints": ["abs(u) <= 1", "abs(v) <= 1"]}
    own = problem_of({"d": "d^3 + u", "b": "v"}, funnel={"max": {"d": 1, "b": 5}}, **keys)
    sheared = {"max": [[26, 25], [25, 25]]}
    difference = problem_of({"a": "(a - b)^3 + u + v", "b": "v"}, funnel=sheared, **keys)
    found = synthesize(difference)
    assert semi_axis(found) == pytest.approx(semi_axis(synthesize(own)), rel=0.02)
    assert found.certificate["combinations"].tolist() == [[1, -1, 0, 0]]


def test_a_wavy_disturbance_costs_its_range():
    keys = {"disturbances": ["w"], "constraints": ["abs(u) <= 1"], "funnel": {"exit": {"x": 1}}}
    wavy, straight = (
        synthesize(problem_of({"x": f"x + u + {term}/4"}, duration=5, **keys))
        for term in ("sin(6*w)", "w")
    )
    # At x = 3/4 the input can just hold the worst disturbance.
    assert semi_axis(wavy) == pytest.approx(semi_axis(straight), rel=0.01)
    assert semi_axis(wavy) == pytest.approx(0.75, rel=0.02)


def test_an_uncertain_inertia_costs_what_its_heaviest_value_does():
    problem = problem_of(
        {"x": "x + u/J"},
        duration=6,
        parameters={"J": 1},
        uncertain={"J": [0.75, 1.25]},
        constraints=["abs(u) <= 1"],
        funnel={"exit": {"x": 1}, "intervals": 30},
    )
    assert semi_axis(synthesize(problem)) == pytest.approx(1 / 1.25, rel=0.02)


def test_van_der_pols_region_of_attraction():
    """No invariant ellipse has an area above 6.65, and a box around one proves only 3.1."""
    problem = problem_of(
        {"a": "-b", "b": "a - b + a^2*b"}, duration=10, funnel={"exit": {"a": 0.1, "b": 0.1}}
    )
    funnel = synthesize(problem)
    assert np.pi * semi_axis(funnel) ** 2 > 6.3
    assert validate(funnel, runs=20).ok


def test_a_spring_between_two_pendulums_bounds_their_difference():
    """With a and b as the only columns, the semi-axis is about 0.73."""
    spring = "5*(a - b)^3"
    problem = problem_of(
        {"a": "p", "b": "q", "p": f"u - sin(a) - {spring}", "q": f"v - sin(b) + {spring}"},
        ["u", "v"],
        duration=3,
        constraints=["abs(u) <= 1", "abs(v) <= 1"],
        funnel={"exit": dict.fromkeys("abpq", 0.3)},
    )
    assert semi_axis(synthesize(problem)) > 0.95


def test_a_long_move_keeps_its_reach_after_a_tiny_one_the_other_way():
    start = Trusted.starting_at(np.ones(2), 3.0).moved_to(np.exp([-0.02, -0.1]), 3.0)
    reach = start.moved_to(start.value * np.exp([2.0, 0.1]), 3.0).reach
    assert reach[0] > 1 and reach[1] < 0.1
