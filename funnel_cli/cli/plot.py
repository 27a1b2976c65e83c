"""`funnel plot`."""

from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import click

from funnel_cli.cli import common
from funnel_cli.present.kinds import DEFAULT_RUNS, MOST_RUNS, Kind, image_format
from funnel_cli.support.files import check_writable


@click.command("plot")
@common.result_argument
@click.option(
    "-o", "--output", type=common.OUTPUT, required=True, help="A .png, .svg or .pdf file."
)
@click.option(
    "--kind",
    type=click.Choice(get_args(Kind)),
    metavar="KIND",
    help="Which figure. Default: overview, or projection when --states is given.",
)
@click.option(
    "--states",
    default="",
    metavar="A,B[,C]",
    help="The states to project on, or with --kind states those to show.",
)
@click.option(
    "--runs",
    type=click.IntRange(0, MOST_RUNS),
    metavar="N",
    help=f"Draw N closed-loop runs. Default: {DEFAULT_RUNS} in overview and runs, else none.",
)
@click.option(
    "--compare",
    type=common.FILE,
    multiple=True,
    metavar="RESULT",
    help="Another result to draw in sweep or dlmi. Repeatable.",
)
@common.json_option
def command(
    result_file: Path,
    output: Path,
    kind: Kind | None,
    states: str,
    runs: int | None,
    compare: Sequence[Path],
    as_json: bool,
) -> None:
    """Draw the funnel in RESULT. It needs no display.

    \b
    The kinds of figure:
      overview    projection, runs, states and inputs together
      projection  the funnel on two or three states, with obstacles
      states      each state's band over time, against its limits
      inputs      each input's band over time, against its limits
      runs        sampled runs and their V
      margins     the room left to each constraint and obstacle
      sweep       cost against lambda_w
      dlmi        the DLMI's largest eigenvalue over time
    """
    image_format(output)
    check_writable(output, inputs=[result_file, *compare])
    names = states.replace(",", " ").split()
    kind = kind or ("projection" if names else "overview")

    from funnel_cli.present.figures import plot
    from funnel_cli.result.file import load

    funnel, others = load(result_file), {str(path): load(path) for path in compare}
    label = str(result_file) if others else None
    plot(funnel, output, kind, states=names, runs=runs, compare=others, label=label)
    if as_json:
        common.print_written(output, kind=kind)
    else:
        common.echo(f"Wrote {output}.")
