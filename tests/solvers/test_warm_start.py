"""An earlier solution may change how long a solve takes, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from sample_programs import funnel_like, random_chain

from funnel_cli.solvers import solve
from funnel_cli.solvers.banded import iteration
from funnel_cli.solvers.program import Solution, Term


@pytest.fixture(scope="module")
def earlier():
    return solve(funnel_like(4, 2, 8), "banded", gap=1e-4)


def rescaled(solution):
    """The same program with every Q measured against this solution's, as a search would pose it."""
    root = np.linalg.cholesky(solution.values["Q"])

    def term(old):
        if not isinstance(old, Term) or old.variable.name != "Q":
            return old
        return replace(old, left=old.left @ root[old.index], right=root[old.index].mT @ old.right)

    program = solution.program
    *constraints, log_det = (replace(f, terms=tuple(map(term, f.terms))) for f in program.families)
    return replace(program, constraints=tuple(constraints), log_det=log_det)


def test_a_program_that_was_only_rescaled_takes_fewer_iterations(earlier):
    program = rescaled(earlier)
    cold, warm = (solve(program, "banded", gap=1e-4, start=start) for start in (None, earlier))
    assert warm.status == "optimal"
    assert warm.cost == pytest.approx(cold.cost, rel=2e-4)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize("shape", [(4, 2, 5), (3, 1, 8)])
def test_other_shapes_start_cold(earlier, shape):
    program = funnel_like(*shape)
    cold, warm = (solve(program, "banded", start=start) for start in (None, earlier))
    assert (warm.cost, warm.iterations) == (cold.cost, cold.iterations)


@pytest.mark.parametrize("outcome", ["optimal", "infeasible", "unbounded"])
@pytest.mark.parametrize("seed", range(4))
def test_the_outcome_is_the_programs_own(seed, outcome):
    start, program = solve(random_chain(seed), "clarabel"), random_chain(seed, outcome)
    assert solve(program, "banded", start=start).status == outcome


@pytest.mark.parametrize("part", ["values", "duals"])
@pytest.mark.parametrize("factor", [0, -1, 1e200, np.nan])
def test_a_useless_start_costs_no_answer(earlier, part, factor):
    spoilt = {name: factor * value for name, value in getattr(earlier, part).items()}
    found = solve(earlier.program, "banded", gap=1e-4, start=replace(earlier, **{part: spoilt}))
    assert found.status == "optimal"
    assert found.cost == pytest.approx(earlier.cost, rel=2e-4)


def test_a_start_with_no_point_is_ignored(earlier):
    found = solve(earlier.program, "banded", gap=1e-4, start=Solution("failed", "banded"))
    assert found.cost == earlier.cost


def test_a_warm_start_that_stalls_is_followed_by_a_cold_one(earlier, monkeypatch):
    monkeypatch.setattr(iteration, "warmed", lambda cold, *_: replace(cold, S=-cold.S))
    assert solve(earlier.program, "banded", gap=1e-4, start=earlier).cost == earlier.cost
