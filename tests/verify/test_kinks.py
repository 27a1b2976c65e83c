"""Bands and residuals along a nominal that meets kinks, and what `sign` adds to the residual."""

import numpy as np
import pytest
from small_problems import problem_of

from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.nominal.timeline import Timeline
from funnel_cli.verify.nonlinearity.switches import Switches

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def along(problem, x, u=(0.0,), pieces=4, spans=4):
    """On [0, 1], from each signal's polynomial with the highest power first."""
    x, u = (np.array(c, dtype=float).reshape(len(c), 1, -1) for c in (x, u))
    nominal = Nominal(np.array([0.0, 1.0]), x, u)
    return Timeline(problem, nominal, np.linspace(0, 1, pieces + 1), spans)


@pytest.mark.parametrize(
    "text",
    [
        "abs(x)*y + max(x, y)",
        "x*abs(x) - norm([x, x*y])",
        "interp(t, [0.25, 0.3, 0.9], [0, 2, 1])*y + interp(y, [0, 0.1], [1, 0])",
        "sign(x)*y + sign(t - 0.6)",
        "1/(1 + log(1 + exp(300*x))/300)",
    ],
)
@pytest.mark.parametrize("order", [1, 2, 5])
def test_bands_hold_the_function_and_its_slopes_across_kinks(text, order):
    problem = problem_of({"x": text, "y": "u"})
    timeline = along(problem, [[1, -2], [0.5, 2], [-0.4, -0.3]])
    share = np.linspace(0, 1, 41)[:, None]
    t = timeline.cells[:, 0] + share * np.diff(timeline.cells).T
    for function in (problem.f, problem.f.jacobian[0]):
        band, values = timeline.band(function, order), function(t, timeline.nominal.point(t, 0))
        lo, hi = (e[:, 0] + share[..., None] * (e[:, 1] - e[:, 0]) for e in (band.lo, band.hi))
        assert np.all((lo - 1e-12 <= values) & (values <= hi + 1e-12))


def test_a_higher_order_never_widens_a_band():
    problem = problem_of({"x": "1/(1 + 900*x^2) + tanh(40*x)"})
    timeline = along(problem, [2, -1], pieces=1, spans=3)
    low, high = (timeline.band(problem.f, order) for order in (1, 6))
    assert np.all((low.lo <= high.lo) & (high.hi <= low.hi))


def test_the_residual_is_small_where_an_exact_nominal_crosses_or_sits_on_a_kink():
    crossing = along(problem_of({"x": "1 + max(x, 0) - (x + abs(x))/2"}), [1, -0.33])
    assert crossing.residual.max() < 2e-4  # a whole cell would give 0.06
    assert along(problem_of({"x": "u - abs(x) + x*norm([x, u])"}), [0]).residual.max() < 1e-100


def test_no_band_reaches_across_the_cut_of_atan2():
    problem = problem_of({"x": "atan2(x, -1)"})
    assert np.isfinite(along(problem, [1, -0.6]).residual).ravel().tolist() == [1, 1, 0, 1]


def test_sign_costs_nothing_clear_of_zero_and_its_jump_where_the_region_straddles_it():
    problem = problem_of({"v": "u - 0.3*sign(v)"})
    switches, moving = Switches(problem.f), along(problem, [1, 0.1], [1.3])
    assert switches.arguments.tolist() == [0]
    residual = switches.residual(moving, np.tile([0.5, 0], (4, 1))).ravel()
    assert residual == pytest.approx([0.6, 0.6, 0, 0], abs=1e-12)
    at_rest = switches.residual(along(problem, [0]), np.tile([0.5, 0], (4, 1)))
    assert at_rest == pytest.approx(0.3)


@pytest.mark.parametrize(
    "text", ["sign(x)*(1 + y + u^2)", "clip(y - sign(x + sign(y)), -0.7, 2)", "sin(y*sign(x - u))"]
)
def test_the_residual_covers_all_that_the_slopes_leave_out(text):
    """The slopes give f(z) − f(z̄) with the signs of the nominal."""
    problem, rng = problem_of({"x": text, "y": "u"}), np.random.default_rng(0)
    switches, timeline = Switches(problem.f), along(problem, [[1, -1], [-0.3, 0.8]], [0.2])
    region = np.tile([0.25, 0.4, 0.3], (4, 1))
    t = rng.random(4000)
    nominal, piece = timeline.nominal.point(t, 0), (4 * t).astype(int)
    z = nominal + region[piece] * rng.choice([-1, -0.5, 0.5, 1], (4000, 3))
    signs = switches.signs(t, nominal)

    def held(point):
        return switches._freed(t, np.column_stack([point, t, signs]))

    left_out = problem.f(t, z) - timeline.nominal.rate(t) - (held(z) - held(nominal))
    bound = switches.residual(timeline, region)
    assert np.all(np.abs(left_out) <= bound[piece]) and bound.max() < 3 * np.abs(left_out).max()
