"""Writes the trajectories of the bundled problems: python scripts/make_trajectories.py [NAME...]"""

import argparse
from math import cos, pi, sin
from pathlib import Path

from planner import plan, write_csv

from funnel_cli.problem import load_problem

PROBLEMS = Path(__file__).resolve().parent.parent / "problems"

# By problem: the tighter limits to plan with, which leave feedback room, and the manoeuvre.
MANOEUVRES = {
    "unicycle": (
        [
            "constraints=[0.3 <= v <= 1.65, abs(omega) <= 1]",
            "obstacles=[{states: [x, y], center: [4, 2.5], radii: [2.8, 5.3]}]",
        ],
        {
            "waypoints": [[0, 0, 0], [1, 5, 1.3], [4, 8.5, 0], [7, 5, -1.3], [8, 0, 0]],
            "duration": 15,
            "intervals": 20,
        },
    ),
    "rocket": (
        [],
        {
            "waypoints": [[3, 3, 5, -0.5, -0.5, -0.5, *[0] * 6], [0] * 12],
            "duration": 7.457,
            "intervals": 5,
            "rest": [0, 0, 3.25, 0, 0, 0],
            "size": [1.5, 1.5, 2.5, 0.1, 0.1, 0.1],
        },
    ),
    "pendulum": (
        ["constraints=[abs(tau) <= 2.2]"],
        {
            "waypoints": [[0, 0], [0.8, 0], [-1.7, 0], [2, 4], [pi, 0]],
            "duration": 3.5,
            "intervals": 50,
            "size": 2.2,
        },
    ),
    "cartpole": (
        ["constraints=[abs(F) <= 12, abs(x) <= 0.8]"],
        {
            "waypoints": [[0, pi, 0, 0], [0.3, 4.2, 0, 0], [0, 1.2, 0, -4], [0, 0, 0, 0]],
            "duration": 2.5,
            "intervals": 40,
            "size": 12,
        },
    ),
    "car": (
        [
            "constraints=[abs(a) <= 1.5, abs(rate) <= 0.25, -0.5 <= y <= 4]",
            "obstacles=[{states: [x, y], center: [30, -0.5], radii: [9, 3.9]}]",
        ],
        {
            "waypoints": [[0, 0, 0, 10, 0], [30, 3.6, 0, 10, 0], [60, 0, 0, 10, 0]],
            "duration": 6,
            "intervals": 24,
            "size": [1.5, 0.25],
        },
    ),
    "quadrotor": (
        [],
        {
            "waypoints": [[0, 0, 1.5, *[0] * 9], [3, 2, 2.5, 0, 0, 0, 0, 0, pi / 6, 0, 0, 0]],
            "duration": 4,
            "intervals": 16,
            "rest": [1.2 * 9.81, 0, 0, 0],
            "size": [5, 0.05, 0.05, 0.02],
        },
    ),
    "drone": (
        [],
        {
            "waypoints": [[x, 0, 1.5, 0, 0, 0, 1, 0, 0, 0] for x in (0, 6)],
            "duration": 4,
            "intervals": 16,
            "rest": [0.8 * 9.81, 0, 0, 0],
            "size": [4, 1, 1, 1],
            "settled": True,
            "passes": {6: {"x": 1.7, "y": 0.5, "z": 2}, 10: {"x": 4.3, "y": -0.5, "z": 1.5}},
        },
    ),
    "lap": (
        [
            "constraints=[abs(x) <= 3.6, abs(y) <= 2]",
            "obstacles=[{states: [x, y], center: [0, 0], half_sizes: [2, 0.7], clearance: 1}]",
        ],
        {
            "waypoints": [
                [3.5 * sin(turn), -1.9 * cos(turn), turn, 2.3]
                for turn in (k * pi / 4 for k in range(9))
            ],
            "duration": 8,
            "intervals": 24,
            "size": [1, 0.2],
            "settled": True,
        },
    ),
}
MANOEUVRES["swing_and_balance/swing_up"] = (
    MANOEUVRES["pendulum"][0],
    {**MANOEUVRES["pendulum"][1], "duration": 3.8, "intervals": 38, "settled": True},
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MANOEUVRES))
    parser.add_argument("--output", type=Path, default=PROBLEMS, help="the folder to write to")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(MANOEUVRES):
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")
    for name in arguments.names or MANOEUVRES:
        tighter, manoeuvre = MANOEUVRES[name]
        problem = load_problem(PROBLEMS / f"{name}.yaml", tighter)
        path = arguments.output / f"{name}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        write_csv(path, problem, plan(problem, **manoeuvre))
        print(path)


if __name__ == "__main__":
    main()
