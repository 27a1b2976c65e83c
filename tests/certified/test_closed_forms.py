"""Where the best funnel is known, ours is within 2% of it and never beyond it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from small_problems import problem_of

from funnel_cli.synthesis.pipeline import synthesize

LIMIT = ["abs(u) <= 1"]


@pytest.mark.parametrize(
    ("dynamics", "boundary", "exit_width"),
    [
        ("u", lambda r: -1, 0.01),
        ("x + u", lambda r: r - 1, 0.1),
        ("-x/2 + u", lambda r: -r / 2 - 1, 0.1),
        ("x + u + 0.4*w", lambda r: r - 0.6, 0.05),
        ("u + 0.9*w", lambda r: -0.1, 0.05),
        ("-x + 0*u + 0.4*w", lambda r: 0.4 - r, 0.5),
        ("x^2 + u", lambda r: r**2 - 1, 0.1),
        ("x^3 + u", lambda r: r**3 - 1, 0.1),
        ("-x + x^3 + 0*u", lambda r: r**3 - r, 0.2),
    ],
)
def test_largest_scalar_funnel(dynamics, boundary, exit_width):
    """Its edge moves as the worst-placed state does under full feedback and full disturbance."""
    keys = {"disturbances": ["w"]} if "w" in dynamics else {}
    problem = problem_of(
        {"x": dynamics}, constraints=LIMIT, funnel={"exit": {"x": exit_width}}, duration=2, **keys
    )
    funnel = synthesize(problem)
    edge = solve_ivp(
        lambda t, r: [boundary(r[0])],
        (2, 0),
        [exit_width],
        t_eval=funnel.t[::-1],
        rtol=1e-10,
        atol=1e-12,
    )
    share = np.sqrt(funnel.Q[:, 0, 0]) / edge.y[0, ::-1]
    assert funnel.guarantee == "proved" and share[0] > 0.98 and share.max() <= 1


def test_an_uncontrolled_linear_system_carries_the_exit_backwards():
    dynamics = {"x": "-0.3*x + y", "y": "-x/2 + 0*u"}
    funnel = synthesize(
        problem_of(dynamics, constraints=LIMIT, funnel={"exit": {"x": 0.2, "y": 0.4}})
    )
    whiten = np.diag([1 / 0.2, 1 / 0.4]) @ expm(np.array([[-0.3, 1], [-0.5, 0]]))
    share = np.sqrt(np.linalg.eigvalsh(whiten @ funnel.Q[0] @ whiten.T))
    assert share.min() > 0.98 and share.max() <= 1


def test_a_thrust_ball_gives_every_direction_its_whole_radius():
    keys = {"constraints": ["norm([u, v]) <= 1"], "funnel": {"exit": {"x": 0.1, "y": 0.1}}}
    funnel = synthesize(problem_of({"x": "u", "y": "v"}, "uv", **keys))
    share = np.sqrt(np.linalg.eigvalsh(funnel.Q[0])) / 1.1
    assert share.min() > 0.98 and share.max() <= 1


def test_max_rate_bounds_the_pole_and_so_the_contraction():
    funnel = synthesize(problem_of({"x": "u"}, funnel={"exit": {"x": 0.1}, "max_rate": 1.5}))
    assert 0.98 < np.sqrt(funnel.Q[0, 0, 0]) / (0.1 * np.exp(1.5)) <= 1
    assert np.abs(funnel.gain(np.linspace(0, 1, 999))).max() <= 1.5


@pytest.mark.parametrize("objective", ["exit_size", "tube_size"])
def test_smallest_scalar_funnel(objective):
    keys = {"objective": objective, "entry": {"x": 0.9}}
    funnel = synthesize(problem_of({"x": "x + u"}, constraints=LIMIT, funnel=keys))
    share = np.sqrt(funnel.Q[:, 0, 0]) / (1 - 0.1 * np.exp(funnel.t))
    assert share.min() >= 1 and share.max() < 1.02


def test_a_moving_limit_holds_between_nodes_and_is_reached():
    keys = {
        "constraints": ["abs(x) <= 1 - 0.8*sin(pi*t)^2", "abs(u) <= 0.1"],
        "funnel": {"intervals": 1},
    }
    funnel = synthesize(problem_of({"x": "u"}, **keys))
    t = np.linspace(0, 1, 2001)
    share = np.sqrt(funnel.shape(t)[:, 0, 0]) / (1 - 0.8 * np.sin(np.pi * t) ** 2)
    assert 0.9 < share.max() <= 1


@pytest.mark.parametrize(
    ("dynamics", "wall"),
    [("sqrt(1 + x) - 1 + u", 1.0), ("tan(x)/9 + u", np.pi / 2), ("log(2 - x)*x + u", 2.0)],
)
def test_the_funnel_stops_short_of_a_singularity(dynamics, wall):
    keys = {"constraints": ["abs(u) <= 20"], "funnel": {"exit": {"x": 0.5}, "intervals": 10}}
    funnel = synthesize(problem_of({"x": dynamics}, **keys))
    assert 0.85 * wall < np.sqrt(funnel.Q.max()) < wall
