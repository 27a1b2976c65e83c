"""Exports of attitudes, laps, plants with no inputs, hardware and chains."""

import ctypes
import runpy
from dataclasses import replace

import numpy as np
import pytest
from compiled_exports import STRICT, c_controller, compile_c, python_controller
from handmade_funnels import run, scalar, strict_json
from numpy.testing import assert_allclose
from scipy.io import loadmat
from vehicle_funnels import basin, spinner, wheel

from funnel_cli import CheckFailed, InputError, export_controller, parse_problem, save
from funnel_cli.model.attitude import product, turned
from funnel_cli.result.funnel import Funnel
from funnel_cli.trajectory.nominal import Nominal

BUILDS = [c_controller, python_controller]


@pytest.mark.parametrize("build", BUILDS)
def test_an_attitude_is_the_same_negated_and_in_a_turned_world(build, tmp_path):
    random, funnel = np.random.default_rng(0), spinner()
    root = random.normal(size=(4, 4)) + 3 * np.eye(4)
    funnel = replace(funnel, Q=funnel.Q + root @ root.T, Y=random.normal(size=funnel.Y.shape))
    world, x = turned(np.eye(4)[0], random.normal(size=3)), funnel.nominal.x.copy()
    x[..., :4] = product(world, x[..., :4])
    (tmp_path / "turned").mkdir()
    controller = build(funnel, tmp_path)
    other = build(replace(funnel, nominal=replace(funnel.nominal, x=x)), tmp_path / "turned")
    for t in random.uniform(0, 1, 20):
        q, p = turned(funnel.nominal.state(t)[:4], random.normal(size=3)), random.uniform(-9, 9)
        expected = [*funnel.control(t, [*q, p]), funnel.value(t, [*q, p])]
        for law, given in [(controller, q), (controller, -q), (other, product(world, q))]:
            assert_allclose(np.append(*law(t, [*given, p])), expected, rtol=1e-9)
    assert controller(0.0, [0, 0, 0, 0, 0])[1] == np.inf
    assert 1e20 < controller(0.0, [0, 1, 0, 0, 0])[1] < np.inf


@pytest.mark.parametrize("build", BUILDS)
def test_a_lap_goes_on_for_ever(build, tmp_path):
    controller = build(wheel(), tmp_path)
    for laps in (0, 1, 7, 10**6):
        u, V = controller(1.5 + laps, [np.pi + 2 * np.pi * laps + 0.2])
        assert_allclose([*u, V], [2 * np.pi - 0.6, 0.25], rtol=1e-7)
    assert controller(-3.0, [0.25])[1] == controller(2.0, [0.25])[1] == 0.25
    assert controller(np.inf, [0.0])[1] == np.inf


@pytest.mark.parametrize("build", BUILDS)
def test_with_no_inputs_there_is_only_a_value(build, tmp_path):
    u, V = build(basin(0.5), tmp_path)(1e9, [0.3, 0.4])
    assert len(u) == 0 and pytest.approx(1) == V


@pytest.mark.parametrize(
    "make, title", [(basin, "funnel[repeat]"), (spinner, "K[a][att_x]"), (wheel, "period[theta]")]
)
def test_the_tables_hold_them_too(make, title, tmp_path):
    funnel = make()
    export_controller(funnel, tmp_path / "c.csv")
    assert title in (tmp_path / "c.csv").read_text().splitlines()[0].split(",")
    export_controller(funnel, tmp_path / "c.mat")
    stored = loadmat(tmp_path / "c.mat")
    assert [name.item() for name in stored["axes"].ravel()] == list(funnel.problem.axes)
    assert ("repeat" in stored) == funnel.problem.repeat and (stored["Q"] == funnel.Q).all()


