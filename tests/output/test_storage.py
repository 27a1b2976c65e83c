from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from handmade_funnels import CART, HOSTILE_NAMES, cart, run, scrambled, strict_json
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import PPoly

from funnel_cli.errors import CheckFailed, InputError
from funnel_cli.result.file import load, save


@pytest.fixture
def path(tmp_path):
    save(replace(cart(), guarantee="proved"), tmp_path / "cart.h5")
    return tmp_path / "cart.h5"


def rewrite(path, key, change):
    with h5py.File(path, "r+") as file:
        values = file[key][()]
        del file[key]
        if change is not None:
            file[key] = change(values)


def with_entry(index, value):
    def change(values):
        values[index] = value
        return values

    return change


def test_a_funnel_comes_back_bit_for_bit(path):
    saved, loaded = cart(), load(path)
    for key in ("t", "Q", "Y"):
        assert_array_equal(getattr(loaded, key), getattr(saved, key))
    for key in ("breaks", "x", "u"):
        assert_array_equal(getattr(loaded.nominal, key), getattr(saved.nominal, key))
    np.testing.assert_equal(dict(loaded.certificate), saved.certificate)
    assert loaded.certificate["nested/rows"].dtype.kind == "i"
    assert repr(loaded.sweep) == repr(saved.sweep) and loaded.notes == saved.notes
    assert (loaded.guarantee, loaded.cost, loaded.lambda_w) == ("proved", -1.5, 0.2)
    assert loaded.problem.dynamics == saved.problem.dynamics


def test_h5py_and_scipy_alone_read_the_documented_layout(path):
    with h5py.File(path) as file:
        attributes = dict(file.attrs)
        assert (attributes["format"], attributes["format_version"]) == ("funnel", 1)
        assert {"guarantee", "method", "cost", "lambda_w", "solver", "name"} <= set(attributes)
        assert list(attributes["states"]) == ["p", "v", "theta"]
        assert list(attributes["inputs"]) == ["a", "omega"]
        assert file["problem"].asstr()[()] == cart().problem.text
        assert list(file["sweep/status"].asstr()) == ["optimal", "optimal", "infeasible"]
        assert [axis.label for axis in file["K"].dims] == ["node", "input", "state"]
        assert_allclose(file["K"][()] @ file["Q"][()], file["Y"], atol=1e-14)
        assert_allclose(PPoly(file["nominal/x"], file["nominal/breaks"])(3.0), [2.25, 0, 6])


@pytest.mark.parametrize("name", HOSTILE_NAMES)
def test_any_name_comes_back(path, name):
    save(cart(name), path)
    assert load(path).problem.name == name


def test_single_precision_is_not_taken_for_damage_but_a_wrong_gain_still_is(path):
    save(cart(), path)
    for key in "QYK":
        rewrite(path, key, lambda values: values.astype("f4"))
    assert_allclose(load(path).K, cart().K, atol=1e-5)
    rewrite(path, "K", lambda K: K * np.float32(1.02))
    with pytest.raises(CheckFailed, match="/K differs"):
        load(path)


@pytest.mark.parametrize("shape", [(1, -1), (-1, 1)])
def test_times_may_be_a_row_or_a_column(path, shape):
    for key in ("t", "nominal/breaks"):
        rewrite(path, key, lambda t: t.reshape(shape))
    assert_array_equal(load(path).t, cart().t)


def test_a_minimal_file_from_elsewhere(tmp_path):
    funnel = cart()
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file.attrs.update(format=np.bytes_("funnel"), format_version=[1.0], guarantee=b"none")
        file.attrs["states"] = np.array(["p", "v", "theta"], dtype="S8")
        file["problem"] = np.bytes_(CART)
        file["t"], file["Y"] = funnel.t, funnel.Y.astype(">f8")
        file["Q"] = np.linalg.inv(np.linalg.inv(funnel.Q)) * (1 + 1e-15 * np.tri(3))
        file["nominal/breaks"], file["nominal/x"] = funnel.nominal.breaks, funnel.nominal.x
        file["nominal/u"] = funnel.nominal.u.astype(int)
    loaded = load(tmp_path / "other.h5")
    assert_allclose(loaded.control(1.2, [1, 1, 2]), funnel.control(1.2, [1, 1, 2]))
    assert_array_equal(loaded.Q, loaded.Q.mT)
    assert (loaded.sweep, loaded.certificate, loaded.notes) == ((), {}, {})
    assert strict_json(run("info", tmp_path / "other.h5", "--json").stdout)["cost"] is None


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        ("Q", None, "/Q is missing"),
        ("problem", None, "/problem is missing"),
        ("problem", lambda _: 3.0, "not text"),
        ("problem", lambda _: CART.replace("a + 0.02*w", "__import__('os')"), "stored /problem"),
        ("problem", lambda _: CART.replace("theta", "phi"), "states"),
        ("Q", lambda Q: Q[:-1], "/Q has shape"),
        ("Y", lambda Y: Y.mT, "/Y has shape"),
        ("K", lambda K: K[0], "/K has shape"),
        ("Q", lambda Q: Q.astype(complex), "real numbers"),
        ("nominal/x", lambda x: x[:0], "/nominal/x has shape"),
        ("t", lambda t: t[::-1], "increasing"),
        ("t", with_entry(2, np.nan), "increasing"),
        ("nominal/breaks", with_entry(-1, 2.999), "nominal runs from"),
        ("sweep/cost", lambda cost: cost[1:], "differ in length"),
        ("Q", lambda _: h5py.ExternalLink("other.h5", "Q"), "another file"),
    ],
)
def test_malformed_content_is_bad_input(path, key, change, cause):
    rewrite(path, key, change)
    with pytest.raises(InputError, match=f"cart.h5.*{cause}"):
        load(path)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("format", "other", "not a funnel result"),
        ("format_version", 3, "Upgrade"),
        ("format_version", "one", "not a number"),
        ("guarantee", "certain", "guarantee"),
    ],
)
def test_foreign_attributes_are_bad_input(path, key, value, cause):
    with h5py.File(path, "r+") as file:
        file.attrs[key] = value
    with pytest.raises(InputError, match=cause):
        load(path)


