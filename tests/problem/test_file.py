"""The YAML, its keys, and the checks between them."""

import random
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from problem_text import CAR, meaning, plant, refusal

from funnel_cli.errors import InputError
from funnel_cli.problem import caps, load_problem, parse_problem
from funnel_cli.problem.types import Certified, EntryOf, Lipschitz


def test_defaults(tmp_path):
    (tmp_path / "car.yaml").write_text(CAR)
    problem = load_problem(tmp_path / "car.yaml")
    assert (problem.name, problem.text) == ("car", CAR)
    assert problem.trajectory.file == tmp_path / "car.csv"
    assert (problem.objective, problem.intervals, problem.lambda_w) == ("entry_volume", None, None)
    assert (problem.method, problem.solver, problem.seed) == (Certified(), "auto", 0)
    assert problem.source.where("constraints.1") == f"{tmp_path / 'car.yaml'}:13"


def test_every_key_reaches_the_problem():
    extra = """\
name: 12
angles: [y]
trajectory:
  files: {x: 'data\\x.npy', u: u.npy}
  columns: {x: 2, y: "2", u: force}
  arrays: {t: time}
  dt: 1e-2
  hold: Constant
  repair: no
  margin: 0
  tolerance: 1/4
obstacles: [{states: [y, x], center: [1, 2], radii: 3, name: tree}]
funnel:
  objective: tube_size
  intervals: [0, 1/2, 2]
  max: {y: 2, x: 180*deg}
  min: diag(1, 4)/100
  entry: [[2, 1], [1, 2]]
  exit: {entry_of: next.h5, shift: [x]}
  max_rate: 2*10
lambda_w: {from: 0.1, to: 0.5, count: 5}
method: {name: lipschitz, condition: euler, multiplier: published, gamma: [1, 2], samples: 1e3,
         time_samples: 7, iterations: 2}
solver: MOSEK
seed: 3"""
    problem = parse_problem(plant(extra=extra), folder="here")
    options, (tree,) = problem.trajectory, problem.obstacles
    assert (problem.name, problem.angles, problem.solver, problem.seed) == ("12", (1,), "mosek", 3)
    assert options.files == {"x": Path("here/data/x.npy"), "u": Path("here/u.npy")}
    assert (options.columns, options.arrays) == ({"x": 2, "y": "2", "u": "force"}, {"t": "time"})
    assert (options.dt, options.hold, options.repair) == (0.01, "constant", False)
    assert (options.margin, options.tolerance) == (0, 0.25)
    assert (tree.label, tree.states, *tree.center, *tree.radii) == ("tree", (1, 0), 1, 2, 3, 3)
    assert (problem.objective, problem.intervals, problem.max_rate) == (
        "tube_size",
        (0, 0.5, 2),
        20,
    )
    assert np.array_equal(problem.max.embedded(2), np.diag([np.pi**2, 4]))
    assert np.array_equal(problem.min.matrix, np.diag([0.01, 0.04]))
    assert np.array_equal(problem.entry.matrix, [[2, 1], [1, 2]])
    assert (problem.exit, problem.exit_into) == (None, EntryOf(Path("here/next.h5"), ("x",)))
    assert problem.lambda_w == (0.1, 0.2, 0.3, 0.4, 0.5)
    assert problem.method == Lipschitz("lipschitz", "euler", "published", (1, 2), 1000, 7, 2)


def test_lambda_w_is_zero_without_disturbances():
    text = "states: [x]\ninputs: [u]\ndynamics: {x: u}\n"
    assert parse_problem(text).lambda_w == parse_problem(text + "lambda_w: 2").lambda_w == (0.0,)


NAMES = "on no y null true lambda if gamma I E N Q S t pi deg sin norm θ µ ϕ θ̇ _"


@pytest.mark.parametrize("name", NAMES.split())
def test_a_declared_name_means_itself(name):
    problem = parse_problem(
        f"states: [{name}, z]\ninputs: [u]\ndynamics:\n  {name}: 1e-3*{name} + u\n  z: {name}\n"
        f"funnel:\n  max: {{{name}: 1}}"
    )
    assert problem.states == (name, "z")
    assert problem.dynamics == (sp.Symbol(name) / 1000 + sp.Symbol("u"), sp.Symbol(name))
    assert problem.f(7.0, [2, 0, 1]).tolist() == [1.002, 2]


