"""Proved digital funnels and chains, flown as compiled C by the simulator in scripts/."""

import importlib
import shutil
from dataclasses import replace

import numpy as np
import pytest

from funnel_cli import CheckFailed, compose, export_controller, load, run_batch

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

CART = """\
states: [x]
inputs: [u]
disturbances: [w]
parameters: {k: 1}
uncertain: {k: [0.9, 1.1]}
dynamics: {x: k*u + 0.5*sin(x) + 0.1*w}
angles: [x]
controller: {period: 0.02, delay: 0.01, noise: {x: 0.01}}
constraints: [abs(u) <= 5]
"""
PROBLEMS = {
    "hold": "trajectory: {at: {x: 0}}\nfunnel: {max: {x: 0.5}}\n",
    "turn": "trajectory: turn.csv\nfunnel: {max: {x: 1}, exit: {entry_of: hold.h5}}\n",
    "lap": "trajectory: turn.csv\nfunnel: {intervals: 4, max: {x: 0.5}, repeat: true}\n",
}


@pytest.fixture
def script(bundled, monkeypatch):
    monkeypatch.syspath_prepend(bundled.parent / "scripts")
    return importlib.import_module


@pytest.fixture(scope="module")
def funnels(tmp_path_factory):
    folder, t = tmp_path_factory.mktemp("cart"), np.linspace(0, 4, 41)
    phase = np.pi * t / 2  # one turn, from rest to rest
    x = phase - np.sin(phase)
    rows = np.c_[t, x, np.pi / 2 * (1 - np.cos(phase)) - 0.5 * np.sin(x)]
    np.savetxt(folder / "turn.csv", rows, delimiter=",", header="t,x,u", comments="")
    for name, text in PROBLEMS.items():
        (folder / f"{name}.yaml").write_text(CART + text)
    batch = run_batch(sorted(folder.glob("*.yaml")), folder / "results", jobs=1)
    assert batch.ok, batch.records
    return {record.name: load(record.output) for record in batch.records}


@pytest.mark.parametrize("names", [["turn", "hold"], ["lap"]])
def test_it_holds_for_a_hundred_times_its_length(funnels, script, names, tmp_path):
    vehicle = script("compiled_flight").Vehicle([funnels[name] for name in names], tmp_path)
    verdict = vehicle.fly(runs=4, seconds=400)
    assert verdict.held and verdict.final_value > 0


def test_the_simulator_refutes_hardware_that_is_too_slow(funnels, script, tmp_path):
    problem = funnels["lap"].problem
    slow = replace(problem, controller=replace(problem.controller, period=1.0, delay=1.0))
    vehicle = script("compiled_flight").Vehicle([replace(funnels["lap"], problem=slow)], tmp_path)
    assert not vehicle.fly(runs=1, seconds=40).held


def test_an_exit_must_leave_room_for_the_late_output(funnels, tmp_path):
    turn, hold = funnels["turn"], funnels["hold"]
    join = turn.notes["join"]
    assert join["guaranteed"] and join["turns"] == {"x": 1} and 0 < join["level"] < 1
    Q = turn.Q.copy()
    Q[-1] = hold.Q[0] * (1 + join["level"]) / 2  # inside the entry, but not within the level
    forged = replace(turn, Q=Q)
    pair = list(compose({"a": forged, "b": hold}, recheck=False).pairs())[1]
    assert pair.contained and not pair.guaranteed and "late output" in pair.objections[0]
    with pytest.raises(CheckFailed, match="late output"):
        export_controller([forged, hold], tmp_path / "c.h", recheck=False)


@pytest.mark.parametrize("seed", [1, 11])
def test_random_systems_and_hardware(script, seed, tmp_path):
    verdict = script("fly_random").trial(seed, tmp_path, runs=9)
    assert verdict.held and verdict.largest_value > 0.5
