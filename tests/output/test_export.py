import ast
import csv
import runpy
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from compiled_exports import STRICT, c_controller, compile_c, python_controller
from handmade_funnels import HOSTILE_NAMES, cart, run, scalar, scrambled, strict_json
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.interpolate import PPoly
from scipy.io import loadmat

from funnel_cli.export import export_controller
from funnel_cli.export.quoting import c_identifier
from funnel_cli.result.file import save

FUNNELS = {
    "scalar": scalar,
    "cart": cart,
    "badly scaled": lambda: scrambled([1e-9, 1e7, 1e-2]),
}


def wrapped(error, is_angle):
    return np.where(is_angle & (abs(error) > np.pi), (error + np.pi) % (2 * np.pi) - np.pi, error)


def feedback(nominal_input, Q, Y, error):
    width = np.sqrt(np.diag(Q))
    p = np.linalg.solve(Q / np.outer(width, width), error / width) / width
    return nominal_input + Y @ p, error @ p


def between(times, values, t):
    return np.apply_along_axis(lambda column: np.interp(t, times, column), 0, values)


def mat_controller(funnel, folder):
    export_controller(funnel, folder / "c.mat")
    m = loadmat(folder / "c.mat")
    times, breaks = m["t"].ravel(), m["nominal_breaks"].ravel()

    def controller(t, x):
        t = np.clip(t, times[0], times[-1])
        error = wrapped(x - PPoly(m["nominal_x"], breaks)(t), m["is_angle"].ravel() == 1)
        Q, Y = between(times, m["Q"], t), between(times, m["Y"], t)
        return feedback(PPoly(m["nominal_u"], breaks)(t), Q, Y, error)

    return controller


def csv_controller(funnel, folder):
    export_controller(funnel, folder / "c.csv")
    titles = (folder / "c.csv").read_text().splitlines()[0].split(",")
    columns = np.loadtxt(folder / "c.csv", delimiter=",", skiprows=1).T
    table = dict(zip(titles, columns, strict=True))
    states, inputs, times = funnel.problem.states, funnel.problem.inputs, table["t"]

    def nominal(names, t):
        k = np.searchsorted(times, t, side="right") - 1
        terms = [(1.0, "{}")] + [((t - times[k]) ** p, f"c{p}[{{}}]") for p in range(1, 9)]
        present = [(weight, title) for weight, title in terms if title.format(names[0]) in table]
        return np.array([sum(w * table[c.format(n)][k] for w, c in present) for n in names])

    def matrix(symbol, rows, t):
        return between(
            times, np.array([[table[f"{symbol}[{r}][{c}]"] for r in rows] for c in states]).T, t
        )

    def controller(t, x):
        t = np.clip(t, times[0], times[-1])
        error = wrapped(x - nominal(states, t), np.array([f"period[{s}]" in table for s in states]))
        return feedback(nominal(inputs, t), matrix("Q", states, t), matrix("Y", inputs, t), error)

    return controller


@pytest.mark.parametrize("build", [c_controller, python_controller, mat_controller, csv_controller])
@pytest.mark.parametrize("case", FUNNELS)
def test_every_format_is_the_librarys_controller(build, case, tmp_path):
    funnel, random = FUNNELS[case](), np.random.default_rng(1)
    controller = build(funnel, tmp_path)
    outside = [-np.inf, -1, 7, np.inf]
    for t in [*funnel.t, *funnel.nominal.breaks, *random.uniform(*funnel.t[[0, -1]], 40), *outside]:
        error = np.linalg.cholesky(funnel.shape(t)) @ random.normal(size=funnel.problem.nx)
        x = funnel.nominal.state(np.clip(t, *funnel.t[[0, -1]])) + error
        x[list(funnel.problem.angles)] += 2 * np.pi * random.integers(-3, 4)
        u, V = controller(t, x)
        assert_allclose(u, funnel.control(t, x), rtol=1e-9, atol=1e-9)
        assert_allclose(V, funnel.value(t, x), rtol=1e-9)


@pytest.mark.parametrize("build", [c_controller, python_controller])
def test_a_bad_measurement_gives_the_nominal_input_and_an_infinite_value(build, tmp_path):
    controller = build(cart(), tmp_path)
    for t, x, nominal in [
        (2.0, [np.nan, 0, 0], [-1, 2]),
        (2.0, [0, 0, np.inf], [-1, 2]),
        (2.0, [0, 1e300, 0], [-1, 2]),
        (np.nan, [0.1, 0, 0], [1, 2]),
    ]:
        u, V = controller(t, x)
        assert (list(u), V) == (nominal, np.inf)


