"""Gentle gains, fast stable states, laps, effort, and refusals that tell the truth."""

from dataclasses import replace

import numpy as np
import pytest
from small_problems import failed, problem_of

from funnel_cli import (
    Infeasible,
    InputError,
    SolverError,
    parse_problem,
    prove,
    synthesize,
    validate,
    with_overrides,
)
from funnel_cli.synthesis.certified.program import gentleness

LIMIT = ["abs(u) <= 1"]


def fastest_pole(funnel):
    t, problem = np.linspace(funnel.t[0], funnel.t[-1], 500), funnel.problem
    J = problem.f.jacobian(t, funnel.nominal.point(t, problem.nw))
    A, B = J[..., : problem.nx], J[..., problem.nx : problem.nx + problem.nu]
    return np.abs(np.linalg.eigvals(A + B @ funnel.gain(t))).max()


def test_gentle_gains_cost_under_two_percent_of_a_semi_axis(monkeypatch):
    problem = problem_of(
        {"p": "v", "v": "u + 0.2*w"},
        disturbances=["w"],
        constraints=["abs(u) <= 6"],
        funnel={"objective": "tube_size", "entry": {"p": 0.1, "v": 0.1}},
        duration=2,
    )
    gentle = synthesize(problem)
    monkeypatch.setattr(gentleness, "by_default", lambda setting: None)
    eager = synthesize(problem)
    assert np.sqrt(gentle.cost / eager.cost) < 1.02
    assert fastest_pole(gentle) < min(600, fastest_pole(eager) / 2) and len(gentle.t) < 500


def test_an_actuators_lag_gets_a_bound_and_a_note():
    keys = {"constraints": ["abs(u) <= 2"], "funnel": {"exit": {"p": 0.1, "v": 0.1, "a": 1}}}
    funnel = synthesize(
        problem_of({"p": "v", "v": "a", "a": "(u - a)/0.02"}, **keys), effort="quick"
    )
    (note,) = funnel.notes["notes"]
    assert note.startswith("a settles quickly") and "±4 " in note
    assert 3.9 < np.sqrt(funnel.Q[:, 2, 2].max()) <= 4.001 and prove(funnel).ok


def test_less_effort_gives_a_smaller_funnel_that_is_still_proved():
    problem = problem_of({"x": "x^2 + u"}, constraints=LIMIT, funnel={"exit": {"x": 0.1}})
    stages = []
    quick, normal = synthesize(problem, effort="quick"), synthesize(problem, progress=stages.append)
    assert prove(quick).ok and len(quick.t) < len(normal.t) and quick.notes["effort"] == "quick"
    assert 0.8 < np.sqrt(quick.Q[0, 0, 0] / normal.Q[0, 0, 0]) < 1
    assert any("best so far: log det" in stage for stage in stages)
    with pytest.raises(InputError, match="quick, normal, thorough"):
        synthesize(problem, effort="fast")


def test_a_loose_bound_is_named_and_is_no_verdict_on_the_problem():
    """The term is zero, but intervals cannot see that."""
    keys = {"constraints": LIMIT, "funnel": {"exit": {"x": 0.5}, "intervals": 10}}
    problem = problem_of({"x": "u + 3*(sin(5*x)^2 + cos(5*x)^2 - 1)*x^2"}, **keys)
    reached = np.sqrt(synthesize(problem).Q[0, 0, 0])
    assert reached < 1.45  # the term is zero, so 1.5 can be had
    with pytest.raises(SolverError, match=r"too loose.* slope of dynamics\.x in x"):
        synthesize(with_overrides(problem, {"funnel.entry": {"x": float(1.07 * reached)}}))


def test_a_true_nonlinearity_is_a_verdict_and_its_remedy_works():
    keys = {"exit": {"x": 0.5}, "entry": {"x": 1.15}, "intervals": 10}
    problem = problem_of({"x": "x^3 + u"}, constraints=LIMIT, funnel=keys)
    with pytest.raises(Infeasible, match=r"scale funnel\.entry") as refusal:
        synthesize(problem)
    assert "intervals" not in str(refusal.value)  # more of them would not help
    smaller = {"funnel.entry": {"x": 1.15 * refusal.value.details["share"]}}
    assert synthesize(with_overrides(problem, smaller)).guarantee == "proved"


