import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import PPoly
from trajectory_cases import CART, PENDULUM, dense, flown, largest_move, model, on, residual, swing

from funnel_cli import load
from funnel_cli.errors import InputError
from funnel_cli.problem.types import Samples
from funnel_cli.trajectory.prepare import prepare
from funnel_cli.trajectory.repair.report import describe
from funnel_cli.trajectory.repair.summary import summarise

T = np.linspace(0, 3, 13)


def noisy(samples, size=0.02):
    noise = size * np.random.default_rng(1).normal(size=samples.x.shape)
    return replace(samples, x=samples.x + noise)


@pytest.mark.parametrize("hold", ["linear", "constant"])
def test_the_hold_is_found_and_a_consistent_trajectory_stays_put(hold):
    samples = swing(hold)
    prepared = prepare(on(model(PENDULUM), samples))
    assert prepared.hold == hold
    assert len(prepared.nominal.u) == (2 if hold == "linear" else 1)
    assert largest_move(prepared) < 1e-9
    assert not prepared.notes["warnings"]
    np.testing.assert_allclose(prepared.nominal.input(samples.t[:-1]), samples.u[:-1], atol=1e-9)


def test_a_given_hold_is_obeyed_with_a_warning_if_the_other_fits():
    prepared = prepare(on(model(PENDULUM), swing("linear"), hold="constant"))
    assert prepared.hold == "constant"
    assert "fit a linear hold far better" in prepared.notes["warnings"][0]


@pytest.mark.parametrize("hold", ["linear", "constant"])
def test_the_repaired_nominal_is_what_an_independent_integrator_flies(hold):
    problem, samples = model(PENDULUM), noisy(swing(hold))
    prepared = prepare(on(problem, samples, hold=hold))
    nominal = prepared.nominal
    again = flown(problem, samples.t, samples.x[0], nominal.input(samples.t), hold)
    np.testing.assert_allclose(nominal.state(samples.t), again.x, atol=1e-8)
    np.testing.assert_allclose(nominal.state(samples.t[[0, -1]]), samples.x[[0, -1]], atol=1e-14)
    assert residual(problem, prepared) < 5e-9
    moved = np.abs(again.x - samples.x).max(axis=0)
    assert prepared.notes["moved"]["omega"]["size"] == pytest.approx(moved[1], rel=1e-5)


def test_the_nominal_has_the_form_that_the_proof_needs():
    samples = noisy(swing(count=8))
    nominal = prepare(on(model(PENDULUM), samples)).nominal
    assert len(nominal.x) <= 8
    assert np.isin(samples.t, nominal.breaks).all()
    assert np.diff(nominal.breaks).min() > 0.1 * np.diff(nominal.breaks).max()
    from_left = PPoly(nominal.x, nominal.breaks)(np.nextafter(nominal.breaks[1:-1], -np.inf))
    np.testing.assert_allclose(from_left, nominal.x[-1, 1:], rtol=0, atol=2e-14)


def test_the_change_is_the_least_squares_one():
    # x′ = u, held: x₁ = u₀ and 2 = x₁ + u₁ leave one unknown. The ranges are 2 and 0.5.
    samples = Samples(np.arange(3.0), np.array([[0], [0.8], [2.0]]), np.array([0.7, 1.2, 1.2]))
    weights = np.array([1 / 2, 1 / 0.5, 1 / 0.5]) ** 2
    best = weights @ [0.8, 0.7, 2 - 1.2] / weights.sum()
    nominal = prepare(on(model({"x": "u"}), samples, hold="constant")).nominal
    assert nominal.state(1.0)[0] == pytest.approx(best, abs=1e-12)


def test_without_repair_the_samples_stay_and_the_defect_is_spread_evenly():
    samples = Samples(np.array([0.0, 2, 3]), np.array([[0], [2.02], [3.0]]), np.ones(3))
    prepared = prepare(on(model({"x": "u"}), samples, repair=False))
    rates = prepared.nominal.rate(np.array([0, 1, 1.9, 2, 3]))[:, 0]
    np.testing.assert_allclose(rates, [1.01, 1.01, 1.01, 0.98, 0.98])
    assert prepared.notes["residual"]["x"] == pytest.approx(0.02)

    samples = noisy(swing())
    nominal = prepare(on(model(PENDULUM), samples, repair=False, hold="linear")).nominal
    np.testing.assert_array_equal(nominal.state(samples.t[:-1]), samples.x[:-1])
    np.testing.assert_array_equal(nominal.input(samples.t[:-1]), samples.u[:-1])


