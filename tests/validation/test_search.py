"""The searches over the boundary and over the funnel, against closed forms and brute force."""

import numpy as np
import pytest
from resting_problems import by_hand, resting

from funnel_cli.validation.boundary import search_boundary
from funnel_cli.validation.margins import margins, shape_margins


def test_the_boundary_rate_of_a_scalar():
    """At x = ±r, V̇ = 2(k + 0.3/r) − Q̇/Q."""
    funnel = by_hand(resting({"x": "u + 0.3*w"}, disturbances=["w"]), [1, 0.25], -2)
    found = search_boundary(funnel)
    Q = 1 - 0.75 * found.t
    assert found.rate == pytest.approx(2 * (-2 + 0.3 / np.sqrt(Q)) + 0.75 / Q)
    assert found.x**2 == pytest.approx(Q[:, None])


def test_a_worst_disturbance_inside_its_ball_is_found():
    problem = resting({"x": "u + x*(w - w^2)"}, disturbances=["w"])
    found = search_boundary(by_hand(problem, [1, 1], 0), np.array([0.5]))
    assert (found.rate[0], found.w[0, 0]) == pytest.approx((0.5, 0.5), abs=1e-3)


def test_a_narrow_leak_among_fast_modes_is_found():
    """Only near x0 = x1 = √½ does the cubic term win, and ten other directions fall steeply."""
    dynamics = {f"x{i}": f"-1e4*x{i} + u" for i in range(2, 12)}
    dynamics |= {"x0": "-x0 + 2.01*x0*x1^2", "x1": "-x1 + 2.01*x1*x0^2"}
    found = search_boundary(by_hand(resting(dynamics), [np.eye(12)] * 2, np.zeros(12)), np.zeros(1))
    assert found.rate[0] == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_margins_match_brute_force(seed):
    random = np.random.default_rng(seed)
    problem = resting(
        {"x": "u", "y": "u"},
        constraints=["x + 2*u <= 3", "norm([x - 1, u]) <= 4", "(x - 0.3)^2 + (y - 0.1)^2 >= 0.01"],
        obstacles=[{"states": ["x", "y"], "center": [2.5, 1], "radii": [0.5, 2]}],
    )
    root, K = random.normal(size=(2, 2)), random.normal(size=2)
    funnel = by_hand(problem, [root @ root.T] * 2, K)
    disc = np.outer(np.linspace(0, 1, 300), np.exp(1j * np.linspace(0, 2 * np.pi, 1500))).ravel()
    x = np.c_[disc.real, disc.imag] @ root.T
    expected = [
        *problem.margins(0, np.c_[x, x @ K]).min(axis=0),
        np.linalg.norm((x - [2.5, 1]) / [0.5, 2], axis=1).min() - 1,
    ]
    assert [m.value[0] for m in margins(funnel, [0.3])] == pytest.approx(expected, abs=2e-3)


def test_shape_margins_are_shares_of_the_bounds():
    bounds = {"max": {"x": 4}, "min": {"y": 0.5}, "entry": {"x": 4}, "exit": {"y": 0.8}}
    problem = resting({"x": "u", "y": "-y"}, funnel={**bounds, "max_rate": 10})
    funnel = by_hand(problem, [np.diag([4, 1])] * 2, [-3, 0])
    assert {m.key: m.value[0] for m in shape_margins(funnel, funnel.t)} == pytest.approx(
        {
            "funnel.max": 0.5,
            "funnel.min": 1,
            "funnel.entry": -0.5,
            "funnel.exit": -0.25,
            "funnel.max_rate": 0.7,
        }
    )
