"""The banded solver's linear algebra against plain dense computations."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from sample_programs import funnel_like, random_chain, symmetric
from scipy.linalg import eigvalsh

from funnel_cli.solvers import solve
from funnel_cli.solvers.banded import kernels
from funnel_cli.solvers.banded import operator as operators
from funnel_cli.solvers.banded.cones import Cones
from funnel_cli.solvers.banded.kernels import Runs, indefinite, inverse_factor
from funnel_cli.solvers.program import Blocks, Program, Term, Variable

rng = np.random.default_rng(0)


def positive(cones):
    flat = cones.identity()
    for slot in cones.slots:
        root = rng.normal(size=slot(flat).shape)
        slot(flat)[:] += root @ root.mT
    return flat


@pytest.mark.parametrize("form", ["explicit", "factored", "small batches"])
@pytest.mark.parametrize(
    "program",
    [*(random_chain(seed) for seed in range(4)), funnel_like(3, 2, 3, volume=False)],
)
def test_the_schur_complement_is_that_of_the_definition(program, form, monkeypatch):
    monkeypatch.setattr(operators, "EXPLICIT_NUMBERS", np.inf if form == "explicit" else 0)
    if form == "small batches":
        monkeypatch.setattr(operators, "BATCH_NUMBERS", 1)
        monkeypatch.setattr(operators, "SPLIT_UNKNOWNS", 0)
    operator = operators.Operator(program)
    inverse, Z = positive(operator.cones), positive(operator.cones)
    units = np.eye(operator.layout.size)
    H = np.zeros_like(units)
    x = rng.normal(size=len(units))
    for family in program.constraints:
        A = np.array([family.evaluate(operator.layout.values(e)) for e in units]) - family.constant
        weighted = operator.by_family(inverse)[family.name] @ A @ operator.by_family(Z)[family.name]
        H += np.einsum("ibpq,jbpq->ij", A, weighted)
        applied = operator.by_family(operator.apply(x))[family.name]
        np.testing.assert_allclose(applied, np.tensordot(x, A, 1), atol=1e-10)
    assert operator.adjoint(Z) @ x == pytest.approx(Z @ operator.apply(x))
    operator.assemble(inverse, Z)
    operator.system.factor(0)
    np.testing.assert_allclose(operator.system.solve(H @ x), x, atol=1e-7)


@pytest.mark.parametrize("shapes", [[(5, 1)], [(2, 3), (1, 4)], [(300, 8), (3, 1), (2, 40)]])
def test_steps_stop_just_short_of_the_boundary(shapes):
    cones = Cones(shapes)
    X, dX = positive(cones), np.zeros(cones.length)
    for slot in cones.slots:
        slot(dX)[:] = 3 * symmetric(rng.normal(size=slot(dX).shape)) - np.eye(slot.size)
    pairs = [pair for slot in cones.slots for pair in zip(slot(dX), slot(X), strict=True)]
    exact = -1 / min(eigvalsh(*pair)[0] for pair in pairs)
    with np.errstate(invalid="ignore"):
        assert 0.97 * exact <= cones.step(X, dX, 100.0) <= exact * (1 + 1e-9)
    assert cones.step(X, dX, exact / 2) == pytest.approx(exact / 2)


PRIVATE_MODULES = {
    "no module": None,
    "no ufunc": SimpleNamespace(),
    "a ufunc that raises": SimpleNamespace(cholesky_lo=lambda a, order: np.linalg.cholesky(a)),
    "a ufunc that answers otherwise": SimpleNamespace(cholesky_lo=lambda a, order: 0 * a),
}


@pytest.fixture(params=["as installed", *PRIVATE_MODULES])
def any_numpy(request, monkeypatch):
    if request.param in PRIVATE_MODULES:
        monkeypatch.setitem(
            sys.modules, "numpy.linalg._umath_linalg", PRIVATE_MODULES[request.param]
        )
    kernels._cholesky.cache_clear()
    yield
    kernels._cholesky.cache_clear()


def test_the_optimum_needs_nothing_private_of_numpy(any_numpy):
    program = funnel_like(3, 2, 3, volume=True)
    found = solve(program, "banded")
    assert found.status == "optimal"
    assert found.cost == pytest.approx(solve(program, "clarabel").cost, rel=1e-5)


def test_each_indefinite_matrix_is_found(any_numpy):
    matrices = np.array([np.eye(2), [[1, 2], [2, 1]], 3 * np.eye(2), np.full((2, 2), np.nan)])
    with np.errstate(invalid="ignore"):
        assert indefinite(matrices).tolist() == [False, True, False, True]
        with pytest.raises(np.linalg.LinAlgError):
            inverse_factor(matrices)


@pytest.mark.parametrize("lengths", [[3, 3, 3], [1, 1, 4, 2, 2], [2, 4] * 20])
def test_sums_over_runs(lengths):
    key = np.repeat(np.arange(len(lengths)), lengths)
    F, G = rng.normal(size=(len(key), 2, 3)), rng.normal(size=(len(key), 2, 4))
    runs = Runs(key)
    found, expected = np.zeros((2, len(lengths), 3, 4))
    np.add.at(found, key[runs.first], runs.products(F, G))
    np.add.at(expected, key, F.mT @ G)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_block_that_skips_a_stage_is_refused():
    Q, one = Variable("Q", "symmetric", 1, 1, np.arange(3)), np.ones((1, 1, 1))
    terms = (Term(Q, np.array([0]), one, one), Term(Q, np.array([2]), one, one))
    with pytest.raises(ValueError, match="not neighbours"):
        solve(Program((Q,), (Blocks("far", one, terms),)), "banded")
