"""The quaternion chart against the user's own equations and SciPy's rotations."""

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from funnel_cli.errors import InputError
from funnel_cli.model.attitude import Axes, attitude_at, attitude_error, turned
from funnel_cli.problem import parse_problem
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.arithmetic.elementary import enclose
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.attitude.chart import charted
from funnel_cli.verify.attitude.requirements import likely_quaternions
from funnel_cli.verify.attitude.turns import noise_on_axes, steps_on_axes
from funnel_cli.verify.nominal.timeline import Timeline

BODY_RATES = {"qw": "-dot(v, w)/2", "qx, qy, qz": "(qw*w + cross(v, w))/2"}
WORLD_RATES = {"qw": "-dot(v, w)/2", "qx, qy, qz": "(qw*w - cross(v, w))/2"}
RENORMALISED = {
    "qw": "-dot(v, w - [1, p, 0])/2 + (1 - norm([qw, qx, qy, qz]))*qw",
    "qx, qy, qz": "(qw*(w - [1, p, 0]) + cross(v, w - [1, p, 0]))/2 + 3*(1 - qw^2 - dot(v, v))*v",
}


def vehicle(kinematics=BODY_RATES, push="2*(qx*qz + qw*qy)*u", **keys):
    """The scalar part is stored last, between other states."""
    problem = {
        "states": ["p", "qx", "qy", "qz", "qw", "wx", "wy", "wz"],
        "inputs": ["u"],
        "quaternions": {"att": ["qw", "qx", "qy", "qz"]},
        "definitions": {"w": "[wx, wy, wz]", "v": "[qx, qy, qz]"},
        "dynamics": {"p": push, **kinematics, "wx, wy, wz": "cross(w, [1, 2, u])"},
        **keys,
    }
    return parse_problem(yaml.safe_dump(problem, sort_keys=False))


def wandering(problem, rng):
    """Not a solution, not of unit length, and not continuous."""
    x = rng.normal(size=(4, 3, problem.nx))
    return Nominal(np.array([0, 0.3, 0.5, 1]), x, rng.normal(size=(1, 3, problem.nu)))


def assert_same_system(problem):
    rng = np.random.default_rng(0)
    nominal = wandering(problem, rng)
    flat, flat_nominal = charted(problem, nominal)
    t, u = rng.random(40), rng.normal(size=(40, problem.nu))
    error = rng.normal(size=(40, flat.nx))
    x = problem.chart.state(error, nominal.state(t))
    for q in problem.chart.quaternions:
        x[:, q] *= rng.choice([-1, 1], (40, 1))
    z, flat_z = np.hstack([x, u]), np.hstack([flat_nominal.state(t) + error, u])
    expected = problem.chart.error_rate(x, nominal.state(t), problem.f(t, z), nominal.rate(t))
    assert flat.f(t, flat_z) - flat_nominal.rate(t) == pytest.approx(expected, rel=1e-8, abs=1e-9)
    assert np.sort(flat.g(t, flat_z)) == pytest.approx(np.sort(problem.g(t, z)))
    tight = enclose(flat.f, Interval(t), Interval(flat_z))
    assert tight.mid == pytest.approx(flat.f(t, flat_z)) and tight.radius.max() < 1e-7


@pytest.mark.parametrize("kinematics", [BODY_RATES, WORLD_RATES, RENORMALISED])
def test_the_chart_has_the_dynamics_of_the_error(kinematics):
    limits = ["abs(qx) <= 0.3", "abs(qw) >= 0.5", "1 - 2*(qx^2 + qy^2) >= cos(1 + p)"]
    assert_same_system(vehicle(kinematics, constraints=limits))


