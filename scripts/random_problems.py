"""Seeded random problems, each built to have a funnel.

The states form chains of at most three, each driven by an input with room to spare. The nonlinear
terms are smooth near the trajectory, or have kinks, and every demand is small.
"""

import numpy as np
from scipy.integrate import solve_ivp

from funnel_cli import Problem, build_problem

TERMS = [
    "sin({a})", "{a}*{b}", "tanh({a} - {b})", "{a}*cos({b} + t)", "{a}/(2 + {b}^2)", "{a}^3/3",
    "exp(-{a}^2)", "sqrt(5 + {a})", "atan({u}*{a})", "{u}*sin({a})/2", "log(5 + {a})",
    "atan2({a}, 4 + {b})", "asin({a}/5)", "sinh({a}/2)", "(4 + {a})^(-0.7)", "abs({a})*{a}",
    "log(1 + exp(6*{a}))/6", "norm([{a}, {b}, 0.5])", "max({a}, 0.2)", "clip({a}, -0.3, 0.4)",
    "interp({a}, [-1, 0, 0.5, 2], [0, 0.3, 0.2, 1])", "tan({a}/4)", "atanh({a}/5)",
]  # fmt: skip
PUSHES = ["{w}", "{w}", "sin(3*{w})", "{w}*cos(t)", "{w}*(1 + {a}/4)", "{w}^3", "cos(4*{w})"]
FARTHEST = 2.5  # of any state from 0, along the trajectory
SAMPLES = 21


def _equations(rng: np.random.Generator, size: int) -> dict:
    states, dynamics, inputs = [f"x{i}" for i in range(size)], {}, []
    disturbances = [f"w{i}" for i in range(rng.integers(0, 3))]

    def drawn(shapes: list[str], weight: float) -> str:
        a, b = rng.choice(states, 2)
        names = {"a": a, "b": b, "u": inputs[-1], "w": rng.choice(disturbances or [""])}
        return f" + ({rng.normal(0, weight):.3f})*" + str(rng.choice(shapes)).format(**names)

    while len(dynamics) < size:
        chain = states[len(dynamics) :][: rng.integers(1, 4)]
        inputs.append(u := f"u{len(inputs)}")
        drive = rng.choice([u, u, f"{u}*(1 + 0.3*sin(t))", f"4*tanh({u}/4)", f"{u}/m"])
        for state, driver in zip(chain, [*chain[1:], drive], strict=True):
            dynamics[state] = f"{driver} + ({rng.normal(-0.2, 0.4):.2f})*{state}"
            dynamics[state] += "".join(drawn(TERMS, 0.25) for _ in range(rng.integers(0, 3)))
            if disturbances and rng.random() < 0.5:
                dynamics[state] += drawn(PUSHES, 0.02)
    keys = {"states": states, "inputs": inputs, "dynamics": dynamics, "parameters": {"m": 1.2}}
    grouped = len(disturbances) > 1 and rng.random() < 0.5
    groups = {f"group{i}": [w] for i, w in enumerate(disturbances)}
    return {**keys, "disturbances": groups if grouped else disturbances}


def _flown(rng: np.random.Generator, keys: dict, held: bool) -> dict | None:
    size, count = len(keys["states"]), len(keys["inputs"])
    t = np.linspace(0, rng.uniform(1, 2.5), SAMPLES)
    u = 0.6 * np.sin(t[:, None] * rng.uniform(1, 4, count) + rng.uniform(0, 6, count))
    model = build_problem(**keys, t=t, x=np.zeros((SAMPLES, size)), u=u)
    x = [rng.normal(0, 0.3, size)]
    for k in range(SAMPLES - 1):

        def rate(time: float, state: np.ndarray, k: int = k) -> np.ndarray:
            now = u[k] + (not held) * (u[k + 1] - u[k]) * (time - t[k]) / (t[1] - t[0])
            return model.f(time, np.concatenate([state, now, np.zeros(model.nw)]))

        x.append(solve_ivp(rate, t[k : k + 2], x[-1], rtol=1e-7, atol=1e-9).y[:, -1])
        if not np.abs(x[-1]).max() < FARTHEST:
            return None
    return {"t": t, "x": np.array(x), "u": u}


def _limits(rng: np.random.Generator, keys: dict, x: np.ndarray) -> dict:
    states, inputs = keys["states"], keys["inputs"]
    constraints = [f"abs({u}) <= {rng.uniform(2, 4):.2f}" for u in inputs]
    a, b = rng.integers(len(states), size=2)
    room = rng.uniform(0.4, 1.5)
    choices = [
        f"x{a} <= {x[:, a].max() + room:.3f}",
        f"x{a}^2 + x{b}^2 <= {(np.hypot(x[:, a], x[:, b]).max() + room) ** 2:.3f}",
        f"exp(x{a})*cos(t) + u0^2 <= {np.exp(x[:, a].max() + room) + 2:.3f}",
        {"during": [0.3, 0.8], "require": f"x{b} >= {x[:, b].min() - room:.3f}"},
    ]
    constraints += [choice for choice in choices if rng.random() < 0.3]
    funnel: dict = {"max": dict.fromkeys(states, 2.0)}
    if rng.random() < 0.7:
        funnel["exit"] = dict.fromkeys(states, round(rng.uniform(0.3, 0.8), 2))
    if rng.random() < 0.3:
        funnel["intervals"] = int(rng.integers(7, 25))
    if rng.random() < 0.15:
        funnel |= {"objective": "tube_size", "entry": dict.fromkeys(states, 0.02)}
    return {"constraints": constraints, "funnel": funnel}


def _hardware(rng: np.random.Generator, keys: dict) -> dict:
    found: dict = {"uncertain": {"m": [1.15, 1.28]}} if rng.random() < 0.3 else {}
    if rng.random() < 0.4:
        period = float(rng.choice([0.002, 0.005, 0.01, 0.02]))
        noise = {name: float(rng.choice([5e-4, 2e-3])) for name in keys["states"]}
        found["controller"] = {"period": period, "delay": period * int(rng.integers(0, 3)) / 2}
        found["controller"] |= {"noise": noise} if rng.random() < 0.7 else {}
    return found


def random_problem(seed: int, most_states: int = 8) -> Problem:
    rng = np.random.default_rng(seed)
    size, held = int(rng.integers(1, most_states + 1)), rng.random() < 0.4
    samples = None
    while samples is None:
        keys = _equations(rng, size)
        samples = _flown(rng, keys, held)
    more = _limits(rng, keys, samples["x"]) | _hardware(rng, keys)
    return build_problem(**keys, **samples, **more, name=f"random {seed}")
