from dataclasses import replace

import numpy as np
import pytest
from handmade_funnels import cart
from resting_problems import by_hand, resting
from scipy.integrate import solve_ivp

from funnel_cli.errors import InputError
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.validation.simulate import simulate

PUSHED = resting({"x": "u + w"}, disturbances=["w"])


@pytest.mark.parametrize("pole", [2, 1e4, 1e8])
def test_constant_and_worst_case_runs_match_the_closed_form_however_stiff(pole):
    funnel = by_hand(PUSHED, [(4 / pole) ** 2] * 2, -pole)
    runs = simulate(funnel, 6, disturbance="constant")
    rest = runs.w[:, :1] / pole
    exact = rest + (runs.x[:, :1] - rest) * np.exp(-pole * runs.t)[:, None]
    assert runs.V[:, 0] == pytest.approx(1)
    assert np.abs(runs.x - exact).max() < 1e-4 * 4 / pole

    worst = simulate(funnel, starts=[[1 / pole], [-1 / pole]], disturbance="worst-case")
    assert np.array_equal(worst.w, np.sign(worst.x))
    assert np.allclose(worst.V, 1 / 16)


def test_nonlinear_runs_match_scipy():
    problem = resting({"q": "v", "v": "3*sin(q) + u*cos(q) + w*(1 + t*v)"}, disturbances=["w"])
    funnel = by_hand(problem, [[[1, 0], [0, 9]], [[0.8, -0.5], [-0.5, 5]]], [-9, -4])
    runs = simulate(funnel, 3, disturbance="constant")
    for x, u, w, V in zip(runs.x, runs.u, runs.w, runs.V, strict=True):
        flown = solve_ivp(
            lambda t, x, w=w: problem.f(t, np.r_[x, funnel.control(t, x), w[0]]),
            (0, 1),
            x[0],
            t_eval=runs.t,
            rtol=1e-10,
            atol=1e-12,
        )
        assert x == pytest.approx(flown.y.T, abs=1e-4)
        assert u == pytest.approx(funnel.control(runs.t, x))
        assert np.allclose(V, funnel.value(runs.t, x))


def test_stiff_runs_whose_input_gain_is_far_from_the_nominal_one():
    problem = resting({"x": "u*(1 + 30*y^2)", "y": "0*u"})
    runs = simulate(by_hand(problem, [np.eye(2)] * 2, [-1e5, 0]), 20)
    assert np.abs(runs.x[:, -1, 0]).max() < 1e-6
    assert runs.x[:, -1, 1] == pytest.approx(runs.x[:, 0, 1])


def test_every_kind_of_disturbance_has_norm_one_and_the_seed_repeats():
    runs = simulate(cart(), 9)
    assert set(runs.disturbance) == {"worst-case", "constant", "switching"}
    assert np.allclose(np.linalg.norm(runs.w, axis=2), 1)
    changes = np.diff(runs.w, axis=1).any(axis=(1, 2))
    assert changes[2::3].all()
    assert not changes[1::3].any()
    assert np.array_equal(runs.x, simulate(cart(), 9).x)


def test_a_held_controller_follows_its_difference_equation():
    funnel = by_hand(resting({"x": "u"}), [1, 1], -3)
    runs = simulate(funnel, starts=[[1.0]], sample_period=0.1)
    assert runs.x[0, -1, 0] == pytest.approx(0.7**10)
    assert runs.u[0, runs.t < 0.1] == pytest.approx(-3)


@pytest.mark.parametrize("pole", [1, 1e5])
def test_a_held_controller_on_a_plant_that_is_slow_or_stiff(pole):
    funnel = by_hand(resting({"x": f"{pole}*(u - x)"}), [1, 1], 0.9)
    decay = np.exp(-pole * 0.05)
    exact = (decay + 0.9 * (1 - decay)) ** 20
    runs = simulate(funnel, starts=[[1.0]], sample_period=0.05)
    assert runs.x[0, -1, 0] == pytest.approx(exact, abs=1e-5)


def test_a_controller_at_the_rate_of_a_held_nominal_does_not_lag_through_rounding():
    u = np.resize([1.0, -1.0], 10)
    x = np.array([u, np.resize([0, 0.1], 10)])[..., None]
    breaks = np.r_[0, np.nextafter(0.1 * np.arange(1, 10), 2), 1]
    funnel = by_hand(resting({"x": "u"}), [1, 1], 0)
    funnel = replace(funnel, nominal=Nominal(breaks, x, u.reshape(1, -1, 1)))
    assert simulate(funnel, starts=[[0.0]], sample_period=0.1).V.max() < 1e-12


def test_a_thousand_input_steps_on_a_rough_nominal():
    """The nominal stays at rest while ū jumps about, so the error sums the jumps."""
    steps = np.random.default_rng(0).normal(size=1000) * 0.01
    nominal = Nominal(np.linspace(0, 1, 1001), np.zeros((1, 1000, 1)), steps.reshape(1, -1, 1))
    funnel = replace(by_hand(resting({"x": "u"}), [1e-6, 1e-6], 0), nominal=nominal)
    runs = simulate(funnel, starts=[[0.0]])
    assert runs.x[0, -1, 0] == pytest.approx(steps.mean(), abs=1e-7)


@pytest.mark.parametrize("options", [{"runs": 0}, {"runs": 10**9}, {"sample_period": 1e-12}])
def test_unreasonable_requests_are_refused(options):
    with pytest.raises(InputError, match="Give"):
        simulate(cart(), **options)
