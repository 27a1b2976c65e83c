from dataclasses import replace

import numpy as np
import pytest
from handmade_funnels import run, strict_json
from resting_problems import by_hand, resting

from funnel_cli.result.file import save
from funnel_cli.synthesis.pipeline import synthesize
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.validation import radau, validate


def pushed(gain=-2.0, guarantee="none", **keys):
    """Invariant exactly when the gain is at most −1."""
    problem = resting({"x": "u + w"}, disturbances=["w"], **keys)
    return by_hand(problem, [1, 1, 1], gain, guarantee=guarantee)


def verdict(funnel, **options):
    """The checks that failed, and those that warned."""
    found = validate(funnel, runs=12, **options)
    assert found.ok == (not found.failures)
    return {f.check for f in found.failures}, {f.check for f in found.warnings}


def test_a_funnel_with_nothing_to_spare_passes_and_one_just_short_fails():
    assert verdict(pushed(-1)) == (set(), set())
    assert verdict(pushed(-0.999)) == ({"runs", "boundary"}, set())


def test_a_failure_gives_a_time_and_a_state_outside_the_funnel():
    funnel = pushed(-0.5)
    failure = validate(funnel, runs=12).failures[0]
    assert funnel.value(failure.time, [failure.state["x"]]) > 1
    assert f"At t = {failure.time:.6g}, x = " in str(failure)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_a_sound_funnel_that_is_stiff_thin_and_shrinks_by_decades_passes(unit):
    """In a − b it shrinks 1e5-fold in one interval, just as fast as it may at the end."""
    problem = resting({"a": f"{unit}*u", "b": "0*u"})
    mix = np.array([[unit, unit], [0, 1]])
    Q = [mix @ np.diag([thin, 1]) @ mix.T for thin in (1, 1e-10)]
    gain = np.array([-0.51e10, 0]) @ np.linalg.inv(mix)
    assert verdict(by_hand(problem, Q, gain)) == (set(), set())


def test_a_leak_in_the_last_instant_of_a_pinch_is_found():
    assert "boundary" in verdict(by_hand(resting({"x": "u"}), [1, 1e-8], -1e7))[0]


def test_a_leak_in_one_segment_among_thousands_is_found():
    u = np.zeros((2, 4000, 1))
    u[0, 1234] = 4000 * 3
    nominal = Nominal(np.linspace(0, 1, 4001), np.zeros((1, 4000, 1)), u)
    failure = validate(replace(pushed(), nominal=nominal), runs=3).failures[-1]
    assert (failure.check, failure.time) == ("boundary", pytest.approx(1235 / 4000))


def test_dynamics_that_are_undefined_in_the_funnel_fail():
    funnel = by_hand(resting({"x": "u + sqrt(0.5 + x) - sqrt(0.5)"}), [1, 1], -5)
    assert verdict(funnel)[0] == {"runs", "boundary"}


def test_a_finite_escape_time_fails():
    assert verdict(by_hand(resting({"x": "u + 50*x^3"}), [1, 1], -1))[0] == {"runs", "boundary"}


def test_an_angle_wider_than_the_circle_is_followed_unwrapped():
    funnel = by_hand(resting({"x": "u"}, angles=["x"]), [25, 16], -1)
    assert verdict(funnel) == (set(), {"angles"})


@pytest.mark.parametrize(
    "change",
    [
        {"Q": np.array([1, np.nan, 1]).reshape(3, 1, 1)},
        {"Q": np.array([1, -1.0, 1]).reshape(3, 1, 1)},
        {"Y": np.full((3, 1, 1), np.inf)},
        {"t": np.array([0, 1, 0.5])},
        {"t": np.array([0, 1, 2.0])},
        {"nominal": Nominal(np.arange(3) / 2, np.array([[[0], [0.1]]]), np.zeros((1, 2, 1)))},
    ],
)
def test_arrays_that_are_no_funnel_fail(change):
    assert verdict(replace(pushed(), **change))[0] == {"data"}


def test_each_guarantee_is_held_to_its_own_claims():
    at_nodes, between = "margins at nodes", "margins between nodes"
    dipping = {"constraints": ["x <= 1.1 - 0.5*sin(2*pi*t)^2"]}
    always = {"constraints": ["abs(u) <= 1.5"]}
    assert verdict(pushed(**always)) == (set(), {at_nodes, between})
    assert verdict(pushed(guarantee="sampled", **always)) == ({at_nodes}, {between, "dlmi"})
    assert verdict(pushed(guarantee="sampled", **dipping)) == (set(), {between, "dlmi"})
    assert verdict(pushed(guarantee="proved", **dipping)) == ({"proof", between}, set())
    assert verdict(pushed(guarantee="proved")) == ({"proof"}, set())


def test_altered_constants_break_the_dlmi_of_a_sampled_funnel():
    limits = {"constraints": ["abs(u) <= 1"], "funnel": {"exit": {"x": 0.2}, "intervals": 3}}
    method = {"name": "lipschitz", "gamma": 0.5}
    funnel = synthesize(resting({"x": "u + 0.1*sin(x)"}, method=method, **limits))
    assert verdict(funnel) == (set(), set())
    doubled = {**funnel.certificate, "gamma": 2 * funnel.certificate["gamma"]}
    assert verdict(replace(funnel, certificate=doubled)) == ({"dlmi"}, set())


def test_a_slow_digital_controller_fails_and_is_told_what_the_proof_covers():
    funnel = pushed(-20)
    assert verdict(funnel, sample_period=0.02) == (set(), set())
    (failure,) = validate(funnel, runs=12, sample_period=0.15).failures
    assert failure.check == "held runs"
    assert "continuous feedback only" in failure.message


@pytest.mark.parametrize(("gain", "code"), [(-2, 0), (-0.5, 1)])
def test_the_command(tmp_path, gain, code):
    save(pushed(gain), tmp_path / "out.h5")
    text = run("validate", tmp_path / "out.h5", "--runs", 9)
    assert text.exit_code == code
    assert ("At t = " in text.stderr) == bool(code)
    machine = run("validate", tmp_path / "out.h5", "--runs", 9, "--json")
    content = strict_json(machine.stdout)
    assert (machine.exit_code, content["ok"], content["guarantee"]) == (code, not code, "none")
    assert content["checks"]["runs"]["runs"] == 9


@pytest.mark.parametrize("period", ["0", "nan", "1e-12"])
def test_a_bad_sample_period_is_bad_usage(tmp_path, period):
    save(pushed(), tmp_path / "out.h5")
    assert run("validate", tmp_path / "out.h5", "--sample-period", period).exit_code == 2


@pytest.mark.parametrize(("objective", "cost"), [("entry_volume", -np.log(4)), ("trace", -1.0)])
def test_a_cost_that_is_not_the_funnels_draws_a_warning(objective, cost):
    problem = resting({"x": "u"}, funnel={"objective": objective})
    assert verdict(by_hand(problem, [4, 3], -2, cost=cost)) == (set(), set())
    assert verdict(by_hand(problem, [4, 3], -2, cost=cost - 0.01)) == (set(), {"cost"})


def test_a_singular_step_of_the_integrator_gives_nan_and_no_error():
    jacobians = np.full((4, 1, 2, 2), 1e100)
    with np.errstate(all="ignore"):
        _, error = radau.step(lambda y: -y, jacobians, np.ones((1, 2)), 0.1, 1e-6)
    assert np.isnan(error).all()