def test_names_that_python_would_merge_stay_apart():
    problem = parse_problem("states: [φ, ϕ]\ninputs: [u]\ndynamics: {φ: ϕ, ϕ: 2*φ}")
    assert problem.f(0.0, [1, 5, 0]).tolist() == [5, 2]


SAVED = {
    "byte-order mark": CAR.encode("utf-8-sig"),
    "UTF-16": CAR.encode("utf-16"),
    "CRLF": CAR.replace("\n", "\r\n").encode(),
    "CR": CAR.replace("\n", "\r").encode(),
    "tabs": CAR.replace("  ", "\t").replace(": ", ":\t").encode(),
    "no-break spaces": CAR.replace(" ", "\u00a0").encode(),
    "typeset": CAR.replace("<=", "≤").replace("c: 0.05", "c: 5e−2").encode(),
    "foreign comment": ("# скорость\n" + CAR).encode("cp1251"),
    "document marks": f"---\n{CAR}...\n".encode(),
    "empty keys": (CAR + "obstacles:\nfunnel: ~\nseed: null\n").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(form, tmp_path):
    (tmp_path / "car.yaml").write_bytes(SAVED[form])
    clean = parse_problem(CAR, name="car", folder=tmp_path)
    assert meaning(load_problem(tmp_path / "car.yaml")) == meaning(clean)


def test_anchors_and_merges():
    problem = parse_problem(CAR + "funnel:\n  max: &box {x: 2, y: 3}\n  exit: {<<: *box, y: 1}")
    assert np.diag(problem.exit.matrix).tolist() == [4, 1]


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("cos(theta)", "cos(thta)", 7, '"thta", which is not declared. Did you mean "theta"?'),
        ("constraints", "constrains", 11, 'Did you mean "constraints"?'),
        ("states", "sates", 2, 'Did you mean "states"?'),
        ("{file", "{fiel", 10, 'Did you mean "file"?'),
        ("  y: v*sin(theta)\n", "", 6, 'missing the derivative of "y"'),
        ("  y:", "  x:", 8, "duplicate of the one at p.yaml:7"),
        ("  y: v*sin(theta)", "  y, x: [v, v]", 8, "second derivative"),
        ("  y: v*sin(theta)", "  y: [v, v]", 8, "a vector of 2"),
        ("  y:", "  v:", 8, "not a state"),
        ("  y:", "\ty:", 8, "not tabs"),
        ("v*sin(theta)", "- v", 8, "in quotes"),
        ("v*sin(theta)", "", 8, "is empty"),
        ("[v, omega]", "[v, omega", 3, "Close every bracket"),
        ("[v, omega]", "v", 3, "Make it a list"),
        ("[w]", "[v]", 4, "declared twice"),
        ("[w]", "[a b]", 4, "cannot name"),
        ("states: [x, y, theta]\n", "", 2, 'no "states"'),
        ("0.05", "0,05", 5, "Write 0.5"),
        ("0.05", "x", 5, "must be constant"),
        ("0.05", ".nan", 5, "finite"),
        ("0.05", "d, d: 1", 5, "before it is defined"),
        ("0.05", "pi, pi: 3", 5, "before it is defined"),
        ("0.05", "[[1, 2], [3]]", 5, "same length"),
        ("0.05", "!!python/name:os.getcwd a", 5, "tag"),
        ("car.csv", "a, files: {x: a, u: b}", 10, "both file and files"),
        ("car.csv", "a, dt: 1, duration: 2", 10, "both dt and duration"),
        ("car.csv", "a, columns: {thta: b}", 10, 'Did you mean "theta"?'),
        ("car.csv", "a, repair: maybe", 10, "true or false"),
        ("car.csv", "a, margin: 2", 10, "share"),
        ("car.csv", "caf\ufffd.csv", 10, "UTF-8"),
    ],
)
def test_a_mistake_is_named_with_its_line(old, new, line, words):
    message = refusal(CAR.replace(old, new))
    assert message.startswith(f"p.yaml:{line}: ")
    assert words in message


