"""Every back end against closed forms, and the banded solver against Clarabel."""

from dataclasses import replace

import numpy as np
import pytest
from sample_programs import adjoint, funnel_like, largest_inside, random_chain, symmetric, whole

from funnel_cli.solvers import solve
from funnel_cli.solvers.program import Blocks, Combination, Program, Term, Variable

BOUND = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, 0.5], [0.0, 0.5, 1.0]])
every_solver = pytest.mark.parametrize("solver", ["auto", "banded", "clarabel", "scs"])
both_objectives = pytest.mark.parametrize("log_det", [False, True])


def dual_image(program, duals):
    """The largest entry of A*(Z) − cost, and ⟨C, Z⟩."""
    terms = {family.name: family.terms for family in program.constraints}
    image = adjoint(program.variables, terms, duals)
    assert all(np.linalg.eigvalsh(Z).min() > -1e-7 for Z in duals.values())
    residual = max(np.abs(value - program.cost.get(v, 0)).max() for v, value in image.items())
    return residual, sum(np.vdot(f.constant, duals[f.name]) for f in program.constraints)


@every_solver
def test_largest_ellipsoid_inside_another(solver):
    solution = solve(largest_inside(BOUND), solver)
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(-np.log(np.linalg.det(BOUND)), abs=1e-6)
    np.testing.assert_allclose(solution.values["Q"][0], BOUND, atol=1e-5)
    np.testing.assert_allclose(solution.duals["inside"][0], np.linalg.inv(BOUND), atol=1e-3)


@every_solver
def test_largest_eigenvalues(solver):
    matrices = symmetric(np.random.default_rng(0).normal(size=(4, 5, 5)))
    t = Variable("t", "diagonal", 1, 1, np.arange(4))
    above = Combination(t, np.arange(4), np.broadcast_to(np.eye(5), (4, 1, 5, 5)))
    program = Program((t,), (Blocks("above", -matrices, (above,)),), {"t": np.ones(t.shape)})
    found = solve(program, solver).values["t"][:, 0]
    np.testing.assert_allclose(found, np.linalg.eigvalsh(matrices)[:, -1], atol=1e-5)


@every_solver
def test_lyapunov_recursion(solver):
    """The least Q_k with Q_0 ⪰ I and Q_k+1 ⪰ A Q_k Aᵀ + I meet both with equality."""
    A, k = np.array([[0.9, 0.4], [-0.2, 0.5]]), np.arange(6)
    Q, eye = Variable("Q", "symmetric", 2, 2, np.arange(7)), np.tile(np.eye(2), (6, 1, 1))
    step = Blocks("step", -eye, (Term(Q, k + 1, eye / 2, eye), Term(Q, k, -eye @ A / 2, eye @ A.T)))
    first = Blocks("first", -eye[:1], (Term(Q, k[:1], eye[:1] / 2, eye[:1]),))
    solution = solve(Program((Q,), (step, first), {"Q": np.tile(np.eye(2), (7, 1, 1))}), solver)
    expected = [np.eye(2)]
    for _ in k:
        expected.append(A @ expected[-1] @ A.T + np.eye(2))
    np.testing.assert_allclose(solution.values["Q"], expected, atol=1e-5)


@every_solver
def test_duals_close_the_gap(solver):
    program = random_chain(3)
    solution = solve(program, solver)
    residual, pairing = dual_image(program, solution.duals)
    assert residual < 1e-4
    assert solution.cost == pytest.approx(-pairing, rel=1e-5)


@every_solver
def test_infeasibility_comes_with_a_certificate(solver):
    program = replace(random_chain(3, "infeasible"), cost={})
    solution = solve(program, solver)
    assert (solution.status, solution.values) == ("infeasible", {})
    residual, pairing = dual_image(program, solution.duals)
    assert residual < -1e-6 * pairing


@both_objectives
@pytest.mark.parametrize("seed", range(12))
def test_random_optima_agree(seed, log_det):
    program = random_chain(seed, log_det=log_det)
    ours, theirs = solve(program, "banded"), solve(program, "clarabel")
    assert ours.status == "optimal"
    assert program.violation(ours.values) <= 1e-9
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-6, abs=1e-6)


