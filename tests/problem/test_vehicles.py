"""The keys for hardware, uncertain plants, attitudes and missions."""

from itertools import product

import numpy as np
import pytest
import sympy as sp
from problem_text import plant, refusal

from funnel_cli.problem import build_problem, parse_problem, with_overrides

SPINNER = """\
states: [r, a, b, c, d]
inputs: [u]
quaternions: {att: [d, a, b, c]}
dynamics: {r: u, d: -a*r/2, a: d*r/2, b: c*r/2, c: -b*r/2}
"""


def uncertain(ranges, expression="y", extra=""):
    head = f"parameters: {{m: 2, l: 1, J: m*l^2}}\nuncertain: {{{ranges}}}\n"
    return plant(expression, head + extra)


@pytest.mark.parametrize(("low", "high"), [(1, 3), (1.9, 5), (0.5, 2.1), (2, 3), (1, 2)])
def test_w_takes_a_parameter_over_its_range_and_all_that_depends_on_it(low, high):
    problem = parse_problem(uncertain(f"m: [{low}, {high}]", "J"))
    z = np.zeros((201, 5))
    z[:, -1] = np.linspace(-1, 1, 201)
    m = problem.f(0.0, z)[:, 0]
    assert (m.min(), m[100], m.max()) == pytest.approx((low, 2, high))
    assert problem.groups == {"the disturbance": (0,), "m": (1,)}
    assert float(problem.uncertain[0].value.subs("m", 1)) == pytest.approx(m[-1])


@pytest.mark.parametrize(
    ("text", "excess"),
    [
        ("abs(u) <= 2*J", lambda x, u, m, n: abs(u) - 2 * m * n**2),
        ("abs(u - m) + l*x <= 3", lambda x, u, m, n: abs(u - m) + n * x - 3),
        ("(u - x)/(m + l) + x/(m + l) <= 0.4", lambda x, u, m, n: u / (m + n) - 0.4),
        ("norm([x, u]) <= sqrt(m*l)*2", lambda x, u, m, n: np.hypot(x, u) - 2 * np.sqrt(m * n)),
        ("norm([x, u - m]) <= 3", lambda x, u, m, n: np.hypot(x, u - m) - 3),
        ("x*exp(-m) <= u", lambda x, u, m, n: x * np.exp(-m) - u),
    ],
)
def test_a_constraint_holds_for_the_whole_of_each_range(text, excess):
    ranges = "m: [1, 3], l: [0.9*l, 1.2*l]"
    problem = parse_problem(uncertain(ranges, extra=f'constraints: ["{text}"]'))
    z = np.random.default_rng(0).uniform(-4, 4, (500, 6))
    box = product(np.linspace(1, 3, 7), np.linspace(0.9, 1.2, 7))
    holds = np.all([excess(z[:, 0], z[:, 2], *values) <= 0 for values in box], axis=0)
    assert holds.any() and not holds.all() and not problem.g.depends[:, 3:].any()
    assert np.array_equal((problem.g(0.0, z) <= 0).all(axis=1), holds)


@pytest.mark.parametrize(
    ("ranges", "extra", "words"),
    [
        ("m: [2.1, 3]", "", "excludes the parameter's value"),
        ("m: [3, 1]", "", "lower end first"),
        ("m: 0.1", "", "two numbers"),
        ("x: [1, 3]", "", "not a parameter"),
        ("M: [1, 3]", "", 'Did you mean "m"?'),
        ("m: [1, 3]", "constraints: [x*sin(m) <= 1]", "inside its range"),
        ("m: [1, 3]", "constraints: [x*(m - 2)^2 >= -1]", "inside its range"),
        ("m: [1, 3]", "constraints: [abs(x - m) >= 0.1]", "inside its range"),
        ("m: [1, 3]", "constraints: [x*m + y/m <= 1]", "inside its range"),
        ("m: [-1, 3]", "constraints: [x/m <= 1]", "inside its range"),
        ("m: [1, 3]", "obstacles: [{states: [x], center: 9, radii: J}]", "no one value"),
        ("m: [1, 3]", "funnel: {exit: {x: m}}", "no one value"),
    ],
)
def test_what_a_range_cannot_mean_is_refused(ranges, extra, words):
    message = refusal(uncertain(ranges, extra=extra))
    assert message.startswith(f"p.yaml:{9 if extra else 8}: ") and words in message


@pytest.mark.parametrize("rate", ["u/m", "u/(m - l)", "u*sqrt(m)", "log(J)"])
def test_a_range_must_keep_the_dynamics_defined(rate):
    message = refusal(uncertain("m: [-0.5, 3]", rate))
    assert message.startswith("p.yaml:6: ") and "range" in message


def test_an_equilibrium_takes_the_nominal_values():
    problem = parse_problem(uncertain("m: [1, 3]", extra="trajectory: {at: {x: pi, u: 2*J}}"))
    assert problem.repeat and problem.trajectory.at == {"x": np.pi, "u": 4}


