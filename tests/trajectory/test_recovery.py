import json

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from reading_cases import PLAN, csv, reading, said, same, table
from trajectory_cases import CART, PENDULUM, flown, model, swing

from funnel_cli.errors import InputError
from funnel_cli.problem import parse_problem
from funnel_cli.trajectory.files.reading import read_samples
from funnel_cli.trajectory.prepare import prepare

UNICYCLE = {"x": "v*cos(psi)", "y": "v*sin(psi)", "psi": "u"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plan.csv"


def without(path, plan, missing, dynamics, inputs="u", decimals=16, **more):
    """The plan as it is read from a file that lacks these signals."""
    names = ["t", *dynamics, *inputs.split(", ")]
    kept = [j for j, name in enumerate(names) if name not in missing.split(", ")]
    text = csv(table(plan)[:, kept].round(decimals), ",".join(names[j] for j in kept))
    return reading(path, text, f"missing: [{missing}]", dynamics, inputs=inputs, **more)


@pytest.mark.parametrize(
    ("text", "options", "absent"),
    [
        (csv(PLAN[:, :3], "t,x,v"), "", "u"),
        (csv(PLAN[:, [0, 3, 1]], ""), "columns: {t: 0, u: 1, x: 2}, ", "v"),
        (csv(PLAN[:, :2], "t,x"), "", "v, u"),
    ],
)
def test_an_absent_column_is_called_absent_and_the_remedy_works(path, text, options, absent):
    with pytest.raises(InputError, match=rf"(is|are) absent.*trajectory.missing: \[{absent}\]"):
        reading(path, text, options)
    samples = reading(path, text, f"{options}missing: [{absent}]")
    same(samples, tolerance=2e-4)
    assert "Recovered" in said(samples) and "fit" in said(samples)


def test_arrays_that_are_too_narrow_lack_a_signal(tmp_path):
    path = tmp_path / "plan.npz"
    np.savez(path, t=PLAN[:, 0], X=PLAN[:, 1:2], U=PLAN[:, 3:])
    with pytest.raises(InputError, match=r"absent.*trajectory.missing"):
        reading(path, dynamics={"p": "v", "v": "a"}, inputs="a")
    same(reading(path, None, "missing: [v]", {"p": "v", "v": "a"}, inputs="a"), tolerance=1e-6)


@pytest.mark.parametrize("hold", ["linear", "constant"])
@pytest.mark.parametrize("missing", ["u", "omega", "theta"])
def test_each_signal_of_a_pendulum_is_recovered_under_either_hold(path, hold, missing):
    plan = swing(hold)
    found = table(without(path, plan, missing, PENDULUM))
    np.testing.assert_allclose(found[:-1], table(plan)[:-1], atol=2e-3)


def test_a_switch_stays_sharp_and_on_its_limit(path):
    t = np.linspace(0, 2, 21)
    plan = flown(model(CART), t, [0, 0], np.where(t < 0.95, 1, -1), "constant")
    same(without(path, plan, "v, u", CART, extra="constraints: [abs(u) <= 1]"), table(plan), 2e-3)


def test_rounding_is_not_magnified_into_the_inputs(path):
    plan = swing(count=201)
    found = without(path, plan, "omega, u", PENDULUM, decimals=4)
    assert np.abs(found.u - plan.u)[5:-5].max() < 0.05  # second differences alone would miss by 0.9


def test_a_heading_is_followed_from_rest_through_whole_turns(path):
    t = np.linspace(0, 6, 61)
    plan = flown(model(UNICYCLE, inputs="v, u"), t, [0, 0, 2.5], np.c_[t / 2, 1.5 + 0 * t])
    same(without(path, plan, "psi, v, u", UNICYCLE, "v, u"), table(plan), 5e-3)


def test_states_that_show_only_over_time_are_recovered(path):
    dynamics = {"x": "a + b", "a": "u - a", "b": "u - 3*b"}
    t = np.linspace(0, 3, 31)
    plan = flown(model(dynamics), t, [0, 1, -1], np.sin(2 * t))
    same(without(path, plan, "a, b", dynamics), table(plan), 1e-3)


@pytest.mark.parametrize(
    ("dynamics", "inputs", "missing", "named"),
    [
        (CART, "u", "x, u", "x"),
        ({"x": "v", "v": "u + b"}, "u, b", "v, u, b", "u and b"),
        (PENDULUM, "u", "theta, u", "theta and u"),
        ({"x": "u", "v": "x - v"}, "u", "v", "v"),
    ],
)
def test_a_signal_that_the_file_does_not_settle_is_named(path, dynamics, inputs, missing, named):
    problem, t = model(dynamics, inputs=inputs), np.linspace(0, 2, 21)
    plan = flown(problem, t, [0.2, 0.1], np.tile(np.cos(t)[:, None], problem.nu))
    with pytest.raises(InputError, match=rf"model.yaml:4: {named} cannot be recovered"):
        without(path, plan, missing, dynamics, inputs)


def test_a_poor_fit_is_reported(path):
    samples = without(path, swing(), "u", {**PENDULUM, "theta": "2*omega"})
    assert float(said(samples).split("(")[1].split("%")[0]) > 3


def pieces(curves, durations, order=8):
    """Rows of a duration and each curve's coefficients in the time since the piece began."""
    starts = np.cumsum(durations) - durations
    shifted = [[curve(Polynomial([start, 1])).coef for curve in curves] for start in starts]
    rows = [np.concatenate([np.pad(c, (0, order - len(c))) for c in row]) for row in shifted]
    return np.column_stack([durations, rows])


CUBIC = Polynomial([1, 0.5, -0.3, 0.2])
ROWS = pieces([CUBIC], [1, 0.8, 1.2], 4)
POLYNOMIALS = {
    "powers": csv(ROWS, "# duration,x^0,x^1,x^2,x^3"),
    "milliseconds": csv(ROWS * 1e3 ** np.r_[1, 0:-4:-1], "Duration [ms],x^0,x^1,x^2,x^3,"),
    "falling": csv(ROWS[:, [0, 4, 3, 2, 1]], "duration,x_c0,x_c1,x_c2,x_c3"),
    "shares": csv(ROWS * ROWS[:, :1] ** [0, 0, 1, 2, 3], "T,x^0,x^1,x^2,x^3"),
    "no header": csv(pieces([CUBIC] * 4, [1, 0.8, 1.2]), ""),
    "records": json.dumps([{"duration": row[0], "x": row[1:]} for row in ROWS.tolist()]),
}


@pytest.mark.parametrize("form", POLYNOMIALS)
def test_polynomials_give_the_states_that_are_their_derivatives(path, form):
    samples = reading(path, POLYNOMIALS[form], "units: {t: ms}" * (form == "milliseconds"))
    t = samples.t
    assert (t[0], t[-1]) == pytest.approx((0, 3))
    same(samples, np.column_stack([t, *(CUBIC.deriv(k)(t) for k in range(3))]), 1e-8)
    assert "3 polynomial pieces" in said(samples) and not samples.warnings


def test_pieces_that_do_not_meet_are_refused(path):
    with pytest.raises(InputError, match=r"plan.csv:3: this piece does not start where"):
        reading(path, POLYNOMIALS["powers"].replace("\n1.0,", "\n1.5,"))
    with pytest.raises(InputError, match=r'polynomials for "q", but none for x.*\{x: "q"\}'):
        reading(path, POLYNOMIALS["powers"].replace("x^", "q^"))


def test_an_input_may_jump_where_pieces_meet(path):
    path.write_text("duration,x^0,x^1,x^2\n1,0,0,0.5\n1,0.5,1,-0.5\n")
    nominal = prepare(model(CART, trajectory="file: plan.csv", folder=path.parent)).nominal
    np.testing.assert_allclose(nominal.input(np.array([0.99, 1.01])), [[1], [-1]], atol=1e-6)
    np.testing.assert_allclose(nominal.state(2.0), [1, 0], atol=1e-6)


EULER = """
states: [px, py, pz, vx, vy, vz, phi, theta, psi, p, q, r]
dynamics:
  vx: F*(cos(phi)*sin(theta)*cos(psi) + sin(phi)*sin(psi))/0.03
  vy: F*(cos(phi)*sin(theta)*sin(psi) - sin(phi)*cos(psi))/0.03
  vz: F*cos(phi)*cos(theta)/0.03 - 9.81
  phi: p + (q*sin(phi) + r*cos(phi))*tan(theta)
  theta: q*cos(phi) - r*sin(phi)
  psi: (q*sin(phi) + r*cos(phi))/cos(theta)
"""
QUATERNION = """
states: [px, py, pz, vx, vy, vz, w, a, b, c, p, q, r]
quaternions: {att: [w, a, b, c]}
dynamics:
  vx: F*2*(a*c + w*b)/0.03
  vy: F*2*(b*c - w*a)/0.03
  vz: F*(1 - 2*(a^2 + b^2))/0.03 - 9.81
  w: -(a*p + b*q + c*r)/2
  a, b, c: (w*[p, q, r] + cross([a, b, c], [p, q, r]))/2
"""
REST = """  px, py, pz: "[vx, vy, vz]"
  p, q, r: "[Mx, My, Mz]/2e-5"
inputs: [F, Mx, My, Mz]
trajectory: plan.csv
funnel: {exit: {px: 0.1}}
"""


@pytest.mark.parametrize("attitude", [EULER, QUATERNION], ids=["Euler", "quaternion"])
def test_a_drone_plan_of_position_and_yaw_gives_the_whole_quadrotor(path, attitude):
    step = Polynomial([0, 0, 0, 0, 35, -84, 70, -20])(Polynomial([0, 0.5]))
    curves = [2 * step, -step, 1 + step / 2, 2 + 2 * step]
    header = ",".join(f"{axis}^{k}" for axis in ("x", "y", "z", "yaw") for k in range(8))
    path.write_text(csv(pieces(curves, [0.7, 1.3]), "duration," + header))
    problem = parse_problem(attitude + REST, folder=path.parent)
    samples = read_samples(problem)
    push = np.column_stack([curve.deriv(2)(samples.t) for curve in curves[:3]]) + np.r_[0, 0, 9.81]
    np.testing.assert_allclose(samples.u[:, 0], 0.03 * np.linalg.norm(push, axis=1), rtol=1e-7)
    for k in range(0, len(samples.t) - 5, 25):
        flight = flown(problem, samples.t[k : k + 5], samples.x[k], samples.u[k : k + 5])
        np.testing.assert_allclose(flight.x, samples.x[k : k + 5], atol=2e-3)