@pytest.mark.parametrize("build", [c_controller, python_controller])
def test_it_flies_in_closed_loop_with_an_angle_sensor_that_wraps(build, tmp_path):
    funnel = cart()
    controller, values = build(funnel, tmp_path), []

    def plant(t, x):
        u, _ = controller(t, [x[0], x[1], np.arctan2(np.sin(x[2]), np.cos(x[2]))])
        return [x[1], u[0] + 0.02 * np.sign(np.sin(5 * t)), u[1]]

    for start in 0.999 * np.linalg.cholesky(funnel.Q[0]).T:
        flight = solve_ivp(plant, (0, 3), start, rtol=1e-6, atol=1e-8)
        values += [controller(t, x)[1] for t, x in zip(flight.t, flight.y.T, strict=True)]
        assert_allclose(flight.y[:, -1], [2.25, 0, 6], atol=0.05)
    assert 0.99 < max(values) <= 1


def test_headers_of_any_name_compile_together_in_two_units(tmp_path):
    names = [*HOSTILE_NAMES, "Cart", "cart", "int", "x" * 5000]
    for i, name in enumerate(names):
        export_controller(cart(name), tmp_path / f"{i}.h")
    includes = "".join(f'#include "{i}.h"\n' for i in range(len(names))) * 2
    calls = " + ".join(f"{c_identifier(name)}_control(0, x, u)" for name in names)
    main = f"int main(void) {{ double x[3] = {{0}}, u[2]; return {calls} > 0 || u[1] != 2; }}\n"
    built = compile_c(tmp_path, {"main.c": includes + main, "unused.c": includes}, *STRICT, "-O0")
    assert built.returncode == 0, built.stderr
    assert subprocess.run(tmp_path / "built").returncode == 0


def test_the_header_is_cpp_too(tmp_path):
    export_controller(cart(), tmp_path / "c.h")
    options = ["-std=c++11", *STRICT[1:], "-fsyntax-only"]
    built = compile_c(tmp_path, {"a.cpp": '#include "c.h"\n'}, *options, compiler="c++")
    assert built.returncode == 0, built.stderr


def test_two_funnels_of_one_name_clash_rather_than_hide_each_other(tmp_path):
    export_controller(cart(), tmp_path / "a.h")
    export_controller(scrambled([1, 1, 1]), tmp_path / "b.h")
    built = compile_c(tmp_path, {"a.c": '#include "a.h"\n#include "b.h"\n'}, "-fsyntax-only")
    assert built.returncode != 0 and "cart_control" in built.stderr


@pytest.mark.parametrize(
    ("name", "identifier"),
    [("my car-2", "my_car_2"), ("6dof", "funnel_6dof"), ("_Über", "Uber"), ("车", "funnel")],
)
def test_identifiers(name, identifier):
    assert c_identifier(name) == identifier


@pytest.mark.parametrize("name", HOSTILE_NAMES)
def test_names_stay_text_in_python_and_mat(name, tmp_path):
    export_controller(cart(name), tmp_path / "c.py")
    tree = ast.parse((tmp_path / "c.py").read_text())
    imports = [n for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)]
    assert list(map(ast.unparse, imports)) == ["import numpy as np"]
    assert runpy.run_path(str(tmp_path / "c.py"))["NAME"] == name
    export_controller(cart(name), tmp_path / "c.mat")
    assert "".join(loadmat(tmp_path / "c.mat")["name"]) == name


def test_no_csv_title_is_a_formula(tmp_path):
    funnel = cart("=1+1")
    problem = replace(funnel.problem, states=("=A1", "t", 'θ,"\n'), inputs=("@a", "-b"))
    export_controller(replace(funnel, problem=problem), tmp_path / "c.csv")
    with (tmp_path / "c.csv").open(encoding="utf-8-sig", newline="") as file:
        titles = next(csv.reader(file))
    assert titles[:6] == ["[t]", "'=A1", "t", 'θ,"\n', "'@a", "'-b"]


def test_the_python_module_takes_batches(tmp_path):
    funnel = cart()
    export_controller(funnel, tmp_path / "c.py")
    module = runpy.run_path(str(tmp_path / "c.py"))
    t = np.linspace(-0.5, 3.5, 9)
    x = funnel.nominal.state(t.clip(0, 3)) + np.random.default_rng(0).normal(size=(4, 9, 3)) / 6
    assert_allclose(module["control"](t, x), funnel.control(t, x))
    assert_array_equal(module["contains"](t, x), funnel.contains(t, x))
    with pytest.raises(ValueError, match="last axis"):
        module["control"](0, [1.0])


def test_the_command(tmp_path):
    result = tmp_path / "cart.h5"
    save(cart(), result)
    done = run(
        "export", result, "--format", "c", "-o", tmp_path / "c.inc", "--name", "a b", "--json"
    )
    assert strict_json(done.stdout)["function"] == "a_b_control"
    signature = "double a_b_control(double t, const double *x, double *u)"
    assert signature in (tmp_path / "c.inc").read_text()
    assert "not proved" in run("export", result, "-o", tmp_path / "c.csv").stderr
    unknown = run("export", result, "-o", tmp_path / "c.txt")
    assert unknown.exit_code == 2 and "--format" in unknown.stderr
