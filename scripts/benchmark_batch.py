"""The throughput of `funnel batch` on several local workers against one, start-up included.

python scripts/benchmark_batch.py [PROBLEM...] [--workers 2] [--copies 4] [--repeats 2]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LIBRARY = Path(__file__).resolve().parent.parent / "problems" / "library"


def time_batch(problems: list[Path], copies: int, workers: int) -> float:
    seeds = ",".join(map(str, range(copies)))
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "funnel_cli", "batch", *map(str, problems), "-o", folder]
        command += ["--vary", f"seed={seeds}", "--jobs", str(workers)]
        started = time.perf_counter()
        finished = subprocess.run(command, capture_output=True, text=True)
        seconds = time.perf_counter() - started
    if finished.returncode:
        sys.exit(finished.stderr)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", type=Path, help="default: the car library")
    parser.add_argument("--workers", type=int, default=2, help="to compare with one")
    parser.add_argument("--copies", type=int, default=4, help="jobs for each problem")
    parser.add_argument("--repeats", type=int, default=2, help="the best time counts")
    arguments = parser.parse_args()
    problems = arguments.problems or sorted(LIBRARY.glob("*.yaml"))
    counts, jobs = (1, arguments.workers), len(problems) * arguments.copies
    # Alternating, so that a slow spell of the machine falls on both.
    rounds = [
        [time_batch(problems, arguments.copies, count) for count in counts]
        for _ in range(arguments.repeats)
    ]
    best = [min(times) for times in zip(*rounds, strict=True)]
    print(f"{jobs} jobs, {os.cpu_count()} cores\nworkers  seconds  jobs a minute  throughput")
    for count, seconds in zip(counts, best, strict=True):
        print(f"{count:7}  {seconds:7.1f}  {60 * jobs / seconds:13.1f}  {best[0] / seconds:9.2f}x")


if __name__ == "__main__":
    main()
