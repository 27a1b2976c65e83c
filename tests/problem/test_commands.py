"""`funnel check` and `funnel schema`."""

import json
import re

import jsonschema
import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from problem_text import CAR, plant

from funnel_cli.cli import main
from funnel_cli.cli.inspection import linearise
from funnel_cli.problem import caps, load_problem, parse_problem
from funnel_cli.problem.document.schema import json_schema
from funnel_cli.problem.language.evaluation import FUNCTIONS


def run(*args):
    return CliRunner().invoke(main, list(map(str, args)))


@pytest.fixture
def car(tmp_path):
    """Straight along x at speed 1, past an obstacle that is nearest at t = 1.5."""
    rows = "".join(f"{t},{t},0,0,1,0\n" for t in range(5))
    (tmp_path / "car.csv").write_text(f"t,x,y,theta,v,omega\n{rows}")
    obstacle = "obstacles: [{states: [x, y], center: [1.5, 3], radii: 2}]"
    (tmp_path / "car.yaml").write_text(f"{CAR}  - x <= 4.25\n{obstacle}")
    return tmp_path / "car.yaml"


def test_check_derives_the_model_and_the_margins(car):
    result = run("check", car, "--json", "--set", "parameters.c=0.5")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["ok"], found["horizon"]) == (0, True, [0, 4])
    assert [row[2] for row in found["A"]] == ["-v*sin(theta)", "v*cos(theta)", "0"]
    assert found["B"] == [["cos(theta)", "0"], ["sin(theta)", "0"], ["0", "1"]]
    assert found["F"] == [["0"], ["0"], ["0.5"]]
    assert found["phi"] == ["v*cos(theta)", "v*sin(theta)"]
    assert found["selectors"] == {
        "E": [[1, 0], [0, 1], [0, 0]],
        "C": [[0, 0, 1], [0, 0, 0]],
        "D": [[0, 0], [1, 0]],
        "G": [[0], [0]],
    }
    margins = {m["label"]: (m["margin"], m["time"]) for m in found["margins"]}
    assert margins["x <= 4.25"] == pytest.approx((0.25, 4))
    assert margins["obstacle 1"] == pytest.approx((0.5, 1.5))


def test_check_in_words(car):
    result = run("check", car)
    assert result.exit_code == 0
    for words in ("-v*sin(theta)", "φ[x]", "q = (theta, v)", "input hold", "obstacle 1"):
        assert words in result.stdout


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("dynamics.x=v*cos(thta)", "not declared"),
        ("constraints.2=x <= 3", "x <= 3"),
        ("trajectory.file=absent.csv", "absent.csv"),
        ("funnel.intervals=[0, 1]", "funnel.intervals"),
        ("funnel.exit={entry_of: absent.h5}", "absent.h5"),
        ("solver=clarbel", "clarabel"),
    ],
)
def test_check_refuses_what_synth_would(car, setting, words):
    result = run("check", car, "--json", "--set", setting)
    assert result.exit_code == 2
    assert words in json.loads(result.stdout)["error"]


def evaluated(problem, model, formulas, z):
    """The formulas, read back as the dynamics of a problem with the same variables."""
    spare = [f"spare{i}" for i in range(len(formulas))]
    text = {
        "states": spare,
        "inputs": list(problem.names),
        "definitions": model.where,
        "dynamics": dict(zip(spare, formulas, strict=True)),
    }
    again = parse_problem(yaml.safe_dump(text, sort_keys=False))
    return again.f(0.4, np.concatenate([np.zeros(len(spare)), z]))


@pytest.mark.parametrize(
    "expression",
    [
        "3*u - x/(2 + sin(y*t))**2/y + sqrt(1 + w**2)*cos(pi/5)",
        "atan2(y, x)*exp(-x**2) - tan(x - y)**3 + u",
        "solve([[3 + cos(x), y, sin(y)], [y, 4, x*y], [sin(y), x*y, 5]], [u, w, x**2])[0]",
    ],
)
def test_the_formulas_shown_are_the_model(expression):
    problem = parse_problem(plant(expression))
    model, z = linearise(problem, digits=17), np.array([0.3, 0.7, 1.9, -0.2])
    slopes = evaluated(problem, model, model.A[0] + model.B[0] + model.F[0], z)
    steps = 1e-6 * np.eye(4)
    differences = (problem.f(0.4, z + steps) - problem.f(0.4, z - steps))[:, 0] / 2e-6
    assert slopes == pytest.approx(differences, abs=1e-7)
    linear = [j for j, name in enumerate(problem.names) if name not in model.columns]
    (phi,) = evaluated(problem, model, model.phi, z)
    assert phi + slopes[linear] @ z[linear] == pytest.approx(problem.f(0.4, z)[0])


def test_a_huge_expression_is_shown_in_short_lines():
    steps = "".join(f"  a{i + 1}: sin(a{i})*cos(a{i} + y)\n" for i in range(16))
    model = linearise(parse_problem(plant("a16", f"definitions:\n  a0: x\n{steps}")))
    lines = [*model.A[0], *model.phi, *model.where.values()]
    assert len(lines) < 200 and max(map(len, lines)) < 300


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(run("schema").stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize("folder", ["bundled", "reference"])
def test_real_problems_load_and_fit_the_schema(folder, validator, request):
    paths = list(request.getfixturevalue(folder).rglob("*.yaml"))
    assert paths
    for path in paths:
        data = yaml.safe_load(path.read_text(encoding="utf-8"))
        validator.validate(data)
        assert load_problem(path).f.shape == (len(data["states"]),)


@pytest.mark.parametrize(
    ("added", "fits"),
    [
        ("angles: [on]\nobstacles:\nseed: 1e3", True),
        ("lambda_w: {from: 0.1, to: 1, count: 3}\nmethod: lipschitz", True),
        ("funnel: {exit: {entry_of: a.h5, shift: [x]}, intervals: [0, 1]}", True),
        ("disturbances: {wind: [w], load: v}\nuncertain: {c: [0, 2*c]}", True),
        ("constraints: [x <= 1, {during: [0, 1], require: [x <= 0]}]", True),
        ("obstacles: [{states: [x, y], vertices: [[0, t], [1, t]], clearance: 0.1}]", True),
        ("controller: {period: 0.1, noise: {x: 1*deg}}\ntrajectory: {at: {x: pi}}", True),
        ("funnel: {gates: [{at: 1}]}", False),
        ("funel: {}", False),
        ("funnel: {objective: volume}", False),
        ("method: {name: lipschitz, gama: 1}", False),
        ("obstacles: [{center: [1]}]", False),
    ],
)
def test_the_schema_tells_good_from_bad(validator, added, fits):
    assert validator.is_valid(yaml.safe_load(CAR + added)) == fits


def test_the_manual_has_every_key_function_and_limit(bundled):
    manual = (bundled.parent / "docs" / "problem-file.md").read_text(encoding="utf-8")
    code = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))
    schema = json_schema()
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part["properties"]}
    assert not (keys | FUNCTIONS.keys()) - code
    stated = {value for name, value in vars(caps).items() if name.isupper()} - {caps.SEED}
    assert not [value for value in stated if f"{value:,}" not in manual]
    example = re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1]
    assert parse_problem(example).states == ("x", "y", "theta")
