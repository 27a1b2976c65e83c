import json
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from handmade_funnels import HOSTILE_NAMES, run, strict_json

from funnel_cli.errors import InputError
from funnel_cli.library import compose as composing
from funnel_cli.library.graphs import as_dot
from funnel_cli.problem import parse_problem
from funnel_cli.result.file import save
from funnel_cli.result.funnel import Funnel
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.chains.judgement import Link, judge_chain

# These funnels are drawn by hand, and have no certificates.
compose = partial(composing.compose, recheck=False)

MODEL = """\
states: [x, theta]
inputs: [v, omega]
parameters: {k: 0.5}
dynamics: {x: k*(v + 1)*cos(theta), theta: omega}
angles: [theta]
"""


def tube(start, end, *settings, times=(0.0, 1.0), guarantee="proved"):
    """From a disc of radius 1 to one of radius 0.5."""
    t, start, end = np.array(times), np.array(start, float), np.array(end, float)
    nominal = Nominal(t, np.array([[(end - start) / np.ptp(t)], [start]]), np.zeros((1, 1, 2)))
    Q = np.array([np.eye(2), np.eye(2) / 4])
    return Funnel(parse_problem(MODEL, overrides=settings), nominal, t, Q, -Q, guarantee)


def test_every_ordered_pair_with_its_margin():
    found = compose({"a": tube([0, 0], [3, 0]), "b": tube([3.2, 0], [0, 0.6])})
    pairs = [(p.first, p.second, p.contained, p.guaranteed) for p in found.pairs()]
    assert pairs == [(a, b, a + b == "ab", a + b == "ab") for a in "ab" for b in "ab"]
    expected = [[-2.5, 0.3], [-0.1, 0.5 - np.hypot(3.2, 0.6)]]
    assert found.margins == pytest.approx(np.array(expected))
    assert len(found.notes) == 1 and "not redone" in found.notes[0]


@pytest.mark.parametrize("offset, fits", [(0.5 - 1e-9, True), (0.5, False), (0.5 + 1e-9, False)])
def test_at_the_boundary(offset, fits):
    (pair,) = compose({"a": tube([0, 0], [0.6 * offset, 0.8 * offset])}).pairs()
    assert pair.contained is fits is (pair.margin >= 0)


def test_only_angles_count_modulo_a_turn():
    turn = 2 * np.pi
    assert compose({"a": tube([0, 3], [0, 3.1 - 2 * turn])}).margins.item() == pytest.approx(0.4)
    assert compose({"a": tube([0, 0], [turn, 0])}).margins.item() < 0
    assert compose({"a": tube([0, 0], [0, turn], "angles=[]")}).margins.item() < 0


def objections(first, second, **options):
    """To the second following the first, which it fits."""
    pair = list(compose({"a": first, "b": second}, **options).pairs())[1]
    assert pair.contained and pair.guaranteed == (not pair.objections)
    return " ".join(pair.objections)


@pytest.mark.parametrize(
    "setting, cause",
    [
        ("dynamics.theta=omega - theta", 'the derivative of "theta"'),
        ("dynamics.theta=omega + exp(-(theta - 50)^2)", 'the derivative of "theta"'),
        ("constraints=[theta <= 70]", "the constraint theta <= 70"),
    ],
)
def test_a_whole_turn_needs_periodicity(setting, cause):
    rest = tube([0, 0], [0, 0], setting)
    assert cause in objections(tube([0, 0], [0, 2 * np.pi], setting), rest)
    assert not objections(tube([0, -6], [0, 0], setting), rest)


def test_turns_add_up_along_a_chain():
    funnels = {
        "turn": tube([0, 0], [3, 2 * np.pi]),
        "free": tube([3, 0], [6, 0]),
        "cable": tube([6, 0], [9, 0], "constraints=[theta <= 2]"),
    }
    found = compose(funnels)
    assert found.guaranteed[0, 1] and found.guaranteed[1, 2]
    assert re.search("gained whole turns of theta.*: cable", found.notes[-1])
    chain = judge_chain([Link(*each, recheck=False) for each in funnels.items()])
    assert [(pair.guaranteed, pair.turns) for pair in chain] == [
        (True, {"theta": 1}),
        (False, {"theta": 1}),
    ]


@pytest.mark.parametrize(
    "limit", ["constraints=[x <= 9]", "obstacles=[{states: [x], center: [9], radii: 1}]"]
)
def test_a_shift_that_limits_would_notice_is_not_guaranteed(limit):
    walled, options = tube([0, 0], [1, 0], limit), {"shift": ["x"]}
    assert "does not move with it" in objections(tube([0, 0], [8.5, 0]), walled, **options)
    assert not objections(tube([0, 0], [0.3, 0]), walled, **options)  # it fits where it is
    assert not objections(walled, tube([5, 0], [6, 0]), **options)


