from dataclasses import replace

import numpy as np
import pytest
from resting_problems import resting

from funnel_cli.errors import Infeasible, InputError, SolverError
from funnel_cli.problem import build_problem, with_overrides
from funnel_cli.support.effort import Effort
from funnel_cli.synthesis.lipschitz import attempt, synthesize_lipschitz
from funnel_cli.synthesis.pipeline import synthesize
from funnel_cli.trajectory.prepare import prepare
from funnel_cli.validation import validate
from funnel_cli.validation.margins import margins


def problem(dynamics, method=None, **keys):
    return resting(dynamics, method={"name": "lipschitz", **(method or {})}, **keys)


def sound(problem):
    funnel = synthesize(problem)
    assert validate(funnel, runs=12).failures == ()
    return funnel


def disturbed(size=0.5, **keys):
    return problem(
        {"x": f"x + u + {size}*w"},
        disturbances=["w"],
        constraints=["abs(u) <= 1"],
        duration=4,
        **{"funnel": {"exit": {"x": 0.3}}} | keys,
    )


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_an_unstable_scalar_comes_close_to_its_largest_funnel(unit):
    funnel = sound(
        problem(
            {"x": f"x + {unit}*u"},
            constraints=["abs(u) <= 1"],
            funnel={"exit": {"x": 0.5 * unit}, "intervals": 40},
        )
    )
    largest = unit * (1 - 0.5 * np.exp(-1))
    assert 0.99 * largest < np.sqrt(funnel.Q[0, 0, 0]) <= largest
    assert funnel.cost == pytest.approx(-np.log(funnel.Q[0, 0, 0]))
    assert funnel.lambda_w == 0


@pytest.mark.parametrize("objective", ["exit_size", "tube_size"])
def test_the_smallest_tube_of_a_stable_scalar(objective):
    """ẋ = −x + 0.3 w can be held at 0.3 and no less, which takes λ_w = 1."""
    funnel = sound(
        problem(
            {"x": "-x + 0.3*w + 1e-6*u"},
            disturbances=["w"],
            constraints=["abs(u) <= 1"],
            funnel={"objective": objective, "entry": {"x": 0.3}, "intervals": 4},
        )
    )
    assert funnel.lambda_w == pytest.approx(1, rel=0.1)
    assert np.sqrt(funnel.Q.ravel()) == pytest.approx(0.3, rel=2e-3)


def test_min_and_max_rate_are_kept():
    limits = {"max": {"x": 1}, "exit": {"x": 0.3}, "min": {"x": 0.29}, "max_rate": 0.5}
    funnel = sound(problem({"x": "u"}, funnel=limits))
    assert np.abs(funnel.K).max() == pytest.approx(0.5, rel=1e-3)
    assert np.sqrt(funnel.Q[0, 0, 0]) == pytest.approx(0.3 * np.exp(0.5), rel=0.03)
    assert {"funnel.max_rate", "funnel.exit"} <= {b["label"] for b in funnel.notes["binding"]}


def test_an_angle_stays_within_half_a_turn():
    funnel = sound(problem({"x": "u"}, angles=["x"], funnel={"max": {"x": 10}}))
    assert 3.1 < np.sqrt(funnel.Q.max()) < np.pi


def test_a_ball_of_inputs_is_used_exactly():
    funnel = sound(
        problem(
            {"x": "a", "y": "b"},
            inputs=["a", "b"],
            constraints=["norm([a, b]) <= 2"],
            funnel={"exit": {"x": 1, "y": 1}, "intervals": 30},
        )
    )
    assert np.sqrt(np.linalg.eigvalsh(funnel.Q[0])) == pytest.approx([3, 3], rel=0.02)


@pytest.mark.parametrize(
    "constraint",
    [
        "norm([x - 0.5, y]) <= 1",
        "x^4 + y^4 <= 1",
        "exp(x + y) <= 2",
        "norm([x, a]) <= 1 + 0.5*y",
        "(x - 1)^2 + y^2 >= 0.25",
        "sqrt(1 + x) >= 0.5",
        "x*y <= 0.2",
    ],
)
def test_nonlinear_constraints_hold_at_the_nodes_and_nearly_bind(constraint):
    funnel = sound(
        problem(
            {"x": "a", "y": "b"},
            inputs=["a", "b"],
            constraints=[constraint, "abs(a) <= 1", "abs(b) <= 1"],
            funnel={"max": {"x": 3, "y": 3}, "intervals": 2},
        )
    )
    margin = min(margins(funnel, funnel.t), key=lambda m: (m.key, (m.value / m.scale).min()))
    assert -1e-5 < (margin.value / margin.scale).min() < 0.3


def test_the_residual_of_an_unrepaired_nominal_is_paid_for():
    t = np.linspace(0, 1, 6)
    funnel = sound(
        build_problem(
            states=["x"],
            inputs=["u"],
            dynamics=["u"],
            t=t,
            x=1.02 * t[:, None],
            u=np.ones((6, 1)),
            trajectory={"repair": False},
            constraints=["0 <= u <= 2"],
            funnel={"exit": {"x": 0.5}, "intervals": 30},
            method="lipschitz",
        )
    )
    assert funnel.certificate["residual"].max() > 0.02
    assert 1.4 < np.sqrt(funnel.Q[0, 0, 0]) < 1.49


