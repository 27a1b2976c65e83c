"""`funnel validate`: check a result from that file alone."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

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
    from funnel_cli.problem.types import Problem
    from funnel_cli.validation import Validation

CLAIMS = {
    "proved": "invariance and every constraint, at all times",
    "sampled": "invariance, and the constraints at the nodes",
    "none": "nothing; it must still be invariant",
}


def _read_noise(_: object, __: object, texts: tuple[str, ...]) -> dict[str, float] | float | None:
    items = [item.rpartition("=") for text in texts for item in text.split(",")]
    try:
        if len(items) == 1 and not items[0][1]:
            return float(items[0][2])
        if all(name for name, _, _ in items):
            return {name.strip(): float(size) for name, _, size in items} or None
    except ValueError:
        pass
    raise click.BadParameter(
        "give STATE=SIZE with a plain number, as in theta=0.002, or one factor."
    )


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
    "--period", type=POSITIVE, metavar="H", help="Also fly a controller that ticks this often."
)
@click.option(
    "--delay",
    type=click.FloatRange(min=0),
    metavar="D",
    help="Also fly a controller whose outputs take effect up to this late.",
)
@click.option(
    "--noise",
    multiple=True,
    callback=_read_noise,
    metavar="STATE=SIZE",
    help="Also fly with this noise; repeatable. A lone number multiplies all the stated noise.",
)
@click.option(
    "--sample-period",
    type=POSITIVE,
    metavar="H",
    help="As --period, but a run that leaves the funnel makes the exit code 1.",
)
@click.option("--laps", type=click.IntRange(min=1), help="For a funnel that repeats. Default: 3.")
@json_option
def command(result_file: Path, as_json: bool, **options: Any) -> None:
    """Check a result from that file alone.

    Redoes the proof if there is one, flies the nonlinear system, searches the boundary for a way
    out, and measures the constraints' margins. What the result's guarantee claims must hold, or
    the exit code is 1; the rest is reported as warnings.

    The runs fly the stated hardware at its worst. --period, --delay and --noise ask "what if?":
    the runs are flown again with those values, and the stated ones for the rest.
    """
    from funnel_cli.result.file import load
    from funnel_cli.validation import validate

    funnel = load(result_file)
    with progress("validating"):
        validation = validate(funnel, **options)
    if not as_json:
        _describe(result_file, funnel.problem, validation)
    if not validation.ok:
        lines = [f"{result_file} failed validation.", *map(str, validation.failures)]
        raise CheckFailed("\n  ".join(lines), validation.as_dict())
    if as_json:
        print_json({"status": "ok", **validation.as_dict()})


def _describe(path: Path, problem: "Problem", validation: "Validation") -> None:
    from funnel_cli.validation.hardware import in_words

    echo(f"{path}: guarantee {validation.guarantee}, which claims {CLAIMS[validation.guarantee]}")
    if problem.controller:
        echo(f"for a controller with {in_words(problem.controller, problem)}")
    echo(table([(check.name, check.status, check.summary) for check in validation.checks]))
    for warning in validation.warnings:
        echo(f"warning: {warning}")
    if validation.ok:
        other = any(warning.check.endswith("other runs") for warning in validation.warnings)
        echo("ok as stated, but not on the other hardware" if other else "ok")
