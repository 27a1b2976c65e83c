"""Small problems whose nominal rests at the origin, so that closed forms are to hand."""

import numpy as np

from funnel_cli.problem import build_problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.trajectory.nominal import Nominal


def resting(dynamics, inputs=("u",), duration=1.0, **keys):
    t = np.linspace(0, duration, 5)
    return build_problem(
        states=list(dynamics),
        inputs=list(inputs),
        dynamics=dynamics,
        t=t,
        x=np.zeros((len(t), len(dynamics))),
        u=np.zeros((len(t), len(inputs))),
        **keys,
    )


def by_hand(problem, Q, K, duration=1.0, **fields):
    """A funnel with Q at evenly spaced nodes and the constant gain K."""
    Q = np.reshape(Q, (-1, problem.nx, problem.nx)).astype(float)
    ends = np.array([0, duration], dtype=float)
    nominal = Nominal(ends, np.zeros((1, 1, problem.nx)), np.zeros((1, 1, problem.nu)))
    K = np.reshape(K, (problem.nu, problem.nx))
    return Funnel(problem, nominal, np.linspace(0, duration, len(Q)), Q, K @ Q, **fields)