@pytest.mark.parametrize(
    "limit", ["constraints=[x <= 9 - t]", "obstacles=[{states: [x], center: [9 - t], radii: 1}]"]
)
def test_limits_that_move_need_their_own_clock(limit):
    first = tube([0, 0], [0, 0], times=(0.0, 0.1 + 0.2))
    assert "own times" in objections(first, tube([0, 0], [0, 0], limit))
    assert "own times" in objections(first, tube([0, 0], [0, 0], limit, times=(0.3 + 1e-12, 1)))
    assert not objections(first, tube([0, 0], [0, 0], limit, times=(0.3, 1)))


GUSTY = ("disturbances=[p, q]", "dynamics.theta=omega + 0.1*p + 0.2*q")
APART = (*GUSTY, "disturbances={one: [p], other: [q]}")


@pytest.mark.parametrize(
    "less, more, cause",
    [
        (["uncertain={k: [0.45, 0.55]}"], ["uncertain={k: [0.3, 0.55]}"], "k be 0.3 to 0.55"),
        (["uncertain={k: [0.5, 0.55]}"], ["uncertain={k: [0.4, 0.6]}"], "only 0.5 to 0.55"),
        ([], ["uncertain={k: [0.4, 0.6]}"], "only its nominal value"),
        (GUSTY, APART, "bounds p, q together"),
    ],
)
def test_the_second_must_hold_all_that_the_first_does(less, more, cause):
    calm, rough = tube([0, 0], [0, 0], *less), tube([0, 0], [0, 0], *more)
    assert not objections(calm, rough)
    assert cause in objections(rough, calm)


def test_a_parameter_that_follows_another_in_only_one_of_them():
    shared = ("parameters.J=k", "dynamics.theta=omega + J*x")
    first = tube([0, 0], [0, 0], *shared, "uncertain={k: [0.2, 0.8]}")
    second = tube([0, 0], [0, 0], *shared, "uncertain={k: [0.2, 0.8], J: [0.49, 0.51]}")
    assert "differently" in objections(first, second)


def test_a_further_uncertain_parameter_is_no_objection():
    shared = ("parameters.J=2", "dynamics.theta=omega/J")
    first = tube([0, 0], [0, 0], *shared, "uncertain={k: [0.4, 0.6]}")
    second = tube([0, 0], [0, 0], *shared, "uncertain={J: [1, 4], k: [0.2, 0.7]}")
    assert not objections(first, second)


def test_a_range_that_enters_only_a_constraint_counts():
    shared = ("parameters.c=1", "constraints=[abs(v) <= c]")
    first = tube([0, 0], [0, 0], *shared, "uncertain={c: [0.2, 1]}")
    assert "lets c be 0.2 to 1" in objections(first, tube([0, 0], [0, 0], *shared))


def test_an_uncertain_parameter_must_enter_alike():
    varied = "uncertain={k: [0.4, 0.6]}"
    other = tube([0, 0], [0, 0], varied, "dynamics.x=(1 - k)*(v + 1)*cos(theta)*2*k")
    assert "differently" in objections(tube([0, 0], [0, 0], varied), other)


@pytest.mark.parametrize(
    "later, cause",
    [
        ("null", "only one of them"),
        ("{period: 0.005, delay: 0.01, noise: {x: 0.01}}", "period is 0.01"),
        ("{period: 0.01, noise: {x: 0.01}}", "delay is 0.01"),
        ("{period: 0.01, delay: 0.01, noise: {theta: 0.01}}", "noise on x is 0.01"),
    ],
)
def test_the_second_must_allow_for_the_firsts_hardware(later, cause):
    first = tube([0, 0], [0, 0], "controller={period: 0.01, delay: 0.01, noise: {x: 0.01}}")
    assert cause in objections(first, tube([0, 0], [0, 0], f"controller={later}"))


def test_a_claim_of_proof_is_not_taken_at_its_word(folder):
    graph = strict_json(run("compose", ".", "--json").stdout)
    assert graph["edges"] and not any(pair["guaranteed"] for pair in graph["pairs"])
    assert [funnel["guarantee"] for funnel in graph["funnels"]] == ["none", "none"]
    assert "marked proved, but refused" in graph["notes"][0]


def test_shift_is_reported_with_the_constraints_left_behind():
    funnels = {
        "free": tube([0, 0], [10, 0.2]),
        "walled": tube([3, 0], [4, 2], "constraints=[x<=9]"),
    }
    found = compose(funnels, shift=["x"])
    assert found.shifts[..., 0] == pytest.approx(np.array([[10, 7], [4, 1]]))
    assert found.margins == pytest.approx(np.array([[0.3, 0.3], [-1.5, -1.5]]))
    assert re.search(r"do not move with it.* concerns walled\.", found.notes[0])


