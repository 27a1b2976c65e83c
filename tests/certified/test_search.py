"""The search's promises: sound on unseen systems, blind to units, honest when it finds nothing."""

from dataclasses import replace

import numpy as np
import pytest
from small_problems import flown, problem_of, random_system

from funnel_cli.errors import Infeasible, InputError
from funnel_cli.problem import load_problem, with_overrides
from funnel_cli.synthesis.pipeline import sweep_lambda, synthesize
from funnel_cli.validation import validate
from funnel_cli.verify import prove


@pytest.mark.parametrize("seed", range(8))
def test_simulation_and_search_never_refute_a_proof(seed):
    report = validate(synthesize(random_system(seed)), runs=100)
    assert report.guarantee == "proved" and report.ok and not report.warnings


def pendulum(a=1.0, b=1.0, c=1.0, **keys):
    """With its angle, rate and torque measured in units a, b and c times smaller."""
    problem = problem_of(
        {"x": "v*a/b", "v": "b*(u/c + 2*sin(x/a) - 0.1*(v/b)^3 + 0.05*w)"},
        parameters={"a": a, "b": b, "c": c},
        disturbances=["w"],
        constraints=["abs(u) <= 2*c", "(x/a)^2 + (v/b)^2 <= 4"],
        funnel={"exit": {"x": "0.2*a", "v": "0.3*b"}},
        **keys,
    )
    return flown(problem, [0, 0], lambda t: c * 0.4 * np.cos(3 * t), 1.5)


@pytest.fixture(scope="module")
def plain():
    return synthesize(pendulum())


@pytest.mark.parametrize("units", [(1e-4, 1e4, 1.0), (1e4, 3e-3, 1e-4)])
def test_units_do_not_matter(plain, units):
    scaled = synthesize(pendulum(*units))
    t, factor = np.linspace(0, 1.5, 7), np.outer(units[:2], units[:2])
    squares = np.linalg.eigvals(np.linalg.solve(plain.shape(t), scaled.shape(t) / factor))
    assert np.abs(np.sqrt(squares) - 1).max() < 0.01


def test_the_same_input_gives_the_same_result(plain):
    assert np.array_equal(synthesize(pendulum()).Q, plain.Q)


def test_the_result_is_the_best_that_was_proved(plain):
    best = min(plain.sweep, key=lambda point: point.cost)
    assert (best.cost, best.lambda_w) == (plain.cost, plain.lambda_w)
    assert plain.cost == pytest.approx(-np.linalg.slogdet(plain.Q[0])[1])
    assert "funnel.exit" in [limit["label"] for limit in plain.notes["binding"]]


def test_a_time_limit_gives_the_first_proved_funnel(plain):
    early = synthesize(pendulum(), time_limit=1e-3)
    assert early.notes["stopped"] == "time limit" and prove(early).ok
    assert early.cost == plain.sweep[0].cost > plain.cost


def test_an_interrupt_gives_the_best_so_far_or_passes_through():
    def interrupt_on(word):
        def progress(message):
            if message.startswith(word):
                raise KeyboardInterrupt

        return progress

    early = synthesize(pendulum(), progress=interrupt_on("proved"))
    assert early.notes["stopped"] == "interrupt" and prove(early).ok
    with pytest.raises(KeyboardInterrupt):
        synthesize(pendulum(), progress=interrupt_on("looking"))


def disturbed(push=0.4, **keys):
    keys = {"constraints": ["abs(u) <= 1"], "funnel": {"exit": {"x": 0.3}}, **keys}
    return problem_of({"x": f"x + u + {push}*w"}, disturbances=["w"], duration=2, **keys)


def test_a_list_of_lambda_w_copes_with_infeasible_values():
    funnel = synthesize(disturbed(lambda_w=[0.01, 0.8, 2]))
    assert [point.status for point in funnel.sweep] == ["infeasible", "optimal", "optimal"]
    assert funnel.lambda_w == 0.8 and set(funnel.certificate["lambda_w"]) == {0.8}


def test_a_sweep_brackets_the_best_constant_and_a_varying_lambda_w_beats_it():
    swept = sweep_lambda(disturbed())
    assert swept.sweep[0].lambda_w < swept.lambda_w < swept.sweep[-1].lambda_w
    assert synthesize(disturbed()).cost < swept.cost


def test_a_sweep_cut_short_keeps_what_it_has():
    funnel = sweep_lambda(disturbed(), time_limit=1e-3)
    assert funnel.notes["stopped"] == "time limit" and prove(funnel).ok


