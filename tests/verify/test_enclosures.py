"""Derivatives, Taylor series and enclosures against independent computations."""

import numpy as np
import pytest
import sympy as sp
from small_problems import problem_of

from funnel_cli.model.graph import SLOPES
from funnel_cli.model.translate import translate
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.arithmetic.matrices import inverse
from funnel_cli.verify.arithmetic.taylor import expand
from funnel_cli.verify.nominal.timeline import Timeline
from funnel_cli.verify.nonlinearity.slopes import Nonlinearity, fit_and_drift

x, t = sp.symbols("x t")
NAMES = [*(set(SLOPES) - {"reciprocal"}), "cot", "sec", "csc", "coth", "sech", "csch"]
EXPRESSIONS = [getattr(sp, name)(x + int(name == "acosh")) for name in sorted(NAMES)]
EXPRESSIONS += [t / x, x**5, x**-3, x ** sp.Rational(3, 2), x ** sp.Rational(1, 3), x**t]
EXPRESSIONS += [sp.atan2(x, t - 1), sp.atan2(-x, t), sp.atan2(0, -x, evaluate=False) * x]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=str)
def test_values_slopes_and_taylor_series_match_sympy(expression):
    function = translate([expression], [x], t)
    expression, here = expression.replace(sp.atan2(0, -x, evaluate=False), sp.pi), {x: 0.5, t: 0.25}
    assert function(0.25, [0.5])[0] == pytest.approx(float(expression.subs(here)))
    assert function.jacobian(0.25, [0.5])[0, 0] == pytest.approx(
        float(expression.diff(x).subs(here))
    )

    import mpmath

    along = sp.lambdify(
        t, expression.subs({x: 0.5 + t / 4 - t**2, t: 0.25 + t}, simultaneous=True), "mpmath"
    )
    with mpmath.workdps(40):
        expected = mpmath.taylor(along, 0, 5)
    variables = [[Interval(c) for c in series] for series in ([0.5, 0.25, -1], [0.25, 1])]
    for found, value in zip(expand(function, variables, 5), expected, strict=True):
        assert found.lo[0] - 1e-25 <= value <= found.hi[0] + 1e-25
        assert found.radius[0] < 1e-8 * (1 + abs(value))


@pytest.fixture(scope="module")
def timeline():
    """A nominal that is no solution at all, and that jumps inside the pieces."""
    problem = problem_of(
        {"x": "y*cos(x + t) + u*w/5", "y": "tanh(u*x)/(2 + y^2) - x^3", "z": "x/3 + u"},
        disturbances=["w"],
        constraints=["x^2 + x*y*cos(t) + exp(u/2) <= 9", "y - x^2 <= 4"],
    )
    rng = np.random.default_rng(0)
    nominal = Nominal(
        np.array([0, 0.33, 0.7, 1]), rng.normal(size=(5, 3, 3)) / 2, rng.normal(size=(1, 3, 1))
    )
    return Timeline(problem, nominal, np.array([0, 0.2, 0.5, 1]), 8)


def samples(timeline, region, count=4000):
    rng = np.random.default_rng(1)
    times = rng.random(count)
    piece = np.searchsorted(timeline.pieces, times) - 1
    delta = region[piece] * np.clip(rng.normal(size=(count, 5)) * 2, -1, 1)
    return times, piece, timeline.nominal.point(times, 1), delta


def test_the_residual_bound_holds_and_is_tight(timeline):
    times, piece, z, _ = samples(timeline, np.ones((3, 5)))
    residual = np.abs(timeline.problem.f(times, z) - timeline.nominal.rate(times))
    largest = np.array([residual[piece == p].max(axis=0) for p in range(3)])
    assert np.all(largest <= timeline.residual) and np.all(timeline.residual < 1.05 * largest)


@pytest.mark.parametrize("size", [1e-3, 0.6])
def test_gamma_bounds_the_mean_slope_in_any_frame(timeline, size):
    rng = np.random.default_rng(2)
    f, region = Nonlinearity(timeline.problem.f), size * rng.uniform(0.5, 1, (3, 5))
    assert f.rows.tolist() == [0, 1] and f.columns.tolist() == [0, 1, 3, 4]
    ends = np.stack([timeline.pieces[:-1], timeline.pieces[1:] - 1e-9], axis=1)
    slope, frame = f.jacobian(ends, timeline.nominal.point(ends, 1)), rng.normal(size=(3, 2, 2))
    W = inverse(frame)
    spread = f.spread(timeline.span_times, timeline.per_span(timeline.path), region, 16)
    gamma = (
        spread.error(W, *fit_and_drift(timeline, timeline.band(f.jacobian), slope, W))
        .hull(1)
        .magnitude
    )

    times, piece, z, delta = samples(timeline, region)
    s, weights = np.polynomial.legendre.leggauss(12)
    S = sum(
        w / 2 * f.jacobian(times, z + (a + 1) / 2 * delta) for a, w in zip(s, weights, strict=True)
    )
    share = ((times - timeline.pieces[piece]) / np.diff(timeline.pieces)[piece])[:, None, None]
    error = np.abs(
        np.linalg.solve(frame[piece], S - (1 - share) * slope[piece, 0] - share * slope[piece, 1])
    )
    assert np.all(error <= gamma[piece])
    assert np.median(gamma / [error[piece == p].max(axis=0) for p in range(3)]) < 1.5


def test_a_spelling_with_a_sign_is_not_intersected_with_one_without():
    """With the sign held at 1, the slope in y is +0.4 at x = −0.5. With abs it is negative."""
    f = problem_of({"x": "atan(x*sign(x)/y)", "y": "u"}).f
    operations = {f.graph.nodes[n].op for n in f.graph.ancestors(f.outputs.tolist())}
    assert not {"same", "sign"} <= operations
