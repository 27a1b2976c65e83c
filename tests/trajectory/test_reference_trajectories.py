from dataclasses import replace

import numpy as np
import pytest
from trajectory_cases import largest_move, on, residual

from funnel_cli.errors import InputError
from funnel_cli.problem import load_problem
from funnel_cli.trajectory.files.reading import read_samples
from funnel_cli.trajectory.prepare import prepare


@pytest.mark.parametrize(
    ("name", "hold", "move"),
    [
        ("unicycle", "linear", 1e-5),
        ("rocket", "linear", 1e-8),
        ("pendulum", "linear", 0.05),
        ("crane", "constant", 0.1),
        ("cartpole", "constant", 0.02),
        ("quadrotor", "constant", 0.05),
        ("acrobot", "constant", 1e-3),
    ],
)
def test_the_defaults_accept_it_and_refuse_it_with_its_inputs_negated(reference, name, hold, move):
    problem = load_problem(reference / f"{name}.yaml")
    prepared = prepare(problem)
    assert (prepared.hold, prepared.notes["inputs_late"]) == (hold, False)
    assert prepared.notes["ends_moved"] == {"first": [], "last": []}
    assert largest_move(prepared) < move
    assert residual(problem, prepared) < 2e-8
    with pytest.raises(InputError, match="wrong sign"):
        prepare(on(problem, replace(prepared.samples, u=-prepared.samples.u)))


def test_late_inputs_give_the_nominal_of_the_corrected_file(reference):
    columns = "{t: time, x: cart_pos, theta: pend_pos, v: cart_vel, omega: pend_vel, F: force}"
    overrides = ["trajectory.file=cartpole_shifted.csv", f"trajectory.columns={columns}"]
    late = prepare(load_problem(reference / "cartpole.yaml", overrides))
    good = prepare(load_problem(reference / "cartpole.yaml"))
    assert late.notes["shifted"]
    np.testing.assert_allclose(late.nominal.u, good.nominal.u, atol=1e-9)


def test_matlab_arrays_are_turned_upright(reference):
    samples = read_samples(load_problem(reference / "quadrotor.yaml"))
    assert (samples.x.shape, samples.u.shape) == ((25, 12), (25, 4))
