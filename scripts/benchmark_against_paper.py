"""The whole proved job against the paper's unreduced SDP, written plainly in CVXPY for Clarabel.

python scripts/benchmark_against_paper.py problems/unicycle.yaml problems/rocket.yaml

Our time is that of the `funnel synth` process, start-up and proof included. The paper's is that of
building and solving its SDPs alone: 15 values of λ_w with a disturbance, and one solve without.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from benchmark import run_funnel
from plain_paper_sdp import estimate, solve_plain

from funnel_cli import load_problem

LAMBDAS = np.linspace(0.1, 0.66, 15)
AS_PUBLISHED = "method={name: lipschitz, condition: vertex, multiplier: published}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="+", type=Path)
    print("| problem | paper's SDPs | cost | seconds | proved cost | seconds | ratio |")
    print("|---" * 7 + "|")
    for path in parser.parse_args().problems:
        data = estimate(load_problem(path, [AS_PUBLISHED]))
        started = time.perf_counter()
        costs = [solve_plain(data, value) for value in (LAMBDAS if data.problem.nw else [0.0])]
        theirs = time.perf_counter() - started
        with tempfile.TemporaryDirectory() as folder:
            facts, ours, _ = run_funnel("synth", path, "-o", Path(folder) / "result.h5")
        if facts.get("guarantee") != "proved":
            raise SystemExit(f"{path} gave no proved funnel")
        print(
            f"| {path.stem} | {len(costs)} | {np.nanmin(costs):.2f} | {theirs:.1f} "
            f"| {facts['cost']:.2f} | {ours:.1f} | {theirs / ours:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
