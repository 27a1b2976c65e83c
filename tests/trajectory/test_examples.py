import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from trajectory_cases import dense, largest_move

from funnel_cli.cli import examples, main
from funnel_cli.problem import load_problem
from funnel_cli.trajectory.prepare import prepare

NAMES = ["car", "cartpole", "drone", "lap", "pendulum", "quadrotor", "rocket", "unicycle"]
NAMES += ["unicycle_lipschitz"]


def init(*arguments):
    return CliRunner().invoke(main, ["init", *map(str, arguments)])


@pytest.mark.parametrize("name", NAMES)
def test_a_copied_example_stands_alone_and_needs_no_repair(name, tmp_path):
    result = init(name, tmp_path / "new" / "folder", "--json")
    (path,) = json.loads(result.stdout)["problems"]
    problem = load_problem(path)
    prepared = prepare(problem)
    t = dense(prepared.nominal)
    assert largest_move(prepared) < 1e-4
    assert problem.margins(t, prepared.nominal.point(t, problem.nw)).min() > 0.05


def test_the_swing_up_ends_where_the_balance_rests(tmp_path):
    paths = json.loads(init("swing_and_balance", tmp_path, "--json").stdout)["problems"]
    balance, swing = map(load_problem, paths)
    rest, nominal = prepare(balance).nominal, prepare(swing).nominal
    assert swing.exit_into.path == tmp_path / "balance.h5"
    assert swing.controller == balance.controller
    np.testing.assert_allclose(nominal.point(nominal.end, 0), rest.point(0.0, 0), atol=1e-4)


def test_a_wrong_name_lists_the_right_ones(tmp_path):
    result = init("../rocket", tmp_path)
    assert result.exit_code == 2
    assert all(name in result.stderr for name in NAMES)
    assert not list(tmp_path.iterdir())


def test_a_users_file_is_never_overwritten(tmp_path):
    assert [init("car", tmp_path).exit_code for _ in range(2)] == [0, 0]
    (tmp_path / "car.yaml").unlink()
    (tmp_path / "car.csv").write_text("mine")
    result = init("car", tmp_path)
    assert (result.exit_code, "car.csv" in result.stderr) == (2, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"car.csv": "mine"}
    assert init("car", tmp_path / "car.csv").exit_code == 2


def test_a_folder_is_an_example_too(tmp_path, monkeypatch):
    (tmp_path / "moves").mkdir()
    for name in ("left.yaml", "left.csv", "left.h5"):
        (tmp_path / "moves" / name).write_text(name)
    monkeypatch.setattr(examples, "bundled_folder", lambda: tmp_path)
    assert examples.example_names() == ["moves"]
    copy = examples.copy_example("moves", tmp_path / "copy")
    assert [path.read_text() for path in copy.files] == ["left.csv", "left.yaml"]


def test_the_script_makes_the_bundled_trajectories(bundled, tmp_path):
    script = bundled.parent / "scripts" / "make_trajectories.py"
    command = [sys.executable, script, "unicycle", "rocket", "--output", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    for name in ("unicycle.csv", "rocket.csv"):
        made, kept = (np.loadtxt(p / name, delimiter=",", skiprows=1) for p in (tmp_path, bundled))
        np.testing.assert_allclose(made, kept, atol=5e-3)
