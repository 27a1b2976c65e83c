"""Proves funnels for seeded random systems and hardware, and flies their compiled C controllers.

python scripts/fly_random.py [--count 100] [--first 0] [--runs 27]

Every third is a chain that ends in a funnel that holds for ever. The exit code is 1 if any run
leaves a proved funnel or breaks a constraint.
"""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import sympy as sp
from compiled_flight import Vehicle, Verdict

from funnel_cli import Funnel, FunnelError, build_problem, save, synthesize


def random_vehicle(random: np.random.Generator) -> dict:
    """Integrators in a row, each with its own nonlinear pull, driven through an uncertain gain."""

    def between(low: float, high: float) -> float:
        return float(f"{random.uniform(low, high):.3g}")

    states = [f"x{i}" for i in range(random.integers(1, 4))]
    pulls = ["sin({})", "tanh({})", "{0}*abs({0})/2", "{}^3/4", "{}"]
    rates = [
        f"{drive} + {between(-1, 1)}*{random.choice(pulls).format(state)}"
        for state, drive in zip(states, [*states[1:], "gain*u"], strict=True)
    ]
    rates[0] += f" + {between(0, 0.03)}*wind"
    rates[-1] += f" + {between(0, 0.1)}*load"
    period = float(random.choice([0.002, 0.005, 0.01, 0.02, 0.04]))
    return {
        "states": states,
        "inputs": ["u"],
        "disturbances": [["wind", "load"], {"air": ["wind"], "mass": ["load"]}][random.integers(2)],
        "parameters": {"gain": 1},
        "uncertain": {"gain": [between(0.9, 0.99), between(1.01, 1.1)]},
        "dynamics": rates,
        "constraints": [f"abs(u) <= {between(3, 6)}", f"abs(x0) <= {between(0.7, 1.5)}"],
        "controller": {
            "period": period,
            "delay": period * float(random.choice([0, 0.4, 1, 1.7])),
            "noise": {state: between(0, 0.01) for state in states},
        },
    }


def random_plan(random: np.random.Generator, vehicle: dict) -> dict:
    """Samples of a glide to rest at the origin, on which repair has only a little to mend."""
    t, duration = sp.Symbol("t"), 1 + len(vehicle["states"]) * 0.7
    signals = [random.uniform(-0.3, 0.3) * (1 - t / duration) ** 5]
    times = np.linspace(0, duration, 31)
    symbols = sp.symbols(vehicle["states"], real=True)
    for i, rate in enumerate(vehicle["dynamics"]):  # each signal is what the one before needs
        own = {str(s): symbols[j] if j == i else 0 for j, s in enumerate(symbols)}
        pull = sp.sympify(rate, {**own, "gain": 0, "wind": 0, "load": 0})
        pull = pull.replace(sp.Abs, lambda v: v * np.sign(float(signals[-1].subs(t, 0))))
        signals.append(signals[-1].diff(t) - pull.subs(symbols[i], signals[-1]))
    *x, u = (sp.lambdify(t, signal)(times) for signal in signals)
    return {"t": times, "x": np.transpose(x), "u": u[:, None]}


def random_funnels(seed: int, folder: Path) -> list[Funnel]:
    random = np.random.default_rng(seed)
    vehicle = random_vehicle(random)
    widest = {"max": dict.fromkeys(vehicle["states"], 2)}
    wanted = {**widest, "intervals": 6, "exit": dict.fromkeys(vehicle["states"], 0.5)}
    rest = []
    if seed % 3 == 2:
        rest = [synthesize(build_problem(**vehicle, trajectory={"at": {"x0": 0}}, funnel=widest))]
        save(rest[0], folder / "rest.h5")
        wanted["exit"] = {"entry_of": str(folder / "rest.h5")}
    problem = build_problem(**vehicle, **random_plan(random, vehicle), funnel=wanted)
    return [synthesize(problem), *rest]


def trial(seed: int, folder: Path, runs: int) -> Verdict:
    """Raises FunnelError if there is no funnel, or no guaranteed chain."""
    funnels = random_funnels(seed, folder)
    assert all(funnel.guarantee == "proved" for funnel in funnels)
    seconds = 3 * funnels[0].nominal.duration if len(funnels) > 1 else None
    return Vehicle(funnels, folder).fly(runs, seconds, seed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"--count": 100, "--first": 0, "--runs": 27}.items():
        parser.add_argument(name, type=int, default=default)
    options, counts = parser.parse_args(), Counter[str]()
    with tempfile.TemporaryDirectory() as top:
        for seed in range(options.first, options.first + options.count):
            (folder := Path(top) / str(seed)).mkdir()
            try:
                verdict = trial(seed, folder, options.runs)
                outcome, detail = "held" if verdict.held else "REFUTED", verdict
            except FunnelError as error:
                outcome, detail = error.status, str(error)[:200]
            counts[outcome] += 1
            print(f"{seed:4} {outcome:14} {detail}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.items()))
    return int("REFUTED" in counts or "held" not in counts)


if __name__ == "__main__":
    sys.exit(main())
