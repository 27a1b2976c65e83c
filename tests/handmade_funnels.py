"""Funnels written down in closed form, and the command run in this process."""

import json
from dataclasses import replace

import numpy as np
from click.testing import CliRunner
from scipy.linalg import solve_continuous_lyapunov

from funnel_cli.cli import main
from funnel_cli.problem import parse_problem
from funnel_cli.result.funnel import Funnel, SweepPoint
from funnel_cli.trajectory.nominal import Nominal

SCALAR = """\
name: scalar
states: [x]
inputs: [u]
disturbances: [w]
dynamics: {x: u + 0.1*w}
trajectory: {file: line.csv}
constraints: [abs(u) <= 4]
funnel: {max: {x: 1}, intervals: 4}
"""

CART = """\
name: cart
states: [p, v, theta]
inputs: [a, omega]
disturbances: [w]
dynamics: {p: v, v: a + 0.02*w, theta: omega}
angles: [theta]
trajectory: {file: absent.csv}
constraints: [abs(a) <= 6, v <= 3 + t, p + v <= 9]
obstacles: [{states: [p, v], center: [2.5, -0.5], radii: [0.5, 0.4]}]
"""

HOSTILE_NAMES = [
    "<script>alert(1)</script> & <b>",
    "a */ int broken; /* b",
    "\"double\" and 'single' and \"\"\" and '''",
    "trigraph ??/\nnext line ???= \\",
    "2nd Übung θ 🚀",
    "=SUM(A1:A2)",
    r"$\undefined{$ ${id} _x",
    "\x1b[31mred\r\x07",
    "",
]


def scalar():
    """x̄ = t on [0, 2], with half-widths 1, √0.625 and 0.5, and K = −2 throughout."""
    Q = np.array([1, 0.625, 0.25]).reshape(3, 1, 1)
    nominal = Nominal(np.array([0.0, 2.0]), np.array([[[1.0]], [[0.0]]]), np.ones((1, 1, 1)))
    return Funnel(parse_problem(SCALAR), nominal, np.array([0.0, 1.0, 2.0]), Q, -2 * Q)


def cart(name="cart"):
    """A cart that speeds up until t = 1.5 and then brakes, while its angle passes π."""
    breaks = np.array([0.0, 1.5, 3.0])
    x = [[[0.5, 0, 0], [-0.5, 0, 0]], [[0, 1, 2], [1.5, -1, 2]], [[0, 0, 0], [1.125, 1.5, 3]]]
    nominal = Nominal(breaks, np.array(x), np.array([[[1.0, 2.0], [-1.0, 2.0]]]))
    K = np.array([[-4.0, -4, 0], [0, 0, -3]])
    Q0 = solve_continuous_lyapunov(np.vstack([[0, 1, 0], K]), -np.eye(3) / 4)
    t = np.array([0.0, 0.4, 1.0, 2.2, 3.0])
    Q = (1 - 0.1 * t)[:, None, None] * (Q0 + Q0.T) / 2
    return Funnel(
        replace(parse_problem(CART), name=name),
        nominal,
        t,
        Q,
        (1 + 0.03 * t)[:, None, None] * K @ Q,
        method="by hand",
        cost=-1.5,
        lambda_w=0.2,
        sweep=(
            SweepPoint(0.02, -1.0, "optimal"),
            SweepPoint(0.2, -1.5, "optimal"),
            SweepPoint(2.0, float("nan"), "infeasible"),
        ),
        certificate={"region": np.ones((4, 3)), "nested/rows": np.arange(3)},
        notes={"binding": [{"label": "a <= 6", "time": 0.5}], "warnings": ["mind the gap"]},
    )


def scrambled(units, seed=0):
    """Random matrices and polynomials for the cart, with its states in the given units."""
    random, base, units = np.random.default_rng(seed), cart(), np.asarray(units, dtype=float)
    roots = units[:, None] * (random.normal(size=(5, 3, 3)) + 3 * np.eye(3))
    Q = roots @ roots.mT
    breaks = np.array([0, 0.3, 1.0, 1.7, 3.0])
    nominal = Nominal(breaks, random.normal(size=(6, 4, 3)) * units, random.normal(size=(2, 4, 2)))
    return replace(base, nominal=nominal, Q=(Q + Q.mT) / 2, Y=random.normal(size=(5, 2, 3)) * units)


def write_scalar_problem(folder):
    (folder / "line.csv").write_text("t,x,u\n0,0,1\n0.5,0.5,1\n1,1,1\n1.5,1.5,1\n2,2,1\n")
    (folder / "scalar.yaml").write_text(SCALAR)
    return folder / "scalar.yaml"


def run(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    content = json.loads(text, parse_constant=refuse)
    assert isinstance(content, dict)
    return content
