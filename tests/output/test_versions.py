"""Results that repeat, lack inputs, have an attitude or state their hardware."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from handmade_funnels import CART, cart
from numpy.testing import assert_allclose, assert_array_equal
from vehicle_funnels import basin, spinner, wheel

from funnel_cli import InputError, load, parse_problem, save, validate
from funnel_cli.result.version import lowest_version


def test_a_lap_accepts_any_later_time():
    funnel, t = wheel(), np.array([1.0, 1.3, 1.5, 1.9])
    x = (2 * np.pi * (t - 1) + 0.39)[:, None]
    for laps in (1, 1000):
        assert_allclose(funnel.control(t + laps, x + 2 * np.pi * laps), funnel.control(t, x))
        assert_allclose(funnel.value(t + laps, x), funnel.value(t, x))
        assert funnel.contains(t + laps, x).all()
    assert not funnel.contains([0.0, np.nan, np.inf], [0.0]).any()


def test_an_attitude_has_three_axes_and_either_sign():
    funnel, x = spinner(), np.array([np.cos(0.25), np.sin(0.25), 0, 0, 2 * np.pi + 0.05])
    assert_allclose(funnel.error(0, x), [2 * np.tan(0.25), 0, 0, 0.05], atol=1e-12)
    assert_array_equal(funnel.control(0.2, x), funnel.control(0.2, x * [-1, -1, -1, -1, 1]))


@pytest.mark.parametrize("make", [basin, spinner, wheel])
def test_each_kind_comes_back_from_version_two(tmp_path, make):
    saved, path = make(), tmp_path / "a.h5"
    save(saved, path)
    x = saved.nominal.state(saved.t[0]) + 0.1
    assert_array_equal(load(path).control(1.2, x), saved.control(1.2, x))
    assert load(path).value(1.2, x) == saved.value(1.2, x)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 2
        assert tuple(file.attrs["axes"]) == saved.problem.axes


def test_a_stored_problem_opens_though_a_new_one_would_be_refused(tmp_path):
    text = CART.replace("p + v <= 9", "0 <= p >= -9")
    with pytest.raises(InputError):
        parse_problem(text)
    save(replace(cart(), problem=parse_problem(text, stored=True)), tmp_path / "a.h5")
    assert len(load(tmp_path / "a.h5").problem.constraints) == 5


def test_the_file_states_its_hardware(tmp_path):
    text = CART.replace("[w]", "{wind: [w]}").replace("0.02*w", "k*w")
    text += "parameters: {k: 2}\nuncertain: {k: [1, 4]}\n"
    text += "controller: {period: 0.01, delay: 0.02, noise: {v: 0.3}}\n"
    save(replace(cart(), problem=parse_problem(text)), tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        stated = {key: np.asarray(value).tolist() for key, value in file.attrs.items()}
    assert [stated[f"controller_{key}"] for key in ("period", "delay", "noise")] == [
        0.01,
        0.02,
        [0, 0.3, 0],
    ]
    assert [stated[f"uncertain_{key}"] for key in ("low", "nominal", "high")] == [[1], [2], [4]]
    assert (stated["uncertain"], stated["disturbance_groups"]) == (["k"], ["wind"])
    assert "misstated" not in load(tmp_path / "a.h5").notes
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file.attrs["controller_period"] = 0.1
    warning = validate(load(tmp_path / "a.h5"), runs=1).warnings[-1]
    assert warning.check == "attributes" and "controller_period differs" in warning.message


@pytest.mark.parametrize(
    ("old", "new", "version"),
    [
        ("abs(a) <= 6", "'max(a, 1) <= 6'", 1),
        ("a + 0.02*w", "'abs(-2)*w + atan2(p, v) + v^1.5'", 1),
        ("0.02*w", "abs(v)*w", 2),
        ("a + 0.02*w", "'clip(2, 0, 1)*w'", 2),
        ("absent.csv", "absent.csv, stretch: 0", 2),
        ("radii", "half_sizes", 2),
        ("2.5,", "2.5 + t,", 2),
        ("p + v <= 9", "{during: [0, 1], require: p <= 9}", 2),
    ],
)
def test_the_version_rises_only_for_what_the_first_cannot_read(old, new, version):
    assert lowest_version(replace(cart(), problem=parse_problem(CART.replace(old, new)))) == version
