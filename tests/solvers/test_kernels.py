"""The compiled kernels against NumPy. The rest are tested as parts of the banded solver."""

import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from llvmlite import binding
from sample_programs import funnel_like

from funnel_cli.errors import SolverError
from funnel_cli.solvers import solve
from funnel_cli.solvers.compiled import (
    ADD,
    Panels,
    Tape,
    Workspace,
    invert,
    machine,
    matmul,
    plus_transpose,
    shorten,
)

rng = np.random.default_rng(0)
# Around every width of vector and of tile, and past a band of the factorisation.
SIZES = [1, 2, 3, 4, 5, 7, 8, 9, 12, 13, 16, 17, 23, 24, 25, 33, 53]


def played(record, *arguments):
    tape = Tape(Workspace(0))
    record(tape, *arguments)
    tape()


def positive(count, size):
    root = rng.normal(size=(count, size, size))
    return root @ root.mT + np.eye(size)


def fenced(*shape):
    """A view of random matrices with NaN all round, and the array that holds both."""
    whole = np.full((*shape[:-2], shape[-2] + 18, shape[-1] + 18), np.nan)
    inner = whole[..., 9:-9, 9:-9]
    inner[:] = rng.normal(size=shape)
    return inner, whole


@pytest.mark.parametrize("columns", SIZES)
def test_a_product_touches_only_its_own_entries(columns):
    for rows, inner in rng.choice(SIZES, (6, 2)).tolist():
        A, B = fenced(2, 1, inner, rows)[0].mT, fenced(2, 3, inner, columns)[0]
        out, whole = fenced(2, 3, rows, columns)
        whole[np.isnan(whole)] = 7
        expected = whole.copy()
        expected[..., 9:-9, 9:-9] = 2 * A @ B
        played(matmul, A, B, out)
        played(matmul, A, B, out, ADD)
        np.testing.assert_allclose(whole, expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(3, 1, 1), (2, 5, 5), (2, 4, 4, 1), (2, 3, 3, 11)])
def test_adding_the_transpose(shape):
    P, out = rng.normal(size=(2, *shape))
    played(plus_transpose, P, out)
    np.testing.assert_array_equal(out, P + P.swapaxes(1, 2))


@pytest.mark.parametrize("size", SIZES)
def test_an_inverse_is_nan_unless_the_matrix_is_definite(size):
    X, out = positive(3, size), np.empty((3, size, size))
    X[1] -= 1.001 * np.linalg.eigvalsh(X[1])[0] * np.eye(size)
    played(invert, X, out)
    np.testing.assert_allclose(out[::2], np.linalg.inv(X[::2]), atol=1e-12)
    assert np.isnan(out[1]).any()


@pytest.mark.parametrize("n", SIZES)
def test_a_chain_of_panels_solves_a_block_tridiagonal_system(n):
    stage = np.arange(3 * n) // n
    root = rng.normal(size=(3 * n, 3 * n)) * np.isin(stage[:, None] - stage, (0, 1))
    H, x = root @ root.T + np.eye(3 * n), rng.normal(size=3 * n)
    padded = np.pad(np.triu(H), (0, 2 * n))
    chain = np.array([padded[k * n : (k + 1) * n, k * n : (k + 2) * n] for k in range(4)])
    rhs = np.append(H @ x, np.zeros(n)).reshape(4, n)
    panels, tape = Panels(chain[:3], np.arange(1, 4), rhs[:3]), Tape(Workspace(0))
    panels.eliminate(tape, chain)
    panels.substitute(tape, rhs, forward=True)
    panels.substitute(tape, rhs, forward=False)
    tape()
    np.testing.assert_allclose(rhs[:3].ravel(), x, atol=1e-9)


@pytest.mark.parametrize("count", [1, 7, 8, 9, 50])
def test_any_one_block_limits_the_step(count):
    X = positive(count, 3)
    for limiting in range(count):
        dX, step = X.copy(), np.array([10.0])
        dX[limiting] *= -3
        played(shorten, X, dX, step)
        assert 0.995 / 3 <= step[0] <= 1 / 3
    dX[0, -1, -1] = np.nan
    played(shorten, X, dX, step)
    assert step[0] == 0


def test_a_tape_plays_on_the_vectors_that_it_is_given():
    tape = Tape(Workspace(9))
    P, out = (vector[1:].reshape(2, 2, 2) for vector in tape.arguments[:2])
    plus_transpose(tape, P, out)
    tape(np.arange(9.0), found := np.zeros(9))
    assert found.tolist() == [0, 2, 5, 5, 8, 10, 13, 13, 16]
    for wrong in ([np.zeros(9)], [np.zeros(8)] * 2, [np.zeros(18)[::2]] * 2):
        with pytest.raises((AssertionError, TypeError, BufferError)):
            tape(*wrong)


def test_a_system_that_forbids_compiled_code_gets_a_remedy(monkeypatch):
    def refuse():
        raise OSError("cannot allocate executable memory")

    monkeypatch.setattr(binding, "check_jit_execution", refuse)
    with pytest.raises(SolverError, match="--solver clarabel"):
        machine._engine.__wrapped__()


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names an x86 processor")
def test_a_processor_with_narrow_vectors_and_no_masks_gives_the_same_optimum():
    code = """
from llvmlite import binding
binding.get_host_cpu_name = lambda: "x86-64"
binding.get_host_cpu_features = binding.FeatureMap
from sample_programs import funnel_like
from funnel_cli.solvers import solve
print(solve(funnel_like(9, 2, 3), "banded").cost)
"""
    tests = Path(__file__).parent.parent
    run = subprocess.run([sys.executable, "-c", code], cwd=tests, capture_output=True, check=True)
    assert float(run.stdout) == pytest.approx(solve(funnel_like(9, 2, 3), "banded").cost, rel=1e-6)
