"""The entry, the exit and the gates stay around what was planned."""

import re
from dataclasses import replace

import numpy as np
import pytest
from trajectory_cases import CART, dense, flown, model, on

from funnel_cli import load, save, synthesize, validate
from funnel_cli.errors import Infeasible
from funnel_cli.problem import parse_problem
from funnel_cli.problem.types import Ellipsoid, Samples
from funnel_cli.synthesis.goals import Goals
from funnel_cli.synthesis.pipeline import pose
from funnel_cli.synthesis.targets import Target
from funnel_cli.trajectory.prepare import prepare
from funnel_cli.trajectory.repair.report import describe

T = np.linspace(0, 4, 21)
# From rest at 0 to rest at 4, as fast as |u| ≤ 1 allows.
BANG = flown(model(CART), T, [0, 0], np.where(T < 1.99, 1, -1), "constant")
LIMIT = "constraints: [abs(u) <= 1]"


def bang(funnel="exit: {x: 0.02, v: 0.02}", extra=LIMIT, dynamics=CART, **options):
    return on(model(dynamics, extra, funnel=funnel), BANG, **options)


def edge(matrix, count=2000):
    """Points on the boundary of an ellipsoid."""
    directions = np.random.default_rng(0).normal(size=(count, len(matrix)))
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True) @ root.T


def level(points, matrix):
    return np.einsum("pi,ij,pj->p", points, np.linalg.inv(matrix), points).max()


def test_a_time_optimal_plan_takes_just_as_much_longer_as_its_margin_needs():
    problem = bang()
    posed, prepared = pose(problem)
    nominal = prepared.nominal
    assert nominal.end == pytest.approx(4 / np.sqrt(0.96), rel=1e-5)
    np.testing.assert_allclose(nominal.state(nominal.end), [4, 0], atol=1e-12)
    assert np.abs(nominal.input(dense(nominal))).max() == pytest.approx(0.96, abs=1e-5)
    assert (posed.text, prepared.notes["warnings"]) == (problem.text, [])
    assert "lengthened the horizon by 2.1%" in " ".join(describe(prepared.notes))


@pytest.mark.parametrize(
    "timed",
    [
        {"dynamics": {"x": "v", "v": "u + 1e-9*t"}},
        {"extra": "constraints: [abs(u) <= 1, x <= 9 + t]"},
        {"extra": "constraints: [abs(u) <= 1, {during: [1, 2], require: x <= 9}]"},
        {"extra": f"{LIMIT}\nobstacles: [{{states: [x], center: [20 - t], radii: 1}}]"},
        {"funnel": "gates: [{at: 1, max: {x: 1}}]"},
        {"funnel": "intervals: [0, 1, 4]"},
        {"stretch": 0},
        {"extra": "constraints: [abs(u) <= 1.1]"},
    ],
)
def test_the_horizon_stays_if_anything_is_timed_or_nothing_is_gained(timed):
    assert prepare(bang(**timed)).nominal.end == 4


def test_a_missed_goal_is_the_first_warning_and_its_remedy_works():
    funnel = synthesize(bang("exit: {x: 0.02, v: 0.02}, intervals: 5", stretch=0))
    warning = funnel.notes["warnings"][0]
    ends = funnel.nominal.state(4.0) + edge(funnel.Q[-1])
    size = float(re.search(r"\(x by -0.16\), so it reaches (\S+) times", warning)[1])
    assert size == pytest.approx(level(ends - [4, 0], 0.02**2 * np.eye(2)) ** 0.5, abs=0.01)
    assert "set trajectory.stretch to 0.03" in warning
    assert funnel.guarantee == "proved"
    assert not pose(bang(stretch=0.03))[1].notes["warnings"]
    timed = bang("exit: {x: 0.02, v: 0.02}, intervals: [0, 4]")
    assert "stretch" not in pose(timed)[1].notes["warnings"][0]


def test_a_state_that_the_exit_leaves_free_gives_way_first():
    nominal = prepare(bang("exit: {x: 0.02}", stretch=0)).nominal
    x, v = nominal.state(4.0)
    assert x == pytest.approx(4) and 0.07 < v < 0.1  # braking 0.04 s later makes up the 0.16


def test_a_moved_exit_is_shrunk_in_the_stored_problem(tmp_path):
    funnel = synthesize(bang("exit: {x: 0.3, v: 0.1}, intervals: 5", stretch=0))
    ends = funnel.nominal.state(4.0) + edge(funnel.Q[-1])
    assert 0.9 < level(ends - [4, 0], np.diag([0.3, 0.1]) ** 2) < 1
    assert not any("goal" in warning for warning in funnel.notes["warnings"])
    save(funnel, tmp_path / "funnel.h5")
    stored = load(tmp_path / "funnel.h5")
    assert stored.problem.exit.matrix[0, 0] < 0.14**2
    assert validate(stored, runs=2).ok


def falling(funnel):
    """Brakes as hard as it may from the start, so repair has to move an end."""
    t = np.linspace(0, 8, 17)
    samples = Samples(t, np.c_[336 - 82 * t + 5 * t**2, 10 * t - 82], np.full((17, 1), 20.0))
    limits = "constraints: [8 <= u <= 20, x >= 0]"
    return on(model({"x": "v", "v": "u - 10"}, limits, funnel=funnel), samples)


