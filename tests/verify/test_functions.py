"""Compound and kinked functions against Arb, and the spellings that lead to them."""

from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx
from small_problems import problem_of

from funnel_cli.model.floats import FLOATS
from funnel_cli.model.graph import RULES
from funnel_cli.model.piecewise import Signal, Table
from funnel_cli.model.printing import Writer
from funnel_cli.verify.arithmetic.elementary import INTERVALS, enclose
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.nonlinearity.combinations import Lifting, combinations_in

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture(autouse=True)
def precise(monkeypatch):
    """Enough for second differences with a step of 2⁻²⁰⁰."""
    monkeypatch.setattr(ctx, "prec", 1200)


def sign(x):
    return arb(int(x > 0) - int(x < 0))


def logistic(x):
    return 1 / (1 + (-x).exp())


def power(x, p):
    return abs(x) ** (arb(p.numerator) / p.denominator) if x != 0 else x


# Each operation's number of arguments, its data, and its value in Arb.
TRUTH = {
    "softplus": (1, (), lambda x: x.exp().log1p()),
    "logistic": (1, (), logistic),
    "bell": (1, (), lambda x: logistic(x) * logistic(-x)),
    "atan2": (2, (), arb.atan2),
    "atan_ratio": (2, (), lambda a, b: (a / b).atan()),
    "inversion": (2, (), lambda a, b: a / (a * a + b * b)),
    "norm": (2, (), lambda a, b: (a * a + b * b).sqrt()),
    "direction": (2, (), lambda a, rest: a / (a * a + rest).sqrt() if rest != 0 else sign(a)),
    "abs": (1, (), abs),
    "abs_power": (1, (Fraction(7, 5),), power),
    "signed_power": (1, (Fraction(7, 3),), lambda x, p: sign(x) * power(x, p)),
    "max": (2, (), lambda a, b: a if a > b else b),
    "side": (1, (), sign),
    "sign": (1, (), sign),
    "impulse": (1, (), lambda x: 0 * x),
}


def boxes(rng, count):
    """Of all sizes, many with an end at 0 or with no width."""
    ends = rng.normal(size=(2, count)) * 10.0 ** rng.uniform(-5, 2.5, count)
    ends[0] *= rng.random(count) < 0.85
    ends[1] = np.where(rng.random(count) < 0.15, ends[0], ends[1])
    return Interval(*np.sort(ends, axis=0))


def holds(box, value):
    return arb(float(box.lo)) <= value <= arb(float(box.hi))


def test_every_operation_is_tested_and_has_each_arithmetic():
    assert RULES.keys() == {*TRUTH, "curve", "table", "signal"}
    assert RULES.keys() <= FLOATS.keys() & INTERVALS.keys()


@pytest.mark.parametrize("name", TRUTH)
def test_each_enclosure_holds_what_arb_computes_and_little_more(name):
    rng, (count, data, truth) = np.random.default_rng(0), TRUTH[name]
    args = [boxes(rng, 250) for _ in range(count)]
    if name == "direction":
        args[1] = INTERVALS["abs"](args[1])
    result = INTERVALS[name](*args, *data)
    assert result.finite.sum() > 50
    for i in np.flatnonzero(result.finite):
        marks = [0.0, *(s * end[i] for a in args for end in (a.lo, a.hi) for s in (1, -1))]
        grids = [np.unique(np.clip([*marks, a.mid[i]], a.lo[i], a.hi[i])) for a in args]
        points = np.stack(np.meshgrid(*grids), axis=-1).reshape(-1, count)
        values = [truth(*map(arb, point), *data) for point in points.tolist()]
        assert all(holds(result[i], value) for value in values), points
        floats = np.array(values, dtype=float)
        assert FLOATS[name](*points.T, *data) == pytest.approx(floats, rel=1e-12, abs=1e-100)
        if np.abs(points).max(axis=1).min() > 0:  # away from a jump, the range is exact
            slack = 1e-12 * max(np.abs(floats).max(), 1)
            assert floats.min() - result.lo[i] < slack and result.hi[i] - floats.max() < slack


