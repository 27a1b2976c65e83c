"""Flies the bundled funnels that hold for ever, as compiled C on the hardware that they state.

python scripts/fly_for_ever.py [--times 100] [--runs 3] [--folder DIR]

The swing-up switches into the balance by itself, and flies --times its own length. The car flies
--times laps. The first run has the latest outputs, and the worst noise and disturbance at every
step. Results in --folder are used again. The exit code is 1 if any run leaves or breaks a limit.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from compiled_flight import Vehicle, Verdict

from funnel_cli import load, run_batch

PROBLEMS = Path(__file__).resolve().parent.parent / "problems"
MISSIONS = {
    "swing-up and balance": ["swing_and_balance/swing_up.yaml", "swing_and_balance/balance.yaml"],
    "lap": ["lap.yaml"],
}


def fly(problems: list[Path], folder: Path, times: float, runs: int) -> Verdict:
    batch = run_batch(problems, folder, jobs=1)
    if not batch.ok:
        sys.exit(" ".join(record.outcome.message for record in batch.records))
    funnels = [load(record.output) for record in batch.records]
    with tempfile.TemporaryDirectory() as built:
        return Vehicle(funnels, Path(built)).fly(runs, times * funnels[0].nominal.duration)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=float, default=100)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--folder", type=Path)
    options, held = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        for name, files in MISSIONS.items():
            problems = [PROBLEMS / file for file in files]
            verdict = fly(problems, options.folder or Path(scratch), options.times, options.runs)
            held.append(verdict.held)
            print(f"{name}: {'held' if verdict.held else 'REFUTED'}: {verdict}", flush=True)
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main())
