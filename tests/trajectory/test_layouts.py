import json

import h5py
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from reading_cases import PLAN, T, csv, reading, said, same, table
from trajectory_cases import CART, PENDULUM, model, on, swing

from funnel_cli.errors import InputError
from funnel_cli.problem import parse_problem
from funnel_cli.trajectory.files.reading import read_samples

X, U = PLAN[:, 1:3], PLAN[:, 3:]
PARTS = "files: {t: t.csv, x: x.csv, u: u.csv}"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plan.npz"


@pytest.fixture
def text(tmp_path):
    return tmp_path / "plan.csv"


def counted(stem, first, count=9):
    return ",".join(f"{stem}{k}" for k in range(first, first + count))


@pytest.mark.parametrize("header", [counted("x", 1), counted("Column", 1), counted("", 0)])
def test_one_row_for_each_signal_under_a_header_that_numbers_the_samples(text, header):
    same(reading(text, csv(PLAN.T, header)))
    for name, values in {"t": T[None], "x": X.T, "u": U.T}.items():
        text.with_stem(name).write_text(csv(values, header))
    same(reading(text, options=PARTS))
    same(reading(text, options=PARTS, dynamics={"x1": "x2", "x2": "u"}))


def test_a_bare_matrix_may_have_the_numbers_that_pandas_or_julia_give_it(text):
    same(reading(text, csv(PLAN, "0,1,2,3")))
    same(reading(text, csv([[k, *row] for k, row in enumerate(PLAN.tolist())], ",0,1,2,3")))
    assert "in the order t, x, v, u" in said(reading(text, csv(PLAN, counted("Var", 1, 4))))
    same(reading(text, "0,1,2,3\n1,2,3,4\n"), [[0, 1, 2, 3], [1, 2, 3, 4]])


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("times", ["t", "tf"])
def test_the_last_of_a_stack_of_iterates_is_read(path, axis, times):
    def stack(values):
        return np.stack([values + 0.3, values + 0.2, values + 0.1, values, 0 * values], axis)

    np.savez(path, X=stack(X), U=stack(U), **{times: T if times == "t" else [3, 2, 2.5, 2, 0]})
    samples = reading(path)
    same(samples)
    assert "iterate 3 of 0 to 4" in said(samples)
    np.testing.assert_allclose(reading(path, options="iterate: 1").x, X + 0.2)
    with pytest.raises(InputError, match="no iterate"):
        reading(path, options="iterate: 99")


def test_a_stack_whose_axis_nothing_shows_is_refused(path):
    noise = np.random.default_rng(0).normal(size=(6, 3, 6))
    np.savez(path, x=noise[:, :2], u=noise[:, 2:])
    with pytest.raises(InputError, match=r"ambiguous.*trajectory.iterate"):
        reading(path, options="dt: 1")
    np.testing.assert_array_equal(reading(path, options="dt: 1, iterate: -1").x, noise[-1, :2].T)


@pytest.mark.parametrize(
    ("time", "words"),
    [
        ({"tf": 2.0}, "the duration"),
        ({"T": 2.0}, "the duration"),
        ({"T": 8, "dt": 0.25}, "each step"),
        ({"t": 0.25}, "each step"),
        ({"dt": np.diff(T)}, "each step"),
    ],
)
def test_a_lone_number_is_the_duration_or_the_step(path, time, words):
    np.savez(path, x=X, u=U, **time)
    samples = reading(path)
    same(samples)
    assert words in said(samples)


@pytest.mark.parametrize("filler", [0, np.nan])
@pytest.mark.parametrize("rows", [1, 5])
@pytest.mark.parametrize("options", ["", "dt: 0.25", "duration: 2"])
def test_trailing_padding_is_dropped_with_a_warning(text, filler, rows, options):
    padded = np.vstack([PLAN, np.full((rows, 4), filler)])
    samples = reading(text, csv(padded[:, 1:], "x,v,u") if options else csv(padded), options)
    same(samples)
    assert "padding" in samples.warnings[0]


def test_copies_of_the_last_row_are_padding_unless_the_plan_rests_there(text):
    same(reading(text, csv(PLAN[[*range(9), 8, 8], 1:], "x,v,u"), "dt: 0.25"))
    braking = np.column_stack([-((2 - T) ** 2) / 2, 2 - T, -np.ones(9)])
    braking[-1] = 0
    for rest in (0, 4):
        rows = np.vstack([braking, np.zeros((rest, 3))])
        samples = reading(text, csv(rows, "x,v,u"), "dt: 0.25")
        assert len(samples.t) == 9 + rest and not samples.warnings


def stamped(form, header="t"):
    return csv([[form(t), *row] for t, *row in PLAN.tolist()], f"{header},x,v,u")