@pytest.mark.parametrize("storage", ["virtual", "external", "huge"])
def test_data_from_outside_or_of_absurd_size_is_never_read(path, storage):
    rewrite(path, "t", None)
    with h5py.File(path, "r+") as file:
        if storage == "virtual":
            file.create_virtual_dataset("t", h5py.VirtualLayout((5,), float))
        elif storage == "external":
            file.create_dataset("t", (5,), float, external=[(path.with_name("raw"), 0, 40)])
        else:
            file.create_dataset("t", (10**13,), float, chunks=(1000,))
    with pytest.raises(InputError, match="limit" if storage == "huge" else "another file"):
        load(path)


def test_truncated_foreign_and_absent_files_are_bad_input(path):
    whole = path.read_bytes()
    heap = whole.index(b"GCOL") + 16
    for content, cause in [
        *((whole[:size], "truncated") for size in (60, len(whole) // 2, len(whole) - 1)),
        (whole[:heap] + bytes(64) + whole[heap + 64 :], "damaged"),
        (b"", "not an HDF5"),
        (CART.encode(), "not an HDF5"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            load(path)
    with pytest.raises(InputError, match="does not exist"):
        load(path.with_name("absent.h5"))


@pytest.mark.parametrize(
    ("key", "change", "cause"),
    [
        *(
            (key, with_entry(0, value), f"/{key} holds NaN")
            for key in ("Q", "Y", "K", "nominal/x", "nominal/u", "certificate/region")
            for value in (np.nan, np.inf)
        ),
        ("Q", with_entry((2, 0, 1), 0.0), "not symmetric at t = 1"),
        ("Q", with_entry((2, 2, 2), -1.0), "not positive definite at t = 1"),
        ("Q", with_entry(3, [[1, 2, 0], [2, 1, 0], [0, 0, 1]]), "not positive definite at t = 2.2"),
        ("K", lambda K: K * (1 + 1e-6), "/K differs"),
        ("Q", lambda Q: Q * 1.01, "/K differs"),
    ],
)
def test_tampered_numbers_fail_the_check(path, key, change, cause):
    rewrite(path, key, change)
    with pytest.raises(CheckFailed, match=cause):
        load(path)


def test_validate_gives_its_keys_for_a_tampered_file(path):
    rewrite(path, "Y", with_entry(0, np.nan))
    result = run("validate", path, "--json")
    answer = strict_json(result.stdout)
    assert (result.exit_code, answer["ok"], answer["guarantee"]) == (1, False, "proved")


def test_rounding_in_the_gains_of_a_thin_badly_scaled_funnel_is_accepted(path):
    funnel, units = scrambled([1, 1, 1]), np.array([1e-6, 1, 1e6])
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 3, 3)))[0] * units[:, None]
    Q = (turn * [1, 1e-5, 1e-11]) @ turn.mT
    funnel = replace(funnel, Q=(Q + Q.mT) / 2, Y=funnel.Y * units)
    save(funnel, path)
    rewrite(path, "K", lambda _: funnel.Y @ np.linalg.inv(funnel.Q))
    assert_array_equal(load(path).Q, funnel.Q)


def test_the_documented_python_example_gives_the_control(path, monkeypatch):
    page = Path(__file__).resolve().parents[2] / "docs" / "result-format.md"
    example = page.read_text(encoding="utf-8").split("```python")[1].split("```")[0]
    monkeypatch.chdir(path.rename(path.with_name("car.h5")).parent)
    names = {"now": 1.7, "x": np.array([1.5, 1.2, 3.3])}
    exec(example, names)
    assert_allclose(names["u"], cart().control(1.7, names["x"]))
