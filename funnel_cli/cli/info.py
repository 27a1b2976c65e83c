"""`funnel info`."""

from dataclasses import asdict
from pathlib import Path

import click

from funnel_cli.cli import common, layout


@click.command("info")
@common.result_argument
@common.json_option
def command(result_file: Path, as_json: bool) -> None:
    """Show what RESULT holds: its guarantee, size, margins and repair.

    The guarantee is the file's own claim; `funnel validate` checks it.
    """
    from funnel_cli.present.facts import gather
    from funnel_cli.present.review import least_margins, review
    from funnel_cli.result.file import load

    funnel = load(result_file)
    facts, margins = gather(funnel), least_margins(funnel)
    if as_json:
        more = {"rechecked": False, "margins": [asdict(margin) for margin in margins]}
        common.print_json({"ok": True, "status": "ok", **asdict(facts), **more})
        return
    layout.summary(facts.warnings, review(facts, margins))
    common.echo(
        "The guarantee is the file's claim, not rechecked here. `funnel validate` checks it."
    )
