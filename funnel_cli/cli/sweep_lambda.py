"""`funnel sweep-lambda`."""

import time
from collections.abc import Sequence
from pathlib import Path

import click

from funnel_cli.cli import common, layout
from funnel_cli.cli.synth import conclude
from funnel_cli.errors import FunnelError
from funnel_cli.files import check_writable


@click.command("sweep-lambda")
@common.problem_argument
@click.option("-o", "--output", type=common.FILE, help="Keep the best funnel in this result file.")
@common.problem_options
@common.time_limit_option
@common.json_option
def command(
    problem_file: Path,
    output: Path | None,
    overrides: Sequence[str],
    solver: str | None,
    time_limit: float | None,
    as_json: bool,
) -> None:
    """Tabulate the status and cost of each lambda_w for the YAML file PROBLEM.

    \b
    The problem's `lambda_w` gives the values, for example:
      --set 'lambda_w={from: 0.05, to: 1, count: 10}'
    """
    started = time.monotonic()
    problem = common.read_problem(problem_file, overrides, solver)
    if output is not None:
        check_writable(output, inputs=common.problem_files(problem_file, problem))

    from funnel_cli.present import sections
    from funnel_cli.result import SweepPoint
    from funnel_cli.synthesis.pipeline import sweep_lambda

    try:
        with common.progress() as report:
            funnel = sweep_lambda(problem, time_limit=time_limit, progress=report)
    except FunnelError as error:
        tried = [SweepPoint(**row) for row in error.details.setdefault("sweep", [])]
        layout.show([sections.sweep(tried)], err=as_json)
        raise
    table = sections.sweep(funnel.sweep, funnel.lambda_w)
    conclude(funnel, output, started=started, as_json=as_json, extra=[table])
