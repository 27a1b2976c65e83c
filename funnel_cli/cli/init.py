"""`funnel init`."""

import shlex
from pathlib import Path

import click

from funnel_cli.cli.common import FILE, echo, json_option, print_written
from funnel_cli.cli.examples import copy_example, example_names


def _complete(ctx: click.Context, param: click.Parameter, incomplete: str) -> list[str]:
    return [name for name in example_names() if name.startswith(incomplete)]


@click.command("init", epilog=f"NAME is one of: {', '.join(example_names())}.")
@click.argument("name", shell_complete=_complete)
@click.argument("folder", metavar="DIR", type=FILE)
@json_option
def command(name: str, folder: Path, as_json: bool) -> None:
    """Write the bundled example NAME, with its trajectory, into DIR.

    DIR is created if need be. A file of yours is never overwritten.
    """
    copy = copy_example(name, folder)
    if as_json:
        print_written(folder, name=name, files=copy.files, problems=copy.problems)
        return
    for path in copy.files:
        echo(f"Wrote {path}")
    if len(copy.problems) == 1:
        echo(f"Next: funnel synth {shlex.quote(str(copy.problems[0]))} -o {name}.h5")
    else:
        echo(f"Next: funnel batch {shlex.quote(str(folder))}/*.yaml -o results")