def test_every_format_states_the_hardware(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hardware = {"period": 0.002, "delay": 0.003, "noise": {"theta": 0.004}}
    funnel = wheel("k*u", controller=hardware, parameters={"k": 1}, uncertain={"k": [0.9, 1.2]})
    save(replace(funnel, certificate={"cold_level": np.array(0.75)}), "w.h5")
    for suffix in ("py", "mat", "csv", "h"):
        said = run("export", "w.h5", "-o", f"c.{suffix}", "--name", "w").stdout
    assert "every 0.002 s" in said and "V <= 0.75" in said and "k from 0.9 to 1.2" in said
    expected = [0.002, 0.003, 0.004, 0.75]
    module = runpy.run_path("c.py")
    assert [module["PERIOD"], module["DELAY"], *module["NOISE"], module["V_START"]] == expected
    assert module["contains"]([0.5, 99.0], [0.0]).tolist() == [False, True]
    keys = ["controller_period", "controller_delay", "controller_noise", "start_level"]
    assert [loadmat("c.mat")[key].item() for key in keys] == expected
    titles, first = (line.split(",") for line in (tmp_path / "c.csv").read_text().split()[:2])
    keys = ["controller[period]", "controller[delay]", "noise[theta]", "controller[start_level]"]
    assert [float(first[titles.index(key)]) for key in keys] == expected

    size = "+".join(f"sizeof w_{n}" for n in ("nodes", "Q", "Y", "breaks", "xbar", "ubar"))
    source = f"""#include "c.h"
    const double noise[] = w_NOISE, facts[] = {{w_PERIOD, w_DELAY, w_V_START, {size}}};
    """
    assert compile_c(tmp_path, {"a.c": source}, *STRICT, "-shared", "-fPIC").returncode == 0
    facts = list((ctypes.c_double * 4).in_dll(ctypes.CDLL(str(tmp_path / "built")), "facts"))
    reported = strict_json(run("export", "w.h5", "-o", "c.h", "--json").stdout)
    assert facts == [0.002, 0.003, 0.75, reported["table_bytes"]]
    assert reported["controller"] == hardware


def leg(start, end, times, gain, *settings):
    """Marked proved but drawn by hand, from a disc of radius 1 to one of radius 0.5."""
    text = "states: [x, a]\ninputs: [v, r]\nangles: [a]\ndynamics: {x: v*cos(a), a: r}\n"
    t, slope = np.array(times, float), (np.array(end) - start) / np.ptp(times)
    nominal = Nominal(t, np.array([[slope], [start]], float), np.array([[slope]]))
    Q = np.array([np.eye(2), np.eye(2) / 4])
    return Funnel(parse_problem(text, overrides=settings), nominal, t, Q, gain * Q, "proved")


def test_a_chain_switches_by_itself_with_its_shifts_and_turns(tmp_path):
    turn = leg([0, 0], [3, 2 * np.pi], [1, 3], -1)
    rest = leg([50, 0.1], [50, 0.1], [7, 8], -2, "funnel.repeat=true")
    controller = c_controller([turn, turn, rest], tmp_path, shift=["x"], recheck=False)
    for t, centre, gain, size, feedforward in [
        (2.0, [1.5, np.pi], -1, 0.625, [1.5, np.pi]),
        (3.0, [3, 2 * np.pi], -1, 1, [1.5, np.pi]),
        (4.0, [4.5, 3 * np.pi], -1, 0.625, [1.5, np.pi]),
        (5.0, [6, 4 * np.pi + 0.1], -2, 1, [0, 0]),
        (905.5, [6, 4 * np.pi + 0.1], -2, 0.625, [0, 0]),
    ]:
        error = np.array([0.3, -0.4])
        u, V = controller(t, centre + error)
        assert_allclose([*u, V], [*(feedforward + gain * error), 0.25 / size])
    assert controller(np.nan, [0, 0])[1] == np.inf


def test_a_chain_that_is_not_guaranteed_is_refused(tmp_path):
    step, path = leg([0, 0], [3, 0], [0, 1], -1), tmp_path / "c.h"
    walled = leg([3, 0], [4, 0], [0, 1], -1, "constraints=[x <= 6]")
    export_controller([step, walled], tmp_path / "fine.h", shift=["x"], recheck=False)
    for funnels, options, cause in [
        ([step, step], {"recheck": False}, "join 1.*not inside the entry"),
        ([step, walled], {}, "marked proved, but refused"),
        ([step, step, walled], {"recheck": False, "shift": ["x"]}, "join 2.*does not move"),
    ]:
        with pytest.raises(CheckFailed, match=cause):
            export_controller(funnels, path, **options)
    with pytest.raises(InputError, match="different models"):
        export_controller([step, scalar()], path)
    with pytest.raises(InputError, match="as C"):
        export_controller([step, walled], path, "csv")
    assert not path.exists()