@both_objectives
@pytest.mark.parametrize("outcome", ["infeasible", "unbounded"])
@pytest.mark.parametrize("seed", range(8))
def test_random_programs_with_no_optimum(seed, outcome, log_det):
    program = random_chain(seed, outcome, log_det=log_det)
    assert solve(program, "banded").status == outcome
    assert solve(program, "clarabel").status in (outcome, "failed")


@pytest.mark.parametrize(("nx", "nu", "volume"), [(1, 1, True), (2, 1, False), (6, 2, True)])
def test_funnel_optima_agree(nx, nu, volume):
    program = funnel_like(nx, nu, 4, pieces=(1, 2), volume=volume)
    ours, theirs = solve(program, "banded"), solve(program, "clarabel")
    assert ours.status == "optimal"
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("gap", [1e-1, 1e-3])
def test_a_loose_gap_is_kept_and_the_point_is_still_feasible(gap):
    program = funnel_like(3, 1, 8)
    loose, tight = solve(program, "banded", gap=gap), solve(program, "banded")
    assert loose.iterations < tight.iterations
    assert 0 <= loose.cost - tight.cost <= gap * max(1, abs(loose.cost))
    assert program.violation(loose.values) <= 1e-10


def test_volume_with_no_bound_is_unbounded():
    program = largest_inside(BOUND)
    (Q,) = program.variables
    corner = np.eye(3)[None, :1]
    width = Blocks("width", np.ones((1, 1, 1)), (Term(Q, np.zeros(1, int), -corner, corner.mT),))
    for solver in ("banded", "auto"):
        assert solve(replace(program, constraints=(width,)), solver).status == "unbounded"


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1e3, 1e6])
def test_badly_scaled_volume(scale):
    solution = solve(largest_inside(scale * BOUND), "banded")
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.values["Q"][0] / scale, BOUND, atol=1e-4)


@every_solver
def test_unknowns_that_do_not_matter(solver):
    """One in no block, one with no upper bound, two that only count as a sum, and no blocks."""
    program, first = largest_inside(BOUND), np.zeros(1, int)
    idle = Variable("idle", "full", 2, 2, first)
    loose = Variable("loose", "symmetric", 2, 2, first)
    twins = Variable("twins", "diagonal", 2, 2, first)
    extra = (
        Blocks("loose", np.zeros((1, 2, 2)), (whole(loose),)),
        Blocks("twins", -np.ones((1, 1, 1)), (Combination(twins, first, np.ones((1, 2, 1, 1))),)),
        Blocks("none", np.zeros((0, 2, 2)), ()),
        Blocks("constant", np.eye(2)[None], ()),
    )
    variables = (*program.variables, idle, loose, twins)
    cost = {"twins": np.ones((1, 2))}
    program = Program(variables, extra + program.constraints, cost, program.log_det)
    solution = solve(program, solver)
    assert solution.cost == pytest.approx(1 - np.log(np.linalg.det(BOUND)), abs=1e-5)
    assert solution.duals.keys() == {family.name for family in program.constraints}
    costly = replace(program, cost=cost | {"idle": np.ones(idle.shape)})
    assert solve(costly, solver).status == "unbounded"


def test_constraints_with_no_interior():
    program = largest_inside(BOUND)
    outside = Blocks("outside", -BOUND[None], (whole(program.variables[0]),))
    program = replace(program, constraints=(*program.constraints, outside))
    solution = solve(program, "banded")
    np.testing.assert_allclose(solution.values["Q"][0], BOUND, atol=1e-8)


@pytest.mark.parametrize(("room", "status"), [(1e-6, "optimal"), (-1e-6, "infeasible")])
def test_the_edge_of_feasibility(room, status):
    program = largest_inside(BOUND)
    outside = Blocks("outside", -(1 - room) * BOUND[None], (whole(program.variables[0]),))
    solution = solve(replace(program, constraints=(*program.constraints, outside)), "banded")
    assert solution.status == status


@pytest.mark.parametrize(("constants", "costs"), [(1e-4, 1e4), (1e4, 1), (1, 1e5), (1e4, 1e-4)])
def test_the_optimum_scales_with_the_data(constants, costs):
    program = random_chain(2)
    families = tuple(replace(f, constant=constants * f.constant) for f in program.constraints)
    cost = {name: costs * weight for name, weight in program.cost.items()}
    scaled = solve(Program(program.variables, families, cost), "banded")
    assert scaled.cost == pytest.approx(constants * costs * solve(program).cost, rel=1e-5)
