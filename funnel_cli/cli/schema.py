"""`funnel schema`."""

import json

import click

from funnel_cli.cli import common


@click.command("schema")
@common.json_option
def command(as_json: bool) -> None:
    """Print the JSON Schema of the problem file, for completion and checks in an editor.

    \b
    Save it with `funnel schema > funnel.schema.json`, and start a problem file with
      # yaml-language-server: $schema=funnel.schema.json
    """
    from funnel_cli.problem.document.schema import json_schema

    if as_json:
        common.print_json(json_schema())
    else:
        common.echo(json.dumps(json_schema(), indent=2))
