"""`funnel sweep-lambda`."""

from typing import Any

import click

from funnel_cli.cli import common, layout
from funnel_cli.cli.solving import Request, effort_option
from funnel_cli.errors import FunnelError


@click.command("sweep-lambda")
@common.problem_argument
@click.option(
    "-o", "--output", type=common.OUTPUT, help="Keep the best funnel in this result file."
)
@common.problem_options
@common.time_limit_option
@effort_option
@common.json_option
def command(**options: Any) -> None:
    """Tabulate the status and cost of each lambda_w for the YAML file PROBLEM.

    \b
    The problem's `lambda_w` gives the values, for example:
      --set 'lambda_w={from: 0.05, to: 1, count: 10}'
    """
    request = Request(**options)
    problem = request.read_problem()

    from funnel_cli.present import sections
    from funnel_cli.result.funnel import SweepPoint
    from funnel_cli.synthesis.pipeline import sweep_lambda

    try:
        with common.progress() as report:
            funnel = sweep_lambda(
                problem, time_limit=request.time_limit, progress=report, effort=request.effort
            )
    except FunnelError as error:
        tried = [SweepPoint(**row) for row in error.details.setdefault("sweep", [])]
        layout.show([sections.sweep(tried)], err=request.as_json)
        raise
    request.conclude(funnel, sections.sweep(funnel.sweep, funnel.lambda_w))
