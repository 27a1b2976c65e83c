import math
from typing import NamedTuple

import pytest

from funnel_cli.support.effort import Effort
from funnel_cli.synthesis.sweep import sweep


class Outcome(NamedTuple):
    status: str
    cost: float


def valley(best, window=(0, math.inf), offset=0.0):
    def solve(value):
        if not window[0] <= value <= window[1]:
            return Outcome("infeasible", math.nan)
        return Outcome("optimal", value / best + best / value + offset)

    return solve


def test_given_values_are_each_tried_once():
    found = sweep(valley(1, (0.5, 9)), [3, 0.1, 1.2, 3], 1, Effort())
    assert [(p.lambda_w, p.status) for p in found.points] == [
        (0.1, "infeasible"),
        (1.2, "optimal"),
        (3, "optimal"),
    ]
    assert found.lambda_w == 1.2


@pytest.mark.parametrize("best", [0.003, 0.06, 0.26, 1, 40, 900])
def test_auto_finds_the_minimum_in_few_solves(best):
    found = sweep(valley(best), None, 15, Effort())
    assert found.lambda_w == pytest.approx(best, rel=0.1)
    assert len(found.points) <= 14


def test_the_values_tried_follow_the_unit_of_time_and_ignore_an_offset_in_the_cost():
    seconds = sweep(valley(0.3), None, 15, Effort())
    milliseconds = sweep(valley(0.3e-3, offset=-50), None, 15e3, Effort())
    assert [1e3 * p.lambda_w for p in milliseconds.points] == pytest.approx(
        [p.lambda_w for p in seconds.points]
    )


def test_a_minimum_at_the_edge_of_a_window_between_the_first_values():
    found = sweep(valley(0.01, (0.7, 1.0)), None, 15, Effort())
    assert 0.7 <= found.lambda_w <= 0.78


def test_a_shortfall_leads_into_a_very_narrow_window():
    solve = valley(1, (3.2, 3.35))
    assert sweep(solve, None, 15, Effort()).best is None
    led = sweep(solve, None, 15, Effort(), shortfall=lambda v: v / 3.27 + 3.27 / v)
    assert 3.2 <= led.lambda_w <= 3.35


def test_an_unbounded_outcome_ends_the_sweep():
    found = sweep(lambda _: Outcome("unbounded", math.nan), None, 1, Effort())
    assert (found.best, len(found.points), found.statuses) == (None, 1, {"unbounded"})


def test_an_interrupt_keeps_the_best_so_far():
    def solve(value):
        if value == 1:
            raise KeyboardInterrupt
        return valley(1)(value)

    found = sweep(solve, [4, 2, 1, 0.9], 1, Effort())
    assert (found.lambda_w, found.stopped) == (2, "interrupt")


def test_the_time_limit_keeps_the_best_so_far():
    found = sweep(valley(1), [4, 2, 1], 1, Effort(time_limit=0))
    assert (found.lambda_w, found.stopped) == (4, "time limit")
