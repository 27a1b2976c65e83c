from dataclasses import replace

import numpy as np
import pytest
from handmade_funnels import cart, run, scalar, strict_json
from numpy.testing import assert_allclose

from funnel_cli.present.facts import gather
from funnel_cli.present.measures import entry_aspect
from funnel_cli.result.file import save


def test_info_gives_the_closed_form(tmp_path):
    save(scalar(), tmp_path / "s.h5")
    facts = strict_json(run("info", tmp_path / "s.h5", "--json").stdout)
    assert (facts["entry_half_widths"], facts["exit_half_widths"]) == ({"x": 1}, {"x": 0.5})
    assert_allclose([facts["log_det_entry"], facts["fastest_pole"]], [0, 2])
    # At the entry u ranges over 1 ± 2, and the funnel touches funnel.max.
    assert_allclose(sorted(m["value"] for m in facts["margins"]), [0, 1, 3], atol=1e-9)
    assert (facts["guarantee"], facts["rechecked"], facts["warnings"]) == ("none", False, [])


def test_info_says_that_the_guarantee_is_a_claim(tmp_path):
    save(replace(cart(), guarantee="proved"), tmp_path / "c.h5")
    text = run("info", tmp_path / "c.h5").stdout
    for expected in ("proved", "file's claim", "Binding limits", "infeasible", "mind the gap"):
        assert expected in text


def test_the_fastest_pole_is_the_last_of_the_cart():
    gain = 4 * 1.09  # the poles are −0.75 gain and the roots of s² + gain s + gain
    facts = gather(cart())
    assert_allclose([facts.fastest_pole, facts.fastest_pole_time], [0.75 * gain, 3])


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-6, 1, 1e5]])
@pytest.mark.parametrize(
    ("entry", "aspect"),
    [
        (np.eye(3), 1),
        (np.diag([1, 1e-6, 1]), 1e-3),
        (np.array([[1, 1 - 2e-6, 0], [1 - 2e-6, 1, 0], [0, 0, 1]]), 1e-3),
    ],
)
def test_flatness_does_not_depend_on_units(units, entry, aspect):
    funnel = replace(cart(), Q=np.array([entry, *[np.eye(3)] * 4]) * np.outer(units, units))
    assert_allclose(entry_aspect(funnel), aspect, rtol=1e-5)
    assert any("nearly flat" in warning for warning in gather(funnel).warnings) == (aspect < 1)


@pytest.mark.parametrize(
    ("gain", "max_rate", "warned"), [(1, None, 0), (1e5, None, 1), (1e5, 1e9, 0)]
)
def test_a_runaway_pole_is_pointed_out_unless_the_user_bounded_it(gain, max_rate, warned):
    funnel = replace(cart(), Y=cart().Y * gain, problem=replace(cart().problem, max_rate=max_rate))
    assert sum("funnel.max_rate" in warning for warning in gather(funnel).warnings) == warned


def test_notes_of_another_form_are_passed_over():
    notes = {"binding": [1], "repair": {"hold": 2}, "seconds": "long", "warnings": 5}
    facts = gather(replace(cart(), notes=notes))
    assert (facts.binding, facts.repair_lines, facts.seconds, facts.warnings) == ((), (), {}, ())
