import pytest
import yaml
from problem_text import CAR, meaning, refusal

from funnel_cli.problem import parse_problem
from funnel_cli.problem.types import Lipschitz


def labels(problem):
    return [constraint.label for constraint in problem.constraints]


@pytest.mark.parametrize(
    ("settings", "read", "expected"),
    [
        (["funnel.intervals=8"], lambda p: p.intervals, 8),
        (["lambda_w=[1e-1, 0.2]"], lambda p: p.lambda_w, (0.1, 0.2)),
        (["funnel.max={x: 3}", "funnel.max.y=2"], lambda p: p.max.matrix.trace(), 13),
        (["parameters.c=2"], lambda p: p.f(0.0, [0, 0, 0, 0, 0, 1])[2], 2),
        (["parameters.d=3", "dynamics.x=d"], lambda p: p.dynamics[0], 3),
        (["constraints.1=x >= 1"], labels, ["v >= 0", "v <= 2", "x >= 1"]),
        (["constraints[0]=null", "constraints.-1=x<=1"], labels, ["x <= 1"]),
        (["constraints=null", "constraints.0=norm([x, y]) <= 1"], labels, ["norm([x, y]) <= 1"]),
        (["method.gamma=0.2"], lambda p: p.method, Lipschitz(gamma=(0.2,))),
        (["method=lipschitz", "method.samples=5"], lambda p: p.method, Lipschitz(samples=5)),
        (["funnel.max=null"], lambda p: p.max, None),
        (["trajectory.repair=false"], lambda p: p.trajectory.repair, False),
        (["trajectory.columns={x: '1', y: 1}"], lambda p: p.trajectory.columns, {"x": "1", "y": 1}),
        (["name='a: \"b\" # */ =é'"], lambda p: p.name, 'a: "b" # */ =é'),
        (["name='null'"], lambda p: p.name, "null"),
    ],
)
def test_an_override_takes_effect_and_is_kept_in_the_text(settings, read, expected):
    problem = parse_problem(CAR, overrides=settings)
    assert read(problem) == expected
    assert meaning(parse_problem(problem.text)) == meaning(problem)


def test_the_text_is_ordinary_yaml():
    stored = yaml.safe_load(parse_problem(CAR, overrides=["funnel.intervals=8"]).text)
    assert stored == yaml.safe_load(CAR) | {"funnel": {"intervals": 8}}


def test_lines_still_point_at_the_file():
    source = parse_problem(CAR, name="p.yaml", overrides=["constraints.0=null", "seed=1"]).source
    assert source.where("constraints.0") == "p.yaml:13"
    assert source.where("seed") == "p.yaml: --set seed=1"
    assert refusal(CAR.replace("sin", "sine"), "seed=1").startswith("p.yaml:8: ")


def test_an_override_of_an_alias_leaves_its_anchor_alone():
    text = CAR + "funnel: {max: &box {x: 2}, exit: *box}"
    problem = parse_problem(text, overrides=["funnel.exit.x=1"])
    assert (problem.max.matrix.item(), problem.exit.matrix.item()) == (4, 1)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("seed", "no value"),
        ("=1", "not a key"),
        ("funnel.intervls=3", 'Did you mean "intervals"?'),
        ("funnel.mx=null", 'Did you mean "max"?'),
        ("funnel.intervals=many", "not declared"),
        ("parameters.cc=1", 'Did you mean "c"?'),
        ("parameters.c.0=1", "single value"),
        ("constraints.7=x<=1", "list of 2"),
        ("constraints.first=x<=1", "not an index"),
        ("lambda_w=[1, 2", "not valid YAML"),
    ],
)
def test_a_bad_override_is_blamed(setting, words):
    message = refusal(CAR, setting)
    assert message.startswith(f"p.yaml: --set {setting}: ")
    assert words in message
