"""The interval arithmetic against Arb and against exact rationals."""

from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx

from funnel_cli.model.graph import SLOPES
from funnel_cli.verify.arithmetic.elementary import INTERVALS, power
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.arithmetic.matrices import inverse, positive_definite

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ctx.prec = 300
rational = np.vectorize(Fraction, otypes=[object])


def truth(name, x):
    return 1 / arb(x) if name == "reciprocal" else getattr(arb(x), name)()


def random_intervals(rng, count):
    """Of all sizes, and crowded around 0, ±1 and multiples of π/2."""
    anywhere = rng.normal(size=count) * 10.0 ** rng.uniform(-6, 2.3, count)
    special = rng.choice([0, 1, -1, *(np.pi / 2 * np.arange(-8, 9)), np.pi / 2 * 1e6], count)
    near = special + rng.normal(size=count) * 10.0 ** rng.uniform(-17, 0, count)
    lo = np.where(rng.random(count) < 0.5, anywhere, near)
    return Interval(lo, lo + 10.0 ** rng.uniform(-17, 1, count) * (rng.random(count) < 0.8))


def points_of(lo, hi, rng):
    quarter_turns = np.pi / 2 * np.arange(np.ceil(lo / np.pi * 2), hi / np.pi * 2)[:8]
    return np.clip([lo, hi, 0.0, *rng.uniform(lo, hi, 2), *quarter_turns], lo, hi).tolist()


@pytest.mark.parametrize("name", SLOPES)
def test_each_function_holds_what_arb_computes(name):
    rng = np.random.default_rng(1)
    x = random_intervals(rng, 1200)
    y = INTERVALS[name](x)
    assert y.finite.sum() > 100
    for i in np.flatnonzero(y.finite):
        for point in points_of(x.lo[i], x.hi[i], rng):
            assert arb(float(y.lo[i])) <= truth(name, point) <= arb(float(y.hi[i])), point


@pytest.mark.parametrize("name", SLOPES)
def test_each_function_is_tight_at_a_point_and_keeps_nan(name):
    y = INTERVALS[name](Interval(1.25 if name == "acosh" else 0.75))
    assert 0 < y.hi - y.lo < 1e-13
    for ends in [(np.nan, 0.5), (0.5, np.nan), (np.nan, np.nan), (1.5, np.nan), (np.nan, 1.5)]:
        assert not INTERVALS[name](Interval(*ends)).finite


@pytest.mark.parametrize(
    ("name", "lo", "hi"),
    [
        ("tan", 1.5, 1.6),
        ("tan", np.pi / 2, np.nextafter(np.pi / 2, 2)),
        ("tan", -1.0, 2.5),
        ("tan", -4.8, -4.7),
        ("reciprocal", -1e-300, 1.0),
        ("reciprocal", 0.0, 1.0),
        ("sqrt", -1e-300, 1.0),
        ("log", 0.0, 1.0),
        ("log", -2.0, -1.0),
        ("asin", 0.0, np.nextafter(1, 2)),
        ("acos", np.nextafter(-1, -2), 0.0),
        ("acosh", np.nextafter(1, 0), 2.0),
        ("atanh", 0.0, 1.0),
        ("exp", 0.0, 1000.0),
    ],
)
def test_poles_and_domain_edges_give_no_enclosure(name, lo, hi):
    assert not INTERVALS[name](Interval(lo, hi)).finite


def test_arithmetic_holds_the_exact_results():
    rng = np.random.default_rng(2)
    a, b = random_intervals(rng, 400), random_intervals(rng, 400)
    operations = [
        (a + b, lambda x, y: x + y),
        (a - b, lambda x, y: x - y),
        (a * b, lambda x, y: x * y),
        (a / b, lambda x, y: x / y),
        *[(power(a, n), lambda x, y, n=n: x**n) for n in (2, 3, 6, 7)],
    ]
    for result, exactly in operations:
        for i in np.flatnonzero(result.finite):
            for x in (a.lo[i], a.hi[i], np.clip(0.0, a.lo[i], a.hi[i])):
                for y in (b.lo[i], b.hi[i]):
                    value = exactly(Fraction(x), Fraction(y))
                    assert Fraction(result.lo[i]) <= value <= Fraction(result.hi[i])


def test_numbers_and_pi_are_enclosed():
    tenth, pi = INTERVALS["number"](Fraction(1, 10)), INTERVALS["pi"]()
    assert Fraction(float(tenth.lo)) < Fraction(1, 10) < Fraction(float(tenth.hi))
    assert arb(float(pi.lo)) < arb.pi() < arb(float(pi.hi))


@pytest.mark.parametrize("width", [0.0, 1e-3])
def test_sums_and_products_of_matrices_survive_cancellation(width):
    rng = np.random.default_rng(3)
    for _ in range(20):
        a, b = rng.normal(size=(2, 6, 6)) * 10.0 ** rng.integers(-8, 8, (2, 6, 6))
        a[:, 1], b[1] = -a[:, 0], b[0]
        A, B = Interval(a, a + width * abs(a)), Interval(b - width * abs(b), b)
        x, y = (rational(np.where(rng.random((6, 6)) < 0.5, m.lo, m.hi)) for m in (A, B))
        for result, value in [(A @ B, x @ y), (A.sum(1), x.sum(1))]:
            assert np.all(rational(result.lo) <= value) and np.all(value <= rational(result.hi))


def test_positive_definite_accepts_any_units_and_refuses_the_boundary():
    rng = np.random.default_rng(4)
    vectors = np.linalg.qr(rng.normal(size=(50, 5, 5)))[0]
    units = 10.0 ** rng.uniform(-8, 8, (50, 5, 1))

    def with_least(value):
        X = units * (vectors * [value, 1e-3, 0.1, 1, 2]) @ (units * vectors).mT
        return (X + X.mT) / 2

    assert positive_definite(Interval(with_least(1e-11))).all()
    assert not positive_definite(Interval(with_least(-1e-13))).any()
    singular = rng.integers(-9, 9, (50, 5, 4)).astype(float)
    assert not positive_definite(Interval(singular @ singular.mT)).any()
    X = with_least(1e-11)
    assert not positive_definite(Interval(X - 1e-9 * abs(X), X + 1e-9 * abs(X))).any()
    for bad in (np.nan, np.inf, -1.0, 0.0):
        assert not positive_definite(Interval(np.diag([1.0, bad])))


def test_inverse_holds_the_exact_one_or_gives_up():
    U = np.array([[3e6, 1e6], [1e-5, 7e-5]])
    (a, b), (c, d) = rational(U)
    exactly = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    W = inverse(U)
    assert np.all(rational(W.lo) <= exactly) and np.all(exactly <= rational(W.hi))
    assert np.all(W.radius < 1e-12 * abs(W.mid))
    assert not inverse(np.array([[1.0, 2.0], [2.0, 4.0]])).finite.any()


def test_a_lopsided_matrix_is_judged_by_its_symmetric_part():
    X = np.eye(40)
    X[:-1, -1] = 0.85
    assert np.linalg.eigvalsh(X + X.T)[0] < 0 and not positive_definite(Interval(X))
