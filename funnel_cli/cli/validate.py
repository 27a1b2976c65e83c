"""`funnel validate`: check a result from that file alone."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from funnel_cli.cli.common import (
    POSITIVE,
    echo,
    json_option,
    print_json,
    progress,
    result_argument,
    table,
)
from funnel_cli.errors import CheckFailed

if TYPE_CHECKING:
    from funnel_cli.validation import Validation

CLAIMS = {
    "proved": "invariance and every constraint, at all times",
    "sampled": "invariance, and the constraints at the nodes",
    "none": "nothing; it must still be invariant",
}


@click.command("validate")
@result_argument
@click.option(
    "--runs",
    type=click.IntRange(min=1),
    default=500,
    show_default=True,
    help="How many closed-loop runs to fly from the entry's surface.",
)
@click.option(
    "--sample-period",
    type=POSITIVE,
    metavar="H",
    help="Also fly a digital controller that holds its input for this long.",
)
@json_option
def command(result_file: Path, runs: int, sample_period: float | None, as_json: bool) -> None:
    """Check a result from that file alone.

    Redoes the proof if there is one, flies the nonlinear system, searches the boundary for a way
    out, and measures the constraints' margins. What the result's guarantee claims must hold, or
    the exit code is 1; the rest is reported as warnings.
    """
    from funnel_cli.result.file import load
    from funnel_cli.validation import validate

    funnel = load(result_file)
    with progress("validating"):
        validation = validate(funnel, runs=runs, sample_period=sample_period)
    if not as_json:
        _describe(result_file, validation)
    if not validation.ok:
        lines = [f"{result_file} failed validation.", *map(str, validation.failures)]
        raise CheckFailed("\n  ".join(lines), validation.as_dict())
    if as_json:
        print_json({"status": "ok", **validation.as_dict()})


def _describe(path: Path, validation: "Validation") -> None:
    echo(f"{path}: guarantee {validation.guarantee}, which claims {CLAIMS[validation.guarantee]}")
    echo(table([(check.name, check.status, check.summary) for check in validation.checks]))
    for warning in validation.warnings:
        echo(f"warning: {warning}")
    if validation.ok:
        echo("ok")