@pytest.mark.parametrize("name", TRUTH)
def test_an_unknown_argument_gives_an_unknown_value(name):
    count, data, _ = TRUTH[name]
    for j in range(count):
        for ends in [(np.nan, 0.5), (0.5, np.nan), (np.nan, -0.5), (-0.5, np.nan)]:
            args = [Interval(*ends) if k == j else Interval(2.0) for k in range(count)]
            assert not INTERVALS[name](*args, *data).finite


def test_a_table_holds_the_decimals_that_were_written_and_both_slopes_at_a_point():
    rng = np.random.default_rng(1)
    xs = [Fraction(int(n), 10) for n in np.cumsum(rng.integers(1, 9, 11)) - 20]
    ys = [Fraction(int(n), 7) for n in rng.integers(-30, 30, 11)]
    slopes = [0, *((ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k]) for k in range(10)), 0]
    near = rng.choice(np.array(xs, float), (2, 400)) + rng.choice(
        [0, 4e-16, -4e-16, 1], (2, 400)
    ) * (rng.normal(size=(2, 400)))
    x = Interval(*np.sort(near, axis=0))
    value, slope, bend = (
        INTERVALS["table"](x, Table(tuple(map(float, xs)), tuple(map(float, ys)), order))
        for order in range(3)
    )
    for i, (lo, hi) in enumerate(zip(map(Fraction, x.lo), map(Fraction, x.hi), strict=True)):
        inside = [p for p in xs if lo <= p <= hi]
        segments = range(sum(p < lo for p in xs), sum(p <= hi for p in xs) + 1)
        heights = [
            ys[0] + sum(slopes[k + 1] * (min(max(p, xs[k]), xs[k + 1]) - xs[k]) for k in range(10))
            for p in (lo, hi, *inside)
        ]
        assert 0 <= min(heights) - Fraction(value.lo[i]) < 1e-11
        assert 0 <= Fraction(value.hi[i]) - max(heights) < 1e-11
        assert all(Fraction(slope.lo[i]) <= slopes[k] <= Fraction(slope.hi[i]) for k in segments)
        assert not (inside and bend[i].finite)
    assert bend.finite.any()


@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_signal_holds_its_polynomials_and_has_no_slope_across_a_break(order):
    rng = np.random.default_rng(2)
    breaks, c = np.array([1, 1.3, 1.4, 2]), rng.normal(size=(5, 3))
    signal = Signal("s", breaks, c, c, order)
    t = Interval(*np.sort(rng.choice([*breaks[:-1], *rng.uniform(1, 2, 9)], (2, 100)), axis=0))
    result = INTERVALS["signal"](t, signal)
    across = ((t.lo[:, None] < breaks) & (breaks < t.hi[:, None])).any(axis=1)
    assert np.array_equal(result.finite, ~across | (order == 0))
    for i in np.flatnonzero(result.finite):
        for time in (t.lo[i], t.mid[i], np.nextafter(t.hi[i], t.lo[i])):
            k = np.searchsorted(breaks, time, "right") - 1
            offset = arb(time) - arb(breaks[k])
            terms = [c[j, k] * arb(j + 1 - order).rising(order) for j in range(order, 5)]
            value = sum(term * offset**j for j, term in enumerate(terms))
            assert holds(result[i], value) and signal(time) == pytest.approx(float(value))


def derivatives(text):
    f = problem_of({"x": text, "y": "u"}).f[0]
    return [f, f.derivative([0, 1]), f.derivative([0, 1]).derivative([0, 1])]


def over(function, lo, hi):
    """For x and y in that box."""
    return enclose(function, Interval(0.0), Interval([*lo, 0.0], [*hi, 0.0]))


