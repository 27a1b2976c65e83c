from dataclasses import replace

import numpy as np
import pytest
from trajectory_cases import dense, flown, largest_move, model, on, residual

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Samples
from funnel_cli.trajectory.prepare import prepare
from funnel_cli.trajectory.repair.report import describe

CAR = {"x": "v*cos(psi)", "y": "v*sin(psi)", "psi": "r"}
SPIN = {"a": "-b*w/2", "b": "a*w/2", "c": "d*w/2", "d": "-c*w/2", "w": "u"}
T = np.linspace(0, 2 * np.pi, 25)
CIRCLE = Samples(T, np.c_[np.sin(T), -np.cos(T), T], np.ones((25, 2)))


def lap(samples, extra="angles: [psi]", **options):
    return on(model(CAR, extra, inputs="v, r", funnel="repeat: true"), samples, **options)


def noisy(samples, size=0.01):
    rng = np.random.default_rng(0)
    x, u = (part + size * rng.normal(size=part.shape) for part in (samples.x, samples.u))
    return replace(samples, x=x, u=u)


def gap(nominal):
    return nominal.point(nominal.end, 0) - nominal.point(nominal.start, 0)


@pytest.mark.parametrize("hold", ["linear", "constant"])
def test_a_lap_closes_to_rounding_modulo_whole_turns(hold):
    problem = lap(noisy(CIRCLE), hold=hold, tolerance=2)
    prepared = prepare(problem)
    closed = 5 if hold == "linear" else 3
    expected = [0, 0, 2 * np.pi, 0, 0][:closed]
    np.testing.assert_allclose(gap(prepared.nominal)[:closed], expected, rtol=0, atol=1e-14)
    np.testing.assert_array_equal(prepared.nominal.state(0.0), noisy(CIRCLE).x[0])
    assert residual(problem, prepared) < 1e-8


def test_a_lap_that_stops_one_step_short_is_completed():
    prepared = prepare(lap(Samples(T[:-1], CIRCLE.x[:-1], CIRCLE.u[:-1])))
    assert prepared.nominal.end == pytest.approx(2 * np.pi)
    assert largest_move(prepared) < 1e-8
    assert "one step short" in " ".join(describe(prepared.notes))


def test_a_lap_that_starts_on_a_wall_moves_inward_and_stays_closed():
    nominal = prepare(lap(CIRCLE, "angles: [psi]\nconstraints: [y >= -1]", tolerance=1)).nominal
    assert nominal.state(dense(nominal))[:, 1].min() > -0.95
    np.testing.assert_allclose(gap(nominal)[:3], [0, 0, 2 * np.pi], rtol=0, atol=1e-14)


def test_a_lap_at_the_speed_limit_takes_longer():
    limits = "angles: [psi]\nconstraints: [0 <= v <= 1, x**2 + y**2 >= 1]"
    prepared = prepare(lap(CIRCLE, limits, hold="linear", tolerance=1))
    assert 0.01 < prepared.notes["stretch"] <= 0.05
    np.testing.assert_allclose(gap(prepared.nominal), [0, 0, 2 * np.pi, 0, 0], rtol=0, atol=1e-14)


def test_a_full_roll_closes_on_the_opposite_quaternion():
    problem = model(SPIN, "quaternions: {q: [a, b, c, d]}", funnel="repeat: true")
    samples = flown(problem, T, [0.8, 0, 0.6, 0, 1.01], 0.3 * np.sin(T))
    samples.x[:, 4] -= 0.3
    samples = flown(problem, T, samples.x[0], samples.u)
    nominal = prepare(on(problem, samples)).nominal
    first, last = nominal.state(T[[0, -1]])[:, :4]
    np.testing.assert_allclose(last, -first, rtol=0, atol=1e-14)
    assert np.linalg.norm(first) == pytest.approx(1, abs=1e-11)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (lambda: lap(Samples(T[:18], CIRCLE.x[:18], CIRCLE.u[:18])), "Plan a trajectory that ends"),
        (lambda: lap(CIRCLE, ""), "psi starts at 0 and ends at 6.28319.* list it under `angles`"),
        (lambda: lap(noisy(CIRCLE), repair=False), "with trajectory.repair false"),
    ],
)
def test_a_trajectory_that_is_far_from_closing_is_refused(problem, message):
    with pytest.raises(InputError, match=rf"model.yaml:5: funnel.repeat needs .*{message}"):
        prepare(problem())
