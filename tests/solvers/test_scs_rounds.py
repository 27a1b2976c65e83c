"""SCS may stop at a looser gap, but never at a looser feasibility."""

import pytest
from sample_programs import funnel_like

from funnel_cli.solvers import recheck, scs_rounds, solve


@pytest.fixture
def short_rounds(monkeypatch):
    monkeypatch.setattr(scs_rounds, "ROUNDS", (400, 400, 800, 1600, 3200))


def test_rounds_end_sooner_at_a_feasible_point_near_the_optimum(short_rounds, monkeypatch):
    program = funnel_like(3, 2, 3, volume=True)
    found = solve(program, "scs")
    assert found.status == "optimal"
    assert recheck.relative_violation(program, found.values) <= recheck.OPTIMAL
    assert found.cost == pytest.approx(solve(program, "banded").cost, rel=3e-4)
    monkeypatch.setattr(scs_rounds, "LEAST_GAP", 0)
    assert solve(program, "scs", gap=1e-8).iterations > found.iterations


def scripted(status):
    def run(options, start):
        info = {"gap": 0, "pobj": 1, "res_dual": 0, "scale": 0.1, "iter": options["max_iters"]}
        return {"info": info | {"status_val": status}}

    return run


@pytest.mark.parametrize(("feasible", "status"), [(True, 1), (False, 2)])
def test_only_a_feasible_point_is_called_solved(feasible, status):
    answer = scs_rounds.solve(scripted(2), lambda answer: feasible, 1e-7, None)
    assert answer["info"]["status_val"] == status


def test_an_interrupt_that_scs_caught_is_raised_again():
    with pytest.raises(KeyboardInterrupt):
        scs_rounds.solve(scripted(-5), bool, 1e-7, None)
