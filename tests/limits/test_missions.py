"""Gates, windows, obstacles and curved constraints: what is proved is true, tight and honest."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from small_problems import problem_of

from funnel_cli.errors import InputError
from funnel_cli.problem import shapes, with_overrides
from funnel_cli.result.file import load, save
from funnel_cli.synthesis.pipeline import synthesize
from funnel_cli.verify import prove

PLANE = {"x": "u", "y": "v"}
OBSTACLES = [
    {"states": ["x", "y"], "center": [1, 1], "half_sizes": [0.5, 0.6], "clearance": 0.1},
    {"states": ["x", "y"], "vertices": [[3, -0.35], [2.5, -2], [3.6, -1.5]]},
    {"states": ["x", "y"], "center": ["9 - t", 0.75], "radii": [1, 0.3], "clearance": 0.2},
    {"states": ["x", "y"], "vertices": [["8.5 - t/4", -0.3], ["9 - t/4", -0.3]], "clearance": 0.1},
]


def along_x(duration, **keys):
    """A point that moves along the x axis at unit speed."""
    t = np.linspace(0, duration, 5)
    samples = t, np.c_[t, 0 * t], np.c_[1 + 0 * t, 0 * t]
    return problem_of(PLANE, "uv", samples=samples, trajectory={"repair": False}, **keys)


def edge(funnel, times):
    """Points (times, directions, 2) on the edge of a funnel in two states."""
    angle = np.linspace(0, 2 * np.pi, 721)
    circle = np.c_[np.cos(angle), np.sin(angle)]
    return (
        funnel.nominal.state(times)[:, None] + circle @ np.linalg.cholesky(funnel.shape(times)).mT
    )


def half_width(funnel, time, state=0):
    return np.sqrt(funnel.shape(time)[state, state])


def failed(funnel, overrides=None):
    problem = with_overrides(funnel.problem, overrides or {})
    return {failure.check for failure in prove(replace(funnel, problem=problem)).failures}


@pytest.fixture(scope="module")
def mission():
    problem = along_x(
        12,
        constraints=[
            "abs([u - 1, v]) <= 0.02",
            {"during": [9.3, 9.9], "require": "x >= t - 0.1"},
            {"during": [10.3, 10.7], "require": "(x - t)^2 + (y - 0.02)^2 <= 0.1^2"},
        ],
        obstacles=OBSTACLES,
        funnel={"intervals": 12, "gates": [{"at": 11.3, "max": {"y": 0.04}}]},
    )
    return synthesize(problem)


def test_a_mission_keeps_every_limit_at_all_times(mission, tmp_path):
    save(mission, tmp_path / "a.h5")
    assert prove(load(tmp_path / "a.h5")).ok
    t = np.linspace(0, 12, 241)
    for obstacle in mission.problem.obstacles:
        assert shapes.room(obstacle, t[:, None], edge(mission, t)[:, ::8]).min() > 0
    assert half_width(mission, 11.3, 1) == pytest.approx(0.04, rel=1e-3)
    assert 0.099 < max(half_width(mission, time) for time in np.linspace(9.3, 9.9, 13)) < 0.1
    assert half_width(mission, 9.2) > 0.1
    t = np.linspace(10.3, 10.7, 9)
    assert np.linalg.norm(edge(mission, t) - np.c_[t, 0.02 + 0 * t][:, None], axis=-1).max() < 0.1


@pytest.mark.parametrize(
    ("overrides", "check"),
    [
        ({"funnel.gates.0.at": 11.25}, "gate"),
        ({"funnel.gates.0.at": 12.1}, "gate"),
        ({"funnel.gates.0.max.y": 0.0399}, "gate"),
        ({"constraints.1.during": [9.29, 9.9]}, "constraint"),
        ({"constraints.1.during": [5, 5]}, "constraint"),
        ({"constraints.2.during": [9, 10.7]}, "constraint"),
        ({"constraints.2.during": None}, "constraint"),
        ({"obstacles.0.half_sizes": [0.5, 0.7]}, "obstacle"),
        ({"obstacles.0.clearance": 0.2}, "obstacle"),
        ({"obstacles.1.vertices.3": [3.2, -0.1]}, "obstacle"),
        ({"obstacles.2.center": ["9 - t", "0.75 - t/20"]}, "obstacle"),
        ({"obstacles.2.clearance": 0.35}, "obstacle"),
        ({"obstacles.3.clearance": 0.2}, "obstacle"),
    ],
    ids=str,
)
def test_a_harder_mission_is_refused(mission, overrides, check):
    assert failed(mission, overrides) == {check}


@pytest.mark.parametrize(
    ("name", "factor", "check"),
    [
        ("bowl", 0.99, "constraint"),
        ("bowl", 0, "constraint"),
        ("bowl_share", 0, "constraint"),
        ("bowl_share", 2, "constraint"),
        ("bowl_share", -1, "constraint"),
        ("tangent", 0, "constraint"),
        ("tangent", np.nan, "certificate"),
        ("plane", 0, "obstacle"),
        ("plane", -1, "obstacle"),
    ],
)
def test_an_altered_certificate_is_refused(mission, name, factor, check):
    forged = {**mission.certificate, name: mission.certificate[name] * factor}
    assert failed(replace(mission, certificate=forged)) == {check}


def test_the_largest_ellipse_off_centre_in_a_disc():
    """About (c, 0), it has b² = (1 + a² − c² + √((1 + a² − c²)² − 4a²))/2 for each a ≤ 1 − c."""
    rest = np.linspace(0, 1, 5), np.tile([0.8, 0], (5, 1)), np.zeros((5, 2))
    keys = {"constraints": ["norm([x, y]) <= 1"], "funnel": {"intervals": 1, "max_rate": 1e-3}}
    funnel = synthesize(problem_of(PLANE, "uv", samples=rest, **keys))
    a = np.linspace(0.1, 0.2, 1000, endpoint=False)
    spare = 1 + a**2 - 0.8**2
    exact = np.log(a**2 * (spare + np.sqrt(spare**2 - 4 * a**2)) / 2).max()
    assert exact - 2e-3 < -funnel.cost <= exact + 1e-6
    assert failed(funnel, {"constraints.0": "norm([x, y]) <= 0.9999"}) == {"constraint"}


def test_the_largest_ellipsoid_on_the_axis_of_a_cone():
    """At height 1 its half-widths have a² + h² = 1, and a⁴h² is greatest at 4/27."""
    rest = np.linspace(0, 1, 5), np.tile([0, 0, 1], (5, 1)), np.zeros((5, 3))
    keys = {"constraints": ["norm([x, y]) <= z"], "funnel": {"intervals": 1, "max_rate": 1e-3}}
    funnel = synthesize(problem_of({**PLANE, "z": "w"}, "uvw", samples=rest, **keys))
    assert np.log(4 / 27) - 0.02 < -funnel.cost < np.log(4 / 27) + 6e-3  # Q may shrink a little
    assert failed(funnel, {"constraints.0": "norm([x, y]) <= 0.99*z"}) == {"constraint"}
    for index, factor in [(np.s_[..., -1, :-1], 1.01), (np.s_[..., -1, -1], 0.5)]:
        bowl = funnel.certificate["bowl"].copy()
        bowl[index] *= factor
        assert failed(replace(funnel, certificate={**funnel.certificate, "bowl": bowl}))


def test_a_keep_out_constraint_leaves_as_much_room_as_the_same_obstacle():
    shape = {"intervals": 1, "max_rate": 1e-3, "max": {"x": 3, "y": 2}}
    forms = [
        {"constraints": ["norm([x - 2, y - 1]) >= 0.7"]},
        {"obstacles": [{"states": ["x", "y"], "center": [2, 1], "radii": 0.7}]},
    ]
    costs = [synthesize(problem_of(PLANE, "uv", funnel=shape, **keys)).cost for keys in forms]
    assert costs[0] == pytest.approx(costs[1], abs=0.01)


@pytest.mark.parametrize(
    ("obstacle", "width"),
    [
        ({"center": [0, 1], "half_sizes": [3, 0.7]}, 0.3),
        ({"center": [0, 1], "radii": [3, 0.5], "clearance": 0.1}, 0.4),
        ({"vertices": [[-3, 0.5], [3, 0.5], [0, 2]], "clearance": 0.25}, 0.25),
    ],
)
def test_the_funnel_fills_the_gap_beside_an_obstacle(obstacle, width):
    keys = {"funnel": {"intervals": 2, "max": {"x": 0.2}}, "constraints": ["abs([u, v]) <= 1"]}
    funnel = synthesize(
        problem_of(PLANE, "uv", obstacles=[{"states": ["x", "y"], **obstacle}], **keys)
    )
    assert 0.99 * width < half_width(funnel, 0.0, 1) < width


def on_a_circle(rate, centre, size="radii"):
    t = np.linspace(0, 1, 5)
    return problem_of(
        {"x": "u"},
        samples=(t, rate * t[:, None], rate + 0 * t[:, None]),
        angles=["x"],
        constraints=[f"abs(u - {rate}) <= 4"],
        obstacles=[{"states": ["x"], "center": [centre], size: 0.5}],
        funnel={"intervals": 2},
    )


def test_an_obstacle_on_an_angle_recurs_every_turn():
    with pytest.raises(InputError, match="obstacle 1"):
        synthesize(on_a_circle(6, -2))
    funnel = synthesize(on_a_circle(0, "4*pi - 2", "half_sizes"))
    assert half_width(funnel, 0.0) == pytest.approx(1.5, rel=1e-3)
    assert not failed(funnel, {"obstacles.0.center": "-8*pi - 2"})
    assert failed(funnel, {"obstacles.0.center": "-8*pi - 1.9"}) == {"obstacle"}
    assert failed(funnel, {"obstacles.0.half_sizes": 30}) == {"obstacle"}


def test_the_sampled_method_keeps_clear_of_every_turn_too():
    funnel = synthesize(
        with_overrides(on_a_circle(0, "4*pi - 2", "half_sizes"), {"method": "lipschitz"})
    )
    assert half_width(funnel, 0.0) == pytest.approx(1.5, rel=1e-3)


def test_the_copy_behind_counts_as_well_as_the_nearest():
    funnel = synthesize(on_a_circle(0, 3.1))
    assert half_width(funnel, 0.0) == pytest.approx(2.6, rel=1e-3)
    planes = funnel.certificate["turn_plane"].copy()
    planes[:, [0, 2]] = 0  # all but the nearest
    assert failed(replace(funnel, certificate={**funnel.certificate, "turn_plane": planes}))


def test_a_window_on_a_held_input_stops_at_its_steps():
    t, u = np.array([0, 0.1, 0.3, 0.4]), np.array([[2], [0.0], [2], [2]])
    problem = problem_of(
        {"x": "u"},
        samples=(t, np.array([[0], [0.2], [0.2], [0.4]]), u),
        trajectory={"repair": False, "hold": "constant"},
        constraints=["abs(u) <= 3", {"during": [0.1, 0.3], "require": "abs(u) <= 0.5"}],
        funnel={"exit": {"x": 1}, "intervals": 4},
    )
    funnel = synthesize(problem)
    assert abs(funnel.gain(0.2).item()) * half_width(funnel, 0.2) <= 0.5
    assert failed(funnel, {"constraints.1.during": [0.1, 0.3001]}) == {"constraint"}


def test_a_constraint_need_not_be_defined_outside_its_window():
    window = {"during": [3, 4], "require": "y <= log(x - 1.5)"}
    keys = {"constraints": ["abs([u - 1, v]) <= 0.1", window]}
    funnel = synthesize(along_x(4, funnel={"intervals": 4, "max": {"x": 0.1}}, **keys))
    points = edge(funnel, np.linspace(3, 4, 11))
    assert 0 < (np.log(points[..., 0] - 1.5) - points[..., 1]).min() < 0.03


def test_a_tabulated_limit_holds_across_its_corners():
    limit = "y <= interp(x, [0, 1, 2], [0.5, 0.4, 0.5])"
    funnel = synthesize(along_x(2, constraints=[limit], funnel={"intervals": 4, "max": {"x": 0.1}}))
    points = edge(funnel, np.linspace(0, 2, 41))
    assert 0 < (np.interp(points[..., 0], [0, 1, 2], [0.5, 0.4, 0.5]) - points[..., 1]).min() < 0.05


def test_a_pinch_between_nodes_is_found():
    limit = "(x - 1.07)^2 + y^2 <= 0.1^2 + (15*(t - 1.07))^2"
    keys = {
        "constraints": [limit, "abs([u - 1, v]) <= 0.01"],
        "funnel": {"max_rate": 0.1, "max": {"x": 0.2}},
    }
    funnel = synthesize(along_x(2, **keys))
    assert 0.097 < half_width(funnel, 1.07, 1) < 0.1


@pytest.mark.parametrize(
    "keys",
    [
        {"funnel": {"gates": [{"at": 2.01, "max": {"x": 1, "y": 1}}]}},
        {"constraints": [{"during": [3, 4], "require": "abs([x, y]) <= 9"}]},
    ],
)
def test_a_time_outside_the_horizon_is_refused_with_its_line(keys):
    with pytest.raises(InputError, match=r"problem:\d+: .* outside the horizon"):
        synthesize(along_x(2, **keys))


def test_the_short_form_of_the_certificate_proves_as_much_and_no_more():
    """The file was written by release 0.1. It is never to be made again."""
    funnel = load(Path(__file__).with_name("v1_curved.h5"))
    assert "bulge" in funnel.certificate and not failed(funnel)
    assert failed(funnel, {"constraints.0": "norm([x, y]) <= 0.7"}) == {"constraint"}
    assert failed(funnel, {"obstacles.0.center": [0, "0.7 - 2*pi"]}) == {"obstacle"}


@pytest.mark.parametrize("during", [[1, 1], [1, 2]])
def test_a_window_just_past_a_rounded_horizon_applies_at_its_end(during):
    limits = ["abs(u) <= 1", {"during": during, "require": "abs(x) <= 0.01"}]
    keys = {"constraints": limits, "funnel": {"max": {"x": 0.5}, "intervals": 4}}
    funnel = synthesize(problem_of({"x": "u"}, duration=0.9999999, **keys))
    assert 0.009 < np.sqrt(funnel.Q[-1, 0, 0]) <= 0.01
