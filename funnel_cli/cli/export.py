"""`funnel export`."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import get_args

import click

from funnel_cli.cli import common
from funnel_cli.export import Format, default_name, export_controller
from funnel_cli.support.files import check_writable


@click.command("export")
@click.argument("results", metavar="RESULT...", nargs=-1, required=True, type=common.FILE)
@click.option(
    "--format",
    type=click.Choice(get_args(Format), case_sensitive=False),
    help="Default: from the output's suffix, .h, .py, .mat or .csv.",
)
@click.option("-o", "--output", type=common.OUTPUT, required=True, help="The file to write.")
@click.option("--name", help="The NAME in NAME_control. Default: the problem's name.")
@common.shift_option
@common.recheck_option
@common.json_option
def command(
    results: Sequence[Path],
    format: Format | None,
    output: Path,
    name: str | None,
    shift: Sequence[str],
    recheck: bool,
    as_json: bool,
) -> None:
    """Write the controller in RESULT for use elsewhere.

    \b
    c       one C99 header: double NAME_control(double t, const double *x, double *u)
    python  a module that needs only NumPy: control(t, x), value(t, x)
    mat     arrays for MATLAB
    csv     one table

    Several results make one C controller that flies them in order, if that chain is guaranteed.
    """
    check_writable(output, inputs=results)

    from funnel_cli.export.quoting import c_identifier
    from funnel_cli.export.terms import start_level, table_bytes, terms
    from funnel_cli.result.file import load

    loaded = {os.path.realpath(path): load(path) for path in dict.fromkeys(results)}
    funnels = [loaded[os.path.realpath(path)] for path in results]
    first, name = funnels[0], default_name(funnels) if name is None else name
    format = export_controller(funnels, output, format, name=name, shift=shift, recheck=recheck)
    function = f"{c_identifier(name)}_control" if format == "c" else None
    if as_json:
        problem = first.problem
        hardware = problem.controller and asdict(problem.controller)
        if hardware:
            hardware["noise"] = dict(zip(problem.axes, hardware["noise"], strict=True))
        common.print_written(
            output,
            format=format,
            function=function,
            guarantee=first.guarantee,
            table_bytes=table_bytes(funnels),
            controller=hardware,
            start_level=start_level(first),
        )
        return
    common.echo(f"Wrote {output}" + (f", which defines {function}." if function else "."))
    common.echo("\n".join([f"Tables: {table_bytes(funnels)} bytes.", *terms(first)]))
    if first.guarantee != "proved":
        common.echo(f"warning: this funnel's guarantee is {first.guarantee}, not proved.", err=True)
