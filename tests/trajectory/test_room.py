from dataclasses import replace

import numpy as np
import pytest
from trajectory_cases import CART, dense, flown, largest_move, model, on, residual

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Ellipsoid, Samples
from funnel_cli.trajectory.prepare import prepare

T = np.linspace(0, 2, 21)
# From rest at 0 to rest at 1, as fast as |u| ≤ 1 allows.
BANG = flown(model(CART), T, [0, 0], np.where(T < 0.99, 1, -1), "constant")
CLIPPED = flown(model(CART), T, [0, 0], np.clip(1.2 * np.cos(np.pi * T / 2), -1, 1))
PLANE = {"x": "a", "y": "b"}
LINE = Samples(np.arange(11.0), np.c_[np.arange(11.0), np.zeros(11)], np.tile([1.0, 0], (11, 1)))


def cart(constraint, samples, **options):
    return on(model(CART, f'constraints: ["{constraint}"]'), samples, **options)


def past(center, radius, **options):
    obstacle = f"obstacles: [{{states: [x, y], center: {center}, radii: [{radius}, {radius}]}}]"
    return on(model(PLANE, obstacle, inputs="a, b"), LINE, **options)


def signals(prepared):
    return prepared.nominal.point(dense(prepared.nominal), 0).T


@pytest.mark.parametrize(("margin", "peak"), [(None, 0.96), (0.01, 0.98), (0.05, 0.9)])
def test_a_saturated_input_gets_its_margin_with_the_ends_held(margin, peak):
    problem = cart("abs(u) <= 1", CLIPPED, margin=margin)
    prepared = prepare(problem)
    assert np.abs(signals(prepared)[2]).max() == pytest.approx(peak, abs=1e-6)
    assert prepared.notes["cleared"] == ["u <= 1", "u >= -1"]
    np.testing.assert_allclose(prepared.nominal.state(T[[0, -1]]), CLIPPED.x[[0, -1]], atol=1e-14)
    assert residual(problem, prepared) < 1e-9


def test_an_optimisers_tolerance_is_forgiven():
    assert np.abs(signals(prepare(cart("abs(u) <= 0.9995", CLIPPED)))[2]).max() < 0.97


def test_a_trajectory_that_already_has_some_room_is_left_alone():
    assert largest_move(prepare(cart("abs(u) <= 1.02", CLIPPED))) < 1e-10


def test_a_margin_that_cannot_be_afforded_falls_back_and_says_so():
    prepared = prepare(cart("abs(u) <= 1", CLIPPED, margin=0.3))
    assert 0.01 < prepared.notes["margin"] < 0.3
    assert "can only afford" in prepared.notes["warnings"][0]
    assert largest_move(prepared) <= 0.25


def test_a_time_optimal_trajectory_with_no_more_time_gives_up_distance_but_still_stops():
    prepared = prepare(cart("abs(u) <= 1", BANG, stretch=0))
    assert prepared.notes["ends_moved"] == {"first": [], "last": ["x"]}
    np.testing.assert_allclose(prepared.nominal.state(2.0), [0.96, 0], atol=1e-6)


@pytest.mark.parametrize("constraint", ["v <= 1", "u*v <= 1", "0 <= x <= 1", "v <= t + (t-1)**2"])
def test_state_mixed_and_moving_limits_are_cleared_at_all_times(constraint):
    problem = cart(constraint, BANG)
    prepared = prepare(problem)
    assert problem.margins(dense(prepared.nominal), signals(prepared).T).min() > 0.01
    assert residual(problem, prepared) < 1e-9


def test_an_end_on_a_limit_moves_inward_and_the_rest_of_it_stays():
    prepared = prepare(cart("0 <= x <= 1", BANG))
    np.testing.assert_allclose(
        prepared.nominal.state(T[[0, -1]]), [[0.02, 0], [0.98, 0]], atol=2e-3
    )
    assert prepared.notes["ends_moved"] == {"first": ["x"], "last": ["x"]}


def test_a_touched_limit_gets_the_room_that_the_smallest_funnel_needs():
    problem = replace(cart("v <= 1", BANG), min=Ellipsoid((1,), np.array([[0.08**2]])))
    assert signals(prepare(problem))[1].max() == pytest.approx(1 - 1.5 * 0.08, abs=5e-3)


def test_a_landing_is_lifted_by_half_the_width_of_its_exit():
    problem = replace(cart("x <= 1", BANG), exit=Ellipsoid((0,), np.array([[0.004**2]])))
    assert prepare(problem).nominal.state(2.0)[0] == pytest.approx(1 - 0.002, abs=2e-4)


def test_a_corner_cut_between_samples_that_sit_on_the_obstacle_is_cleared():
    radius = np.hypot(0.5, 1.0)  # the chord from x = 4 to 5 is 11% of the radius deep
    x, y = signals(prepare(past([4.5, 1.0], radius)))[:2]
    assert np.hypot(x - 4.5, y - 1.0).min() > radius


def test_a_thrust_ball_is_cleared():
    problem = model(PLANE, 'constraints: ["norm([a, b]) <= 1"]', inputs="a, b")
    t = np.linspace(0, 6, 13)
    thrust = np.c_[np.cos(t), np.sin(t)] * np.minimum(1, t / 2)[:, None]
    prepared = prepare(on(problem, flown(problem, t, [0, 0], thrust)))
    assert 0.85 < np.hypot(*signals(prepared)[2:]).max() < 0.98


@pytest.mark.parametrize("center", [[5, 1], [5.5, 0.98]], ids=["at a sample", "between samples"])
def test_a_grazed_obstacle_is_cleared(center):
    x, y, *_ = signals(prepare(past(center, 1)))
    assert np.hypot(x - center[0], y - center[1]).min() == pytest.approx(1.02, abs=0.003)


@pytest.mark.parametrize("repair", [True, False])
@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (lambda **o: cart("v <= 0.9", BANG, **o), r'"v <= 0.9" by 0.1 at t = 1\.'),
        (lambda **o: cart("abs(u) <= 0.98", BANG, **o), r"by 0.02 at t = "),
        (lambda **o: past([5, 0.5], 1, **o), r"enters obstacle 1 at t = 5, by 50%"),
        (lambda **o: past([5.37, 0], 0.002, **o), r"obstacle 1 at t = 5.3\d+, between two samples"),
    ],
)
def test_a_real_violation_is_refused_with_line_time_and_amount(problem, message, repair):
    with pytest.raises(InputError, match=rf"model.yaml:6: .*{message}"):
        prepare(problem(repair=repair))


def test_a_violation_between_samples_is_found():
    throw = flown(model(CART), [0, 2], [0, 1], [-1, -1])  # x peaks at 0.5
    with pytest.raises(InputError, match=r"by 0.2 at t = 1, between two samples"):
        prepare(cart("x <= 0.3", throw))


def test_without_repair_touching_a_limit_is_an_error():
    with pytest.raises(InputError, match=r"model.yaml:6: .*touches .*trajectory.repair is false"):
        prepare(cart("abs(u) <= 1", CLIPPED, repair=False))


def test_a_limit_with_no_inside_is_explained():
    with pytest.raises(InputError, match=r"sits on the limit .* no repair"):
        prepare(cart("u**2 <= 0", Samples(T, np.zeros((21, 2)), np.zeros(21))))
