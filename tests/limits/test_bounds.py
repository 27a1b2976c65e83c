"""The enclosures behind the limits against Arb, and the float geometry against optimisation."""

import numpy as np
import pytest
from flint import arb, ctx
from scipy.optimize import nnls
from small_problems import problem_of

from funnel_cli.problem import shapes
from funnel_cli.sampling.extremes import obstacle_clearance
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.limits.bowls import ceiling
from funnel_cli.verify.limits.margins import ConstraintBands
from funnel_cli.verify.limits.obstacles import Copies, support
from funnel_cli.verify.nominal.timeline import Timeline
from funnel_cli.verify.nonlinearity.slopes import Nonlinearity

ctx.prec = 300
CURVED = {
    "exp(x)*cos(t) + u^2 <= 9": lambda t, x, y, u: x.exp() * t.cos() + u * u - 9,
    "x*y - sin(y*u) <= 5": lambda t, x, y, u: x * y - (y * u).sin() - 5,
    "(x - y)^4 + t*u <= 70": lambda t, x, y, u: (x - y) ** 4 + t * u - 70,
    "y*abs(x) - x^2 <= 3": lambda t, x, y, u: y * abs(x) - x * x - 3,
    "x*sin(3*t) + y <= 4": lambda t, x, y, u: x * (3 * t).sin() + y - 4,
}


def timeline_of(rng, **keys):
    """Along one random cubic."""
    problem = problem_of({"x": "y", "y": "u"}, **keys)
    x, u = rng.normal(0, 0.5, (4, 1, 2)), rng.normal(0, 0.5, (2, 1, 1))
    return Timeline(problem, Nominal(np.array([0.0, 1]), x, u), np.linspace(0, 1, 5), 4)


def point_in(timeline, rng):
    """A cell, a share of it, that time, and the nominal then, in Arb."""
    cell, share = rng.integers(len(timeline.cells)), arb(rng.choice([0, 1, rng.random()]))
    t = on_line(timeline.cells[cell], share)
    signals = [*timeline.nominal.x[:, 0].T, *timeline.nominal.u[:, 0].T]
    return cell, share, t, [sum(arb(c) * t**k for k, c in enumerate(s[::-1])) for s in signals]


def on_line(ends, share):
    return (1 - share) * arb(ends[0]) + share * arb(ends[1])


@pytest.mark.parametrize("seed", range(3))
def test_a_bowl_lies_above_its_constraint(seed):
    rng = np.random.default_rng(seed)
    timeline, region = timeline_of(rng, constraints=list(CURVED)), rng.uniform(0.05, 0.8, (4, 3))
    bands = ConstraintBands(timeline, Nonlinearity(timeline.problem.g))
    for curved, g in zip(bands.curved, CURVED.values(), strict=True):
        columns = curved.g.columns
        tangent = np.nan_to_num(curved.gradient.mid[::4]) + rng.normal(
            0, 0.01, (4, 2, len(columns))
        )
        margin, H, _ = curved.expansion(tangent, region, 8)
        normals, B = curved.normals(tangent).mid, ceiling(H, H.mid, region[:, columns]).mid
        gaps = []
        for _ in range(150):
            cell, share, t, z = point_in(timeline, rng)
            piece = timeline.piece[cell]
            delta = region[piece] * rng.uniform(-2, 2, 3).clip(-1, 1)
            lean = on_line(normals[piece] @ delta, 4 * t - int(piece))
            bound = lean + delta[columns] @ B[piece] @ delta[columns] - on_line(margin[cell], share)
            gaps.append(bound - g(t, *(a + float(b) for a, b in zip(z, delta, strict=True))))
        assert all(gap > -1e-13 for gap in gaps)
        assert min(map(float, gaps)) < 0.2 or "^4" in curved.label


