import numpy as np
import pytest

from funnel_cli.problem import parse_problem
from funnel_cli.support.ellipsoids import reach
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.chains.containment import inside
from funnel_cli.verify.chains.symmetry import periodic


@pytest.mark.parametrize("n", [1, 2, 6])
@pytest.mark.parametrize("distance", [0, 1e-9, 1, 1e6])
def test_it_decides_to_nine_digits_in_any_units(n, distance):
    random = np.random.default_rng(n)
    units = 10 ** random.uniform(-8, 8, (40, n))
    roots = units[..., None] * (random.normal(size=(2, 40, n, n)) + 4 * np.eye(n))
    inner, outer = roots @ roots.mT
    offset = distance * units * random.normal(size=(40, n))
    touching = outer * reach(offset, inner, outer)[:, None, None] ** 2
    assert inside(offset, inner, touching * (1 + 1e-9)).all()
    assert not inside(offset, inner, touching * (1 - 1e-13)).any()


def test_what_sticks_out_by_one_bit_is_refused():
    assert inside([0.5 - 1e-13], [[0.25]], [[1.0]])
    assert not inside([np.nextafter(0.5, 1)], [[0.25]], [[1.0]])
    assert not inside(Interval([-0.2], [0.51]), [[0.25]], [[1.0]])
    assert inside([0.99], [[0.0]], [[1.0]]) and not inside([1.01], [[0.0]], [[1.0]])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_what_is_not_a_number_is_refused(bad):
    assert not inside([bad], [[0.25]], [[1.0]])
    assert not inside([0.0], [[bad]], [[1.0]])
    assert not inside([0.0], [[0.25]], [[bad]])
    assert not inside([0.0], [[0.25]], [[-1.0]])


def arm(term, *settings):
    text = "states: [a, b]\ninputs: [u]\nangles: [a]\ndynamics: {a: u, b: u}\n"
    return parse_problem(text, overrides=[f"dynamics.b={term}", *settings])


@pytest.mark.parametrize(
    "term",
    [
        "b*u",
        "sin(a - b + t)*exp(cos(3*a + 1))",
        "tan(a/2)",
        "abs(sin(a/2)) + max(cos(a), b)*sign(sin(a)) + atan2(sin(a), 2 + b)",
        "sin(a/2)^2 + sin(a/2)*cos(3*a/2 + b)",
        "cos(sin(a/2)) + cos(a + sin(a))",
        "atan(sin(a/2))/cos(a/2)",
    ],
)
def test_periodic_terms(term):
    problem, z = arm(term), np.random.default_rng(0).normal(size=(20, 3))
    assert periodic(problem, 0)
    assert problem.f(0.3, z + np.array([2 * np.pi, 0, 0])) == pytest.approx(problem.f(0.3, z))


@pytest.mark.parametrize(
    "term",
    [
        "a",
        "sin(a) + 1e-30*a",
        "sin(a/2)",
        "sin(a/2)^3",
        "sin(a/2) + 1",
        "exp(sin(a/2))",
        "acos(sin(a/2))",
        "tan(a/4)",
        "sin(a/3)^2",
        "sin(1.0000000001*a)",
        "sin(pi*a)",
        "sin(a*b)",
        "sin(a^2)",
        "cosh(a)",
        "abs(a)",
        "max(sin(a/2), 0)",
        "interp(a, [0, 1], [0, 1])",
        "exp(-(a - 1000)^2)",
    ],
)
def test_terms_that_a_turn_changes(term):
    assert not periodic(arm(term), 0)


def test_constraints_and_obstacles_must_be_periodic_too():
    assert periodic(arm("u", "constraints=[cos(a) <= 0.5, b <= 1]"), 0)
    assert not periodic(arm("u", "constraints=[b <= 1, a <= 7]"), 0)
    blocked = arm("u", "obstacles=[{states: [a, b], center: [1, 1], radii: 0.1}]")
    assert periodic(blocked, 0) and not periodic(blocked, 1)