def test_the_dearest_disturbance_is_named_with_what_can_be_held():
    """From a point, r′ = 0.1 + 2 s − 1 reaches the exit at t = 1 for s = 0.55."""
    problem = problem_of(
        {"x": "u + 0.1*a + 2*b"},
        disturbances={"draught": ["a"], "gale": ["b"]},
        constraints=LIMIT,
        funnel={"exit": {"x": 0.2}, "intervals": 6},
    )
    with pytest.raises(Infeasible, match="costs most: the disturbance gale") as refusal:
        synthesize(problem)
    dearest = refusal.value.details["dearest"]
    assert dearest["name"] == "the disturbance gale" and 0.4 < dearest["share"] <= 0.55


def at_rest(dynamics, **keys):
    problem = problem_of(dynamics, **keys)
    return with_overrides(parse_problem(problem.text), {"trajectory": {"at": {"x": 0}}})


def test_an_equilibrium_is_held_as_far_as_the_input_outweighs_the_rest():
    funnel = synthesize(at_rest({"x": "2*x + u + 0.3*w"}, disturbances=["w"], constraints=LIMIT))
    assert (
        np.array_equal(funnel.Q[0], funnel.Q[1]) and 0.98 < np.sqrt(funnel.Q[0, 0, 0]) / 0.35 <= 1
    )


def test_a_region_of_attraction_needs_no_input():
    funnel = synthesize(at_rest({"x": "-x + x^3"}, inputs=()))
    assert funnel.Y.shape == (2, 0, 1) and 0.97 < np.sqrt(funnel.Q[0, 0, 0]) < 1


@pytest.fixture(scope="module")
def lap():
    problem = problem_of(
        {"x": "u + 0.5*sin(x) + 0.1*w"},
        disturbances=["w"],
        angles=["x"],
        constraints=["abs(u - 2*pi) <= 1"],
        funnel={"repeat": True, "intervals": 7},
        controller={"period": 0.01, "delay": 0.01},
    )
    t = np.linspace(0, 1, 21)
    x = 2 * np.pi * t[:, None]
    samples = type(problem.trajectory.samples)(t, x, 2 * np.pi - 0.5 * np.sin(x))
    return synthesize(replace(problem, trajectory=replace(problem.trajectory, samples=samples)))


def test_a_lap_holds_for_ever(lap):
    assert not failed(lap) and validate(lap, runs=20, laps=3).ok


def test_a_lap_that_does_not_close_is_refused(lap):
    for name in ("Q", "Y"):
        values = getattr(lap, name).copy()
        values[-1] *= 1 + 1e-12
        assert "repeat" in failed(replace(lap, **{name: values}))
    x = lap.nominal.x.copy()
    x[-2, -1] += 1e-3
    assert "nominal" in failed(replace(lap, nominal=replace(lap.nominal, x=x)))
    assert "nominal" in failed(replace(lap, problem=replace(lap.problem, angles=())))


def test_a_lap_is_refused_if_the_next_would_differ(lap):
    wound = with_overrides(lap.problem, {"constraints": ["abs(u - 2*pi) <= 1", "x <= 100"]})
    assert failed(replace(lap, problem=wound)) == {"repeat"}
    once = with_overrides(lap.problem, {"funnel.repeat": False, "constraints": ["u <= 100 - t"]})
    assert "repeat" in failed(replace(lap, problem=replace(once, repeat=True)))


@pytest.mark.parametrize("span", [[0.95, 2], [0.5, 2], [1, 2], [0.9999, 2.0001], [0.5, 1.5001]])
def test_a_lopsided_range_costs_only_what_its_worst_plant_does(span):
    """The heaviest mass balances x up to 1/m."""
    keys = {"parameters": {"m": 1}, "uncertain": {"m": span}, "constraints": LIMIT}
    funnel = synthesize(at_rest({"x": "x + u/m"}, **keys))
    assert 0.9 < np.sqrt(funnel.Q[0, 0, 0]) * span[1] <= 1


@pytest.mark.parametrize("objective", ["exit_size", "tube_size"])
def test_a_small_funnel_stays_large_enough_for_its_noise(objective):
    problem = problem_of(
        {"p": "v", "v": "u + 0.01*w"},
        disturbances=["w"],
        constraints=LIMIT,
        controller={"period": 0.05, "noise": {"p": 0.002, "v": 0.002}},
        funnel={"objective": objective, "entry": {"p": 0.1, "v": 0.1}, "intervals": 12},
        duration=4,
    )
    assert 0.002 < np.sqrt(synthesize(problem).Q[-1, 0, 0]) < 0.03
