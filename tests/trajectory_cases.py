"""Small problems and exact samples for the trajectory tests."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from funnel_cli.problem import parse_problem
from funnel_cli.problem.types import Samples

PENDULUM = {"theta": "omega", "omega": "u - 0.2*omega - 9*sin(theta)"}
CART = {"x": "v", "v": "u"}


def model(dynamics, extra="", *, inputs="u", trajectory="file: data.csv", folder=None, funnel=None):
    """A problem, by default with an exit of half-width 0.1. `extra` starts on line 6."""
    equations = ", ".join(f'{state}: "{rate}"' for state, rate in dynamics.items())
    widths = ", ".join(f"{state}: 0.1" for state in dynamics)
    funnel = f"exit: {{{widths}}}" if funnel is None else funnel
    text = (
        f"states: [{', '.join(dynamics)}]\ninputs: [{inputs}]\ndynamics: {{{equations}}}\n"
        f"trajectory: {{{trajectory}}}\nfunnel: {{{funnel}}}\n{extra}\n"
    )
    return parse_problem(text, name="model.yaml", folder=folder)


def on(problem, samples, **options):
    return replace(problem, trajectory=replace(problem.trajectory, samples=samples, **options))


def flown(problem, t, start, u, hold="linear", method="DOP853"):
    """Samples from SciPy's integrator."""
    t, u = np.asarray(t, float), np.asarray(u, float).reshape(len(t), problem.nu)
    x = [np.asarray(start, float)]
    for k in range(len(t) - 1):
        ramp = (hold == "linear") * (u[k + 1] - u[k]) / (t[k + 1] - t[k])

        def f(time, state, k=k, ramp=ramp):
            return problem.f(time, np.r_[state, u[k] + ramp * (time - t[k]), np.zeros(problem.nw)])

        x.append(solve_ivp(f, t[k : k + 2], x[-1], method, rtol=1e-11, atol=1e-12).y[:, -1])
    return Samples(t, np.array(x), u)


def swing(hold="linear", count=31):
    t = np.linspace(0, 3, count)
    return flown(model(PENDULUM), t, [0, 0], 4 * np.sin(2.5 * t), hold)


def dense(nominal, count=4001):
    return np.linspace(nominal.start, nominal.end, count)


def residual(problem, prepared):
    """The largest |f − x̄′| over each state's scale."""
    nominal = prepared.nominal
    t = dense(nominal)
    error = problem.f(t, nominal.point(t, problem.nw)) - nominal.rate(t)
    return (np.abs(error) / prepared.scales[: problem.nx]).max()


def largest_move(prepared):
    return max(move["share"] for move in prepared.notes["moved"].values())