def test_sampled_gamma_approaches_the_true_constant_and_follows_the_seed():
    """For x², |φ| / |x| = |x|, which is at most the half-width."""
    square = problem(
        {"x": "x^2 + u"}, constraints=["abs(u) <= 2"], funnel={"max": {"x": 0.5}, "intervals": 3}
    )
    gamma = synthesize(square).certificate["gamma"]
    assert np.all((gamma > 0.47) & (gamma <= 0.5))
    assert np.array_equal(gamma, synthesize(square).certificate["gamma"])
    assert (gamma != synthesize(with_overrides(square, {"seed": 1})).certificate["gamma"]).all()


def test_beta_is_the_error_of_linear_interpolation():
    """t² strays h²/4 from its chord. The system is linear, so γ needs no region and is zero."""
    varying = problem(
        {"x": "t^2*x + u"}, constraints=["abs(u) <= 1"], funnel={"exit": {"x": 1}, "intervals": 2}
    )
    certificate = sound(varying).certificate
    assert certificate["beta"] == pytest.approx(np.array([[1 / 16, 0, 0]] * 2), rel=0.01)
    assert not certificate["gamma"].any()


def test_iterating_gamma_enlarges_the_funnel():
    keys = {"constraints": ["abs(u) <= 1"], "funnel": {"max": {"x": 3}, "exit": {"x": 0.2}}}
    once = synthesize(problem({"x": "x^2 + u"}, **keys))
    iterated = sound(problem({"x": "x^2 + u"}, {"iterations": 4, "samples": 2000}, **keys))
    assert iterated.Q[0, 0, 0] > 1.1 * once.Q[0, 0, 0]


@pytest.mark.parametrize(
    ("dynamics", "keys", "message"),
    [
        ("sin(x) + u", {}, "funnel.max, which gives no half-width for x"),
        ("sin(u)", {"funnel": {"max": {"x": 1}}}, "input limits, and u has none"),
        ("sqrt(1 + x) - 1 + u", {"funnel": {"max": {"x": 3}}}, "undefined"),
        ("sin(x) + u", {"method": {"gamma": [1, 2]}}, "has 2 values, but φ has 1 rows"),
        ("u", {}, "unbounded"),
        ("u", {"constraints": ["abs(u) <= 1"]}, "unbounded"),
        ("-x + u", {"funnel": {"objective": "trace"}}, "unbounded"),
        ("u + w", {"disturbances": ["w"], "funnel": {"exit": {"x": 1}}}, "unbounded"),
    ],
)
def test_bad_problems_are_refused(dynamics, keys, message):
    with pytest.raises(InputError, match=message):
        synthesize(problem({"x": dynamics}, **keys))


def test_a_nominal_on_the_wrong_side_is_refused_although_its_margin_squares_away():
    allowed = problem({"x": "u"}, funnel={"max": {"x": 1}})
    broken = with_overrides(allowed, {"constraints": ["x >= 5"]})
    with pytest.raises(InputError, match="the nominal breaks x >= 5"):
        synthesize_lipschitz(broken, prepare(allowed), Effort())


def test_infeasibility_names_the_share_of_the_disturbance_that_can_be_held():
    with pytest.raises(Infeasible, match="of the disturbance could be held") as refusal:
        synthesize(disturbed(2))
    assert 0.3 < refusal.value.details["disturbance_share"] < 0.51
    assert {row["status"] for row in refusal.value.details["sweep"]} == {"infeasible"}


def test_constants_that_leave_only_the_empty_funnel_are_infeasible_and_no_stall():
    """A Q that is linear over ½ s cannot grow at the rate 200 that γ asks for."""
    limits = {"max": {"x": 1, "y": 1}, "intervals": 2}
    with pytest.raises(Infeasible, match="no funnel of any size"):
        synthesize(problem({"x": "sin(x)", "y": "u - y"}, {"gamma": 100}, funnel=limits))


def test_a_wrong_optimum_is_a_solver_failure_and_never_a_funnel(monkeypatch):
    honest = attempt.solve

    def careless(program, *arguments, **options):
        solution = honest(program, *arguments, **options)
        return replace(solution, values={**solution.values, "Y": 0 * solution.values["Y"]})

    monkeypatch.setattr(attempt, "solve", careless)
    with pytest.raises(SolverError, match="recheck"):
        synthesize(disturbed(lambda_w=1.5))


def test_the_time_limit_and_an_interrupt_keep_the_best_so_far():
    several = disturbed(lambda_w=[2, 1.5, 1])
    hurried = synthesize(several, time_limit=1e-9)
    assert (hurried.lambda_w, hurried.notes["stopped"]) == (2, "time limit")

    def interrupt(message):
        if message.endswith("= 1.5"):
            raise KeyboardInterrupt

    stopped = synthesize(several, progress=interrupt)
    assert (stopped.lambda_w, stopped.notes["stopped"]) == (2, "interrupt")
