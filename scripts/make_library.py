"""Writes the trajectories of problems/library: python scripts/make_library.py

The car's position is a flat output, so each manoeuvre is a path p(t) = x + iy in closed form, and
the heading, the speed and the inputs follow from its derivatives.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import sympy as sp
from planner import write_csv

from funnel_cli.problem import load_problem
from funnel_cli.problem.types import Samples

LIBRARY = Path(__file__).resolve().parent.parent / "problems" / "library"
WHEELBASE, SPEED, LENGTH, RADIUS = 2.7, 8, 32, 12
SAMPLES = 25

STRAIGHT, TURN, SLOW = LENGTH / SPEED, np.pi * RADIUS / SPEED, LENGTH / (SPEED - 1.5)
TOP = 2 * RADIUS * sp.I


def arc(share: sp.Expr) -> sp.Expr:
    return -RADIUS * sp.I * sp.exp(sp.I * sp.pi * share)


# By problem: the duration, and the position after a share s of it.
MANOEUVRES: dict[str, tuple[float, Callable[[sp.Expr], sp.Expr]]] = {
    "east": (STRAIGHT, lambda s: LENGTH * s),
    "east_swerve": (STRAIGHT, lambda s: LENGTH * s + 2 * sp.I * sp.sin(sp.pi * s) ** 2),
    "far_turn": (TURN, lambda s: LENGTH + TOP / 2 + arc(s)),
    "west": (STRAIGHT, lambda s: TOP + LENGTH * (1 - s)),
    "west_slow": (
        SLOW,
        lambda s: TOP + LENGTH * (1 - s) - 1.5 * SLOW * sp.sin(2 * sp.pi * s) / (2 * sp.pi),
    ),
    "near_turn": (TURN, lambda s: TOP / 2 + arc(1 + s)),
}


def follow(duration: float, path: Callable[[sp.Expr], sp.Expr]) -> Samples:
    time, t = sp.Symbol("t"), np.linspace(0, duration, SAMPLES)
    p, velocity, acceleration = (
        sp.lambdify(time, path(time / duration).diff(time, order))(t) + np.zeros(SAMPLES, complex)
        for order in range(3)
    )
    v, change = np.abs(velocity), acceleration / velocity  # change = v̇/v + i · turn rate
    heading = np.unwrap(np.angle(velocity.round(12) + 0j))
    steer = np.arctan(WHEELBASE * change.imag / v)
    x = np.column_stack([p.real, p.imag, heading, v])
    return Samples(t, x, np.column_stack([v * change.real, steer]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=LIBRARY, help="the folder to write to")
    folder = parser.parse_args().output
    for name, manoeuvre in MANOEUVRES.items():
        path = folder / f"{name}.csv"
        write_csv(path, load_problem(LIBRARY / f"{name}.yaml"), follow(*manoeuvre))
        print(path)


if __name__ == "__main__":
    main()
