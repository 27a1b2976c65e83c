"""The checker passes an honest funnel and refuses each way of tampering with it."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
import yaml
from small_problems import failed, flown, problem_of

from funnel_cli.errors import CheckFailed
from funnel_cli.problem import with_overrides
from funnel_cli.result.file import load, save
from funnel_cli.synthesis.pipeline import synthesize
from funnel_cli.verify import dlmi_eigenvalues, prove


@pytest.fixture(scope="module")
def honest():
    problem = problem_of(
        {"x": "v", "v": "u*cos(x/2) + sin(x) + 0.05*w"},
        disturbances=["w"],
        angles=["x"],
        constraints=["abs(u) <= 0.9", "x^2 + v^2 <= 1.5"],
        obstacles=[{"states": ["x", "v"], "center": [-0.6, -0.1], "radii": [0.3, 0.3]}],
        funnel={
            "intervals": 8,
            "exit": {"x": 0.2, "v": 0.3},
            "entry": {"x": 0.1},
            "min": {"x": 0.02, "v": 0.02},
            "max": {"v": 0.7},
            "max_rate": 6,
        },
    )
    return synthesize(flown(problem, [0, 0], lambda t: 0.3 * np.cos(2 * t), 1.5, count=7))


def changed(array, index, factor=1.0, offset=0.0):
    array = array.copy()
    array[index] = array[index] * factor + offset
    return array


def certified(funnel, **arrays):
    return replace(funnel, certificate={**funnel.certificate, **arrays})


def test_the_honest_funnel_passes(honest):
    assert honest.guarantee == "proved" and prove(honest).ok
    assert dlmi_eigenvalues(honest, np.linspace(0, 1.5, 200)).max() < 0


@pytest.mark.parametrize("factor", [1.01, 0.7])
@pytest.mark.parametrize("nodes", [np.s_[:], 0, 4, -1], ids=str)
def test_an_inflated_or_pinched_shape_is_refused(honest, nodes, factor):
    assert failed(replace(honest, Q=changed(honest.Q, nodes, factor)))


def test_a_weakened_gain_is_refused(honest):
    forged = replace(honest, Y=honest.Y * 0.95)
    assert "invariance" in failed(forged)
    assert dlmi_eigenvalues(forged, np.linspace(0, 1.5, 200)).max() > 0


def test_a_stronger_gain_is_refused(honest):
    assert "shape" in failed(replace(honest, Y=honest.Y * 1.05))


def test_an_altered_nominal_is_refused(honest):
    nominal = honest.nominal
    other_input = replace(nominal, u=changed(nominal.u, (-1, 2), offset=1e-3))
    assert "invariance" in failed(replace(honest, nominal=other_input))
    shifted = replace(nominal, x=changed(nominal.x, (-1, np.s_[:], 1), offset=1e-3))
    assert "invariance" in failed(replace(honest, nominal=shifted))


def test_a_jump_in_the_nominal_is_refused_though_it_leaves_no_residual():
    problem = problem_of(
        {"x": "u"}, constraints=["abs(u) <= 1"], funnel={"exit": {"x": 1}, "intervals": 4}
    )
    funnel = synthesize(problem)
    jumping = replace(funnel.nominal, x=changed(funnel.nominal.x, (-1, np.s_[2:]), offset=1e-4))
    assert failed(replace(funnel, nominal=jumping)) == {"nominal"}
    # Nor can a fast contraction buy room for it.
    eager = certified(funnel, decay=np.array(1.0))
    assert "nominal" in failed(replace(eager, nominal=jumping))


def test_a_proved_file_must_be_symmetric_to_the_last_bit(honest, tmp_path):
    save(honest, tmp_path / "a.h5")
    assert prove(load(tmp_path / "a.h5")).ok
    save(replace(honest, Q=changed(honest.Q, (3, 0, 1), 1 + 1e-13)), tmp_path / "a.h5")
    with pytest.raises(CheckFailed, match="not symmetric"):
        load(tmp_path / "a.h5")


@pytest.mark.parametrize(
    ("name", "factor", "check"),
    [
        ("D", 0.9, "slopes"),
        ("D", 2, "invariance"),
        ("M", 1.1, "slopes"),
        ("M", 0.5, "invariance"),
        ("region", 0.9, "region"),
        ("region", 1.5, "slopes"),
        ("slope", 1.05, "slopes"),
        ("frame", 0.9, "slopes"),
        ("frame", 0, "slopes"),
        ("epsilon", 1e-16, "invariance"),
        ("epsilon", -1, "certificate"),
        ("decay", 1e-12, "nominal"),
        ("decay", 0, "certificate"),
        ("lambda_w", 2, "certificate"),
        ("R", 0.9, "shape"),
        ("R", 1.1, "constraint"),
        ("bowl", 0.1, "constraint"),
        ("bowl_share", -1, "constraint"),
        ("tangent", -30, "constraint"),
        ("turn_plane", -1, "obstacle"),
        ("turn_plane", 0, "obstacle"),
        ("rate_D", 1e-3, "max_rate"),
        ("rate_M", 1e-6, "max_rate"),
        ("pieces", 0.999, "certificate"),
        ("spans", 0, "certificate"),
        ("spans", 1e9, "certificate"),
        ("slices", 0.75, "certificate"),
    ],
)
def test_an_altered_certificate_is_refused(honest, name, factor, check):
    assert check in failed(certified(honest, **{name: honest.certificate[name] * factor}))


def test_another_multiplier_for_the_disturbance_is_refused(honest):
    forged = certified(honest, lambda_w=honest.certificate["lambda_w"] / 2)
    assert "invariance" in failed(replace(forged, lambda_w=honest.lambda_w / 2))


@pytest.mark.parametrize(
    ("key", "value", "check"),
    [
        ("constraints.0", "abs(u) <= 0.89", "constraint"),
        ("constraints.0", "abs(u) <= 0.9 - 0.2*t", "constraint"),
        ("constraints.0", "abs(u + 10) <= 1.5", "constraint"),
        ("constraints.1", "x^2 + v^2 <= 0.4", "constraint"),
        ("constraints.1", "x^2 + v^2 <= 1.5 - 1.4*exp(-1e6*(t - 0.4321)^2)", "constraint"),
        ("obstacles.0.radii", [0.35, 0.35], "obstacle"),
        ("funnel.exit", {"x": 0.19, "v": 0.29}, "exit"),
        ("funnel.max", {"v": 0.3}, "max"),
        ("funnel.min", {"x": 0.3}, "min"),
        ("funnel.entry", {"x": 2}, "entry"),
        ("funnel.max_rate", 1, "max_rate"),
        ("dynamics.v", "u*cos(x/2) + sin(x) + 0.06*w", "invariance"),
        ("dynamics.v", "u*cos(x/2) + sin(x) + 0.05*w + 1e-30*sqrt(x + 0.05)", "slopes"),
    ],
)
def test_a_harder_problem_is_refused(honest, key, value, check):
    found = failed(replace(honest, problem=with_overrides(honest.problem, {key: value})))
    assert check in found


def test_a_funnel_wider_than_half_a_turn_is_refused():
    keys = {"constraints": ["abs(u) <= 1"], "funnel": {"exit": {"x": 3}, "intervals": 4}}
    wide = synthesize(problem_of({"x": "u"}, **keys))
    circular = problem_of({"x": "u"}, angles=["x"], **keys)
    assert failed(replace(wide, problem=circular)) == {"angle"}
    assert 0.99 * np.pi < np.sqrt(synthesize(circular).Q.max()) < np.pi


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_number_that_is_not_finite_is_refused_anywhere(honest, bad):
    def spoiled(array):
        return changed(array.ravel(), -1, offset=bad).reshape(array.shape)

    forgeries = [replace(honest, **{n: spoiled(getattr(honest, n))}) for n in ("t", "Q", "Y")]
    forgeries += [certified(honest, **{n: spoiled(a)}) for n, a in honest.certificate.items()]
    forgeries += [
        replace(honest, nominal=replace(honest.nominal, **{n: spoiled(getattr(honest.nominal, n))}))
        for n in ("breaks", "x", "u")
    ]
    for forged in [*forgeries, replace(honest, lambda_w=bad)]:
        assert failed(forged) == {"certificate"}


def test_a_missing_array_is_refused(honest):
    for name in honest.certificate:
        rest = {key: value for key, value in honest.certificate.items() if key != name}
        assert failed(replace(honest, certificate=rest)) == {"certificate"}


@pytest.fixture(scope="module")
def sharp():
    """With columns c, w and a − b, and a use for every array of the sectors."""
    dynamics = {
        "a": "u + v + c*(a - b) + sin(a - b)^3 + 0.05*sin(6*w)",
        "b": "v + c^2",
        "c": "-c + c^2/4 + (a - b)^2/2 + c^2*(a - b)/4",
    }
    funnel = {"intervals": 4, "exit": {"a": 1, "b": 1, "c": 1}}
    limits = ["abs(u) <= 0.5", "abs(v) <= 0.5"]
    return synthesize(
        problem_of(dynamics, ["u", "v"], disturbances=["w"], constraints=limits, funnel=funnel)
    )


@pytest.mark.parametrize(
    ("name", "forge", "check"),
    [
        ("hull", lambda Psi: Psi * 0.98, "region"),
        ("hull", lambda Psi: Psi * 1.1, "slopes"),
        ("hull", lambda Psi: Psi + 0.1 * (1 - np.eye(2)), "region"),
        ("hull", lambda Psi: changed(Psi, (0, 0, 1), offset=1e-9), "certificate"),
        ("region", lambda r: r * [1, 0.9], "region"),
        ("route", lambda marks: marks / 2, "certificate"),
        ("route", lambda marks: np.maximum(marks, 1 / 1024), "certificate"),
        ("route", lambda marks: changed(marks, np.s_[:, 9, 0], 0, -1), "certificate"),
        ("route", lambda marks: np.sqrt(marks), "certificate"),
        ("route", lambda marks: marks[:, [0, -1]], "certificate"),
        ("route", lambda marks: marks[:, [0, 1, -1]], "slopes"),
        ("route", lambda marks: marks[:, [0] * 3 * 10**5 + [1, -1]], "certificate"),
        ("cubic", lambda cubic: 0 * cubic, "slopes"),
        ("cubic", lambda cubic: cubic / 2, "certificate"),
        ("apart", lambda apart: 0 * apart, "slopes"),
        ("balance", lambda beta: 100 * beta, "slopes"),
        ("balance", lambda beta: beta / 100, "slopes"),
        ("balance", lambda beta: -beta, "certificate"),
        ("ranged", lambda ranged: 0 * ranged, "slopes"),
        ("ranged", lambda ranged: 1 + 0 * ranged, "certificate"),
        ("slope", lambda J: J + np.array([0, 1e-9, 0]), "certificate"),
        ("combinations", lambda rows: rows * [1, 1.001, 1, 1, 1], "certificate"),
        ("combinations", lambda rows: rows[[0, 0]], "certificate"),
        ("combinations", lambda rows: rows.ravel()[0], "certificate"),
    ],
)
def test_altered_sectors_are_refused(sharp, name, forge, check):
    assert check in failed(certified(sharp, **{name: np.array(forge(sharp.certificate[name]))}))


@pytest.mark.parametrize(
    ("key", "old", "new", "check"),
    [
        ("a", "0.05*sin", "0.052*sin", "invariance"),
        ("a", "sin(6*w)", "sin(6*w) + 1e-30/(w - 0.9)", "invariance"),
        ("a", "c*(a - b)", "1.05*c*(a - b)", "slopes"),
        ("c", "b)/4", "b)/3", "slopes"),
        ("c", "(a - b)^2", "(a - 1.001*b)^2", "certificate"),
    ],
)
def test_sectors_do_not_cover_a_stronger_nonlinearity(sharp, key, old, new, check):
    assert prove(sharp).ok
    text = yaml.safe_load(sharp.problem.text)["dynamics"][key].replace(old, new)
    problem = with_overrides(sharp.problem, {f"dynamics.{key}": text})
    assert check in failed(replace(sharp, problem=problem))


def test_a_constraint_that_jumps_is_refused(honest):
    """Only a problem built in Python can hold one."""
    first, *rest = honest.problem.constraints
    jumping = replace(first, excess=first.excess + 5 * sp.sign(sp.Symbol("v") - 0.4) + 5)
    problem = replace(honest.problem, constraints=(jumping, *rest))
    assert failed(replace(honest, problem=problem)) == {"certificate"}
