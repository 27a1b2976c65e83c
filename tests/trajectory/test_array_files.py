import pickle

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from trajectory_cases import CART, model, on

from funnel_cli.errors import InputError
from funnel_cli.problem.types import Samples
from funnel_cli.trajectory.files import tables
from funnel_cli.trajectory.files.formats import matlab
from funnel_cli.trajectory.files.reading import read_samples

T = np.array([2.0, 2.5, 3.5, 4.0, 6.0])
X = np.arange(10.0).reshape(5, 2) ** 2
U = np.array([[1.0], [-2.0], [3.0], [4.0], [4.0]])
TABLE = np.column_stack([T, X, U])


def save_npz(path, arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_mat5(path, arrays):
    savemat(path, arrays, appendmat=False, do_compression=True)


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = [save_npz, save_hdf5, save_mat5, save_mat73]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def read(tmp_path):
    def read(options="", where="file: data", **more):
        problem = model(CART, trajectory=f"{where}, {options}", folder=tmp_path, **more)
        samples = read_samples(problem)
        return np.column_stack([samples.t, samples.x, samples.u])

    return read


@pytest.mark.parametrize("save", WRITERS)
@pytest.mark.parametrize(
    ("arrays", "options"),
    [
        ({"t": T, "x": X, "u": U}, ""),
        ({"time": T[None], "X": X.T, "U": U.T, "cost": np.ones(1)}, ""),
        ({"t": T, "states": X, "controls": U[:-1, 0]}, ""),
        ({"a": T, "b": X.T, "c": U[:-1].T}, "arrays: {t: a, x: b, u: c}"),
        ({"t": T, "x": X[:, 0], "v": X[:, 1], "F": U[:-1, 0]}, "columns: {u: F}"),
        ({"t": T, "x": np.c_[T, X[:, ::-1]], "u": U}, "columns: {x: 2, v: 1}"),
        ({"log": TABLE}, ""),
    ],
)
def test_every_format_and_layout_gives_the_same_samples(read, path, save, arrays, options):
    save(path, arrays)
    np.testing.assert_array_equal(read(options), TABLE)


def test_arrays_are_found_inside_structs_and_groups(read, path):
    save_mat5(path, {"sol": {"t": T, "x": X, "u": U, "note": "text"}})
    np.testing.assert_array_equal(read(), TABLE)
    np.testing.assert_array_equal(read("arrays: {t: sol.t, x: sol.x, u: sol.u}"), TABLE)
    save_hdf5(path, {"a/t": T, "a/x": 2 * X, "b/x": X, "b/u": U})
    with pytest.raises(InputError, match=r"ambiguous.*trajectory.arrays.x"):
        read()
    np.testing.assert_array_equal(read("arrays: {x: /b/x}"), TABLE)


@pytest.mark.parametrize(
    "array", [TABLE, TABLE.T, np.rec.fromarrays(TABLE.T[::-1], names="u,v,x,t")]
)
def test_one_npy_file_is_a_table(read, tmp_path, array):
    np.save(tmp_path / "data.npy", array)
    np.testing.assert_array_equal(read(where="file: data.npy"), TABLE)


def test_three_files_may_differ_in_format(read, tmp_path):
    np.savetxt(tmp_path / "t.txt", T)
    np.save(tmp_path / "x.npy", X.T)
    (tmp_path / "u.csv").write_text("force\n1\n-2\n3\n4\n")
    np.testing.assert_array_equal(read(where="files: {t: t.txt, x: x.npy, u: u.csv}"), TABLE)
    table = read("dt: 2", where="files: {x: x.npy, u: u.csv}")
    np.testing.assert_array_equal(table, np.c_[2.0 * np.arange(5), X, U])


def test_a_square_array_is_ambiguous_until_something_settles_it(read, path):
    save_npz(path, {"t": T[:2], "x": X[:2], "u": U[:2]})
    with pytest.raises(InputError, match=r"square.*trajectory.columns: \{x: 0, v: 1\}"):
        read()
    np.testing.assert_array_equal(read("columns: {x: 0, v: 1}"), TABLE[:2])
    inputs = np.arange(6.0).reshape(2, 3)
    save_npz(path, {"t": T[:2], "x": X[:2].T, "u": inputs.T})
    np.testing.assert_array_equal(read(inputs="u, a, b"), np.c_[T[:2], X[:2], inputs])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, "arrays: {x: z}", r'holds "t", "x", "u", but no array "z"'),
        ({"u": U[:3]}, "", r"u has 3 samples, but the first state has 5"),
        ({"x": np.where(X == 25, np.nan, X)}, "", r'\(array "x"\), sample 3: v is "nan"'),
        ({"t": T[::-1]}, "", r"sample 2: the time 4 comes after 6"),
        ({"x": X + 1j}, "", r"does not hold real numbers"),
        ({"x": np.ones((5, 2, 3))}, "", r"the shape is \(5, 2, 3\)"),
        ({"x": np.ones((5, 3))}, "", r"trajectory.columns"),
    ],
)
def test_bad_arrays_are_refused(read, path, change, options, message):
    save_npz(path, {"t": T, "x": X, "u": U} | change)
    with pytest.raises(InputError, match=message):
        read(options)


def test_nothing_is_unpickled(read, path, monkeypatch):
    save_npz(path, {"t": T, "x": X.astype(object), "u": U})
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(InputError, match="pickled"):
        read()
    path.write_bytes(pickle.dumps({"t": T}))
    with pytest.raises(InputError, match="is a pickle"):
        read()


@pytest.mark.parametrize("save", WRITERS)
def test_truncated_and_oversized_files_are_refused(read, path, save, monkeypatch):
    save(path, {"t": T, "x": X, "u": U})
    with monkeypatch.context() as patch:
        patch.setattr(tables, "MAX_VALUES", 8)
        patch.setattr(matlab, "_MAX_BYTES", 64)
        with pytest.raises(InputError, match=r"beyond the limit|take more than"):
            read()
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="truncated or damaged"):
        read()


def test_a_missing_file_is_blamed_on_its_line(read):
    with pytest.raises(InputError, match=r"model.yaml:4: .*does not exist"):
        read()


def test_the_number_of_samples_is_limited():
    t = np.arange(100_001.0)
    with pytest.raises(InputError, match="from 2 to 100,000 samples"):
        read_samples(on(model(CART), Samples(t, np.c_[t, t], t)))


def test_given_samples_bypass_the_files_but_not_the_checks():
    np.testing.assert_array_equal(read_samples(on(model(CART), Samples(T, X, U[:-1]))).u, U)
    with pytest.raises(InputError, match="times must increase"):
        read_samples(on(model(CART), Samples(-T, X, U)))
    with pytest.raises(InputError, match=r"shape \(2, 5\)"):
        read_samples(on(model(CART), Samples(T, X.T, U)))


@pytest.mark.parametrize("ending", ["_opt", "_ref", "out"])
def test_names_may_have_a_usual_ending(path, read, ending):
    save_npz(path, {"t" + ending: T, "x" + ending: X, "u" + ending: U})
    np.testing.assert_array_equal(read(), TABLE)


def test_a_reference_and_a_scalar_duration_beside_the_trajectory_are_passed_over(path, read):
    save_npz(path, {"T": 4.0, "X": X, "x_ref": -X, "U": U})
    np.testing.assert_array_equal(read("duration: 4"), np.column_stack([np.arange(5), X, U]))
