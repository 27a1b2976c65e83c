"""Repair with kinks, attitudes, states out of the inputs' reach, windows and shaped obstacles."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from trajectory_cases import CART, PENDULUM, dense, flown, largest_move, model, on, residual, swing

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Samples
from funnel_cli.trajectory.prepare import prepare

T = np.linspace(0, 4, 21)
LINE = Samples(np.arange(11.0), np.c_[np.arange(11.0), np.zeros(11)], np.tile([1.0, 0], (11, 1)))


def noisy(samples, size):
    return replace(
        samples, x=samples.x + size * np.random.default_rng(0).normal(size=samples.x.shape)
    )


@pytest.mark.parametrize(
    "rate",
    [
        "u - abs(v)*v",
        "clip(u, -1, 1) - max(x, 0)",
        "u - interp(v, [-1, 0, 0.3, 1], [-2, 0, 1, 1.2])",
        "u - abs(t - 1.23)",
        "u - 0.2*sign(v)",
    ],
)
def test_kinks_leave_no_residual_and_need_few_segments(rate):
    problem = model({"x": "v", "v": rate})
    prepared = prepare(
        on(problem, noisy(flown(problem, T, [-0.3, 0.5], 2 * np.cos(2.3 * T)), 0.003))
    )
    assert residual(problem, prepared) < 2e-9
    assert prepared.notes["segments"] < 50


def test_a_break_lies_on_the_crossing():
    problem = model({"x": "v", "v": "u - abs(x)"})
    nominal = prepare(on(problem, flown(problem, T[:4], [-0.3, 1], np.zeros(4)))).nominal
    crossing = brentq(lambda t: np.sinh(t) - 0.3 * np.cosh(t), 0, 1)
    assert np.abs(nominal.breaks - crossing).min() < 1e-8


def test_a_plan_that_sticks_under_dry_friction_is_followed():
    problem = model({"x": "v", "v": "u - 0.8*sign(v)"})
    samples = Samples(
        T, np.c_[np.maximum(T - 2, 0) ** 2 / 2, np.maximum(T - 2, 0)], 0.5 + 1.3 * (T >= 2)
    )
    prepared = prepare(on(problem, samples))
    nominal, t = prepared.nominal, dense(prepared.nominal)
    friction = nominal.input(t)[:, 0] - nominal.rate(t)[:, 1]
    assert largest_move(prepared) < 0.02
    assert np.abs(friction).max() < 0.8 + 1e-6
    np.testing.assert_allclose(friction[nominal.state(t)[:, 1] > 0.1], 0.8, atol=1e-6)


def test_a_rounded_equilibrium_is_held_by_a_tiny_input():
    samples = Samples(np.array([0.0, 10]), np.array([[3.1416, 0]] * 2), np.zeros(2))
    prepared = prepare(on(model({"x": "v", "v": "u - 16*sin(x)"}), samples))
    point = prepared.nominal.point(dense(prepared.nominal), 0)
    np.testing.assert_allclose(point - [3.1416, 0, 16 * np.sin(3.1416)], 0, atol=1e-12)
    assert not prepared.notes["warnings"]


LANDER = {
    "a": "-(b*p + c*q + d*r)/2",
    "b": "(a*p + c*r - d*q)/2",
    "c": "(a*q + d*p - b*r)/2",
    "d": "(a*r + b*q - c*p)/2",
    "p": "0",
    "q": "u + 0.5*p*r",
    "r": "w - 0.5*p*q",
}


@pytest.mark.parametrize("stretch", [None, 0])
def test_a_quaternion_keeps_its_length_and_the_roll_rate_is_left_alone(stretch):
    extra = "quaternions: {att: [a, b, c, d]}\nconstraints: ['abs([u, w]) <= 0.5']"
    problem = model(LANDER, extra, inputs="u, w", funnel="exit: {att: 0.1, q: 0.1}")
    torques = np.where(T < 1.99, 0.5, -0.5)[:, None] * [1, -1]
    samples = flown(problem, T, [0.5, 0.5, 0.5, -0.5, 0.02, 0, 0], torques, "constant")
    prepared = prepare(on(problem, replace(samples, x=samples.x.round(3)), stretch=stretch))
    x = prepared.nominal.state(dense(prepared.nominal))
    np.testing.assert_allclose(np.linalg.norm(x[:, :4], axis=1), 1, rtol=0, atol=1e-9)
    np.testing.assert_allclose(x[:, 4], 0.02, rtol=0, atol=1e-12)
    assert residual(problem, prepared) < 1e-8
    assert (prepared.nominal.end > 4) == (stretch is None)


def test_with_no_inputs_the_nominal_is_the_flow_from_the_start():
    problem = model({"x": "v", "v": "-x"}, inputs="")
    samples = Samples(T, np.c_[np.cos(T), -np.sin(T)].round(3), np.zeros((21, 0)))
    nominal = prepare(on(problem, samples)).nominal
    np.testing.assert_allclose(nominal.state(T)[:, 0], np.cos(T), atol=1e-9)


def windowed(window, limit, samples):
    return prepare(
        on(model(CART, f"constraints: [{{during: {window}, require: {limit}}}]"), samples)
    )


def test_a_limit_counts_only_within_its_window_even_between_samples():
    samples = flown(model(CART), T, [0, 0], np.cos(T))
    assert largest_move(windowed([0, 0.5], "v <= 0.6", samples)) < 1e-9
    edge = prepare(on(model(CART), samples)).nominal.state(0.73)[1]
    v = windowed([0.71, 0.73], f"v <= {edge}", samples).nominal.state(np.array([0.73, 1.6]))[:, 1]
    assert v[0] < edge - 0.01 < 0.9 < v[1]
    with pytest.raises(InputError, match=r"breaks the constraint .* at t = 1\.6"):
        windowed([1.5, 2], "v <= 0.6", samples)


def test_a_held_input_may_step_on_the_edges_of_its_window():
    samples = flown(model(CART), T, [0, 0], np.where((T > 0.59) & (T < 1.39), 0, 1), "constant")
    assert T[3] > 0.6 and T[7] > 1.4
    assert largest_move(windowed([0.6, 1.4], "u <= 0.5", samples)) < 1e-9


@pytest.mark.parametrize(
    ("obstacle", "when"),
    [
        ("center: [5.5, 1], half_sizes: [0.2, 0.9], clearance: 0.1", 5.5),
        ("vertices: [[5.4, 0], [4, 2], [6, 2]]", 5.4),
        ("center: [11 - t, 1], radii: 1", 5.5),
        ("center: [5.5 - 2*pi, 1], radii: 1", 5.5),
    ],
    ids=["box", "polytope", "moving", "a turn on"],
)
def test_a_grazed_obstacle_of_any_kind_is_cleared(obstacle, when):
    extra = f"obstacles: [{{states: [x, y], {obstacle}}}]" + "\nangles: [x]" * ("pi" in obstacle)
    nominal = prepare(on(model({"x": "a", "y": "b"}, extra, inputs="a, b"), LINE)).nominal
    assert -0.1 < nominal.state(when)[1] < -0.003
    np.testing.assert_allclose(nominal.state(10.0), [10, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("dynamics", "mistake"),
    [
        (PENDULUM | {"omega": "u - 3*omega - 30*sin(theta)"}, lambda s: s),
        (PENDULUM, lambda s: replace(s, u=-s.u, t=1.5 * s.t)),
    ],
)
def test_no_cause_is_named_unless_undoing_it_removes_the_defect(dynamics, mistake):
    with pytest.raises(InputError, match="The cause is not known") as refusal:
        prepare(on(model(dynamics), mistake(swing())))
    assert "Likely" not in str(refusal.value)


def test_the_tolerance_that_a_refusal_offers_is_enough():
    problem, samples = model(PENDULUM), noisy(swing(), 0.05)
    with pytest.raises(InputError, match=r"set trajectory\.tolerance to") as refusal:
        prepare(on(problem, samples, tolerance=0.01))
    offered = float(str(refusal.value).split()[-1].rstrip("."))
    assert 0.01 < largest_move(prepare(on(problem, samples, tolerance=offered))) <= offered
