"""`funnel report`."""

from pathlib import Path

import click

from funnel_cli.cli import common
from funnel_cli.support.files import check_writable


@click.command("report")
@common.result_argument
@click.option("-o", "--output", type=common.OUTPUT, required=True, help="The HTML file to write.")
@common.json_option
def command(result_file: Path, output: Path, as_json: bool) -> None:
    """Write one self-contained HTML page about RESULT, for a design review.

    A proved funnel's proof is redone first. If it fails, the page says so and the exit code is 1.
    """
    check_writable(output, inputs=[result_file])

    from funnel_cli.present.report import write_report
    from funnel_cli.result.file import load

    funnel = load(result_file)
    write_report(funnel, output)
    if as_json:
        rechecked = funnel.guarantee == "proved"
        common.print_written(output, guarantee=funnel.guarantee, rechecked=rechecked)
    else:
        common.echo(f"Wrote {output}.")
