import numpy as np
import pytest
from scipy.optimize import minimize

from funnel_cli.support.ellipsoids import (
    best_offset,
    distance,
    largest_inside,
    nearest_offset,
    reach,
)


def random_case(seed, n):
    random = np.random.default_rng(seed)
    inner, outer = (root @ root.T + 0.05 * np.eye(n) for root in random.normal(size=(2, n, n)))
    return random.normal(size=n) * 10 ** random.uniform(-2, 0.5), inner, outer


def climbed_reach(offset, inner, outer):
    """By ascent from many points of the inner surface, which shares nothing with the dual."""
    root, metric = np.linalg.cholesky(inner), np.linalg.inv(outer)
    u = np.random.default_rng(0).normal(size=(40, len(offset)))
    for _ in range(1500):
        u = (offset + u @ root.T) @ metric @ root
        u /= np.linalg.norm(u, axis=1, keepdims=True)
    x = offset + u @ root.T
    return np.sqrt(np.einsum("ki,ij,kj->k", x, metric, x).max())


@pytest.mark.parametrize("n", [1, 2, 5])
def test_balls(n):
    offset = np.full(n, 0.3 / np.sqrt(n))
    assert reach(offset, 0.25 * np.eye(n), 4 * np.eye(n)) == pytest.approx(0.4, rel=1e-14)
    assert reach(0 * offset, 0.25 * np.eye(n), 4 * np.eye(n)) == pytest.approx(0.25, rel=1e-14)


@pytest.mark.parametrize("noise", [0, 1e-300, 1e-150, 1e-17, 1e-13])
@pytest.mark.parametrize("d", [0.1, 1.0, 1.5 - 1e-9, 1.5, 2.0])
def test_hard_case(d, noise):
    """An offset along the short axis b: the farthest point is off that axis up to a²/b − b."""
    a, b = 1.0, 0.5
    exact = a * np.sqrt(1 + d**2 / (a**2 - b**2)) if d <= 1.5 else d + b
    found = reach(np.array([noise, d]), np.diag([a**2, b**2]), np.eye(2))
    assert found == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_ascent_in_any_units(seed):
    offset, inner, outer = random_case(seed, 2 + seed % 4)
    found = reach(offset, inner, outer)
    assert found == pytest.approx(climbed_reach(offset, inner, outer), rel=1e-8)
    units = 10 ** np.random.default_rng(seed).uniform(-8, 8, len(offset))
    scale = np.outer(units, units)
    assert reach(offset * units, inner * scale, outer * scale) == pytest.approx(found, rel=1e-11)


@pytest.mark.parametrize("seed", range(10))
def test_no_shift_beats_the_best(seed):
    offset, inner, outer = random_case(seed, 4)
    offset[[1, 3]] *= seed % 3 * 5  # zero is the hard case
    free = [0, 2]
    best = best_offset(offset, inner, outer, free)
    assert (best[[1, 3]] == offset[[1, 3]]).all()

    def shifted(move):
        return reach(best + np.eye(4)[:, free] @ move, inner, outer)

    search = minimize(shifted, [0.3, -0.2], method="Nelder-Mead", options={"fatol": 1e-9})
    assert reach(best, inner, outer) <= search.fun * (1 + 1e-10)
    units = np.array([1e-7, 1e5, 1e6, 1])
    scale = np.outer(units, units)
    rescaled = best_offset(offset * units, inner * scale, outer * scale, free)
    assert rescaled / units == pytest.approx(best, abs=1e-8)


def test_best_shift_is_not_that_of_the_centres():
    offset, inner = np.array([5.0, 0.4]), np.array([[0.3, 0.2], [0.2, 0.2]])
    centred, best = (
        nearest_offset(offset, np.eye(2), [0]),
        best_offset(offset, inner, np.eye(2), [0]),
    )
    assert centred == pytest.approx([0, 0.4])
    assert reach(best, inner, np.eye(2)) < reach(centred, inner, np.eye(2)) - 0.05


@pytest.mark.parametrize("seed", range(6))
def test_largest_inside_touches_and_cannot_be_bettered(seed):
    offset, _, outer = random_case(seed, 2)
    offset *= (0.05 + 0.17 * seed) / distance(offset, outer)
    best = largest_inside(offset, outer)
    assert reach(offset, best, outer) == pytest.approx(1, abs=1e-12)
    roots = np.linalg.cholesky(best) @ (
        np.eye(2) + 0.05 * np.random.default_rng(seed).normal(size=(3000, 2, 2))
    )
    rivals = roots @ roots.mT
    fitting = rivals[reach(offset, rivals, outer) <= 1]
    assert 0.9 < np.linalg.det(fitting).max() / np.linalg.det(best) <= 1


def test_largest_inside_an_interval():
    assert largest_inside(np.array([0.5]), np.array([[4.0]])).item() == pytest.approx(1.5**2)
    assert largest_inside(np.array([0.0]), np.array([[4.0]])).item() == 4