@pytest.mark.parametrize(
    ("added", "words"),
    [
        ("objective: trace", "belongs under funnel"),
        ("funnel: {objective: trase}", 'Did you mean "trace"?'),
        ("funnel: {objective: exit_size}", "funnel.entry"),
        ("funnel: {intervals: 0}", "whole number"),
        ("funnel: {intervals: 2.5}", "whole number"),
        ("funnel: {intervals: 1e9}", "limit"),
        ("funnel: {intervals: atuo}", 'Did you mean "auto"?'),
        ("funnel: {intervals: [0, 2, 1]}", "increasing"),
        ("funnel: {max_rate: -1}", "positive"),
        ("funnel: {max: {x: 0}}", "positive"),
        ("funnel: {max: {x: 1e200}}", "half-width"),
        ("funnel: {max: {v: 1}}", "not a state"),
        ("funnel: {max: [1, 2, 3]}", "3x3"),
        ("funnel: {exit: {entry_of: a.h5, shift: [v]}}", "not a state"),
        ("obstacles: [{states: [x, y], center: [1], radii: [1, 1]}]", "2 numbers"),
        ("obstacles: [{states: [x, x], center: [1, 1], radii: 1}]", "repeats"),
        ("obstacles: [{states: [x], center: 1, radii: -1}]", "positive"),
        ("obstacles: [{states: [x], centre: 1, radii: 1}]", 'Did you mean "center"?'),
        ("angles: [omega]", "not a state"),
        ("lambda_w: 0", "positive"),
        ("lambda_w: 0,26", "stray comma"),
        ("lambda_w: []", "empty"),
        ("lambda_w: {from: 1, to: 2}", 'no "count"'),
        ("lambda_w: {from: 1, to: 2, count: 1e6}", "limit"),
        ("method: lipshitz", 'Did you mean "lipschitz"?'),
        ("method: {name: certified, gamma: 1}", "option of lipschitz"),
        ("method: {name: lipschitz, gamma: -1}", "positive"),
        ("method: {name: lipschitz, samples: 1e12}", "limit"),
        ("seed: -1", "whole number"),
        ("solver: a b", "one solver"),
    ],
)
def test_a_bad_option_is_refused(added, words):
    message = refusal(CAR + added)
    assert message.startswith("p.yaml:14: ")
    assert words in message


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_an_ellipsoid_is_judged_alike_in_any_units(unit):
    def text(upper, lower):
        return plant(extra=f"funnel: {{exit: [[{unit**2}, {upper * unit}], [{lower * unit}, 1]]}}")

    matrix = parse_problem(text(0.999, 0.9990001)).exit.matrix
    assert matrix[0, 1] == matrix[1, 0] == pytest.approx(0.99900005 * unit, rel=1e-12)
    assert "not symmetric" in refusal(text(0.5, 0.4))
    assert "not positive definite" in refusal(text(1.001, 1.001))
    assert "not positive definite" in refusal(text(1, 1))


def laughs(seed):
    levels = (f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(12))
    return f"a0: &a0 {seed}\n" + "".join(levels)


OVERSIZED = {
    "file": lambda: CAR + "#" * caps.FILE_BYTES,
    "nesting": lambda: "a: " + "[" * 100 + "]" * 100,
    "deep nesting": lambda: "a: " + "[" * 100_000,
    "cycle": lambda: "a: &a [*a]",
    "aliases": lambda: "a: &a 1\nb: [" + "*a, " * 2000 + "]",
    "expansion": lambda: laughs("x"),
    "expansion of long text": lambda: laughs("x" * 100_000),
    "states": lambda: CAR.replace("theta]", f"theta, {', '.join(f's{i}' for i in range(99))}]"),
}


@pytest.mark.parametrize("what", OVERSIZED)
def test_limits(what):
    assert "limit" in refusal(OVERSIZED[what]())


@pytest.mark.parametrize(
    ("content", "words"),
    [(None, "cannot read"), (b"", "empty"), (b"t,x\n0,1", "not a problem"), (b"\x89HDF", "result")],
)
def test_what_is_not_a_problem_file(content, words, tmp_path):
    if content is not None:
        (tmp_path / "p.yaml").write_bytes(content)
    with pytest.raises(InputError, match=rf"p\.yaml.*{words}"):
        load_problem(tmp_path / "p.yaml")


def test_a_damaged_file_is_read_or_refused_but_never_crashes():
    rng, refused = random.Random(0), 0
    whole = CAR + "funnel: {max: {x: 2}, intervals: [0, 1]}\nmethod: {name: lipschitz, gamma: 1}\n"
    for _ in range(400):
        text = list(whole)
        for _ in range(rng.randint(1, 2)):
            text[rng.randrange(len(text))] = rng.choice(["", *"[]{}(),:-*&!?|'\"@^<=.0e\n\t\x1b "])
        try:
            parse_problem("".join(text), name="p.yaml")
        except InputError as error:
            assert str(error).startswith("p.yaml:") and str(error).isprintable()
            refused += 1
    assert 200 < refused < 400