WRITTEN = {
    "log(3 + 2*exp(x*y))": lambda x, y: (3 + 2 * (x * y).exp()).log(),
    "log(exp(x) + exp(-2*y))": lambda x, y: (x.exp() + (-2 * y).exp()).log(),
    "y*exp(x)/(2 + exp(x))^2": lambda x, y: y * x.exp() / (2 + x.exp()) ** 2,
    "(exp(x) - 3*exp(y))/(-exp(x) - 2*exp(y))": lambda x, y: 5 / (2 + (x - y).exp()) - 1,
    "1/(exp(x) - 0.25) + 1/(exp(x) + exp(y))": lambda x, y: (
        1 / (x.exp() - 0.25) + 1 / (x.exp() + y.exp())
    ),
    "atan2(y, x) + atan(3*x/(y*exp(x)))": lambda x, y: (
        arb.atan2(y, x) + (3 * x / y / x.exp()).atan()
    ),
    "x/sqrt(x^2 + 2*y^4 + 1) + norm([x, y])^3": lambda x, y: (
        x / (x * x + 2 * y**4 + 1).sqrt() + (x * x + y * y).sqrt() ** 3
    ),
    "sqrt(pi*(x^2 + y^2))^1.25": lambda x, y: (arb.pi() * (x * x + y * y)) ** 0.625,
    "-0.5*(x - y)*abs(x - y) + y^2*sign(y)": lambda x, y: (y - x) * abs(x - y) / 2 + y * abs(y),
    "sign(x)*abs(x)^1.75 + max(y, 0)^1.5": lambda x, y: (
        sign(x) * abs(x) ** 1.75 + ((y + abs(y)) / 2) ** (1.5 if y > 0 else 2)
    ),
    "clip(x*y, -x^2, 0.5) + min(x, y, 1)": lambda x, y: (
        min(max(x * y, -x * x), arb(0.5)) + min(x, y, arb(1))
    ),
    "interp(x, [-1, 0, 90*deg], [y, 1, 2*y])": lambda x, y: (
        y + (1 - y) * min(max(x + 1, 0), 1) + (2 * y - 1) * min(max(x / arb.pi() * 2, 0), 1)
    ),
    "exp(x - 2*tanh(x) + abs(x))*y": lambda x, y: (x - 2 * x.tanh() + abs(x)).exp() * y,
}