def test_late_inputs_are_moved_back_or_only_named():
    samples = swing("constant")
    late = replace(samples, u=np.roll(samples.u, 1, axis=0))
    prepared = prepare(on(model(PENDULUM), late))
    np.testing.assert_allclose(prepared.nominal.input(late.t[:-1]), samples.u[:-1], atol=1e-9)
    np.testing.assert_array_equal(prepared.samples.u, late.u)
    assert "one row late" in describe(prepared.notes)[0]

    kept = prepare(on(model(PENDULUM), late, repair=False))
    np.testing.assert_array_equal(kept.nominal.input(late.t[:-1]), late.u[:-1])
    assert "one row late" in describe(kept.notes)[0]
    assert kept.notes["inputs_late"] and not kept.notes["shifted"]


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda s: replace(s, u=-s.u), "u has the wrong sign"),
        (lambda s: replace(s, x=np.degrees(s.x)), "theta, omega are in degrees"),
        (lambda s: replace(s, x=s.x * [180 / np.pi, 1]), "theta is in degrees"),
        (lambda s: replace(s, x=s.x[:, ::-1]), "columns of theta and omega are swapped"),
        (lambda s: replace(s, t=10 * s.t), r"time steps are about (9\.\d|10) times"),
        (lambda s: replace(s, x=np.c_[s.x[:, 0] % (2 * np.pi), s.x[:, 1]]), "theta wraps"),
    ],
)
def test_a_common_mistake_is_refused_and_named(mistake, cause):
    with pytest.raises(InputError, match=rf"model.yaml:4: .*worst state is \w+ at t = .*{cause}"):
        prepare(on(model(PENDULUM), mistake(swing())))


def test_a_wrong_equation_is_refused_and_named():
    wrong = PENDULUM | {"omega": "u - 0.2*omega + 9*sin(theta)"}
    with pytest.raises(InputError, match=r"dynamics\.omega"):
        prepare(on(model(wrong), swing()))


def test_the_tolerance_bounds_the_move():
    samples = noisy(swing())
    move = largest_move(prepare(on(model(PENDULUM), samples)))
    assert largest_move(prepare(on(model(PENDULUM), samples, tolerance=1.01 * move))) == move
    with pytest.raises(InputError, match=r"beyond trajectory\.tolerance"):
        prepare(on(model(PENDULUM), samples, tolerance=move / 2))


def test_dynamics_that_are_undefined_on_the_trajectory_are_named():
    with pytest.raises(InputError, match=r"dynamics\.x is not a finite number .* t = 0"):
        prepare(on(model({"x": "u/x"}), Samples(T, T[:, None], T)))


@pytest.mark.parametrize("repair", [True, False])
@pytest.mark.parametrize(
    ("dynamics", "x", "u"),
    [(PENDULUM, [0, 0], 0), (PENDULUM, [np.pi, 0], 0), ({"x": "5*x + u"}, [1], -5)],
)
def test_two_rows_at_an_equilibrium_need_one_constant_segment(dynamics, x, u, repair):
    samples = Samples(np.array([0.0, 10.0]), np.array([x, x], float), np.full(2, u))
    prepared = prepare(on(model(dynamics), samples, repair=repair))
    assert len(prepared.nominal.breaks) == 2
    assert np.abs(prepared.nominal.state(dense(prepared.nominal)) - x).max() < 1e-12
    assert not prepared.notes["warnings"]


def test_noise_about_an_equilibrium_is_not_mistaken_for_a_manoeuvre():
    noise = 1e-10 * np.random.default_rng(0).normal(size=(len(T), 3))
    prepared = prepare(on(model(PENDULUM), Samples(T, noise[:, :2], noise[:, 2:])))
    assert prepared.scales.min() > 0.01
    assert largest_move(prepared) < 1e-7


@pytest.mark.parametrize(
    ("dynamics", "t", "rate", "segments"),
    [
        ({"x": "v", "v": "500*(u - v)"}, T, 500, 200),
        ({"x": "v", "v": "sin(9*t)*x + u"}, T + 100, 2, 100),
        ({"x": "v", "v": "u - 9*sin(x)"}, np.array([0.0, 6.0]), 3, 100),
        (CART, np.array([1.0, 1.001, 1.5, 4, 4.1]), 1, 4),
    ],
    ids=["stiff", "time-dependent", "two rows, many swings", "uneven"],
)
def test_the_mesh_follows_the_dynamics(dynamics, t, rate, segments):
    problem = model(dynamics)
    samples = flown(problem, t, [1.5, 0], np.sin(t), "constant")
    prepared = prepare(on(problem, samples))
    assert prepared.hold == "constant"
    assert residual(problem, prepared) < 2e-9 * rate
    assert prepared.notes["segments"] <= segments
    assert largest_move(prepared) < 1e-7