def test_a_landing_keeps_its_pad_and_each_limit_reports_its_own_room():
    posed, prepared = pose(falling("exit: {x: 0.5, v: 0.5}, entry: {x: 2, v: 0.5}"))
    nominal, stored = prepared.nominal, parse_problem(posed.text)
    ends = nominal.state(nominal.end) + edge(stored.exit.matrix)
    assert level(ends - [0, -2], np.eye(2) / 4) < 1
    starts = np.array([336, -82]) + edge(np.diag([2, 0.5]) ** 2)
    assert level(starts - nominal.state(0.0), stored.entry.matrix) < 1
    text = " ".join(describe(prepared.notes))
    assert "2% of the span inside u <= 20 (that is 0.24); 0.037% of the span inside x >= 0" in text


def test_conditions_that_cannot_be_met_are_dropped_entry_first_and_named():
    problem = falling("exit: {x: 0.5, v: 0.5}, entry: {x: 0.1, v: 0.1}, intervals: 2")
    prepared, asked = prepare(problem), []

    class Found:
        t, Q, notes = prepared.nominal.breaks[[0, -1]], np.tile(0.01 * np.eye(2), (2, 1, 1)), {}

    def solve(posed):
        asked.append((posed.exit is problem.exit, posed.entry is problem.entry))
        if len(asked) == 1:
            raise Infeasible("no")
        return Found

    (warning,) = Goals(problem, prepared).solved(solve)[1]["warnings"]
    assert asked == [(False, False), (False, True)]
    assert warning.startswith("The entry does not hold funnel.entry around the planned start")


def test_a_funnel_that_misses_the_goal_is_better_than_none():
    """With 0.6% more time the goal is held, but the inputs have too little room for the wind."""
    windy = {"x": "v", "v": "u + 0.03*w"}
    funnel = "exit: {x: 0.05, v: 0.05}, intervals: 5"
    problem = bang(funnel, f"disturbances: [w]\n{LIMIT}", windy, stretch=0.006)
    assert prepare(problem).notes["margin"] == 0.005
    notes = synthesize(problem).notes
    assert notes["repair"]["margin"] == 0.02
    assert notes["warnings"][0].startswith("The exit misses the goal")


def test_a_start_on_a_limit_is_a_miss_and_the_end_on_it_is_lifted_less():
    t = np.linspace(0, 2 * np.pi, 41)
    hop = flown(model(CART), t, [0, 0], np.cos(t))
    hop.x[-1] = 0
    problem = model(CART, "constraints: [x >= 0]", funnel="exit: {x: 0.02, v: 0.1}")
    _, prepared = pose(on(problem, hop))
    np.testing.assert_allclose(prepared.nominal.state(t[[0, -1]])[:, 0], [0.08, 0.01], rtol=0.1)
    (warning,) = prepared.notes["warnings"]
    assert 'The planned start is on the limit "x >= 0"' in warning


def test_a_gate_is_held_or_else_narrowed():
    smooth = flown(model(CART), T, [0, 0], np.clip(1.3 * np.cos(np.pi * T / 4), -1, 1))
    gates = "gates: [{at: 2.1, max: {x: 0.05}}]"
    planned = flown(model(CART), [2.0, 2.1], smooth.x[10], [smooth.u[10], smooth.u[10:12].mean(0)])
    free, held = (prepare(on(model(CART, LIMIT, funnel=f), smooth)) for f in ("", gates))
    assert abs(free.nominal.state(2.1)[0] - planned.x[1, 0]) > 2e-3
    assert held.nominal.state(2.1)[0] == pytest.approx(planned.x[1, 0], abs=1e-9)

    posed, prepared = pose(bang("gates: [{at: 2, max: {x: 0.2}}]"))  # x(2) = 2 takes u = 1
    width = np.sqrt(parse_problem(posed.text).gates[0].max.matrix[0, 0])
    assert width == pytest.approx(0.2 - abs(prepared.nominal.state(2.0)[0] - 2), rel=1e-4)
    assert width < 0.15


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("key", ["funnel.entry", "funnel.exit"])
def test_a_refitted_condition_implies_the_one_meant_with_attitudes_too(key, seed):
    rates = {"a": "-b*u/2", "b": "a*u/2", "c": "d*u/2", "d": "-c*u/2", "x": "u", "y": "x"}
    problem = model(rates, "quaternions: {q: [a, b, c, d]}", funnel="")
    rng, chart = np.random.default_rng(seed), problem.chart
    axes = [np.arange(5), np.arange(5), np.arange(4), np.array([3, 4])][seed % 4]
    root = np.diag(rng.uniform(0.2, 0.5, len(axes)))
    root += (seed % 4 == 0) * rng.normal(size=root.shape) / 40
    asked = Ellipsoid(tuple(axes), root @ root.T)
    planned = chart.state(rng.normal(size=5), np.array([1.0, 0, 0, 0, 0, 0]))
    offset = rng.normal(size=5) / 30
    nominal = chart.state(offset, planned)
    target = Target(replace(problem, exit=asked), key, "", 0.0, asked, offset, np.ones(5))
    condition = Ellipsoid(tuple(target.axes), target.condition)
    inner, outer = [(condition, nominal), (asked, planned)][:: 1 if key == "funnel.exit" else -1]
    errors = chart.error(chart.state(edge(inner[0].embedded(5)), inner[1]), outer[1])
    assert 0.4 < level(errors[:, outer[0].states], outer[0].matrix) < 1
