"""A slew by quaternion: its funnel, its symmetries, and forgeries of it."""

from dataclasses import replace

import numpy as np
import pytest
from small_problems import failed, flown, problem_of

from funnel_cli.model.attitude import product, turned
from funnel_cli.problem import with_overrides
from funnel_cli.synthesis.pipeline import synthesize

ELSEWHERE = np.array([-1, 2, -2, 4]) / 5


def slew(start=(1, 0, 0, 0), leak="0", **keys):
    dynamics = {
        "qw": f"-(qx*a + qy*b + qz*c)/2 + {leak}",
        "qx": "(qw*a + qy*c - qz*b)/2",
        "qy": "(qw*b + qz*a - qx*c)/2",
        "qz": "(qw*c + qx*b - qy*a)/2",
    }
    problem = problem_of(
        dynamics,
        ["u", "b", "c"],
        parameters={"gain": 1},
        definitions={"a": "gain*u"},
        quaternions={"att": list(dynamics)},
        constraints=["abs([u, b, c]) <= 1.5"],
        funnel={"exit": {"att": "5*deg"}, "intervals": 5},
        **keys,
    )
    return flown(problem, start, lambda t: [0.2, 0.3 * t, 0.5], 1.5, 4)


@pytest.fixture(scope="module")
def honest():
    return synthesize(slew(), time_limit=0)


def with_attitude(funnel, x):
    return replace(funnel.nominal, x=x)


def test_the_funnel_is_the_same_when_the_world_is_turned(honest):
    other = synthesize(slew(ELSEWHERE), time_limit=0)
    assert honest.Q.shape[1:] == (3, 3)
    assert pytest.approx(honest.Q, abs=2e-3 * honest.Q.max()) == other.Q
    x = turned(honest.nominal.state(0.4), np.array([0.1, -0.2, 0.1]))
    assert other.control(0.4, -product(ELSEWHERE, x)) == pytest.approx(
        honest.control(0.4, x), abs=0.01
    )


def test_the_certificate_serves_a_nominal_that_is_turned_scaled_and_flipped(honest):
    x = product(ELSEWHERE * 2, honest.nominal.x)
    x[:, ::2] *= -1
    assert not failed(honest, nominal=with_attitude(honest, x))


def test_a_nominal_that_steps_or_turns_by_itself_is_refused(honest):
    x = honest.nominal.x.copy()
    x[:, 1:] = product(turned(np.eye(4)[0], np.array([1e-3, 0, 0])), x[:, 1:])
    assert failed(honest, nominal=with_attitude(honest, x)) == {"nominal"}
    still = np.zeros_like(x)
    still[-1, :, 0] = 1
    assert "invariance" in failed(honest, nominal=with_attitude(honest, still))
    assert failed(honest, nominal=with_attitude(honest, 0 * x))


def test_dynamics_that_lose_the_length_are_refused(honest):
    assert failed(honest, problem=slew(leak="1e-30")) == {"certificate"}


def test_an_entry_must_hold_the_whole_angle_that_it_names(honest):
    error = np.sqrt(np.linalg.eigvalsh(honest.Q[0])[0])
    angle = 2 * np.arctan(error / 2)
    assert error > 1.002 * angle
    for asked, checks in [(0.999 * angle, set()), (1.001 * angle, {"entry"})]:
        problem = with_overrides(honest.problem, {"funnel.entry": {"att": float(asked)}})
        assert failed(honest, problem=problem) == checks


def test_hardware_and_an_uncertain_parameter_are_allowed_for():
    hardware = {"period": 0.01, "noise": {"att": "0.2*deg"}}
    problem = slew(controller=hardware, uncertain={"gain": [0.97, 1.03]})
    funnel = synthesize(problem, time_limit=0)
    assert funnel.guarantee == "proved" and np.sqrt(funnel.Q[0, 0, 0]) > 0.1
    noisier = with_overrides(problem, {"controller.noise.att": "0.25*deg"})
    assert "noise" in failed(funnel, problem=noisier)


def test_a_slew_by_torques_admits_forty_degrees_about_each_axis():
    kinematics = {
        "qw": "-dot([qx, qy, qz], [a, b, c])/2",
        **{
            f"q{n}": f"(qw*[a, b, c] + cross([qx, qy, qz], [a, b, c]))[{i}]/2"
            for i, n in enumerate("xyz")
        },
    }
    problem = problem_of(
        {**kinematics, "a": "ua", "b": "ub", "c": "uc"},
        ["ua", "ub", "uc"],
        quaternions={"att": list(kinematics)},
        constraints=["abs([ua, ub, uc]) <= 3"],
        funnel={"exit": dict.fromkeys(["att", "a", "b", "c"], 0.1)},
    )
    slewing = flown(problem, np.eye(7)[0], lambda t: [0, 0, 4 / 3 - 8 * t / 9], 3, 31)
    alone = 1 / np.sqrt(np.diag(np.linalg.inv(synthesize(slewing).Q[0]))[:3])
    assert np.all(np.degrees(2 * np.arctan(alone / 2)) > 40)