def test_the_hold_of_a_very_stiff_system_is_found():
    u = np.sin(T) + 1
    # v follows u at once, so that x gathers the held input.
    x = np.c_[np.r_[0, np.cumsum(u[:-1] * np.diff(T))], np.r_[u[0], u[:-1]]]
    prepared = prepare(on(model({"x": "v", "v": "1e5*(u - v)"}), Samples(T, x, u)))
    assert prepared.hold == "constant"
    assert largest_move(prepared) < 1e-4


def test_only_the_end_that_no_input_reaches_is_released():
    problem = model({"x": "u", "y": "-y"})
    samples = flown(problem, T, [0, 1], np.sin(T))
    prepared = prepare(on(problem, replace(samples, x=samples.x.round(3))))
    assert prepared.notes["ends_moved"] == {"first": [], "last": ["y"]}
    assert prepared.nominal.state(3.0)[1] == pytest.approx(np.exp(-3), abs=1e-10)
    assert f"held: y moved by {np.exp(-3) - 0.05:+.3g}." in "".join(describe(prepared.notes))


def euler_steps(count):
    problem, t = model(PENDULUM), np.linspace(0, 3, count)
    x, u = np.zeros((count, 2)), 2 * np.sin(2.5 * t)[:, None]
    for k in range(count - 1):
        x[k + 1] = x[k] + t[1] * problem.f(t[k], np.r_[x[k], u[k]])
    return Samples(t, x, u)


def test_long_euler_steps_excuse_a_large_repair_unless_a_tolerance_is_given():
    problem, samples = model(PENDULUM), euler_steps(21)
    prepared = prepare(on(problem, samples))
    assert 0.25 < largest_move(prepared) <= 0.5
    assert residual(problem, prepared) < 1e-8
    assert "Euler steps are too long" in "".join(prepared.notes["warnings"])
    with pytest.raises(InputError, match="too long for the Euler rule"):
        prepare(on(problem, samples, tolerance=0.25))


@pytest.mark.parametrize("repair", [True, False])
def test_the_notes_survive_json_and_say_what_to_fly(repair):
    notes = prepare(on(model(PENDULUM), noisy(swing()), repair=repair)).notes
    summary = summarise(json.loads(json.dumps(notes, allow_nan=False)))
    assert ("moved theta most" if repair else "no signal moved") in summary.headlines[0]
    assert "the one to fly" in summary.headlines[-1]
    assert [row[0] for row in summary.rows] == ["theta", "omega", "u"][: 2 + repair]
    assert {len(row) for row in summary.rows} == {len(summary.header)}


def test_the_notes_of_a_released_result_are_summarised():
    paths = sorted((Path(__file__).parents[1] / "stored").glob("*1*.h5"))
    assert paths
    for notes in (load(path).notes["repair"] for path in paths):
        assert f"{notes['samples']} samples" in " ".join(summarise(notes).headlines)
    moved = notes | {"ends_moved": {"last": ["x"]}, "margin": 0.02, "cleared": ["u <= 1"]}
    for key in ("stretch", "rooms", "end_moves"):
        moved.pop(key, None)
    text = " ".join(summarise(moved).headlines)
    assert "at least 2% of the span" in text and "x moved. The funnel's exit is centred" in text


@pytest.mark.parametrize("seed", range(4))
def test_the_nominal_does_not_depend_on_units(seed):
    """With a saturated input, a state and an input that are identically zero, and noise."""

    def prepared(a, b, c, d, e):
        dynamics = {
            "theta": f"{a}*omega/{b}",
            "omega": f"{b}*(u/{d} - 0.2*omega/{b} - 9*sin(theta/{a}))",
            "y": f"{c}*(w/{e} - y/{c})",
        }
        problem = model(dynamics, f"constraints: [abs(u) <= 3*{d}]", inputs="u, w")
        exit_set = replace(problem.exit, matrix=np.diag(0.1 * np.array([a, b, c])) ** 2)
        x, u = np.c_[base.x, 0 * t] * [a, b, c], np.c_[base.u, 0 * t] * [d, e]
        return prepare(on(replace(problem, exit=exit_set), Samples(t, x, u)))

    t = np.linspace(0, 3, 31)
    base = noisy(flown(model(PENDULUM), t, [0, 0], np.clip(4 * np.sin(2.5 * t), -3, 3)), 0.005)
    units = 10.0 ** np.random.default_rng(seed).integers(-4, 5, size=5)
    plain, scaled = prepared(*np.ones(5)), prepared(*units)
    np.testing.assert_allclose(scaled.scales / units, plain.scales)
    np.testing.assert_allclose(scaled.nominal.breaks, plain.nominal.breaks, atol=1e-6)
    times = dense(plain.nominal)
    np.testing.assert_allclose(
        scaled.nominal.point(times, 0) / units, plain.nominal.point(times, 0), atol=1e-6
    )
