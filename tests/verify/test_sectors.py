"""The bound on the slopes over an ellipsoid, against Arb, quadrature and closed forms."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from flint import arb, ctx
from small_problems import problem_of

from funnel_cli.synthesis.certified.slopes.linearisation import structure_of
from funnel_cli.synthesis.certified.slopes.outlines import route_for
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.arithmetic.matrices import inverse
from funnel_cli.verify.nominal.timeline import Timeline
from funnel_cli.verify.nonlinearity.ranges import disturbance_range
from funnel_cli.verify.nonlinearity.routes import TICKS, Route
from funnel_cli.verify.nonlinearity.sectors import embedded, weight
from funnel_cli.verify.nonlinearity.slopes import fit_and_drift
from funnel_cli.verify.nonlinearity.structure import Structure

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ctx.prec = 1200
ARB = {name: getattr(arb, name) for name in ("sin", "cos", "tanh", "exp")} | {"abs": abs}

MODELS = {
    "products": {"x": "y*cos(x + t) + u*x*y + sin(2*w)*y/5", "y": "tanh(u*x)/(2 + y**2) - x**3"},
    "sums": {"x": "sin(x - 3*y/10) + u*(10*x - 3*y + t)**2/50", "y": "exp(u/2)*w + x"},
    "kinks": {"x": "y*abs(y) + x*u", "y": "abs(x)*cos(u) + w*y"},
}


def in_arb(dynamics, t, z):
    names = ARB | dict(zip("xyuw", z, strict=True)) | {"t": arb(t)}
    return [eval(text, names) for text in dynamics.values()]


def exact_nominal(nominal, t):
    """z̄ in Arb, for a nominal of one segment that starts at 0."""
    columns = [*nominal.x[:, 0].T, *nominal.u[:, 0].T, [0.0]]
    return [sum(arb(c) * arb(t) ** k for k, c in enumerate(column[::-1])) for column in columns]


def random_route(rng, shape, slices, columns):
    marks = np.sort(rng.random((*shape, slices + 1, columns)) ** rng.uniform(0.3, 3, columns), -2)
    marks[..., 0, :], marks[..., -1, :] = 0, 1
    return Route(np.round(marks * TICKS) / TICKS)


def timeline_of(problem, rng, pace=1.0):
    x, u = (rng.normal(size=(3, 1, n)) * [[[pace]], [[pace]], [[0.3]]] for n in (2, 1))
    return Timeline(problem, Nominal(np.array([0, 0.1]), x, u), np.array([0, 0.04, 0.1]), 4)


def mean_slope(function, route, t, centre, delta):
    """S along the route, by quadrature on each slice."""
    points, weights = np.polynomial.legendre.leggauss(8)
    return sum(
        w / 2 * step * function(t, centre + (end - (1 - s) / 2 * step) * delta)
        for end, step in zip(route.outer, route.first, strict=True)
        for s, w in zip(points, weights, strict=True)
    )


class Case:
    """A random nominal, route, frame and thin tilted region, with errors near its edge."""

    def __init__(self, name, size, cubic, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        self.dynamics, problem = MODELS[name], problem_of(MODELS[name], disturbances=["w"])
        self.structure = structure = structure_of(problem)
        self.timeline = timeline = timeline_of(problem, rng, min(30 * size, 1))
        f, held = structure.f, structure.held
        self.root = size * rng.normal(size=(3, 3)) * [1, 0.5, 0.05]
        a = structure.normals(f.columns[held]).mid @ self.root
        region = structure.region(
            np.linalg.norm(structure.normals(structure.bounded).mid @ self.root, axis=1)
        )
        self.route = random_route(rng, (), 6, len(f.columns))
        self.frame = (
            rng.normal(size=(2, 2, 2)) if name != "kinks" else np.tile(np.eye(2), (2, 1, 1))
        )
        ends = np.array([[0, 0.04], [0.04, 0.1]])
        self.slope = structure.jacobian(ends, timeline.nominal.point(ends, 1))
        W = inverse(self.frame)
        linear = fit_and_drift(timeline, timeline.band(structure.jacobian), self.slope, W)
        spread = f.spread(timeline.span_times, structure.path(timeline), region, self.route, cubic)
        self.box = spread.error(W, *linear).hull(1)
        self.parts = spread.parts(W, *linear, embedded(a @ a.T, held), held)

    def samples(self, count):
        """Times in the second piece, and errors."""
        y = self.rng.normal(size=(count, 3))
        y *= self.rng.random((count, 1)) ** 0.1 / np.linalg.norm(y, axis=1, keepdims=True)
        w = self.rng.normal(size=(count, 1)).clip(-1, 1)
        return self.rng.uniform(0.04, 0.1, count), np.hstack([y @ self.root.T, w])

    def fit(self, t):
        share = np.asarray((t - 0.04) / 0.06)[..., None, None]
        return (1 - share) * self.slope[1, 0] + share * self.slope[1, 1]


@pytest.mark.parametrize(("size", "cubic"), [*product([1e-6, 0.05, 0.5], [False, True])])
@pytest.mark.parametrize("name", MODELS)
def test_the_multipliers_bound_the_error_that_arb_finds(name, size, cubic):
    """2vᵀe ≤ vᵀDv + δᵀM⁻¹δ for every v is eᵀD⁻¹e ≤ δᵀM⁻¹δ."""
    case = Case(name, size, cubic)
    structure, parts, rng = case.structure, case.parts, case.rng
    apart = parts.rest.finite & (rng.random(parts.rest.shape) < 0.8)
    gamma, omega = parts.bounds(apart, np.zeros(apart.shape[-1], dtype=bool))
    M, balance = np.exp(rng.normal(size=(2, 2, apart.shape[-1])))
    D = weight(gamma, omega, balance, M).hi.sum(axis=-1)[1]
    for t, delta in zip(*case.samples(60), strict=True):
        centre = exact_nominal(case.timeline.nominal, t)
        moved = in_arb(
            case.dynamics, t, [c + d for c, d in zip(centre, delta.tolist(), strict=True)]
        )
        change = [
            float(a - b) for a, b in zip(moved, in_arb(case.dynamics, t, centre), strict=True)
        ]
        columns = structure.selector.mid @ delta
        e = np.linalg.solve(case.frame[1], change - structure.whole(case.fit(t)).mid @ delta)
        assert np.sum(e**2 / D) <= np.sum(columns**2 / M[1])
        allowed = parts.whole[1] @ columns[:, None]
        assert np.all(allowed.lo[:, 0] <= e) and np.all(e <= allowed.hi[:, 0])


@pytest.mark.parametrize(("size", "cubic"), [*product([0.02, 0.4], [False, True])])
@pytest.mark.parametrize("name", ["products", "sums"])
def test_each_column_of_the_mean_slope_is_within_its_bound(name, size, cubic):
    case = Case(name, size, cubic, seed=1)
    structure, parts, (t, delta) = case.structure, case.parts, case.samples(1500)
    f, lift = structure.f, structure.lifting.matrix.mid.T
    route = np.zeros((7, len(lift.T)))
    route[:, f.columns] = case.route.marks
    centre = case.timeline.nominal.point(t, 1) @ lift
    S = mean_slope(f.function.jacobian, Route(route), t, centre, delta @ lift)[..., f.columns]
    error = np.linalg.solve(case.frame[1], S - case.fit(t))
    assert np.all(parts.whole.lo[1] <= error) and np.all(error <= parts.whole.hi[1])
    assert np.all(parts.whole.radius <= case.box.radius * (1 + 1e-12))
    for v in ([1, 0], [0, 1], [1, 1], [1, -1], [3, 1]):
        reach = np.sqrt(np.abs(v) @ parts.omega[1] @ np.abs(v)) + np.abs(v) @ parts.rest.radius[1]
        assert np.all(np.abs(v @ (error - parts.rest.mid[1])) <= reach)


def test_a_routes_weights_are_exact_and_share_out_each_product():
    route = random_route(np.random.default_rng(0), (), 9, 3)
    pairs = np.array(np.triu_indices(3))
    second, third = route.second.sum(axis=0), route.third(pairs).sum(axis=0)
    assert route.valid and np.array_equal(second + second.T, np.ones((3, 3)))
    # δ₀δ₁δ₂ is borne once in all, δ₀²δ₁ has the Taylor coefficient 1/2, and δ₀³ has 1/6.
    assert third[0, 4] + third[1, 2] + third[2, 1] == 6
    assert third[0, 1] + third[1, 0] == 3 and third[0, 0] == 1
    assert np.array_equal(Route.straight(8, 3).third(pairs).sum(axis=0)[0], [1, 2, 2, 1, 2, 1])


@pytest.mark.parametrize("pace", [[0, 0, 0, 0], [0, -6, -3, 0], [-6, 0, 0, 0]])
def test_w_moves_first_on_the_routes_that_synthesis_makes(pace):
    of_w = np.array([False, False, False, True])
    route = route_for(np.array([pace], dtype=float), 16, of_w, np.zeros(4, dtype=bool))
    shares, omega = route.second.sum(axis=-3)[0], np.exp(pace[:3])
    assert route.valid and np.all(shares[:3, 3] == 1)
    assert shares[:3, :3] == pytest.approx(omega[:, None] / (omega[:, None] + omega), abs=0.02)


def at_rest(dynamics, marks, Psi):
    structure = Structure(problem_of(dynamics))
    f, zero = structure.f, Interval(np.zeros((1, *structure.f.jacobian.shape)))
    region = structure.region(np.sqrt(np.diag(Psi)))
    spread = f.spread(
        Interval([0.0]), Interval(np.zeros((1, 3))), region, Route(np.array(marks)), True
    )
    return spread.parts(Interval(np.eye(len(f.rows))), zero, zero, Psi, structure.held)


def test_a_cubic_term_has_its_exact_range_over_a_tilted_ellipse():
    """With b moving first, a²b has the slope ab in a, and 2ab = Ψ_ab ± √(Ψ_aa Ψ_bb) at most."""
    parts = at_rest(
        {"a": "-b", "b": "a^2*b"}, [[0, 0], [0, 1], [1, 1]], np.array([[4, 3], [3, 9.0]])
    )
    assert (parts.whole.lo[0, 0], parts.whole.hi[0, 0]) == pytest.approx((-1.5, 4.5))
    assert parts.whole.magnitude[0, 1] < 1e-12


def test_two_rows_share_one_ellipsoid():
    Psi = np.array([[4, -1], [-1, 1.0]])
    parts = at_rest({"a": "a^2 + u", "b": "a*b"}, [[0, 0], [0, 1], [1, 1]], Psi)
    assert parts.omega[0] == pytest.approx(np.abs(Psi)) and parts.rest.magnitude.max() < 1e-12


def test_the_range_of_a_disturbance_holds_arbs_values_and_is_tight():
    dynamics = {"x": "(100*x + u + sin(6*w))/(4 + y**2)", "y": "w - w**3 + cos(x + 2*w)/9"}
    rng = np.random.default_rng(3)
    timeline = timeline_of(problem_of(dynamics, disturbances=["w"]), rng)
    bound, largest = disturbance_range(timeline.problem.f, timeline, np.array([3]))[1], np.zeros(2)
    for t, w in zip(rng.uniform(0.04, 0.1, 400), rng.uniform(-1, 1, 400), strict=True):
        centre = exact_nominal(timeline.nominal, t)
        pairs = zip(
            in_arb(dynamics, t, [*centre[:3], arb(w)]), in_arb(dynamics, t, centre), strict=True
        )
        largest = np.maximum(largest, [abs(float(a - b)) for a, b in pairs])
    assert np.all(largest <= bound) and np.all(bound < 1.2 * largest)


@pytest.mark.parametrize(
    ("rate", "keys", "chosen"),
    [
        ("(x - y)^3 + sin(2*y - 2*x + t) + u", {}, [{0: 1, 1: -1}]),
        ("tanh(0.3*u - x)", {}, [{0: 1, 2: Fraction(-3, 10)}]),
        ("tanh(0.3*u - x)", {"controller": {"period": 0.01}}, []),
        ("sin(x - y) + sin(x) + sin(y) + u", {}, [{0: 1, 1: -1}]),
        ("sin(x + y)*sin(x + u) + x*y*u", {}, []),
        ("log(exp(x) + exp(y)) + atan2(x - y, 2 + u^2)", {}, [{0: 1, 1: -1}]),
        ("(x - y)^3 + sign(y) + u", {}, []),
        ("pi*(x - y) + u^3", {}, []),
    ],
)
def test_combinations_are_found_and_leave_the_dynamics_alone(rate, keys, chosen):
    structure = structure_of(problem_of({"x": rate, "y": "x - y"}, **keys))
    assert [dict(terms) for terms in structure.combinations] == chosen
    z = np.random.default_rng(0).normal(size=(20, 3))
    lifted = structure.f.function(0.7, structure.lifting.variables(0.7, z))
    assert lifted == pytest.approx(structure.problem.f(0.7, z))
    whole = structure.whole(structure.jacobian(0.7, z)).mid
    assert whole == pytest.approx(structure.problem.f.jacobian(0.7, z))
