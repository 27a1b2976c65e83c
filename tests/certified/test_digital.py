"""Digital funnels never exceed what sampled feedback can do, and come near it."""

from dataclasses import replace

import numpy as np
import pytest
from small_problems import failed, flown, problem_of

from funnel_cli import Infeasible, prove, synthesize, validate, with_overrides
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.claim import Claim
from funnel_cli.verify.digital.memory import Memory
from funnel_cli.verify.proof import slopes_bounded

LIMIT = ["abs(u) <= 1"]


def integrator(**hardware):
    keys = {"controller": hardware} if hardware else {}
    return problem_of({"x": "x + u"}, constraints=LIMIT, funnel={"exit": {"x": 0.2}}, **keys)


def test_better_hardware_tends_to_continuous_feedback():
    def width(size):
        hardware = {"period": size, "delay": size, "noise": {"x": size / 4}}
        return np.sqrt(synthesize(integrator(**hardware)).Q[0, 0, 0])

    share = np.array([width(size) for size in (0.05, 0.01, 1e-4)]) / (1 - 0.8 / np.e)
    assert np.all(np.diff(share) > 0) and 0.99 < share[-1] <= 1


@pytest.mark.parametrize(("period", "delay"), [(0.1, 0), (0.05, 0.05)])
def test_no_funnel_beats_full_effort_that_starts_late(period, delay):
    """Nothing acts for the first `delay`, and after it nothing beats u = −1."""
    funnel = synthesize(integrator(period=period, delay=delay))
    best = (1 - 0.8 * np.exp(delay - 1)) * np.exp(-delay)
    assert 0.85 < np.sqrt(funnel.Q[0, 0, 0]) / best <= 1


def balanced(pole, **hardware):
    problem = problem_of({"x": f"{pole}*x + u"}, constraints=LIMIT, controller=hardware)
    return with_overrides(replace(problem, trajectory=type(problem.trajectory)()), AT_REST)


AT_REST = {"trajectory": {"at": {"x": 0}}}


def test_a_pole_beyond_the_delays_limit_is_never_proved():
    """No static gain holds ẋ = ax + u through a delay d with ad ≥ 1."""
    assert synthesize(balanced(4, period=0.01, delay=0.05)).guarantee == "proved"
    with pytest.raises(Infeasible, match=r"cut controller\.delay to") as refusal:
        synthesize(balanced(21, period=0.01, delay=0.05))
    held = 0.05 * refusal.value.details["dearest"]["share"]
    assert 21 * held < 1
    assert synthesize(balanced(21, period=0.01, delay=held)).guarantee == "proved"


def test_noise_costs_an_equilibrium_its_own_size():
    """u = k(x + v) must give |u| ≤ 1 at x = r + b, and u < −r at x = r − b: r + b ≤ (r − b)/r."""
    b = 0.05
    funnel = synthesize(balanced(1, period=1e-4, noise={"x": b}))
    assert 0.97 < np.sqrt(funnel.Q[0, 0, 0]) / np.roots([1, b - 1, b]).max() <= 1


@pytest.fixture(scope="module")
def honest():
    problem = problem_of(
        {"x": "v", "v": "u*cos(x/3)/m + sin(x) + 0.03*w + 0.02*z"},
        parameters={"m": 1},
        uncertain={"m": [0.97, 1.05]},
        disturbances={"wind": ["w"], "load": ["z"]},
        constraints=[*LIMIT, "u + x <= 0.9", {"during": [0.5, 1], "require": "u <= 0.6"}],
        controller={"period": 0.02, "delay": 0.01, "noise": {"x": 0.003, "v": 0.005}},
        funnel={"exit": {"x": 0.3, "v": 0.4}, "intervals": 8},
    )
    return synthesize(flown(problem, [0, 0], lambda t: 0.3 * np.cos(3 * t), 1.5, count=7))