def test_a_quaternion_s_name_stands_for_its_three_axes():
    extra = "controller: {period: 0.01, noise: {att: 1*deg, att_z: 0.1}}\nfunnel: {exit: {att: 2}}"
    problem = parse_problem(SPINNER + extra)
    assert problem.axes == ("r", "att_x", "att_y", "att_z")
    assert problem.quaternions[0].states == (4, 1, 2, 3)
    assert problem.controller.noise == pytest.approx((0, np.pi / 180, np.pi / 180, 0.1))
    assert problem.exit.states == (1, 2, 3) and np.array_equal(problem.exit.matrix, 4 * np.eye(3))
    assert with_overrides(problem, {"controller.delay": 0.02}).controller.age == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("controller: {period: -0.01}", "Make it positive"),
        ("controller: {delay: 0.01}", 'no "period"'),
        ("controller: {period: 1, delay: -1}", "zero or positive"),
        ("controller: {period: 1, noise: {r: -1}}", "zero or positive"),
        ("controller: {period: 1, noise: {u: 1}}", "not a state"),
        ("controller: {perod: 1}", 'Did you mean "period"?'),
        ("period: 1", "under controller"),
        ("funnel: {max: {a: 1}}", "att_x"),
        ("funnel: {gates: [{at: 1, max: {}}]}", "is empty"),
        ("funnel: {gates: [{max: {r: 1}}]}", 'no "at"'),
        ("disturbances: {wind: []}", "is empty"),
        ("disturbances: {wind: [w], load: [w]}", "declared twice"),
        ("constraints: [{during: [2, 1], require: r <= 1}]", "earlier time first"),
        ("constraints: [{during: [1, 2]}]", 'no "require"'),
        ("obstacles: [{states: [a], center: 1, radii: 1}]", "part of a quaternion"),
        ("obstacles: [{states: [r], center: 1, radii: 1, half_sizes: 1}]", "Keep one"),
        ("obstacles: [{states: [r], center: 1, half_sizes: 0}]", "positive"),
        ("obstacles: [{states: [r], center: 1, radii: 1, clearance: -1}]", "zero or positive"),
        ("obstacles: [{states: [r], center: u, radii: 1}]", "t alone"),
        ("obstacles: [{states: [r], center: 1, radii: t}]", "must be constant"),
        ("obstacles: [{states: [r], vertices: [[1, 2]]}]", "List the vertices"),
        ("obstacles: [{states: [r], vertices: [[1], [t]]}]", "keeps its shape"),
        ("trajectory: {at: {r: 0}}", "unit length"),
        ("trajectory: {at: {d: 1}, file: a.csv}", "both at and file"),
        ("trajectory: {at: {e: 1}}", "not a state or an input"),
        ("trajectory: {missing: [t]}", "not a state or an input"),
        ("trajectory: {stretch: -1}", "zero or positive"),
        ("constraints: [r <= t]\nfunnel: {repeat: true}", "for ever"),
    ],
)
def test_a_bad_value_is_named_with_its_line(extra, words):
    message = refusal(SPINNER + extra)
    assert message.startswith("p.yaml:5: ") and words in message


@pytest.mark.parametrize(
    ("rate", "extra"),
    [
        ("y", "controller: {period: 1}"),
        ("y", "parameters: {m: 1}\nuncertain: {m: [0, 2]}"),
        ("y", "trajectory: {at: {}}"),
        ("y", "funnel: {repeat: true}"),
        ("y", "funnel: {gates: [{at: 1, max: {x: 1}}]}"),
        ("y", "constraints: [{during: [0, 1], require: x <= 1}]"),
        ("sign(y)", ""),
        ("interp(y, [0, 1], [0, 1])", ""),
    ],
)
def test_lipschitz_refuses_what_it_cannot_honour(rate, extra):
    assert parse_problem(plant(rate, extra))
    assert "needs method: certified" in refusal(plant(rate, extra), "method=lipschitz")


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("abs(x)*x + sign(y)", lambda x, y: abs(x) * x + np.sign(y)),
        ("clip(x, -1, abs(y))", lambda x, y: np.clip(x, -1, abs(y))),
        ("max(x, y, 0) - min([x, y])", lambda x, y: np.maximum(x, y).clip(0) - np.minimum(x, y)),
        (
            "interp(x, [-1, 0, 60*deg], [2, 0, 1])",
            lambda x, y: np.interp(x, [-1, 0, np.pi / 3], [2, 0, 1]),
        ),
        ("x*interp(0.5, [0, 2], [y, 1])", lambda x, y: x * (0.75 * y + 0.25)),
        ("interp(-1, [0, 2], [x, y]) + 2*interp(3, [0, 2], [x, y])", lambda x, y: x + 2 * y),
    ],
)
def test_kinks_and_tables_mean_what_they_do_in_numpy(text, function):
    z = np.random.default_rng(0).uniform(-3, 3, (200, 4))
    assert parse_problem(plant(text)).f(0.0, z)[:, 0] == pytest.approx(function(*z.T[:2]))


def test_every_key_can_be_given_from_python():
    x, u, w, v, m = sp.symbols("x u w v m")
    problem = build_problem(
        states=[x],
        inputs=[u],
        disturbances={"wind": [w], "load": v},
        dynamics=[u / m + w + v - sp.Abs(x) * x + sp.Max(x, 0) + sp.sign(x)],
        parameters={m: 1},
        uncertain={m: (0.5, 2)},
        controller={"period": 0.01, "noise": {x: 1e-3}},
        constraints=[{"during": (0, 1), "require": x <= 1}],
    )
    assert problem.groups == {"wind": (0,), "load": (1,), "m": (2,)}
    assert problem.constraints[0].during == (0, 1) and problem.controller.noise == (1e-3,)
    assert problem.f(0.0, [2, 3, 0, 0, 1]) == pytest.approx([3 / 2 - 4 + 2 + 1])
    free = build_problem(states=[x], dynamics=[-x], t=[0, 1], x=[0, 0])
    assert free.trajectory.samples.u.shape == (2, 0)


def test_a_pinned_parameter_may_not_follow_an_uncertain_one():
    assert "J is defined from an uncertain" in refusal(uncertain("m: [1, 3], J: [2, 2]"))
    assert len(parse_problem(uncertain("m: [1, 3], l: [1, 1]")).uncertain) == 1


def test_a_range_that_overflows_is_blamed_on_its_key():
    text = uncertain("m: [1e199, 9e200]").replace("m: 2,", "m: 1e200,")
    assert "uncertain.m has a constant too large" in refusal(text)
