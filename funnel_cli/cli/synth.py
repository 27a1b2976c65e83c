"""`funnel synth`."""

import time
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from funnel_cli.cli import common, layout
from funnel_cli.files import check_writable

if TYPE_CHECKING:
    from funnel_cli.present.sections import Section
    from funnel_cli.result import Funnel


@click.command("synth")
@common.problem_argument
@click.option(
    "-o",
    "--output",
    type=common.FILE,
    help="The result file. Default: the problem file's stem with .h5, in the current folder.",
)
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
    """Compute a funnel for the YAML file PROBLEM and write the result file.

    Ctrl-C stops the search and writes the best funnel so far.
    """
    started = time.monotonic()
    problem = common.read_problem(problem_file, overrides, solver)
    output = output or Path(f"{problem_file.stem}.h5")
    check_writable(output, inputs=common.problem_files(problem_file, problem))
    with common.progress() as report:
        from funnel_cli.synthesis.pipeline import synthesize

        funnel = synthesize(problem, time_limit=time_limit, progress=report)
    conclude(funnel, output, started=started, as_json=as_json)


def conclude(
    funnel: "Funnel",
    output: Path | None,
    *,
    started: float,
    as_json: bool,
    extra: Sequence["Section"] = (),
) -> None:
    """Writes a new funnel and gives its summary, after any `extra` sections."""
    from funnel_cli.present import sections
    from funnel_cli.present.facts import gather
    from funnel_cli.storage import save

    if output is not None:
        save(funnel, output)
    facts = gather(funnel)
    seconds = {"solve": 0.0, **facts.seconds, "total": time.monotonic() - started}
    if as_json:
        layout.show([sections.repair(facts)], err=True)
        layout.warn(facts.warnings, err=True)
        common.print_written(output, **asdict(replace(facts, seconds=seconds)))
        return
    layout.show([*extra, *sections.outline(facts)])
    layout.warn(facts.warnings)
    done = f"Wrote {output}" if output else "Wrote nothing (-o keeps the best funnel)"
    common.echo(f"{done} after {seconds['total']:.1f} s, {seconds['solve']:.1f} s in the solver.")
