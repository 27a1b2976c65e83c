from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from problem_text import CAR, meaning

from funnel_cli.errors import InputError
from funnel_cli.problem import build_problem, parse_problem, with_overrides

x, y, u, t = sp.symbols("x y u t", real=True)
TIMES = np.linspace(0, 1, 5)
STATES = np.column_stack([TIMES, np.ones(5)])


def built(**changes):
    arrays = {"t": TIMES, "x": STATES, "u": np.zeros(5)}
    return build_problem(
        **{"states": [x, y], "inputs": [u], "dynamics": [y, u], **arrays} | changes
    )


def test_a_built_problem_is_the_problem_of_its_text():
    k = sp.Symbol("lambda")
    problem = built(
        dynamics=sp.Matrix([y * sp.exp(-t) / 3, -k * sp.sin(x) + 0.1 * u + sp.E * sp.sqrt(y)]),
        parameters={k: np.float64(2.5), "M": np.eye(2)},
        constraints=[sp.Abs(u) <= 2, (x > -1) & (x < sp.pi), "norm([x, y]) <= 9"],
        funnel={"max": {x: sp.pi / 6}, "exit": np.diag([1e-7, 2.0]), "intervals": np.int64(4)},
        angles=[x],
        trajectory={"repair": False},
    )
    expected = [4 * np.exp(-2) / 3, -2.5 * np.sin(1) + 0.3 + 2 * np.e]
    assert problem.f(2.0, [1, 4, 3]) == pytest.approx(expected, rel=1e-14)
    assert sorted(problem.margins(0.0, [0, 0, 0])) == [1, 2, 2, np.pi, 9]
    assert (problem.intervals, problem.angles, problem.exit.matrix[0, 0]) == (4, (0,), 1e-7)
    assert not problem.trajectory.repair
    assert meaning(parse_problem(problem.text)) | {"trajectory": 0} == meaning(problem) | {
        "trajectory": 0
    }


def test_sympy_constants_are_not_mistaken_for_declared_names():
    pi, E = sp.symbols("pi E")
    problem = built(states=[pi, E], dynamics={pi: sp.pi * pi, E: sp.E * E + u})
    assert problem.f(0.0, [2, 3, 0]) == pytest.approx([2 * np.pi, 3 * np.e])


def test_functions_of_time_as_states():
    q, v = (sp.Function(name)(t) for name in "qv")
    assert built(states=[q, v], dynamics=[v, u - q]).f(0.0, [1, 2, 5]).tolist() == [2, 4]


def test_arrays_in_either_orientation_with_the_last_input_missing():
    samples = built(
        x=STATES.T, u=[[1, 2, 3, 4]], t=None, trajectory={"dt": 0.25}
    ).trajectory.samples
    assert np.array_equal(samples.t, TIMES) and np.array_equal(samples.x, STATES)
    assert samples.u.tolist() == [[1], [2], [3], [4], [4]]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dynamics": [y]}, "1 entries for 2 states"),
        ({"dynamics": [y, sp.Symbol("k")]}, "not declared"),
        ({"dynamics": [y, sp.Symbol("x + y")]}, "the symbol"),
        ({"dynamics": [y, sp.I * u], "parameters": {"I": 1}}, "finite real"),
        ({"dynamics": [y, sp.floor(u)]}, "jumps"),
        ({"dynamics": [y, sp.Piecewise((u, x > 0), (0, True))]}, "Piecewise"),
        ({"dynamics": lambda x, u: x}, "holds a function"),
        ({"constraints": [sp.Eq(x, 1)]}, "equality"),
        ({"x": np.zeros((5, 3))}, "shape"),
        ({"x": STATES + 1j}, "real numbers"),
        ({"u": None}, "missing"),
        ({"lambda_w": np.nan}, "finite"),
        ({"trajectory": {"file": "a.csv"}}, "Keep one"),
        ({"funel": {}}, 'Did you mean "funnel"'),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(InputError, match=f"^build_problem: .*{words}"):
        built(**changes)


def test_overrides_keep_the_samples():
    problem = built(name="mine")
    changed = with_overrides(problem, {"funnel.max": {x: 2}, "trajectory.hold": "linear"})
    assert changed.trajectory.samples is problem.trajectory.samples
    assert (changed.name, changed.max.matrix.item(), changed.trajectory.hold) == (
        "mine",
        4,
        "linear",
    )
    assert with_overrides(changed, {"funnel.max": None}).max is None
    assert with_overrides(problem, {"trajectory.file": "a.csv"}).trajectory.samples is None


def test_overrides_keep_the_name_the_folder_and_the_lines():
    problem = parse_problem(CAR, name="car", folder="/data", overrides=["constraints.0=null"])
    changed = with_overrides(with_overrides(problem, {"seed": 1}), {"funnel.exit.entry_of": "n.h5"})
    assert (changed.name, changed.seed) == ("car", 1)
    assert changed.trajectory.file == Path("/data/car.csv")
    assert changed.exit_into.path == Path("/data/n.h5")
    assert changed.source.where("constraints.0") == "car:13"
    with pytest.raises(InputError, match=r"^car: override of seed: "):
        with_overrides(problem, {"seed": -1})