@pytest.mark.parametrize("text", WRITTEN)
def test_values_and_two_derivatives_hold_arbs_differences_over_a_box(text):
    rng, truth, h = np.random.default_rng(3), WRITTEN[text], arb(2) ** -200
    centre, radius = rng.normal(size=(40, 2)), 10 ** rng.uniform(-4, 0, (40, 2))
    z = np.pad(centre + radius * rng.uniform(-1, 1, (40, 2)), [(0, 0), (0, 1)])
    box = Interval(centre - radius, centre + radius).map(lambda a: np.pad(a, [(0, 0), (0, 1)]))

    def slope(function, j):
        return lambda x, y: (function(x + h * (1 - j), y + h * j) - function(x, y)) / h

    for function in derivatives(text):
        bounds, floats = enclose(function, Interval(0.0), box), function(0.0, z)
        usable = bounds.finite.reshape(40, -1).all(axis=1)
        assert usable.sum() >= 10
        for i in np.flatnonzero(usable):
            for index in np.ndindex(function.shape):
                exactly = truth
                for j in index:
                    exactly = slope(exactly, j)
                value = float(exactly(arb(z[i, 0]), arb(z[i, 1])))
                assert bounds.lo[i][index] - 1e-40 <= value <= bounds.hi[i][index] + 1e-40
                assert floats[i][index] == pytest.approx(value, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(
    "spellings",
    [
        ("atan2(y, x)", "pi/2 - atan(x/y)"),
        ("1/(1 + log(exp(15*(y - 1)) + 1)/15)", "1/(y + log(1 + exp(-15*(y - 1)))/15)"),
        ("1/(1 + exp(-4*x))", "exp(4*x)/(1 + exp(4*x))", "(1 + tanh(2*x))/2"),
        ("tanh(x)", "(exp(x) - exp(-x))/(exp(x) + exp(-x))", "(exp(2*x) - 1)/(exp(2*x) + 1)"),
        ("(x + 1)*abs(x + 1)/2", "0.5*(x + 1)*abs(x + 1)", "sign(x + 1)*(x + 1)^2/2"),
        ("1/max(y, 1)", "1/(y + max(1 - y, 0))", "2/(y + 1 + abs(y - 1))"),
    ],
    ids=lambda spellings: spellings[0],
)
def test_the_slopes_enclosure_does_not_depend_on_the_spelling(spellings):
    first, *others = (over(derivatives(text)[1], (-1.5, 0.3), (0.2, 1.4)) for text in spellings)
    for other in others:
        assert other.lo == pytest.approx(first.lo) and other.hi == pytest.approx(first.hi)


def test_a_steep_softplus_does_not_overflow():
    f, J, _ = derivatives("log(1 + exp(1000*x))/1000")
    assert f(0.0, [2, 0, 0]) == pytest.approx(2)
    assert over(J, (-3, 0), (3, 0)).hi == pytest.approx([1, 0])


@pytest.mark.parametrize("text", ["abs(x)", "norm([x, y])", "max(x, y)", "sqrt(x^2)", "x*sign(x)"])
def test_at_a_kink_the_slope_is_bounded_and_the_curvature_unknown(text):
    _, J, H = derivatives(text)
    slope = over(J, (0, 0), (1, 1))[0]
    assert slope.lo <= (1e-9 if "max" in text else -1) and 1 <= slope.hi < 1.01
    assert not over(H, (0, 0), (1, 1))[0, 0].finite
    assert over(H, (2, 0), (3, 1)).finite.all()


@pytest.mark.parametrize(
    "text",
    [
        "sqrt(abs(x))",
        "x^1.5",
        "sqrt(x^2 - y^2)",
        "x/norm([x, y])",
        "x/abs(x)",
        "atan2(y, x - 2)",
        "atan(x/y)",
        "1/(exp(x) - 1)",
        "log(exp(x) - exp(y))",
        "max(log(x), 5)",
        "1/(x + abs(x))",
        "interp(sqrt(x), [3, 4], [1, 2])",
    ],
)
def test_a_pole_a_jump_or_an_edge_has_no_enclosure(text):
    f, J, _ = derivatives(text)
    assert not all(over(function, (-1, -1), (1, 1)).finite.all() for function in (f, J))


@pytest.mark.parametrize("text", WRITTEN)
def test_what_is_printed_reads_back_as_the_same_function(text):
    f, J, H = derivatives(text)
    writer, z = Writer(["x", "y", "u"], 17), np.array([[0.7, -0.4, 0], [-0.6, 1.2, 0]])
    printed = writer.write(f).item()
    again = problem_of({"x": printed, "y": "u"}, definitions=writer.parts).f[0]
    assert again(0.0, z) == pytest.approx(f(0.0, z))
    assert "nan" not in str([writer.write(J), writer.write(H), writer.parts])


def test_a_sum_that_only_one_spelling_holds_may_become_a_variable():
    """Here y − x. As functions of x, y and that, the two spellings have different slopes."""
    f = problem_of({"x": "log(exp(x) + exp(y))", "y": "u"}).f
    lifting = Lifting(f, 2, tuple(combinations_in(f, 2)))
    z = np.array([0.3, -0.5, 0])
    J = enclose(lifting.lifted.jacobian, Interval(0.0), Interval(lifting.variables(0.0, z)))
    assert lifting.chosen and J.radius.max() < 1e-12
    assert J.mid @ lifting.matrix.mid == pytest.approx(f.jacobian(0.0, z))
