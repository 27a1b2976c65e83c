"""Funnels in closed form for a spinning body, a wheel that laps, and a plant with no inputs."""

import numpy as np
import yaml
from scipy.interpolate import CubicSpline

from funnel_cli.problem import parse_problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.trajectory.nominal import Nominal


def _problem(keys):
    return parse_problem(yaml.safe_dump(keys, sort_keys=False, default_flow_style=None))


def spinner(gain=-2.0, width=1.0, leak=0, **keys):
    """One turn about z in a second, so q̄ ends at −q̄(0). The angle p stands after the quaternion.

    The inputs are the body's rates, and |e|˙ = gain |e| (1 + |e|²/4).
    """
    problem = _problem(
        {
            "states": ["qw", "qx", "qy", "qz", "p"],
            "inputs": ["a", "b", "c"],
            "quaternions": {"att": ["qw", "qx", "qy", "qz"]},
            "angles": ["p"],
            "definitions": {"r": "[a, b, c]", "v": "[qx, qy, qz]"},
            "dynamics": {
                "qw": f"-dot(v, r)/2 + {leak}*qw",
                "qx, qy, qz": f"(qw*r + cross(v, r))/2 + {leak}*v",
                "p": "-5*sin(p)",
            },
            **keys,
        }
    )
    t = np.linspace(0, 1, 101)
    x = np.c_[np.cos(np.pi * t), 0 * t, 0 * t, np.sin(np.pi * t), 0 * t]
    slopes = [(1, np.array([0, 0, 0, side * np.pi, 0])) for side in (1, -1)]
    u = np.tile([0, 0, 2 * np.pi], (1, 100, 1))
    Q = np.tile(np.diag([width**2] * 3 + [0.01]), (3, 1, 1))
    nominal = Nominal(t, CubicSpline(t, x, bc_type=slopes).c, u)
    return Funnel(problem, nominal, t[::50], Q, gain * np.eye(3, 4) @ Q)


def wheel(rate="u", **keys):
    """θ̄ = 2π(t − 1) from t = 1 to 2, lap after lap, with half-widths 0.5, 0.4 and 0.5."""
    base = {"states": ["theta"], "inputs": ["u"], "angles": ["theta"], "funnel": {"repeat": True}}
    problem = _problem({**base, "dynamics": {"theta": rate}, **keys})
    turn = np.full((1, 1, 1), 2 * np.pi)
    nominal = Nominal(np.array([1.0, 2.0]), np.concatenate([turn, 0 * turn]), turn)
    Q = np.array([0.25, 0.16, 0.25]).reshape(3, 1, 1)
    return Funnel(
        problem, nominal, np.array([1, 1.5, 2]), Q, np.array([-2, -3, -2.0])[:, None, None] * Q
    )


def basin(radius=0.9):
    """A disc about a slow equilibrium. It is invariant up to the radius 1."""
    dynamics = {name: f"0.01*{name}*(a^2 + b^2 - 1)" for name in "ab"}
    problem = _problem({"states": ["a", "b"], "dynamics": dynamics, "trajectory": {"at": {"a": 0}}})
    t = np.array([0.0, 1.0])
    nominal = Nominal(t, np.zeros((1, 1, 2)), np.zeros((1, 1, 0)))
    return Funnel(
        problem, nominal, t, np.tile(radius**2 * np.eye(2), (2, 1, 1)), np.zeros((2, 0, 2))
    )