def test_the_honest_funnel_passes_on_better_hardware_too(honest):
    better = {"controller": {"period": 0.01, "delay": 0.004, "noise": {"x": 0.001}}}
    assert not failed(honest)
    assert not failed(replace(honest, problem=with_overrides(honest.problem, better)))


@pytest.mark.parametrize(
    ("key", "value", "check"),
    [
        ("controller.period", 0.0202, "delay"),
        ("controller.delay", 0.0101, "delay"),
        ("controller.noise.x", 0.0031, "noise"),
        ("controller.noise.v", 0.0052, "noise"),
        ("uncertain.m", [0.96, 1.05], "slopes"),
        ("uncertain.m", [0.97, 1.06], "slopes"),
        ("constraints.0", "abs(u) <= 0.99", "constraint"),
        ("constraints.1", "u + x <= 0.85", "constraint"),
        ("constraints.2.require", "u <= 0.57", "constraint"),
    ],
)
def test_a_harder_stored_problem_is_refused(honest, key, value, check):
    assert check in failed(replace(honest, problem=with_overrides(honest.problem, {key: value})))


@pytest.mark.parametrize(
    ("name", "factor", "check"),
    [
        ("gain", 3, "invariance"),
        ("stale_step", 100, "invariance"),
        ("stale_step", -1, "certificate"),
        ("stale_price", 1.5, "delay"),
        ("stale_price", 0.5, "invariance"),
        ("stale", 0.5, "delay"),
        ("stale", 2, "invariance"),
        ("noise_box", 0.98, "noise"),
        ("noise_box", 1.5, "noise"),
        ("noise_step", 100, "noise"),
        ("noise_now", 0.7, "noise"),
        ("noise", 0.5, "noise"),
        ("noise", 2, "invariance"),
        ("lambda_noise", 0.3, "invariance"),
        ("noise_share", 0.3, "noise"),
        ("noise_share", 1e3, "certificate"),
        ("lag", 0.5, "delay"),
        ("lag", 2, "invariance"),
        ("lambda_lag", 0.5, "delay"),
        ("applied", 0.8, "delay"),
        ("applied", 1.3, "region"),
        ("lag_share", 0.1, "delay"),
        ("drift_share", 0.3, "delay"),
        ("mixed", 0.5, "delay"),
        ("mixed", 3, "constraint"),
        ("group_share", 0.5, "invariance"),
        ("cold_level", 1.01, "delay"),
        ("cold_level", 0.9, "delay"),
    ],
)
def test_an_altered_allowance_is_refused(honest, name, factor, check):
    certificate = {**honest.certificate, name: honest.certificate[name] * factor}
    assert check in failed(replace(honest, certificate=certificate))


def test_a_funnel_that_does_not_wait_for_its_first_output_is_refused():
    """The same hardware but for the order of events: all of τ is period, so nothing waits."""
    prompt = synthesize(integrator(period=0.1))
    late = with_overrides(prompt.problem, {"controller": {"period": 0.03, "delay": 0.03}})
    (failure,) = prove(replace(prompt, problem=late)).failures
    assert "until the first output" in failure.message


def test_a_continuous_certificate_proves_nothing_of_hardware():
    funnel = synthesize(integrator())
    stated = with_overrides(funnel.problem, {"controller": {"period": 1e-6}})
    assert failed(replace(funnel, problem=stated)) == {"certificate"}


