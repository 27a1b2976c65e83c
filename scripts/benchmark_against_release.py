"""Whole jobs, side by side with another checkout, whose results this checker must also pass.

git worktree add ../released 75c4828
python scripts/benchmark_against_release.py ../released problems/unicycle.yaml [--quick]

Times are the least of --repeats runs, start-up included. "Semi-axis" is ours over theirs, as the
geometric mean over the entry's axes. The exit code is 1 if a job fails, or a proof no longer holds.
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

from benchmark import run_funnel

from funnel_cli import load, prove

COLUMNS = ("problem", "their s", "our s", "times faster", "their cost", "our cost", "semi-axis")


def best_of(repeats: int, *arguments: object, source: Path | None = None) -> tuple[dict, float]:
    runs = [run_funnel("synth", *arguments, source=source) for _ in range(repeats)]
    if not runs[0][0]["ok"]:
        sys.exit(runs[0][0]["error"])
    return runs[0][0], min(seconds for _, seconds, _ in runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("problems", nargs="+", type=Path)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="also run ours with --effort quick")
    options = parser.parse_args()
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * len(COLUMNS) + "|")
    for problem in options.problems:
        with tempfile.TemporaryDirectory() as folder:
            job = problem.resolve(), "-o", Path(folder) / "result.h5"
            theirs, before = best_of(options.repeats, *job, source=options.checkout.resolve())
            if not prove(load(job[-1])).ok:
                sys.exit(f"{problem}: their result is not proved by this checker")
            for effort in ("normal", "quick")[: 1 + options.quick]:
                ours, after = best_of(options.repeats, *job, "--effort", effort)
                growth = (ours["log_det_entry"] - theirs["log_det_entry"]) / len(ours["axes"]) / 2
                volume = ours["objective"] == "entry_volume"
                row = [problem.stem + ", quick" * (effort == "quick"), f"{before:.1f}"]
                row += [f"{after:.1f}", f"{before / after:.1f}", f"{theirs['cost']:.2f}"]
                row += [f"{ours['cost']:.2f}", f"{math.exp(growth):.2f}" * volume]
                print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