@pytest.mark.parametrize(
    "push",
    [
        "(w + 2*cross(v, cross(v, w) + qw*w))[1]",
        "atan2(2*(qw*qz + qx*qy), 1 - 2*(qy^2 + qz^2))*u",
        "abs(qw*qx*p - qy^2)*(qw*qx*p - qy^2) + (qx*qz + u)^3",
        "sign(qw)*qx + qy/qw + cos(qz) + sin(qx)*(qy + u*qz)",
        "qw^4*u + qw*qx*qy*qz/(qw^2 + dot(v, v))",
    ],
)
def test_any_term_that_is_even_in_the_quaternion_is_charted(push):
    assert_same_system(vehicle(push=push))


def test_two_attitudes_may_act_on_each_other():
    keys = {
        "states": ["a0", "a1", "a2", "a3", "b0", "b1", "b2", "b3"],
        "inputs": ["u"],
        "quaternions": {"a": ["a0", "a1", "a2", "a3"], "b": ["b0", "b1", "b2", "b3"]},
        "definitions": {"w": "[u, b0*b1, 1]", "s": "[a1^2, u, 0]"},
        "dynamics": {
            "a0": "-dot([a1, a2, a3], w)/2",
            "a1, a2, a3": "(a0*w + cross([a1, a2, a3], w))/2",
            "b0": "-dot([b1, b2, b3], s)/2",
            "b1, b2, b3": "(b0*s + cross([b1, b2, b3], s))/2",
        },
        "constraints": ["(a0*b0 + a1*b1 + a2*b2 + a3*b3)^2 >= 0.5"],
    }
    assert_same_system(parse_problem(yaml.safe_dump(keys, sort_keys=False)))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"kinematics": {**BODY_RATES, "qw": "dot(v, w)/2"}}, "do not keep its length"),
        ({"kinematics": {**BODY_RATES, "qw": "-dot(v, w)/2 + 1e-40*qw"}}, "do not keep"),
        ({"kinematics": {"qw": "-qx*qy", "qx": "qw*qy", "qy": "0", "qz": "0"}}, "change sign"),
        ({"push": "u + 2*qy"}, "must stay the same"),
        ({"push": "exp(qy)*exp(qx)"}, "must stay the same"),
        ({"constraints": ["qw >= 0.9"]}, r"abs\(qw\) >= 0.9"),
        ({"constraints": ["qx <= 0.1", {"during": [0, 1], "require": "qx >= -0.1"}]}, "changes"),
        ({"funnel": {"entry": {"att": 30}}}, "less than 180"),
    ],
)
def test_what_is_no_attitude_is_refused_with_its_line(keys, cause):
    with pytest.raises(InputError, match=rf":\d+: .*{cause}"):
        problem = vehicle(**keys)
        charted(problem, wandering(problem, np.random.default_rng(0)))


def test_the_error_is_twice_the_tangent_of_half_the_turn_about_the_bodys_axis():
    rng = np.random.default_rng(1)
    nominal, q = rng.normal(size=(2, 30, 4))
    start, end = (Rotation.from_quat(a[:, [1, 2, 3, 0]]) for a in (nominal, q))
    turn = (start.inv() * end).as_rotvec()
    angle = np.linalg.norm(turn, axis=1, keepdims=True)
    assert attitude_error(q, nominal) == pytest.approx(2 * np.tan(angle / 2) * turn / angle)
    assert attitude_error(turned(nominal, turn), -nominal) == pytest.approx(
        attitude_error(q, nominal)
    )


def test_the_jacobian_and_the_tangent_are_the_slopes_of_error_and_state():
    rng, axes = np.random.default_rng(2), Axes(6, [(4, 1, 2, 3)])
    nominal, error, nudge = rng.normal(size=6), rng.normal(size=5), rng.normal(size=6) * 1e-7
    x = axes.state(error, nominal)
    assert axes.error(x + nudge, nominal) - error == pytest.approx(
        axes.jacobian(x, nominal) @ nudge, rel=1e-4
    )
    moved = axes.state(nudge[:5], nominal) - axes.state(np.zeros(5), nominal)
    assert moved == pytest.approx(axes.tangent(nominal) @ nudge[:5], rel=1e-4)


