"""Quaternions, laps, kinks, gates, windows and obstacles, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from resting_problems import by_hand, resting
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from vehicle_funnels import basin, spinner, wheel

from funnel_cli.validation import validate
from funnel_cli.validation.boundary import search_boundary
from funnel_cli.validation.loop import Loop
from funnel_cli.validation.margins import margins
from funnel_cli.validation.simulate import simulate


def faults(funnel):
    return {check.name for check in validate(funnel, runs=10).checks if check.findings}


def test_an_attitude_is_flown_in_the_users_own_equations():
    funnel = spinner(width=2, funnel={"repeat": True})
    runs = simulate(funnel, 3, laps=2)
    assert runs.V[:, 0] == pytest.approx(1) and runs.t[-1] == 2
    flown = solve_ivp(
        lambda t, x: funnel.problem.f(t, np.r_[x, funnel.control(t, x)]),
        (0, 2),
        runs.x[1, 0],
        t_eval=runs.t,
        rtol=1e-7,
        atol=1e-9,
    )
    assert runs.x[1] == pytest.approx(flown.y.T, abs=1e-4)
    assert np.allclose(runs.V, funnel.value(runs.t, runs.x))


def test_an_attitudes_poles_and_boundary():
    poles = np.linalg.eigvals(Loop.at(spinner(), np.array([0.3])).linearised[0])
    assert np.sort_complex(poles.round(4)) == pytest.approx(
        [-5, -2 - 2j * np.pi, -2, -2 + 2j * np.pi], abs=1e-3
    )
    # V̇ = Σ 2 k_i e_i² + (Σ k_i e_i²) |e|²/2 is greatest along the one axis that is unstable.
    funnel = spinner()
    unstable = replace(funnel, Y=funnel.Y * np.array([1, -0.1, 1])[:, None])
    assert search_boundary(unstable, np.array([0.3])).rate == pytest.approx(0.5, rel=1e-3)
    assert faults(funnel) == set() and "boundary" in faults(unstable)


def test_dynamics_that_stretch_a_quaternion_are_caught():
    assert faults(spinner(leak=0.01)) == {"limits in runs"}


def test_noise_turns_the_measured_attitude():
    funnel = spinner(gain=-30, controller={"period": 0.01, "noise": {"att_z": 0.3}})
    runs = simulate(funnel, starts=[[1, 0, 0, 0, 0]], sensing="biased")
    w, *vector = runs.x[0, -1, :4]
    assert Rotation.from_quat([*vector, w]).magnitude() == pytest.approx(0.3, abs=1e-3)


def test_a_margin_on_a_quaternion_follows_the_sphere():
    """The widest tilt has tan(θ/2) = 1/2."""
    (margin,) = margins(spinner(constraints=["qx^2 + qy^2 <= 0.3"]), [0.4])
    assert margin.value == pytest.approx(0.3 - 0.2, abs=1e-5)
    assert np.linalg.norm(margin.x[0, :4]) == pytest.approx(1)


def test_laps_wind_on_and_expose_dynamics_that_are_not_periodic():
    assert simulate(wheel(), starts=[[0.0]], laps=5).x[0, -1] == pytest.approx(10 * np.pi)
    assert faults(wheel()) == set()
    assert faults(wheel("u + 0.1*theta")) == {"runs"}


def test_a_lap_that_does_not_close_is_no_funnel():
    funnel = wheel()
    assert faults(replace(funnel, Q=funnel.Q * np.array([1, 1, 1.1])[:, None, None])) == {"data"}
    assert faults(replace(funnel, nominal=replace(funnel.nominal, x=0.99 * funnel.nominal.x))) == {
        "data"
    }
    assert faults(replace(funnel, Q=funnel.Q * np.array([1, 1, 0.9])[:, None, None])) == set()


def test_an_equilibrium_with_no_inputs_is_flown_for_its_own_time_scale():
    assert simulate(basin(), 4).t[-1] == pytest.approx(500)
    assert faults(basin()) == set() and faults(basin(1.05)) == {"runs", "boundary"}


@pytest.mark.parametrize("period", [None, 0.02])
def test_dry_friction_sticks_or_slips_as_filippov_says(period):
    """v slows at 1 ± p, and then sticks if |p| < 1 and otherwise goes on at |p| − 1."""
    problem = resting({"v": "p - sign(v) + u", "p": "0*u"})
    starts = [[0.31, 0.5], [-0.4, 0.5], [0.0, -0.9], [0.77, -2.0]]
    runs = simulate(by_hand(problem, [9 * np.eye(2)] * 2, [0, 0]), starts=starts, period=period)
    assert runs.x[:, -1, 0] == pytest.approx([0, 0, 0, 0.77 / 3 - 1], abs=1e-6)
    assert runs.x[0, :, 0] == pytest.approx(np.maximum(0.31 - 0.5 * runs.t, 0), abs=1e-6)


def test_kinks_are_flown_as_written():
    problem = resting({"x": "-clip(4*x, -1, 1) + u"})
    runs = simulate(by_hand(problem, [1, 1], 0), starts=[[0.75]])
    assert runs.x[0, -1, 0] == pytest.approx(0.25 * np.exp(-2), abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "tight"),
    [
        (lambda a: {"funnel": {"gates": [{"at": 0.37, "max": {"x": a}}]}}, 0.85),
        (lambda a: {"constraints": [{"during": [0.37, 0.3701], "require": f"x <= {a}"}]}, 0.85),
        (lambda a: {"obstacles": [{"states": ["x"], "center": [a + 1], "half_sizes": [1]}]}, 1),
        (
            lambda a: {
                "obstacles": [{"states": ["x"], "center": [f"{a} + 9*(1 - t)"], "radii": 1}]
            },
            1.5,
        ),
    ],
)
def test_gates_windows_and_obstacles_are_measured_when_they_apply(keys, tight):
    def funnel(a):
        return by_hand(resting({"x": "u"}, **keys(a)), [1, 0.25], -2)

    assert faults(funnel(tight + 0.002)) == set()
    assert {name.split()[0] for name in faults(funnel(tight - 0.002))} == {"margins"}
