"""The reduced program against fixed optima and against the paper's SDP written plainly."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from funnel_cli.problem import build_problem, load_problem
from funnel_cli.synthesis.pipeline import synthesize
from funnel_cli.validation import validate
from funnel_cli.validation.dlmi import largest_eigenvalue

SCRIPTS = Path(__file__).resolve().parents[2] / "scripts"


def unicycle(folder, *overrides):
    return synthesize(load_problem(folder / "unicycle_lipschitz.yaml", overrides))


@pytest.mark.parametrize(
    ("condition", "lambda_w", "cost"),
    [
        ("vertex", 0.26, -3.264),
        ("vertex", 0.40, -2.413),
        ("copositive", 0.26, -3.290),
        ("copositive", 0.40, -2.448),
    ],
)
def test_reference_optima(reference, condition, lambda_w, cost):
    funnel = unicycle(reference, f"method.condition={condition}", f"lambda_w={lambda_w}")
    assert funnel.cost == pytest.approx(cost, abs=0.005)
    assert funnel.guarantee == "sampled"


def test_a_gamma_that_is_too_small_is_caught(reference):
    funnel = unicycle(reference, "method.gamma=0.05")
    assert funnel.cost == pytest.approx(-5.446, abs=0.005)
    assert "γ is too small" in funnel.notes["warnings"][0]
    boundary = validate(funnel, runs=20).as_dict()["checks"]["boundary"]
    assert boundary["status"] == "failed"
    assert boundary["max_rate"] == pytest.approx(0.2, abs=0.01)


def test_euler_breaks_the_dlmi_between_nodes_where_vertex_does_not(bundled):
    given = ("method.gamma=0.18", "lambda_w=0.4")
    vertex, euler = unicycle(bundled, *given), unicycle(bundled, *given, "method.condition=euler")
    between = np.linspace(vertex.t[0], vertex.t[-1], 301)
    assert euler.guarantee == "none"
    assert euler.cost < vertex.cost
    assert largest_eigenvalue(euler, euler.t).max() < 1e-4
    assert largest_eigenvalue(euler, between).max() > 0.1
    assert largest_eigenvalue(vertex, between).max() < 1e-6


def test_the_script_finds_the_papers_results_for_the_unicycle(bundled, capsys):
    script = runpy.run_path(str(SCRIPTS / "reproduce_paper.py"))
    problem = load_problem(bundled / "unicycle.yaml", ["funnel.intervals=14"])
    findings = script["against_euler"](problem)
    assert list(findings.values()) == [True] * 3
    assert "| euler |" in capsys.readouterr().out


def test_the_bundled_example_holds(bundled):
    funnel = unicycle(bundled)
    assert funnel.cost == np.nanmin([point.cost for point in funnel.sweep])
    assert validate(funnel, runs=60).ok


def swinging(**method):
    """A pendulum on a prescribed swing, in which A, B and F all vary."""
    t = np.linspace(0, 1.5, 31)
    angle, rate = 0.6 * np.sin(t), 0.6 * np.cos(t)
    torque = (np.sin(angle) - angle) / np.cos(angle)
    return build_problem(
        states=["q", "v"],
        inputs=["u"],
        disturbances=["w"],
        dynamics=["v", "-sin(q) + (u + 0.02*w)*cos(q)"],
        t=t,
        x=np.c_[angle, rate],
        u=torque[:, None],
        constraints=["abs(u) <= 1", "q + v <= 1.2"],
        obstacles=[{"states": ["q", "v"], "center": [0.3, -0.3], "radii": [0.2, 0.1]}],
        funnel={"objective": "trace", "intervals": 2, "max": {"q": 0.5, "v": 0.6}},
        lambda_w=0.3,
        method={"name": "lipschitz", **method},
    )


@pytest.mark.parametrize("condition", ["vertex", "copositive"])
def test_the_reduction_is_exact(condition):
    plain = runpy.run_path(str(SCRIPTS / "plain_paper_sdp.py"))
    problem = swinging(condition=condition)
    expected = plain["solve_plain"](plain["estimate"](problem), 0.3)
    assert synthesize(problem).cost == pytest.approx(expected, abs=1e-4)


def test_copositive_is_no_worse_than_vertex():
    assert synthesize(swinging(condition="copositive")).cost < synthesize(swinging()).cost - 2e-4


def test_the_published_multiplier_is_the_sound_one_with_a_smaller_gamma(bundled):
    published = unicycle(bundled, "lambda_w=0.4", "method.gamma=0.2", "method.multiplier=published")
    sound = unicycle(bundled, "lambda_w=0.4", f"method.gamma={0.2 / 2**0.5}")
    assert published.cost == pytest.approx(sound.cost, abs=1e-4)
