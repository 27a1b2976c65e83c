"""`funnel export`."""

from pathlib import Path
from typing import get_args

import click

from funnel_cli.cli import common
from funnel_cli.export import Format, export_controller
from funnel_cli.support.files import check_writable


@click.command("export")
@common.result_argument
@click.option(
    "--format",
    type=click.Choice(get_args(Format), case_sensitive=False),
    help="Default: from the output's suffix, .h, .py, .mat or .csv.",
)
@click.option("-o", "--output", type=common.OUTPUT, required=True, help="The file to write.")
@click.option("--name", help="The NAME in NAME_control. Default: the problem's name.")
@common.json_option
def command(
    result_file: Path, format: Format | None, output: Path, name: str | None, as_json: bool
) -> None:
    """Write the controller in RESULT for use elsewhere.

    \b
    c       one C99 header: double NAME_control(double t, const double *x, double *u)
    python  a module that needs only NumPy: control(t, x), value(t, x)
    mat     arrays for MATLAB
    csv     one table
    """
    check_writable(output, inputs=[result_file])

    from funnel_cli.export.source import c_identifier
    from funnel_cli.result.file import load

    funnel = load(result_file)
    name = funnel.problem.name if name is None else name
    format = export_controller(funnel, output, format, name=name)
    function = f"{c_identifier(name)}_control" if format == "c" else None
    if as_json:
        common.print_written(output, format=format, function=function, guarantee=funnel.guarantee)
        return
    common.echo(f"Wrote {output}" + (f", which defines {function}." if function else "."))
    if funnel.guarantee != "proved":
        common.echo(
            f"warning: this funnel's guarantee is {funnel.guarantee}, not proved.", err=True
        )