STAMPED = {
    "ISO": stamped(lambda t: f"2026-01-02T10:00:{t:06.3f}Z"),
    "nanoseconds and a zone": stamped(lambda t: f"2026-01-02 10:00:{t:012.9f}+01:00", "datetime"),
    "midnight": stamped(
        lambda t: f"2026-01-31 23:59:{59 + t}" if t < 1 else f"2026-02-01 00:00:{t - 1:05.2f}"
    ),
    "a local date": stamped(lambda t: f"02/01/2026 10:00:{t:05.2f}"),
    "a month's name": stamped(lambda t: f"2 Jan 2026 10:00:{t:05.2f}"),
    "a time of day": stamped(lambda t: f"9:30:{t:05.2f}"),
    "pandas' durations": stamped(lambda t: f"0 days 00:00:{t:09.6f}", ""),
    "epoch seconds": stamped(lambda t: 1766000000.1 + t),
    "epoch milliseconds": stamped(lambda t: 1766000000123 + int(1e3 * t), "timestamp"),
    "ROS nanoseconds": stamped(lambda t: 1766000000123456000 + int(1e9 * t), "%time"),
    "ROS pairs": stamped(lambda t: f"{1766000000 + int(t)},{int(t % 1 * 1e9)}", "sec,nanosec"),
}


@pytest.mark.parametrize("form", STAMPED)
def test_stamps_are_counted_from_the_first(text, form):
    same(reading(text, STAMPED[form]))


def test_times_keep_their_start_where_the_problem_may_need_it(text):
    assert reading(text, stamped(lambda t: 5e6 + t)).t[0] == 5e6
    assert reading(text, STAMPED["epoch seconds"], "units: {t: none}").t[0] == 1766000000.1
    forced = {"x": "v", "v": "u + 1e-9*sin(t)"}
    samples = reading(text, dynamics=forced)
    assert samples.t[0] == 1766000000.1 and "units: {t: epoch}" in samples.warnings[0]
    same(reading(text, options="units: {t: epoch}", dynamics=forced))


def test_a_date_that_could_be_either_of_two_days_must_not_change(text):
    with pytest.raises(InputError, match=r"plan.csv:6: the time"):
        reading(text, stamped(lambda t: f"0{1 + int(t)}/01/2026 10:00:{t:05.2f}"))


RACING = "# 4f0c\n# 9a1e\n# s_m; x_m; vx_mps; ax_mps2\n" + "".join(
    f"{t**2}; {t**2}; {2 * t}; 2\n" for t in T
)
ON_PATH = "columns: {v: vx_mps, u: ax_mps2}"


def test_a_path_gets_its_times_from_distance_and_speed_even_from_rest(text):
    path = ON_PATH + ", path: {distance: s_m, speed: vx_mps}"
    same(reading(text, RACING, path), np.column_stack([T, T**2, 2 * T, 2 + 0 * T]))
    with pytest.raises(InputError, match=r"plan.csv:5: the speed is 0"):
        reading(text, RACING.replace("; 0.5; 2", "; 0; 2"), path)
    fast = csv(np.c_[T**2, T**2, 7.2 * T, 2 + 0 * T], "s,x,v [km/h],u")
    same(
        reading(text, fast, "path: {distance: s, speed: v}"),
        np.column_stack([T, T**2, 2 * T, 2 + 0 * T]),
    )


def test_a_path_is_advised_its_own_key(text):
    with pytest.raises(InputError, match=r'path: \{distance: "s_m", speed: "vx_mps"\}') as error:
        reading(text, RACING, ON_PATH)
    assert "trajectory.dt" not in str(error.value)


def in_units(header, factors):
    plan = table(swing())
    return csv(plan * factors, header), plan


DEGREES = 180 / np.pi


@pytest.mark.parametrize(
    ("header", "factors"),
    [
        ("t,theta [deg],omega,u", [1, DEGREES, 1, 1]),
        ("Time (ms),theta (°),omega (°/s),u (N·m)", [1e3, DEGREES, DEGREES, 1]),
        ("t_us,theta_deg,omega_degps,u_Nm", [1e6, DEGREES, DEGREES, 1]),
        ("t,theta,omega,u\nms,1,rpm,mN m", [1e3, 1, 30 / np.pi, 1e3]),
        ("# t: ms, theta in degrees\nt,theta,omega,u", [1e3, DEGREES, 1, 1]),
        ("t,theta,omega,u\n# [s],[deg],[deg/s],[-]", [1, DEGREES, DEGREES, 1]),
    ],
)
def test_units_are_converted_where_the_dynamics_show_it(text, header, factors):
    content, plan = in_units(header, factors)
    samples = reading(text, content, dynamics=PENDULUM)
    same(samples, plan)
    assert "Converted" in said(samples) and not samples.warnings


