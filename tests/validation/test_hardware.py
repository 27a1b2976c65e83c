"""Digital controllers and uncertain plants, flown against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from handmade_funnels import run, strict_json
from resting_problems import by_hand, resting

from funnel_cli.result.file import save
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.validation import validate
from funnel_cli.validation.boundary import search_boundary
from funnel_cli.validation.simulate import simulate


def digital(gain, period=0.1, delay=0.0, noise=0.0, dynamics="u", Q=(1, 1), **keys):
    controller = {"period": period, "delay": delay, "noise": {"x": noise}}
    return by_hand(resting({"x": dynamics}, controller=controller, **keys), Q, gain)


def statuses(funnel, **options):
    checks = validate(funnel, runs=12, **options).checks
    return {check.name: check.status for check in checks if check.findings}


@pytest.mark.parametrize(("start", "first"), [("cold", 1.0), ("warm", 0.7)])
def test_outputs_one_tick_late_follow_their_difference_equation(start, first):
    x = [1.0, first]
    for _ in range(9):
        x.append(x[-1] - 0.3 * x[-2])
    runs = simulate(digital(-3, delay=0.1), starts=[[1.0]], timing="latest", start=start)
    assert runs.x[0, -1, 0] == pytest.approx(x[-1])


@pytest.mark.parametrize(
    ("timing", "oldest"),
    [("latest", 0.35), ("alternating", 0.35), ("random", 0.35), ("prompt", 0.1)],
)
def test_outputs_arrive_in_order_and_grow_as_old_as_they_may(timing, oldest):
    """With ū = t and no feedback, the applied input is the time of its own tick."""
    ramp = Nominal(np.array([0.0, 1.0]), np.zeros((1, 1, 1)), np.array([[[1.0]], [[0.0]]]))
    runs = simulate(replace(digital(0, delay=0.25), nominal=ramp), 40, timing=timing)
    age = runs.t - runs.u[..., 0]
    assert (np.diff(runs.u, axis=1) >= 0).all() and age.min() >= 0
    assert oldest - 0.01 < age.max() <= oldest + 1e-12


def test_noise_holds_the_state_off_by_its_bound():
    funnel = digital(-30, period=0.01, noise=0.2)
    final = {
        kind: simulate(funnel, starts=[[1.0]] * 8, sensing=kind).x[:, -1, 0]
        for kind in ("adversarial", "biased", "switching", "exact")
    }
    assert final["adversarial"] == pytest.approx(0.2)
    assert set(final["biased"].round(9)) == {-0.2, 0.2}
    assert np.abs(final["switching"]).max() < 0.2 and final["switching"].std() > 0.01
    assert final["exact"] == pytest.approx(0)


def test_limits_are_judged_on_the_applied_input():
    """Exact feedback asks for 2 at most, and noise makes that 2.2."""
    for limit, found in [(2.21, {}), (2.19, {"limits in runs": "warning"})]:
        assert statuses(digital(-2, noise=0.1, constraints=[f"abs(u) <= {limit}"])) == found


def test_each_group_has_its_own_ball_and_each_parameter_its_ends():
    problem = resting(
        {"x": "u + 3*a + 4*b + c + k - 1"},
        disturbances={"wind": ["a", "b"], "load": ["c"]},
        parameters={"k": 1},
        uncertain={"k": [1, 3]},
    )
    funnel = by_hand(problem, [1, 1], -40)
    final = simulate(funnel, starts=[[1.0], [-1.0]], disturbance="worst-case").x[:, -1, 0]
    assert final == pytest.approx([8 / 40, -6 / 40], rel=1e-4)
    assert search_boundary(funnel, np.zeros(1)).rate == pytest.approx(2 * (8 - 40), rel=1e-4)
    runs = simulate(funnel, 8)
    assert np.allclose(np.linalg.norm(runs.w[..., :2], axis=-1), np.abs(runs.w[..., 2]))
    assert runs.disturbance[3] == "drifting" and len(set(runs.w[3, :, 3])) > 50


def test_a_funnel_must_grow_until_the_first_output_arrives():
    pushed = {"dynamics": "u + 0.2*w", "disturbances": ["w"], "period": 0.01, "delay": 0.02}
    assert statuses(digital(-3, Q=(1, 1.42), **pushed)) == {}
    assert statuses(digital(-3, Q=(1, 1.3), **pushed)) == {"runs": "failed", "boundary": "failed"}


def test_a_funnel_that_repeats_starts_cold_from_its_cold_level():
    pushed = {"dynamics": "u + w", "disturbances": ["w"], "period": 0.02, "delay": 0.1}
    held = digital(-3, funnel={"repeat": True}, **pushed)
    assert statuses(replace(held, certificate={"cold_level": np.array(0.9**2)})) == {}
    assert statuses(replace(held, certificate={"cold_level": np.array(0.91**2)})) == {
        "runs": "failed"
    }


def test_continuous_feedback_takes_over_from_countless_ticks(monkeypatch):
    monkeypatch.setattr("funnel_cli.validation.simulate.USUAL_TICKS", 50)
    assert simulate(digital(-3, period=1e-9), 2).V[:, -1] == pytest.approx(np.exp(-6), rel=1e-3)


def test_other_hardware_is_a_question_and_refutes_nothing():
    funnel = digital(-20, period=0.02)
    assert statuses(funnel, period=0.09) == {}
    assert statuses(funnel, period=0.11) == {"other runs": "warning"}
    assert (
        statuses(funnel, delay=0.1) == statuses(funnel, noise={"x": 2}) == {"other runs": "warning"}
    )
    assert statuses(funnel, sample_period=0.11) == {"held runs": "failed"}
    too_slow = digital(-20, period=0.12)
    assert statuses(too_slow, period=0.11) == {"runs": "failed", "other runs": "failed"}


def test_the_command_tries_other_hardware(tmp_path):
    save(digital(-20, period=0.02, noise=0.5), tmp_path / "a.h5")
    done = run("validate", tmp_path / "a.h5", "--runs", 9, "--noise", 3, "--json")
    other = strict_json(done.stdout)["checks"]["other runs"]
    assert (done.exit_code, other["status"], other["noise"]) == (0, "warning", {"x": 1.5})
    assert other["max_V"] == pytest.approx(1.5**2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--delay", "0.1"], "Give --period too"),
        (["--period", "0.1", "--noise", "y=1"], "Choose from x"),
        (["--period", "0.1", "--noise", "x=-1"], "0 or more"),
        (["--period", "0.1", "--noise", "x=much"], "STATE=SIZE"),
        (["--period", "0.1", "--noise", "2"], "no noise to multiply"),
        (["--period", "0.1", "--delay", "nan"], "the delay is nan"),
        (["--period", "0.1", "--sample-period", "0.1"], "only one"),
        (["--laps", "2"], "does not repeat"),
    ],
)
def test_bad_hardware_is_refused(tmp_path, options, cause):
    save(by_hand(resting({"x": "u"}), [1, 1], -1), tmp_path / "a.h5")
    done = run("validate", tmp_path / "a.h5", *options)
    assert done.exit_code == 2 and cause in done.stderr
