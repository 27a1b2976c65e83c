from dataclasses import replace

import numpy as np
import pytest
from handmade_funnels import cart
from library_cases import write_tiny

from funnel_cli.errors import InputError
from funnel_cli.library.compose import compose
from funnel_cli.problem import load_problem, parse_problem
from funnel_cli.result.file import load, save
from funnel_cli.support.ellipsoids import reach
from funnel_cli.synthesis.joining import resolve_exit
from funnel_cli.synthesis.pipeline import synthesize
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify import prove


def resolved(folder, end, *settings):
    """A cart problem that rests at `end`, and leads into the cart that starts at the origin."""
    save(cart(), folder / "next.h5")
    overrides = ["funnel.exit={entry_of: next.h5}", *settings]
    problem = parse_problem(cart().problem.text, folder=folder, overrides=overrides)
    nominal = Nominal(np.array([0.0, 1.0]), np.array([[end]], float), np.zeros((1, 1, 2)))
    return resolve_exit(problem, nominal)


@pytest.mark.parametrize("end", [[0, 0, 0], [0, 0, 4 * np.pi]])
def test_with_no_offset_the_exit_is_the_entry(tmp_path, end):
    problem = resolved(tmp_path, end)
    assert problem.exit.matrix == pytest.approx(cart().Q[0], rel=1e-4, abs=1e-12)
    assert problem.exit_into is None
    assert (parse_problem(problem.text).exit.matrix == problem.exit.matrix).all()


def test_an_offset_leaves_an_exit_that_just_fits(tmp_path):
    end = np.array([0.1, -0.05, 0.03])
    assert 0.9999 < reach(end, resolved(tmp_path, end).exit.matrix, cart().Q[0]) < 1


def test_a_shift_uses_the_entrys_tilt(tmp_path):
    Q = cart().Q[0]
    exit = resolved(tmp_path, [50, 0.2, 0], "funnel.exit.shift=[p]").exit.matrix
    assert 0.9999 < reach(0.2 * Q[1] / Q[1, 1], exit, Q) < 1


@pytest.mark.parametrize(
    "end, settings, message",
    [
        ([50, 0, 0], [], r'outside the entry of .*next\.h5.*"p", off by 50.*add p to'),
        ([0, 0, 0], ["dynamics.v=a + 0.03*w"], 'different models: the derivative of "v"'),
        ([0, 0, 0], ["funnel.exit.shift=[v]"], 'cannot shift along "v"'),
        ([0, 0, 0], ["funnel.exit.entry_of=absent.h5"], r"absent\.h5 does not exist"),
        ([0, 0, 0], ["funnel.exit.entry_of=."], "is not a file"),
    ],
)
def test_refusals(tmp_path, end, settings, message):
    with pytest.raises(InputError, match=message):
        resolved(tmp_path, end, *settings)


@pytest.mark.parametrize("method", ["certified", "lipschitz"])
def test_a_chain_designed_backwards_composes_and_stands_alone(tmp_path, method):
    second = synthesize(load_problem(write_tiny(tmp_path / "second.yaml")))
    save(second, tmp_path / "second.h5")
    settings = ["funnel.exit={entry_of: second.h5}", f"method={method}"]
    save(synthesize(load_problem(tmp_path / "second.yaml", settings)), tmp_path / "first.h5")
    (tmp_path / "second.h5").unlink()

    first = load(tmp_path / "first.h5")
    # It ends at x = 1, and the second starts at 0.
    room = np.sqrt(second.Q[0].item()) - 1
    assert np.sqrt(first.problem.exit.matrix.item()) == pytest.approx(room, rel=1e-4)
    assert 0 < compose({"first": first, "second": second}).margins[0, 1] < 0.01
    if method == "certified":
        assert prove(first).ok
        tighter = replace(first.problem.exit, matrix=first.problem.exit.matrix / 2)
        assert not prove(replace(first, problem=replace(first.problem, exit=tighter))).ok
