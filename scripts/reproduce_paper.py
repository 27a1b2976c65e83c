"""Repeats the experiments of Kim and Açıkmeşe (arXiv 2402.15629) and prints Markdown tables.

    python scripts/reproduce_paper.py [UNICYCLE.yaml [ROCKET.yaml]]

The defaults are the bundled problems. Each file's `method` is replaced. The exit code is 1 if one
of the paper's findings does not hold.
"""

import math
import sys
from pathlib import Path

import click
import numpy as np

from funnel_cli.cli.examples import bundled_folder
from funnel_cli.errors import FunnelError, Infeasible
from funnel_cli.problem import load_problem, with_overrides
from funnel_cli.synthesis.pipeline import synthesize
from funnel_cli.validation import validate
from funnel_cli.validation.dlmi import largest_eigenvalue
from funnel_cli.validation.times import probe_times

LAMBDAS = (0.14, 0.18, 0.22, 0.26, 0.30, 0.34, 0.40, 0.50, 0.60, 0.80)
PUBLISHED_LAMBDA = 0.26
LEMMAS = ("vertex", "copositive")
MULTIPLIERS = ("published", "sound")
ROUNDING = 1e-4


def solved(problem, lambda_w=None, seed=None, **method):
    """The funnel, or None if there is none."""
    keys = {"method": {"name": "lipschitz", **method}, "lambda_w": lambda_w, "seed": seed}
    try:
        return synthesize(with_overrides(problem, {k: v for k, v in keys.items() if v is not None}))
    except Infeasible:
        return None


def cost(funnel):
    return funnel.cost if funnel else math.inf


def shown(value):
    return f"{value:.3f}" if math.isfinite(value) else "infeasible"


def print_table(title, header, rows):
    print(f"\n## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def measured(funnel):
    """Runs that leave, the largest V̇ on the boundary, and the verdict of validation."""
    if funnel is None:
        return None, ["", "", ""]
    found = validate(funnel)
    figures = {check.name: check.figures for check in found.checks}
    left, rate = figures["runs"]["left"], figures["boundary"]["max_rate"]
    return left, [left, f"{rate:+.2g}", "passes" if found.ok else "fails"]


MEASURES = ["runs of 500 that leave", "largest V̇ on the boundary", "`validate`"]


def against_lambda(problem):
    costs = np.array(
        [
            [cost(solved(problem, value, condition=c, multiplier="published")) for c in LEMMAS]
            for value in LAMBDAS
        ]
    )
    rows = [[f"{v:.2f}", *map(shown, pair)] for v, pair in zip(LAMBDAS, costs, strict=True)]
    print_table("Cost against λ_w (published multiplier)", ["λ_w", *LEMMAS], rows)
    never_worse = np.isfinite(costs).any() and (costs[:, 1] <= costs[:, 0] + ROUNDING).all()
    return {"copositive is never worse than vertex": never_worse}


def against_euler(problem):
    rows, between, left = [], {}, {}
    best = solved(problem, "auto", multiplier="published")
    if best is None:
        return {"the unicycle has a funnel": False}
    for condition in (*LEMMAS, "euler"):
        funnel = solved(problem, best.lambda_w, condition=condition, multiplier="published")
        at_nodes = largest_eigenvalue(funnel, funnel.t).max()
        between[condition] = largest_eigenvalue(funnel, probe_times(funnel)).max()
        left[condition], cells = measured(funnel)
        eigenvalues = [f"{at_nodes:+.1e}", f"{between[condition]:+.1e}"]
        rows.append([condition, shown(funnel.cost), *eigenvalues, *cells])
    header = ["condition", "cost", "DLMI at nodes", "DLMI between", *MEASURES]
    print_table(f"The Euler baseline (λ_w = {best.lambda_w:.3f})", header, rows)
    return {
        "both lemmas keep the DLMI between nodes": max(between[c] for c in LEMMAS) <= ROUNDING,
        "Euler breaks the DLMI between nodes": between["euler"] > ROUNDING,
        "the unicycle's funnels hold their 500 runs": not any(left[c] for c in LEMMAS),
    }


def against_seed(problem, seeds):
    rows = []
    for seed in range(seeds):
        row = [seed]
        for multiplier in MULTIPLIERS:
            row.append(shown(cost(solved(problem, PUBLISHED_LAMBDA, seed, multiplier=multiplier))))
            best = solved(problem, "auto", seed, multiplier=multiplier)
            row.append(f"{best.cost:.3f} at {best.lambda_w:.2f}" if best else "infeasible")
        rows.append(row)
    settings = [f"{m}, {v}" for m in MULTIPLIERS for v in (f"λ_w = {PUBLISHED_LAMBDA}", "best λ_w")]
    print_table("Seed and multiplier (vertex)", ["seed", *settings], rows)


def rocket_descent(problem):
    cases = [(c, "published", 100) for c in LEMMAS]
    cases += [("vertex", "sound", 100), ("vertex", "sound", 60_000)]
    rows, held, costs = [], [], []
    for condition, multiplier, samples in cases:
        funnel = solved(problem, condition=condition, multiplier=multiplier, samples=samples)
        left, cells = measured(funnel)
        held.append(left == 0)
        costs.append(cost(funnel))
        rows.append([condition, multiplier, samples, shown(costs[-1]), *cells])
    print_table("The rocket", ["condition", "multiplier", "samples", "cost", *MEASURES], rows)
    return {
        "the rocket's funnels hold their 500 runs": all(held),
        "copositive is no worse on the rocket": costs[1] <= costs[0] + ROUNDING,
    }


@click.command(help=__doc__)
@click.argument("unicycle", type=Path, default=bundled_folder() / "unicycle.yaml")
@click.argument("rocket", type=Path, default=bundled_folder() / "rocket.yaml")
@click.option("--seeds", default=5, show_default=True, help="How many seeds to compare.")
def main(unicycle, rocket, seeds):
    try:
        unicycle, rocket = load_problem(unicycle), load_problem(rocket)
        findings = against_lambda(unicycle) | against_euler(unicycle)
        against_seed(unicycle, seeds)
        findings |= rocket_descent(rocket)
    except FunnelError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    rows = [[finding, "yes" if holds else "NO"] for finding, holds in findings.items()]
    print_table("Findings", ["finding", "holds"], rows)
    sys.exit(0 if all(findings.values()) else 1)


if __name__ == "__main__":
    main()