def test_an_entry_in_degrees_holds_every_turn_of_that_size():
    problem = vehicle(funnel={"entry": {"att": "60*deg", "p": 2}, "exit": {"att": 0.1}})
    flat, _ = charted(problem, wandering(problem, np.random.default_rng(0)))
    widths = dict(zip(flat.entry.states, np.sqrt(np.diag(flat.entry.matrix)), strict=True))
    assert widths[0] == 2 and 0 < widths[2] - 2 * np.tan(np.pi / 6) < 1e-10
    assert flat.exit is problem.exit


def test_bands_hold_functions_of_the_nominal_attitude_across_its_jumps():
    problem, rng = vehicle(WORLD_RATES), np.random.default_rng(3)
    flat, nominal = charted(problem, wandering(problem, rng))
    timeline = Timeline(flat, nominal, np.array([0, np.nextafter(0.3, 0), 0.6, 1]), 16)
    t = np.r_[rng.random(300), 0.3, 0.5, np.nextafter(0.3, 0)]
    z, piece = nominal.point(t, 0), np.searchsorted(timeline.pieces, t, "right") - 1
    assert np.all(np.abs(flat.f(t, z) - nominal.rate(t)) <= timeline.residual[piece])
    spans = enclose(flat.f, timeline.span_times, timeline.span_path).hull(1)[piece]
    assert np.all((spans.lo <= flat.f(t, z)) & (flat.f(t, z) <= spans.hi))
    assert np.isfinite(timeline.residual).all()


def test_noise_and_steps_are_bounded_however_large_the_error():
    problem, rng = vehicle(), np.random.default_rng(4)
    nominal = wandering(problem, rng)
    x = np.zeros_like(nominal.x)
    x[-1] = (x[-1] + rng.normal(size=8) + rng.normal(size=(3, 8)) / 50) * [[1], [-1], [1]]
    flat, _ = charted(problem, Nominal(nominal.breaks, x, nominal.u))
    q = x[-1][:, [4, 1, 2, 3]]
    reach, noise = np.array([9, 0.3, 2, 1, 9, 9, 9]), np.array([1, 0.02, 0.2, 0.05, 0, 0, 0])
    e, v = rng.choice([-1, 1], (2, 400, 3)) * np.stack([reach, noise])[:, None, 1:4]

    seen = np.abs(attitude_error(turned(attitude_at(e, q[0]), v), q[0]) - e).max(axis=0)
    bound = noise_on_axes(flat, noise, reach)
    assert bound[0] == 1 and np.all((seen <= bound[1:4]) & (bound[1:4] < 1.3 * seen))
    assert np.isnan(noise_on_axes(flat, noise * 20, reach)[1:4]).all()

    bounds = steps_on_axes(flat, nominal.breaks, np.zeros((3, 7)), np.tile(reach, (3, 1)))[:, 1:4]
    for k, bound in enumerate(bounds):
        seen = np.abs(attitude_error(attitude_at(e, q[k]), q[(k + 1) % 3]) - e).max(axis=0)
        assert np.all((seen <= bound) & (bound < 3 * seen))


def test_four_states_that_turn_into_one_another_are_noticed():
    assert likely_quaternions(vehicle(quaternions={})) == [("qw", "qx", "qy", "qz")]
    assert likely_quaternions(vehicle()) == []
    assert likely_quaternions(vehicle({**BODY_RATES, "qw": "dot(v, w)"}, quaternions={})) == []


def test_a_quaternion_of_zeros_is_no_attitude():
    axes, upright = Axes(4, [(0, 1, 2, 3)]), np.array([1.0, 0, 0, 0])
    assert np.isnan(axes.error(np.zeros(4), upright)).all()


def test_a_nominal_too_short_for_the_controller_is_refused():
    problem = vehicle()
    x = np.zeros((1, 1, problem.nx))
    x[..., problem.quaternions[0].states[0]] = 2.0**-50
    with pytest.raises(InputError, match="far from unit length"):
        charted(problem, Nominal(np.array([0.0, 1.0]), x, np.zeros((1, 1, problem.nu))))
