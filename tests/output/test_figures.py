from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from handmade_funnels import CART, cart, run, scalar, strict_json
from numpy.testing import assert_allclose
from vehicle_funnels import basin, spinner, wheel

from funnel_cli.present.figures import draw, plot
from funnel_cli.present.projection import default_states
from funnel_cli.present.signal_bounds import signal_limits
from funnel_cli.problem import parse_problem
from funnel_cli.result.file import save


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("figures") / "cart.h5"
    save(cart(), path)
    return path


def lines(axes, label):
    return [line.get_xydata() for line in axes.lines if line.get_label() == label]


def test_the_projection_is_the_ellipsoids_shadow():
    funnel = cart()
    (axes,) = draw(funnel, "projection", states=["v", "p"]).axes
    (outline,) = lines(axes, "exit")
    error, Q = outline - [0, 2.25], funnel.Q[-1][np.ix_([1, 0], [1, 0])]
    assert_allclose(np.sum(error @ np.linalg.inv(Q) * error, axis=1), 1)
    (obstacle,) = axes.patches
    assert (obstacle.center, obstacle.width, obstacle.height) == ((-0.5, 2.5), 0.8, 1)


def test_boxes_hulls_moving_obstacles_and_gates_are_drawn_where_they_are():
    text = (
        CART.split("obstacles")[0]
        + """obstacles:
      - {states: [p, v], center: [1, 0], half_sizes: [0.3, 0.2], clearance: 0.1}
      - {states: [v, p], vertices: [[2, 1], [3, 1], [2, 4]]}
      - {states: [p, v], center: [t, 2], radii: 0.1}
funnel: {gates: [{at: 1, max: {p: 0.6, v: 0.5}}]}"""
    )
    (axes,) = draw(replace(cart(), problem=parse_problem(text)), "projection").axes
    box, clearance, hull, *moving = axes.patches
    for patch, corners in [
        (box, [[0.7, -0.2], [1.3, 0.2]]),
        (clearance, [[0.6, -0.3], [1.4, 0.3]]),
        (hull, [[1, 2], [4, 3]]),
    ]:
        assert_allclose(patch.get_path().get_extents(), corners, atol=1e-4)
    assert_allclose([patch.center for patch in moving], [[t, 2] for t in np.linspace(0, 3, 5)])
    assert_allclose(np.linalg.norm((lines(axes, "gate")[0] - [0.5, 1]) / [0.6, 0.5], axis=1), 1)


def test_an_obstacle_on_an_angle_recurs_and_a_limit_keeps_to_its_window():
    post = {"states": ["theta"], "center": [0.1], "radii": 0.2}
    window = {"during": [1.2, 1.4], "require": "u <= 8"}
    funnel = wheel(obstacles=[post], constraints=[window])
    bands = [c for c in draw(funnel, "states").axes[0].collections if c.get_label() == "obstacle"]
    assert_allclose([c.get_paths()[0].vertices[:, 1].max() for c in bands], [0.3, 0.3 + 2 * np.pi])
    (limit,) = lines(draw(funnel, "inputs").axes[0], "limit")
    assert_allclose(limit[np.isfinite(limit[:, 1])][[0, -1]], [[1.2, 8], [1.4, 8]], rtol=1e-6)


def test_an_attitude_is_drawn_as_its_error():
    funnel = spinner(funnel={"repeat": True})
    (axes,) = draw(funnel, "states", states=["att_x"], runs=1).axes
    t, error = lines(axes, "runs")[0].T
    assert (t[0], t[-1]) == (0, 1) and error[0] == pytest.approx(1)


def test_an_equilibrium_with_no_inputs_has_an_overview():
    figure = draw(basin(), runs=2)
    assert sorted(axes.get_ylabel() for axes in figure.axes) == ["V", "a", "b", "b"]
    assert figure.axes[-1].get_xlim() == pytest.approx((0, 500))


def test_the_input_band_and_its_limit():
    (axes,) = draw(scalar(), "inputs").axes
    t, high = axes.lines[1].get_data()
    assert_allclose(high, 1 + 2 * np.sqrt(1 - 0.375 * t))
    assert_allclose(sorted(limit[0, 1] for limit in lines(axes, "limit")), [-4, 4], rtol=1e-6)


@pytest.mark.parametrize(
    ("constraint", "expected"), [("v <= 3 + t", [[3, 5]]), ("v**2 <= 4", [[-2, -2], [2, 2]])]
)
def test_moving_and_curved_limits_are_found(constraint, expected):
    funnel = replace(cart(), problem=parse_problem(CART.replace("v <= 3 + t", constraint)))
    assert_allclose(list(signal_limits(funnel, 1, np.array([0.0, 2.0]), 1.0)), expected, rtol=1e-6)


def test_a_position_is_the_default_projection():
    problem = replace(cart().problem, states=("m", "ry", "rx", "rz"), obstacles=())
    assert default_states(problem) == [2, 1, 3]


def test_sweeps_are_compared_under_their_labels():
    figure = draw(cart(), "sweep", compare={"_other": replace(cart(), cost=0)}, label="mine")
    assert_allclose(lines(figure.axes[0], "mine")[0], [[0.02, -1], [0.2, -1.5], [2, np.nan]])
    legend = {text.get_text().strip() for text in figure.legends[0].texts}
    assert {"mine", "_other", "no funnel"} <= legend


def test_a_single_state_has_an_overview():
    figure = draw(scalar(), runs=2)
    assert sorted(axes.get_ylabel() for axes in figure.axes) == ["V", "u", "x"]


def test_names_are_never_markup_whatever_the_users_settings(tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        plot(cart("$\\undefined{$ <b> -- \x1b"), tmp_path / "a.svg", "inputs")
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(
    ("name", "options", "kind", "start"),
    [
        ("a.png", [], "overview", b"\x89PNG"),
        ("a.PDF", ["--states", "p, v,theta", "--runs", "2"], "projection", b"%PDF"),
        ("a.svg", ["--kind", "states", "--states", "theta"], "states", b"<?xml"),
        ("a.svg", ["--kind", "runs", "--runs", "3"], "runs", b"<?xml"),
    ],
)
def test_the_command_writes_each_format(result, tmp_path, name, options, kind, start):
    done = run("plot", result, "-o", tmp_path / name, *options, "--json")
    assert strict_json(done.stdout)["kind"] == kind
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.bmp", [], ".png, .svg or .pdf"),
        ("a.png", ["--states", "p,q"], "Choose from p, v, theta"),
        ("a.png", ["--states", "p,p"], "twice"),
        ("a.png", ["--kind", "dlmi"], "no certificate"),
        ("a.png", ["--kind", "sweep", "--runs", "3"], "--runs does not apply"),
    ],
)
def test_bad_requests_are_refused(result, tmp_path, name, options, cause):
    done = run("plot", result, "-o", tmp_path / name, *options)
    assert done.exit_code == 2 and cause in done.stderr
    assert not list(tmp_path.iterdir())
