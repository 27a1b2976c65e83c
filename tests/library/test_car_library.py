import subprocess
import sys

import numpy as np
import pytest

from funnel_cli.library.batch import run_batch
from funnel_cli.library.compose import compose
from funnel_cli.result.file import load
from funnel_cli.validation.simulate import simulate

STAGES = [{"east", "east_swerve"}, {"far_turn"}, {"west", "west_slow"}, {"near_turn"}]


@pytest.fixture(scope="module")
def funnels(bundled, tmp_path_factory):
    batch = run_batch(bundled.glob("library/*.yaml"), tmp_path_factory.mktemp("library"), jobs=2)
    assert batch.ok, batch.records
    return {record.name: load(record.output) for record in batch.records}


def test_the_manoeuvres_make_a_loop(funnels):
    edges = {(pair.first, pair.second) for pair in compose(funnels).pairs() if pair.guaranteed}
    assert edges == {(a, b) for k in range(4) for a in STAGES[k - 1] for b in STAGES[k]}


@pytest.mark.parametrize("shift, length", [((), 16), (("x", "y"), 12)])
def test_a_long_chain_holds_under_the_worst_disturbance(funnels, shift, length):
    pairs = [pair for pair in compose(funnels, shift=shift).pairs() if pair.guaranteed]
    random, name, starts = np.random.default_rng(0), "east", None
    for _ in range(length):
        runs = simulate(funnels[name], 24, starts=starts, disturbance="worst-case")
        assert np.linalg.norm(runs.w, axis=-1) == pytest.approx(1)
        assert runs.V.max() <= 1 + 1e-6
        z = np.concatenate([runs.x, runs.u, runs.w], axis=-1)
        assert funnels[name].problem.margins(runs.t, z).min() >= 0
        pair = random.choice([pair for pair in pairs if pair.first == name])
        moved = [pair.shift.get(state, 0) for state in funnels[name].problem.states]
        name, starts = pair.second, runs.x[:, -1] - moved


def test_the_script_makes_the_trajectories(bundled, tmp_path):
    script = bundled.parent / "scripts" / "make_library.py"
    subprocess.run([sys.executable, script, "--output", tmp_path], check=True, capture_output=True)
    for problem in bundled.glob("library/*.yaml"):
        made, kept = (
            np.loadtxt(folder / f"{problem.stem}.csv", delimiter=",", skiprows=1)
            for folder in (tmp_path, problem.parent)
        )
        assert made == pytest.approx(kept, abs=1e-9)