@pytest.mark.parametrize(
    "state, settings, cause",
    [
        ("theta", [], "depend on it. Choose among x"),
        ("v", [], "not a state"),
        ("x", ["dynamics.theta=omega + 1e-30*x"], "ignore no state"),
    ],
)
def test_shift_is_refused(state, settings, cause):
    with pytest.raises(InputError, match=cause):
        compose({"a": tube([0, 0], [0, 0], *settings)}, shift=[state])


@pytest.mark.parametrize(
    "setting",
    [
        "parameters.k=1/2",
        "dynamics.x=cos( theta ) * (1+v) / 2",
        "dynamics.x=k*v*cos(theta) + 0.5*cos(theta)",
        "constraints=[abs(v) <= 1]",
    ],
)
def test_the_same_model_written_differently(setting):
    found = compose({"a": tube([0, 0], [0, 0]), "b": tube([0, 0], [0, 0], setting)})
    assert found.guaranteed.all()


@pytest.mark.parametrize(
    "setting, cause",
    [
        ("parameters.k=0.5 + 1e-20", 'derivative of "x"'),
        (f"parameters.k=0.5 + {2**127 - 1}e-38", 'derivative of "x"'),
        ("dynamics.x=k*(v + 1)*sin(theta)", 'derivative of "x"'),
        ("dynamics.theta=omega + exp(-(x - 1000)**2)", 'derivative of "theta"'),
        ("states=[theta, x]", "the states are"),
        ("inputs=[omega, v]", "the inputs are"),
        ("angles=[]", "the angles are"),
    ],
)
def test_different_models_are_refused(setting, cause):
    with pytest.raises(InputError, match=f"a and b are .*different models.*{cause}"):
        compose({"a": tube([0, 0], [0, 0]), "b": tube([0, 0], [0, 0], setting)})


def test_time_dependent_dynamics_need_matching_clocks():
    timed = "dynamics.theta=omega + t"
    early, late = (tube([0, 0], [0, 0], timed, times=(t, t + 1)) for t in (0.0, 1.0))
    found = compose({"early": early, "late": late})
    assert (found.margins > 0).all()
    assert found.guaranteed.tolist() == [[False, True], [False, False]]
    assert "depend on time" in found.notes[0]


def test_an_unproved_funnel_guarantees_nothing():
    found = compose({"a": tube([0, 0], [0, 0]), "b": tube([0, 0], [0, 0], guarantee="sampled")})
    assert found.guaranteed.tolist() == [[True, False], [False, False]]
    assert "b (sampled)" in found.notes[0]
    assert as_dot(found).count("dashed") == 3


@pytest.mark.parametrize("name", [*HOSTILE_NAMES, '\\"]; n0 -> n9 [label="\\N &lt;'])
def test_names_stay_text_in_dot(name):
    funnel = tube([0, 0], [9, 0])
    funnel = replace(funnel, problem=replace(funnel.problem, name=name))
    _, _, node, _ = as_dot(compose({"a.h5": funnel})).split("\n")
    label = re.fullmatch(r'  n0 \[label="((?:[^"\\]|\\["\\])*)\\na\.h5"\];', node)[1]
    assert "&" not in label.replace("&amp;", "")
    assert re.sub(r"\\(.)", r"\1", label).replace("&amp;", "&") == re.sub("[\0-\x1f]", " ", name)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tube([0, 0], [3, 0]), "a.h5")
    save(tube([3.2, 0], [0, 0.6]), "b.h5")
    return tmp_path


def test_command_formats(folder):
    assert re.search(r"a\.h5 +b\.h5 +yes +\+0\.3\n", run("compose", ".", "--no-recheck").stdout)
    graph = strict_json(run("compose", ".", "a.h5", "--json").stdout)
    assert len(graph["pairs"]) == 4
    assert [(edge["from"], edge["to"]) for edge in graph["edges"]] == [("a.h5", "b.h5")]
    assert json.loads(run("compose", ".", "--format", "json").stdout)["pairs"] == graph["pairs"]
    assert "do not move" in run("compose", ".", "--shift", "x", "-o", "graph.dot").stdout
    assert (folder / "graph.dot").read_text().count("->") == 2


@pytest.mark.parametrize(
    "arguments",
    [["absent.h5"], ["-o", "a.h5"], ["--shift", "theta"], ["--format", "dot"], ["none"]],
)
def test_command_refusals(folder, arguments):
    (folder / "none").mkdir()
    before = (folder / "a.h5").read_bytes()
    result = run("compose", "a.h5", *arguments, "--json")
    assert (result.exit_code, strict_json(result.stdout)["status"]) == (2, "bad_input")
    assert (folder / "a.h5").read_bytes() == before
