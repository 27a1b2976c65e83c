"""The banded solver's linear algebra against plain dense computations."""

import threading

import numpy as np
import pytest
from sample_programs import funnel_like, random_chain, symmetric, tangled, whole
from scipy.linalg import eigvalsh

from funnel_cli.solvers import solve
from funnel_cli.solvers.banded import cones, families, kronecker, schur, structure
from funnel_cli.solvers.banded.cones import Cones
from funnel_cli.solvers.banded.operator import Operator
from funnel_cli.solvers.banded.section import Section
from funnel_cli.solvers.program import Blocks, Program, Term, Variable
from funnel_cli.solvers.threads import Pair
from funnel_cli.support import child

rng = np.random.default_rng(0)


def positive(identity, slots):
    flat = identity.copy()
    for slot in slots:
        root = rng.normal(size=slot(flat).shape)
        slot(flat)[:] += root @ root.mT
    return flat


FACTORED = [(families, "EXPLICIT_NUMBERS", 0), (families, "EXPLICIT_IN_ALL", 0)]
FORMS = {
    "explicit": [(families, "EXPLICIT_NUMBERS", np.inf), (schur, "WIDE_ROW", np.inf)],
    "factored": [*FACTORED, (schur, "WIDE_ROW", 0)],
    "as if large": [
        *FACTORED,
        (schur, "WIDE_ROW", 0),
        (schur, "BATCH_NUMBERS", 1),
        (kronecker, "BUFFER_NUMBERS", 1),
        (cones, "BATCH_NUMBERS", 1),
        (structure, "WORTH_SHARING", 0),
    ],
    "two narrow sections": [(structure, "WORTH_SHARING", 0)],
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "program",
    [
        *(random_chain(seed) for seed in range(3)),
        *(tangled(seed) for seed in range(6)),
        funnel_like(3, 2, 3, volume=False),
    ],
)
def test_the_schur_complement_is_that_of_the_definition(program, form, monkeypatch):
    for setting in FORMS[form]:
        monkeypatch.setattr(*setting)
    operator = Operator(program, Pair())
    inverse, Z = (positive(operator.identity, operator.slots) for _ in range(2))
    units = [operator.layout.values(unit) for unit in np.eye(operator.layout.size)]
    H = np.zeros((len(units), len(units)))
    x = rng.normal(size=len(units))
    for family in program.constraints:
        A = np.array([family.evaluate(unit) for unit in units]) - family.constant
        weighted = operator.by_family(inverse)[family.name] @ A @ operator.by_family(Z)[family.name]
        H += A.reshape(len(A), -1) @ weighted.reshape(len(A), -1).T
        applied = operator.by_family(operator.apply(x))[family.name]
        np.testing.assert_allclose(applied, np.tensordot(x, A, 1), atol=1e-10)
    assert operator.adjoint(Z) @ x == pytest.approx(Z @ operator.apply(x))
    for _ in range(2):  # the second time on what the first left behind
        operator.factor(inverse, Z, 0)
        np.testing.assert_allclose(operator.solve(H @ x), x, atol=1e-7)
    dx, dS, rest = operator.direction(Z, operator.adjoint(Z) - H @ x, inverse / 2, Z)
    np.testing.assert_allclose(dx, x, atol=1e-7)
    np.testing.assert_allclose(dS, operator.apply(x), atol=1e-5)
    np.testing.assert_allclose(operator.adjoint(Z - rest), H @ x, atol=1e-5)


def test_the_second_core_changes_no_bit(monkeypatch):
    monkeypatch.setattr(structure, "WORTH_SHARING", 0)
    program, found, workers = funnel_like(5, 2, 6), [], set()
    factor = Section.factor

    def spy(*arguments):
        workers.add(threading.get_ident())
        return factor(*arguments)

    monkeypatch.setattr(Section, "factor", spy)
    monkeypatch.setattr(child, "cores", lambda: 2)
    for one_core, threads in (("1", 1), ("0", 2)):
        monkeypatch.setenv(child.ONE_CORE, one_core)
        found.append(solve(program, "banded"))
        assert (found[-1].status, len(workers)) == ("optimal", threads)
    for name, value in found[0].values.items():
        np.testing.assert_array_equal(found[1].values[name], value)


@pytest.mark.parametrize("shapes", [[(5, 1)], [(2, 3), (1, 4)], [(300, 8), (3, 1), (2, 40)]])
def test_steps_stop_just_short_of_the_boundary(shapes):
    cones = Cones(shapes)
    X, dX = positive(cones.identity(), cones.slots), np.zeros(cones.length)
    for slot in cones.slots:
        slot(dX)[:] = 3 * symmetric(rng.normal(size=slot(dX).shape)) - np.eye(slot.size)
    pairs = [pair for slot in cones.slots for pair in zip(slot(dX), slot(X), strict=True)]
    exact = -1 / min(eigvalsh(*pair)[0] for pair in pairs)
    with np.errstate(invalid="ignore"):
        assert 0.995 * exact <= cones.step(X, dX, 100.0) <= exact * (1 + 1e-7)
    assert cones.step(X, dX, exact / 2) == pytest.approx(exact / 2)


def test_a_block_that_skips_a_stage_is_refused():
    Q, one = Variable("Q", "symmetric", 1, 1, np.arange(3)), np.ones((1, 1, 1))
    terms = (Term(Q, np.array([0]), one, one), Term(Q, np.array([2]), one, one))
    with pytest.raises(ValueError, match="not neighbours"):
        solve(Program((Q,), (Blocks("far", one, terms),)), "banded")


@pytest.mark.parametrize("form", FORMS)
def test_blocks_and_stages_with_nothing_in_them(form, monkeypatch):
    for setting in FORMS[form]:
        monkeypatch.setattr(*setting)
    Q = Variable("Q", "symmetric", 2, 2, np.zeros(1, int))
    unused = Variable("unused", "full", 2, 1, np.array([3, 5]))
    empty = Variable("empty", "diagonal", 0, 0, np.zeros(1, int))
    eye, cancelling = np.eye(2)[None], (whole(Q), whole(Q, -1))
    constraints = (
        Blocks("floor", -eye, (whole(Q), whole(Q, 0))),
        Blocks("cancelling", eye, cancelling),
        Blocks("constant", np.eye(3)[None], ()),
        Blocks("sizeless", eye, (Term(empty, np.arange(1), eye[..., :0], eye[:, :0]),)),
    )
    found = solve(Program((Q, unused, empty), constraints, {"Q": eye}), "banded")
    assert found.status == "optimal"
    np.testing.assert_allclose(found.values["Q"], eye, atol=1e-6)
