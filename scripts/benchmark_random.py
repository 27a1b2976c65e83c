"""Counts how many seeded random problems are proved, refused, stalled and refuted."""

import argparse
import time
from collections import Counter

from joblib import Parallel, delayed
from random_problems import random_problem

from funnel_cli import FunnelError, SolverError, synthesize, validate


def outcome(seed: int, options: argparse.Namespace) -> tuple[str, str]:
    """A problem is refuted if `validate` fails its proved funnel."""
    start, problem = time.process_time(), random_problem(seed, options.states)
    about = f"seed {seed}: {problem.nx} states, {'digital' if problem.controller else 'continuous'}"
    try:
        funnel = synthesize(problem, effort=options.effort)
    except FunnelError as error:
        return "stalled" if isinstance(error, SolverError) else "refused", f"{about}: {error}"
    about += f", cost {funnel.cost:.3f} in {time.process_time() - start:.1f} s"
    if options.runs and not (report := validate(funnel, runs=options.runs)).ok:
        return "refuted", f"{about}: {report.failures}"
    return "proved", about


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--states", type=int, default=8, help="the most")
    parser.add_argument("--effort", default="normal")
    parser.add_argument("--runs", type=int, default=40, help="to simulate; 0 skips validate")
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    seeds, counts = range(options.first, options.first + options.count), Counter[str]()
    run = Parallel(options.jobs, return_as="generator")
    for status, about in run(delayed(outcome)(seed, options) for seed in seeds):
        counts[status] += 1
        print(f"{status:8}{about}", flush=True)
    print(", ".join(f"{counts[s]} {s}" for s in ("proved", "refused", "stalled", "refuted")))


if __name__ == "__main__":
    main()
