"""Size, guarantee, time by stage and peak memory of `funnel synth`, each run in a new process.

python scripts/benchmark.py problems/*.yaml [--set KEY=VALUE] [--validate]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STAGES = ("trajectory", "enclose", "solve", "prove")
COLUMNS = (
    "problem",
    "guarantee",
    "cost",
    "log det Q₀",
    "intervals",
    "pole",
    "whole s",
    *STAGES,
    "peak MB",
)


def run_funnel(*arguments: object, source: Path | None = None) -> tuple[dict, float, float]:
    """A command's JSON, its wall-clock seconds with start-up, and its peak memory in MB.

    `source` is another checkout, whose code is then run.
    """
    command = [sys.executable, "-m", "funnel_cli", *map(str, arguments), "--json"]
    started = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=source
    ) as process:
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return json.loads(output), time.perf_counter() - started, megabytes


def measure(problem: Path, overrides: list[str], validate: bool) -> tuple[list[str], bool]:
    """A row of the table, and whether all went well."""
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "result.h5"
        settings = [f"--set={override}" for override in overrides]
        facts, seconds, megabytes = run_funnel("synth", problem, "-o", result, *settings)
        if not facts["ok"]:
            return [problem.stem, facts["error"]], False
        row = [problem.stem, facts["guarantee"], f"{facts['cost']:.2f}"]
        row += [f"{facts['log_det_entry']:.2f}", str(facts["intervals"])]
        row += [f"{facts['fastest_pole']:.3g}", f"{seconds:.1f}"]
        row += [f"{facts['seconds'].get(stage, 0):.1f}" for stage in STAGES] + [f"{megabytes:.0f}"]
        if not validate:
            return row, True
        verdict, seconds, _ = run_funnel("validate", result)
        return [*row, f"{seconds:.1f}" if verdict["ok"] else "FAILED"], verdict["ok"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="+", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--validate", action="store_true", help="also time `funnel validate`")
    arguments = parser.parse_args()
    columns = COLUMNS + ("validate s",) * arguments.validate
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    all_well = True
    for problem in arguments.problems:
        row, well = measure(problem, arguments.set, arguments.validate)
        print("| " + " | ".join(row) + " |", flush=True)
        all_well &= well
    return 0 if all_well else 1


if __name__ == "__main__":
    sys.exit(main())