def test_too_large_a_disturbance_is_refused_with_the_share_that_can_be_held():
    with pytest.raises(Infeasible, match="of the disturbance") as refusal:
        synthesize(disturbed(push=2))
    # From a point at t = 0, ρ′ = ρ − 1 + push reaches the exit for push = 1 + 0.3 / (e² − 1).
    share = refusal.value.details["share"]
    assert 0.9 < 2 * share / (1 + 0.3 / np.expm1(2)) <= 1
    assert "u <= 1" in str(refusal.value) or "u >= -1" in str(refusal.value)
    assert synthesize(disturbed(push=2 * share)).guarantee == "proved"


def test_too_large_an_entry_is_refused_with_the_share_that_fits():
    keys = {"exit": {"x": 0.1}, "entry": {"x": 2}}
    with pytest.raises(Infeasible, match=r"funnel\.entry") as refusal:
        synthesize(problem_of({"x": "x + u"}, constraints=["abs(u) <= 1"], funnel=keys))
    assert 0.95 < 2 * refusal.value.details["share"] / (1 - 0.9 / np.e) <= 1


def test_a_rate_below_an_uncontrollable_pole_is_infeasible():
    with pytest.raises(Infeasible, match=r"funnel\.max_rate"):
        synthesize(problem_of({"x": "3*x + 0*u"}, funnel={"exit": {"x": 1}, "max_rate": 2}))


@pytest.mark.parametrize(
    "keys", [{}, {"funnel": {"exit": {"x": 0.1, "v": 0.1}}}, {"constraints": ["abs(u) <= 1"]}]
)
def test_an_unbounded_objective_is_bad_input(keys):
    with pytest.raises(InputError, match="unbounded"):
        synthesize(problem_of({"x": "v", "v": "u - sin(x)"}, duration=3, **keys))


def test_the_trace_is_unbounded_along_a_state_that_nothing_mentions():
    keys = {"constraints": ["abs(u) <= 1"], "funnel": {"objective": "trace"}}
    with pytest.raises(InputError, match=r"unbounded.* along x"):
        synthesize(problem_of({"x": "u"}, **keys))


def test_without_repair_the_proof_carries_the_defect():
    """The samples stand still though the input says 0.25: feedback must cancel that much."""
    t = np.linspace(0, 1, 5)
    problem = problem_of(
        {"x": "u"},
        samples=(t, np.zeros((5, 1)), np.full((5, 1), 0.25)),
        trajectory={"repair": False, "tolerance": 1e9},
        constraints=["abs(u - 0.25) <= 1"],
        funnel={"exit": {"x": 0.1}},
    )
    funnel = synthesize(problem)
    assert np.abs(funnel.nominal.state(t)).max() < 1e-12
    assert 0.98 < np.sqrt(funnel.Q[0, 0, 0]) / 0.85 <= 1


def test_a_glide_slope_cone_holds_at_all_times():
    problem = problem_of(
        {"x": "a", "y": "b", "z": "c"},
        "abc",
        constraints=["norm([x, y]) <= z*tan(40*deg)", "norm([a, b, c]) <= 2", "z <= 5"],
        funnel={"intervals": 6},
    )
    funnel = synthesize(flown(problem, [1, 0, 2], lambda t: [-1, 0, -1.5], 1.0))
    t = np.linspace(0, 1, 60)
    ball = np.random.default_rng(0).normal(size=(3, 3000))
    x = funnel.nominal.state(t)[..., None] + np.linalg.cholesky(funnel.shape(t)) @ (
        ball / np.linalg.norm(ball, axis=0)
    )
    margin = x[:, 2] * np.tan(np.radians(40)) - np.hypot(x[:, 0], x[:, 1])
    assert 0 < margin.min() < 0.1


@pytest.mark.parametrize("solver", ["clarabel", "banded"])
def test_the_solver_does_not_change_the_answer(solver):
    problem = with_overrides(disturbed(), {"funnel.intervals": 10})
    funnel = synthesize(replace(problem, solver=solver))
    assert funnel.solver == solver and funnel.cost == pytest.approx(
        synthesize(problem).cost, abs=5e-3
    )


@pytest.mark.parametrize(
    ("name", "most"), [("unicycle", -5.4), ("rocket", -39.5), ("pendulum", -2.5), ("crane", -5)]
)
def test_reference_problems_reach_their_sizes(reference, name, most):
    funnel = synthesize(load_problem(reference / f"{name}.yaml"))
    assert funnel.guarantee == "proved" and funnel.cost <= most
