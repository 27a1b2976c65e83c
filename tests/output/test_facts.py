import re
from dataclasses import replace

import numpy as np
import pytest
from handmade_funnels import cart, run, scalar, strict_json
from numpy.testing import assert_allclose
from resting_problems import by_hand, resting
from vehicle_funnels import spinner, wheel

from funnel_cli.present.facts import gather
from funnel_cli.present.measures import entry_aspect
from funnel_cli.present.rate import needed_rates
from funnel_cli.result.file import save
from funnel_cli.trajectory.nominal import Nominal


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


def test_the_rate_needed_by_an_integrator_damps_it_critically():
    """With one tick of delay, x ← x − p h x₋ has a double root at p h = 1/4."""
    feedback, feedforward = needed_rates(by_hand(resting({"x": "u"}), [1, 1], -30))
    assert 4 * 30 / 1.2 <= feedback <= 4 * 30 * 1.001 and feedforward == 0


def test_the_rate_needed_by_a_ramp_of_the_feedforward():
    """A lag of 1.5 h on ū = 50 t holds x off by 1.5 h · 50 / 30, which may be a tenth of 0.01."""
    ramp = Nominal(
        np.array([0.0, 1]), np.array([[[25.0]], [[0]], [[0]]]), np.array([[[50.0]], [[0]]])
    )
    funnel = replace(by_hand(resting({"x": "u"}), [1e-4, 1e-4], -30), nominal=ramp)
    assert needed_rates(funnel)[1] == pytest.approx(2500) and gather(funnel).needed_rate == 5000


@pytest.mark.parametrize(
    ("dynamics", "gain", "duration"), [("u", -0.02, 1e6), ("1e5*(u - x)", -0.1, 1)]
)
def test_no_warning_for_a_slow_spacecraft_or_a_plants_own_fast_pole(dynamics, gain, duration):
    funnel = by_hand(resting({"x": dynamics}), [1, 1], gain, duration)
    assert gather(funnel).warnings == () and (gather(funnel).needed_rate or 0) <= 0.1


def test_the_summary_leads_with_warnings_and_states_the_terms(tmp_path):
    keys = {"controller": {"period": 0.01, "delay": 0.02, "noise": {"theta": 0.003}}}
    keys |= {"parameters": {"k": 1}, "uncertain": {"k": [0.9, 1.2]}, "constraints": ["abs(u) <= 9"]}
    notes = {"warnings": ["goal missed"], "notes": ["bounded v"], "effort": "quick"}
    funnel = replace(wheel("k*u", **keys), notes=notes, certificate={"cold_level": np.array(0.8)})
    save(replace(funnel, guarantee="proved"), tmp_path / "a.h5")
    text = run("info", tmp_path / "a.h5").stdout
    assert text.startswith("warning: goal missed") and "continuously" not in text
    stated = (
        "100 Hz|up to 0.02|theta ±0.003|k in [0.9, 1.2]|for ever|V ≤ 0.8|u >= -9|bounded v|quick"
    )
    assert [part for part in stated.split("|") if part not in text] == []


def test_an_attitudes_half_width_is_given_as_a_turn_too(tmp_path):
    save(spinner(width=2), tmp_path / "a.h5")
    assert re.search(r"att_y +2 \(90°\)", run("info", tmp_path / "a.h5").stdout)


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