def test_units_are_found_beside_arrays_too(path):
    plan = swing()
    t, x, u = 1e3 * plan.t, DEGREES * plan.x, plan.u
    with h5py.File(path, "w") as file:
        file.update(t=t, x=x.T, u=u)
        file["t"].attrs["units"], file["x"].attrs["units"] = "ms", ["deg", "deg/s"]
    same(reading(path, dynamics=PENDULUM), table(plan))
    np.savez(path, time_ms=t, states_deg=x, u=u)
    same(reading(path, dynamics=PENDULUM), table(plan))
    units = {"t": "ms", "theta": "deg", "omega": "deg/s"}
    records = [dict(zip([*units, "u"], row, strict=True)) for row in np.c_[t, x, u]]
    content = json.dumps({"units": units, "samples": records})
    same(reading(path, content, dynamics=PENDULUM), table(plan))
    fields = [pa.field(key, "double", metadata={"unit": units.get(key, "")}) for key in records[0]]
    parquet.write_table(pa.Table.from_pylist(records, pa.schema(fields)), path)
    same(reading(path, dynamics=PENDULUM), table(plan))


def test_a_copy_in_other_units_never_displaces_the_signal(path, text):
    same(reading(text, csv(np.c_[-PLAN[:, :2], PLAN], "t_ms,x_mm,Time [s],x_m,v,u")))
    np.savez(path, t_ms=-T, x_deg=-X, time=T, states=X, u=U)
    same(reading(path))


def test_a_model_in_degrees_keeps_its_numbers(text):
    content, plan = in_units("t,theta [deg],omega [deg/s],u", [1, DEGREES, DEGREES, 1])
    dynamics = {"theta": "omega", "omega": "(u - 9*sin(theta*deg))/deg - 0.2*omega"}
    samples = reading(text, content, dynamics=dynamics)
    same(samples, plan * [1, DEGREES, DEGREES, 1])
    assert "the dynamics fit them better" in samples.warnings[0]


SERVO = csv(PLAN, "t [s],x [deg],v [deg/s],u [deg/s^2]")
IN_RADIANS = PLAN / [1, DEGREES, DEGREES, DEGREES]


@pytest.mark.parametrize(
    "extra", ["angles: [x]", "constraints: [abs(v) <= 200*deg]", "constraints: [x <= 0.1]"]
)
def test_where_the_dynamics_cannot_tell_the_rest_of_the_problem_may(text, extra):
    same(reading(text, SERVO, extra=extra), IN_RADIANS)


def test_an_exit_in_degrees_shows_that_the_states_are_in_radians(text):
    text.write_text(SERVO)
    problem = "states: [x, v]\ninputs: [u]\ndynamics: {x: v, v: u}\ntrajectory: plan.csv\n"
    problem += "funnel: {exit: {x: 1*deg}}"
    same(read_samples(parse_problem(problem, folder=text.parent)), IN_RADIANS)


def test_a_unit_that_nothing_settles_is_kept_with_a_warning_until_the_key_does(text):
    samples = reading(text, SERVO, extra="constraints: [x <= 3]")
    same(samples)
    assert "trajectory.units: {x: deg, v: deg/s, u: deg/s^2}" in samples.warnings[0]
    converted = reading(text, options="units: {x: deg, v: deg/s, u: deg/s^2}")
    same(converted, IN_RADIANS)
    kept = reading(text, options="units: {x: none, v: none, u: none}", extra="angles: [x]")
    same(kept)
    assert not converted.warnings and not kept.warnings
    assert "furlong" in reading(text, csv(PLAN, "t,x [furlong],v,u")).warnings[0]
    with pytest.raises(InputError, match=r"model.yaml:4: trajectory.units.t is \"deg\""):
        reading(text, options="units: {t: deg}")


def test_samples_that_were_read_are_not_converted_again(text):
    first = reading(text, SERVO, "units: {x: deg}")
    problem = model(CART, trajectory="file: plan.csv, units: {x: deg}")
    np.testing.assert_array_equal(read_samples(on(problem, first)).x, first.x)


def test_a_problem_with_no_inputs_needs_none(text, path):
    free = {"dynamics": {"x": "v", "v": "t"}, "inputs": ""}
    same(reading(text, csv(PLAN[:, :3], "t,x,v"), **free), PLAN[:, :3])
    np.savez(path, t=T, x=X.T)
    same(reading(path, **free), PLAN[:, :3])


def test_a_quaternion_may_flip_its_sign_but_must_have_unit_length(text):
    problem = (
        "states: [a, b, c, d]\ninputs: [u]\nquaternions: {q: [a, b, c, d]}\n"
        "dynamics: {a: -d*u/2, b: c*u/2, c: -b*u/2, d: a*u/2}\n"
        "trajectory: plan.csv\nfunnel: {exit: {q: 0.1}}"
    )
    turn = np.column_stack([T, np.cos(2 * T), 0 * T, 0 * T, np.sin(2 * T), 4 + 0 * T])
    rows = turn.copy()
    rows[:, 1:5] *= 1.001 * np.sign(turn[:, 1:2])
    text.write_text(csv(rows, "t,a,b,c,d,u"))
    samples = read_samples(parse_problem(problem, folder=text.parent))
    same(samples, turn)
    assert "flips its sign once" in said(samples)
    rows[2, 1:5] *= 1.1
    text.write_text(csv(rows, "t,a,b,c,d,u"))
    with pytest.raises(InputError, match=r"plan.csv:4: the quaternion q .* length 1.101"):
        read_samples(parse_problem(problem, folder=text.parent))