def test_an_equilibrium_states_the_level_that_survives_the_wait():
    funnel = synthesize(balanced(2, period=0.02, delay=0.04))
    level = funnel.certificate["cold_level"]
    assert 0.95 < level / np.exp(-2 * 2 * 0.04) <= 1  # V grows as exp(2at) with no input
    for name, factor in [("cold_level", 1.001), ("leak", 0.9)]:
        forged = {**funnel.certificate, name: funnel.certificate[name] * factor}
        assert failed(replace(funnel, certificate=forged)) == {"delay"}


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_on_late_feedforward_covers_every_pair_of_times(seed):
    rng = np.random.default_rng(seed)
    breaks = np.cumsum(rng.uniform(0.01, 0.3, 12))
    nominal = Nominal(breaks, np.zeros((1, 11, 1)), rng.normal(size=(3, 11, 1)))
    problem = replace(integrator(period=0.1, delay=0.07), repeat=seed > 0)
    memory = Memory(problem, nominal, np.linspace(breaks[0], breaks[-1], 5))
    t = rng.uniform(breaks[0], breaks[-1], 20_000)
    s = t - rng.uniform(0, 0.17, len(t))
    s = np.where(s < breaks[0], s + nominal.duration if problem.repeat else breaks[0], s)
    swing = memory.swing[np.searchsorted(memory.cuts, t) - 1]
    assert 0.7 < np.max(np.abs(nominal.input(s) - nominal.input(t)) / swing) <= 1


@pytest.mark.parametrize("delay", [0, 0.3, 1, 1.5, 4.2])
def test_the_exposure_bounds_the_integral_of_the_inputs_age(delay):
    memory = Memory(integrator(period=1, delay=delay), None, None)
    t = np.linspace(0, 1, 41)[:, None] + (np.arange(4000) + 0.5) / 4000 * (1 + delay)
    worst = np.max(np.mean(delay + t % 1, axis=1) * (1 + delay))
    assert 0.95 < worst / memory.exposure < 1.001


def test_separate_groups_cost_more_than_one_ball():
    """Two unit pushes sum to 2 apart, and to √2 together. The edge follows r′ = −1 + their sum."""

    def width(disturbances):
        keys = {"constraints": LIMIT, "funnel": {"exit": {"x": 0.1}}, "disturbances": disturbances}
        return np.sqrt(synthesize(problem_of({"x": "u + 0.3*(a + b)"}, **keys)).Q[0, 0, 0])

    assert 0.98 < width({"one": ["a"], "two": ["b"]}) / (1.1 - 0.6) <= 1
    assert 0.98 < width(["a", "b"]) / (1.1 - 0.3 * np.sqrt(2)) <= 1


def test_a_limit_on_state_and_input_together_keeps_their_correlation():
    """With u near −x the sum is small. Bounded apart, |x| + |u| ≤ 0.2 would allow far less."""
    keys = {"constraints": ["abs(u + x) <= 0.2"], "funnel": {"exit": {"x": 0.5}}}
    funnel = synthesize(problem_of({"x": "u"}, controller={"period": 1e-4}, **keys))
    assert 0.98 < np.sqrt(funnel.Q[0, 0, 0]) / (0.7 * np.e - 0.2) <= 1
    funnel = synthesize(problem_of({"x": "u"}, controller={"period": 0.05}, **keys))
    assert validate(funnel, runs=30).ok


def test_noise_never_carries_a_measured_angle_past_half_a_turn():
    keys = {"angles": ["x"], "funnel": {"exit": {"x": 2.4}, "intervals": 4}, "constraints": LIMIT}
    noisy = problem_of({"x": "u"}, controller={"period": 0.01, "noise": {"x": 0.1}}, **keys)
    assert np.pi - 0.101 < np.sqrt(synthesize(noisy).Q[0, 0, 0]) < np.pi - 0.1
    quiet = synthesize(with_overrides(noisy, {"controller.noise.x": 0.01}))
    assert "angle" in failed(replace(quiet, problem=noisy))


def test_a_negative_price_of_motion_is_refused():
    """It would pay the feedback for moving, and so excuse any gain."""
    funnel = synthesize(integrator(period=0.05), effort="quick")
    negative = {"stale_price": -funnel.certificate["stale_price"]}
    assert "delay" in failed(replace(funnel, certificate={**funnel.certificate, **negative}))


def test_hypothesis_one_follows_the_multipliers_that_a_hand_over_tries(honest):
    claim = Claim(honest)
    assert slopes_bounded(claim).all()
    claim.certificate = replace(claim.certificate, M=claim.certificate.M * 2)
    with np.errstate(invalid="ignore"):
        assert not slopes_bounded(claim).all()
