"""Small problems written as keys of the problem file, on trajectories made here."""

from dataclasses import replace

import numpy as np
import yaml

from funnel_cli.problem import parse_problem
from funnel_cli.problem.types import Samples
from funnel_cli.verify import prove


def problem_of(dynamics, inputs=("u",), *, duration=1.0, samples=None, trajectory=None, **keys):
    """At rest at the origin for `duration`, unless `samples` = (t, x, u) is given."""
    keys = {"states": list(dynamics), "inputs": list(inputs), "dynamics": dynamics, **keys}
    problem = parse_problem(yaml.safe_dump(keys, sort_keys=False))
    t = np.linspace(0, duration, 5)
    t, x, u = samples or (t, np.zeros((5, problem.nx)), np.zeros((5, problem.nu)))
    options = replace(problem.trajectory, samples=Samples(t, x, u), **(trajectory or {}))
    return replace(problem, trajectory=options)


def flown(problem, x0, inputs, duration, count=21):
    """The problem on the trajectory from x0 under inputs(t), linear between `count` samples."""
    from scipy.integrate import solve_ivp

    t = np.linspace(0, duration, count)
    u = np.array([np.atleast_1d(inputs(time)) for time in t], dtype=float)

    def rate(time, x):
        held = [np.interp(time, t, column) for column in u.T]
        return problem.f(time, np.concatenate([x, held, np.zeros(problem.nw)]))

    x = solve_ivp(rate, (0, duration), x0, t_eval=t, rtol=1e-8, atol=1e-10).y.T
    return replace(problem, trajectory=replace(problem.trajectory, samples=Samples(t, x, u)))


def random_system(seed):
    """Two or three states with random smooth terms, a disturbance, and limits on everything."""
    rng = np.random.default_rng(seed)
    names = ["x", "y", "z"][: rng.integers(2, 4)]
    shapes = ["sin({a})", "{a}*{b}", "tanh({a} - {b})", "{a}*cos({b} + t)", "{a}/(2 + {b}^2)"]
    shapes += ["u*sin({a})", "{a}^3/3", "exp(-{a}^2)", "sqrt(4 + {a})", "0.1*w*{a}", "atan(u*{a})"]

    def term():
        a, b = rng.choice(names, 2)
        return f"({rng.normal(0, 0.5):.2f})*" + str(rng.choice(shapes)).format(a=a, b=b)

    drivers = [*names[1:], "u"]
    dynamics = {
        name: f"{driver} + ({rng.normal(-0.3, 0.4):.2f})*{name} + {term()} + {term()} + 0.01*w"
        for name, driver in zip(names, drivers, strict=True)
    }
    problem = problem_of(
        dynamics,
        disturbances=["w"],
        constraints=["abs(u) <= 2", f"{names[0]}^2 + {names[1]}^2 <= 100"],
        funnel={"exit": dict.fromkeys(names, 0.5), "intervals": 10},
    )
    phase = rng.uniform(0, 6)
    return flown(
        problem, rng.normal(0, 0.3, len(names)), lambda t: 0.6 * np.sin(2 * t + phase), 1.5
    )


def failed(funnel, **changes):
    return {failure.check for failure in prove(replace(funnel, **changes)).failures}
