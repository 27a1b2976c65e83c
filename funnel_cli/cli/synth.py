"""`funnel synth`."""

from pathlib import Path
from typing import Any

import click

from funnel_cli.cli import common
from funnel_cli.cli.solving import Request, effort_option


@click.command("synth")
@common.problem_argument
@click.option(
    "-o",
    "--output",
    type=common.OUTPUT,
    help="The result file. Default: the problem file's stem with .h5, in the current folder.",
)
@common.problem_options
@common.time_limit_option
@effort_option
@common.json_option
def command(problem_file: Path, output: Path | None, **options: Any) -> None:
    """Compute a funnel for the YAML file PROBLEM and write the result file.

    Ctrl-C stops the search and writes the best funnel so far.
    """
    request = Request(problem_file, output or Path(f"{problem_file.stem}.h5"), **options)
    problem = request.read_problem()

    from funnel_cli.synthesis.pipeline import synthesize

    with common.progress() as report:
        funnel = synthesize(
            problem, time_limit=request.time_limit, progress=report, effort=request.effort
        )
    request.conclude(funnel)
