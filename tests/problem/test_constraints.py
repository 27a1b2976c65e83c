import numpy as np
import pytest
import sympy as sp
from numpy import hypot, maximum, minimum
from problem_text import plant, refusal

from funnel_cli.problem import parse_problem

DEFINITIONS = "definitions: {z: [x, y], speed: norm(z)}\n"

# Each constraint, and its margin as written.
CASES = {
    "-1 < x + y <= u": lambda t, x, y, u: minimum(x + y + 1, u - x - y),
    "2 ≥ x > −t": lambda t, x, y, u: minimum(2 - x, x + t),
    "abs(x - 1) <= u": lambda t, x, y, u: u - abs(x - 1),
    "abs(x) + 2*abs(y) <= 2": lambda t, x, y, u: 2 - abs(x) - 2 * abs(y),
    "y**2*abs(x) <= 1": lambda t, x, y, u: 1 - y**2 * abs(x),
    "abs(x) >= 1": lambda t, x, y, u: abs(x) - 1,
    "abs(x) >= y": lambda t, x, y, u: abs(x) - y,
    "abs(z) <= [1, 2]": lambda t, x, y, u: minimum(1 - abs(x), 2 - abs(y)),
    "z >= -1": lambda t, x, y, u: minimum(x, y) + 1,
    "max(x, abs(y)) <= min(u, 1)": lambda t, x, y, u: minimum(u, 1) - maximum(x, abs(y)),
    "norm(z) <= 2": lambda t, x, y, u: 2 - hypot(x, y),
    "speed <= u": lambda t, x, y, u: u - hypot(x, y),
    "norm(z) <= t": lambda t, x, y, u: t - hypot(x, y),
    "norm(z) <= 1 + u**2": lambda t, x, y, u: 1 + u**2 - hypot(x, y),
    "sqrt(x^2 + 4*y^2) <= u + 1": lambda t, x, y, u: u + 1 - hypot(x, 2 * y),
    "tan(30*deg)*norm(z) <= u": lambda t, x, y, u: u - hypot(x, y) / 3**0.5,
    "u - 2*norm(z) >= 0": lambda t, x, y, u: u - 2 * hypot(x, y),
    "cos(2)*(u - norm(z)) <= 0": lambda t, x, y, u: np.cos(2) * (hypot(x, y) - u),
    "cos(2)*norm(z) <= u": lambda t, x, y, u: u - np.cos(2) * hypot(x, y),
    "norm(z) + abs(u) <= 3": lambda t, x, y, u: 3 - hypot(x, y) - abs(u),
    "norm(z) <= norm([u, 1])": lambda t, x, y, u: hypot(u, 1) - hypot(x, y),
    "norm(z) + norm([u, 1]) <= 4": lambda t, x, y, u: 4 - hypot(u, 1) - hypot(x, y),
    "1 <= norm(z - [1, 0]) <= 2": lambda t, x, y, u: 0.5 - abs(hypot(x - 1, y) - 1.5),
    "norm(z) >= u": lambda t, x, y, u: hypot(x, y) - u,
    "u*norm(z) <= 1": lambda t, x, y, u: 1 - u * hypot(x, y),
}


def constrained(text):
    return plant(extra=f'{DEFINITIONS}constraints: ["{text}"]')


@pytest.mark.parametrize("text", CASES)
def test_the_smooth_sides_hold_exactly_where_the_written_inequality_does(text):
    problem, points = parse_problem(constrained(text)), np.random.default_rng(0)
    t, z = points.uniform(-3, 3, 2000), points.uniform(-3, 3, (2000, 4))
    written = CASES[text](t, *z.T[:3])
    holds = written >= 0
    assert 0 < holds.sum() < len(holds)
    assert np.array_equal((problem.g(t, z) <= 0).all(axis=1), holds)
    assert np.array_equal((problem.margins(t, z) >= 0).all(axis=1), holds)
    assert np.allclose(problem.margins(t, z).min(axis=1)[holds], written[holds])


def test_a_cone_is_smooth_on_its_axis_and_excludes_its_mirror_image():
    x, y, u = sp.symbols("x y u")
    problem = parse_problem(constrained("norm(z) <= u"))
    assert [c.excess for c in problem.constraints] == [x**2 + y**2 - u**2, -u]
    assert np.isfinite(problem.g.jacobian(0.0, [0, 0, 1, 0])).all()


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("0 <= u <= 2", ["u >= 0", "u <= 2"]),
        ("x >= y", ["x >= y"]),
        ("abs(x) <= 30*deg", ["x <= 30*deg", "x >= -30*deg"]),
        ("abs(x) <= 1 + t", ["x <= 1 + t", "x >= -(1 + t)"]),
        ("norm(z) <= 5", ["norm(z) <= 5"]),
        ("norm(z) <= u", ["norm(z) <= u", "u >= 0"]),
        ("0 <= norm(z) <= 5", ["norm(z) <= 5"]),
        ("z <= 1", ["z <= 1 (entry 0)", "z <= 1 (entry 1)"]),
    ],
)
def test_labels(text, labels):
    constraints = parse_problem(constrained(text)).constraints
    assert [(c.label, c.key) for c in constraints] == [(label, "constraints.0") for label in labels]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x == 1", "equality"),
        ("x = 1", "equality"),
        ("x + 1", "not an inequality"),
        ("x + w <= 1", 'disturbance "w"'),
        ("t <= 1", "no state or input"),
        ("x <= inf", "finite"),
        ("z <= [1, 2, 3]", "shapes"),
        ("norm(z) <= -1", "no room"),
        ("[x, 2] <= 1", "no room"),
        ("sign(x) <= 0", "jumps"),
        (" + ".join(f"abs(x - {i})" for i in range(40)) + " <= 1", "limit"),
    ],
)
def test_refusals(text, words):
    message = refusal(constrained(text))
    assert message.startswith("p.yaml:8: constraints.0 ")
    assert words in message