@pytest.mark.parametrize("seed", range(3))
def test_a_plane_s_margin_is_at_most_the_true_one(seed):
    rng = np.random.default_rng(seed)
    where = {"states": ["x", "y"], "clearance": 0.1}
    tenth = arb(1) / 10
    cases = [
        (
            {**where, "center": ["20 + sin(3*t)", 0.1], "radii": [0.3, 0.7]},
            lambda t, a, b: (
                a * (20 + (3 * t).sin()) + b * tenth + tenth * (9 * a * a + 49 * b * b).sqrt()
            ),
        ),
        (
            {**where, "center": [0.1, 0.3], "half_sizes": [0.3, 0.7]},
            lambda t, a, b: tenth * (a + 3 * b + 3 * abs(a) + 7 * abs(b)),
        ),
        (
            {**where, "vertices": [["t", 0.1], ["t + 0.3", 0.7], ["t - 0.1", 0.3]]},
            lambda t, a, b: a * t + tenth * b.max(3 * a + 7 * b).max(3 * b - a),
        ),
    ]
    timeline = timeline_of(rng, angles=["x"], obstacles=[keys for keys, _ in cases])
    for obstacle, (_, height) in zip(timeline.problem.obstacles, cases, strict=True):
        copies, planes = Copies(timeline, obstacle), rng.normal(size=(4, 3, 2))
        margin = copies.half_spaces(planes).margin
        assert copies.complete.all()
        for _ in range(100):
            (cell, share, t, (x, y, _)), copy = point_in(timeline, rng), rng.integers(3)
            a, b = map(arb, planes[timeline.piece[cell], copy])
            x -= 2 * arb.pi() * copies.turns[timeline.piece[cell], copy, 0]
            true = a * x + b * y - height(t, a, b) - tenth * (a * a + b * b).sqrt()
            assert 0 < true - on_line(margin[cell, :, copy], share) < 0.03
            assert (
                copies.within_reach[cell, copy]
                or abs(float(x) - obstacle.center_at(float(t))[0]) > np.pi
            )


def obstacle_of(size, **keys):
    states = list("abc"[:size])
    return problem_of(dict.fromkeys(states, "u"), obstacles=[{"states": states, **keys}]).obstacles[
        0
    ]


@pytest.mark.parametrize(("size", "count"), [(1, 2), (2, 1), (2, 2), (2, 7), (3, 3), (3, 9)])
def test_the_distance_from_a_hull_is_that_of_its_nearest_mixture(size, count):
    rng = np.random.default_rng(count)
    vertices = rng.normal(size=(count, size))
    obstacle = obstacle_of(size, vertices=vertices.tolist(), clearance=0.1)
    points = np.r_[rng.normal(0, 2, (40, size)), vertices.mean(axis=0, keepdims=True)]
    room, normal = shapes.room_and_gradient(obstacle, 0.0, points)
    stiff = np.r_[vertices.T, np.full((1, count), 1e5)]
    distance = np.array([nnls(stiff, np.r_[point, 1e5])[1] for point in points])
    assert np.maximum(room + 0.1, 0) == pytest.approx(distance, abs=1e-6)
    assert room[-1] < (-0.1 if count > size else -0.0999)
    # Each normal's supporting plane is exactly that far away.
    assert ((points - obstacle.center) * normal).sum(-1) - support(
        obstacle, normal
    ) == pytest.approx(room)


@pytest.mark.parametrize("size", [{"half_sizes": [1, 0.2]}, {"radii": [1, 0.2]}])
def test_an_outline_has_no_room_and_an_ellipse_as_little_as_its_worst_point(size):
    obstacle = obstacle_of(2, center=["2*t", 1], clearance=0.3, **size)
    assert shapes.room(obstacle, 1.5, shapes.outline(obstacle, 1.5, (0, 1))) == pytest.approx(
        0, abs=1e-9
    )
    axes, angle = np.array([[[1.0, 0.3], [0.4, 0.2]]]), np.linspace(0, 2 * np.pi, 2001)
    worst = shapes.room(obstacle, 1.0, np.c_[np.cos(angle), np.sin(angle)] @ axes[0].T).min()
    assert obstacle_clearance(obstacle, np.zeros((1, 2)), axes, 1.0)[0] == pytest.approx(
        worst, abs=1e-4
    )
