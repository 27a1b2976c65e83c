import json

import numpy as np
import pytest
from trajectory_cases import CART, PENDULUM, model

from funnel_cli.errors import InputError
from funnel_cli.trajectory.prepare import prepare
from funnel_cli.trajectory.repair.report import describe


def resting(dynamics, at, extra="", inputs="u"):
    problem = model(dynamics, extra, inputs=inputs, trajectory=f"at: {{{at}}}", funnel="")
    prepared = prepare(problem)
    point = prepared.nominal.point(0.0, problem.nw)
    assert np.abs(problem.f(0.0, point)).max() < 1e-13
    return prepared, point


@pytest.mark.parametrize("theta", [np.pi, 3.1416, 0.4])
def test_the_input_that_is_left_out_is_solved_for(theta):
    prepared, point = resting(PENDULUM, f"theta: {theta!r}")
    np.testing.assert_allclose(point, [theta, 0, 9 * np.sin(theta)], rtol=0, atol=1e-13)
    assert prepared.nominal.x.shape == (1, 1, 2)
    assert prepared.nominal.duration == pytest.approx(4 / np.sqrt(9 * abs(np.cos(theta))), rel=0.05)
    assert "held by u = " in describe(json.loads(json.dumps(prepared.notes)))[0]


def test_an_input_that_enters_squared_takes_the_root_inside_its_limits():
    _, point = resting({"z": "v", "v": "2e-5*u**2 - 9.8"}, "z: 1", "constraints: [-900 <= u <= 0]")
    assert point[2] == pytest.approx(-700)


def test_spare_inputs_are_shared_out_inside_their_limits():
    limits = "constraints: [0 <= a <= 1, 0 <= b <= 20]"
    _, (_, a, b) = resting({"v": "a + b - 10"}, "v: 0", limits, inputs="a, b")
    assert 0.2 < a < 0.8 and a + b == pytest.approx(10)


def test_rounded_values_are_moved_onto_the_equilibrium_inputs_first():
    prepared, point = resting({"v": "3*u - v"}, "v: 1, u: 0.3333")
    np.testing.assert_allclose(point, [1, 1 / 3], rtol=1e-14)
    assert "u by +3.3e-05" in describe(prepared.notes)[1]
    assert resting({"x": "2 - x**2"}, "x: 1.414", inputs="")[1] == pytest.approx([np.sqrt(2)])


def test_the_horizon_suits_the_limits_of_integrators_and_the_controller():
    limits = "constraints: [abs(u) <= 1e-4, abs(v) <= 0.01, abs(x) <= 1]"
    assert resting(CART, "x: 0", limits)[0].nominal.duration == 400
    assert resting(PENDULUM, "", "controller: {period: 0.5}")[0].nominal.duration == 10


def test_a_quaternion_that_was_rounded_is_of_unit_length():
    rates = {"a": "-b*u/2", "b": "a*u/2", "c": "d*u/2", "d": "-c*u/2"}
    _, point = resting(rates, "a: 0.707, b: 0.707", "quaternions: {q: [a, b, c, d]}")
    np.testing.assert_allclose(point, [0.5**0.5, 0.5**0.5, 0, 0, 0], rtol=1e-15)


@pytest.mark.parametrize(
    ("dynamics", "at", "message"),
    [
        (PENDULUM, "omega: 1", "derivative of theta is 1 there, and no input acts on it"),
        (PENDULUM, "theta: 1, u: 0", "omega is -7.573 there, with the inputs as given. Leave"),
        (PENDULUM, "theta: 1", r'takes u = 7.57324, which is outside the limit "u <= 2" .*yaml:6'),
        ({"x": "tanh(u) - x"}, "x: 2", "derivative of x is -1 there"),
        ({"x": "u/x"}, "u: 1", r"dynamics\.x is not a finite number"),
    ],
)
def test_a_state_that_cannot_be_held_is_refused_with_line_and_cause(dynamics, at, message):
    with pytest.raises(InputError, match=rf"model.yaml:4: .*{message}"):
        resting(dynamics, at, "constraints: [abs(u) <= 2]")
