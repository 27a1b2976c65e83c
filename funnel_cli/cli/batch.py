"""`funnel batch`."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from funnel_cli.cli import common
from funnel_cli.cli.failures import Interrupted
from funnel_cli.errors import FunnelError
from funnel_cli.library.variations import describe, parse_vary

if TYPE_CHECKING:
    from funnel_cli.library.summary import Batch, Record


class JobsFailed(FunnelError):
    """Some jobs have no result. It exits as the worst of them would have alone."""

    def __init__(self, message: str, details: dict[str, object], exit_code: int) -> None:
        super().__init__(message, details)
        self.exit_code = exit_code


@click.command("batch")
@click.argument("problems", metavar="PROBLEM...", nargs=-1, required=True, type=common.FILE)
@click.option(
    "-o",
    "--output",
    "folder",
    required=True,
    metavar="DIR",
    type=common.FILE,
    help="The folder for the results and summary.csv.",
)
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=A,B,C",
    help="Run every problem with each of these values. Repeat it for every combination.",
)
@common.problem_options
@common.time_limit_option
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help="How many local processes to use. Default: one for each core.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@common.json_option
def command(
    problems: Sequence[Path],
    folder: Path,
    vary: Sequence[str],
    overrides: Sequence[str],
    solver: str | None,
    time_limit: float | None,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Compute a funnel for each PROBLEM, and write the results and a summary into DIR.

    A job that fails is recorded and the rest go on. Results that are up to date are skipped, so
    the same command resumes a batch that was stopped. --time-limit is for each job.
    """
    started = time.monotonic()
    values = parse_vary(vary)

    from funnel_cli.library.batch import run_batch

    with common.progress() as report:
        batch = run_batch(
            problems,
            folder,
            vary=values,
            overrides=[*overrides, *([] if solver is None else [f"solver={solver}"])],
            jobs=jobs,
            scheduler=scheduler,
            time_limit=time_limit,
            progress=report,
        )
    _conclude(batch, time.monotonic() - started, as_json)


def _conclude(batch: "Batch", seconds: float, as_json: bool) -> None:
    counts = ", ".join(f"{count} {status}" for status, count in batch.counts.items())
    if not as_json:
        keys = batch.records[0].variation
        header = ["problem", *keys, "status", "guarantee", "cost", "seconds", "result"]
        common.echo(common.table([header, *map(_row, batch.records)], indent=0))
        common.echo(f"\n{counts}, after {seconds:.1f} s. Wrote {batch.summary}")
    for record in batch.records:
        if record.outcome.message:
            kind = "warning" if record.outcome.ok else record.outcome.status
            job = describe(record.problem, record.variation)
            common.echo(f"{kind}: {job}: {record.outcome.message}", err=True)
    details = {**batch.as_dict(), "output": batch.summary.parent, "seconds": {"total": seconds}}
    if batch.interrupted:
        raise Interrupted("interrupted. Run the same command again to resume.", details)
    if not batch.ok:
        failed = sum(not record.outcome.ok for record in batch.records)
        message = f"{failed} of {len(batch.records)} jobs gave no result. See {batch.summary}."
        raise JobsFailed(message, details, batch.exit_code)
    if as_json:
        common.print_json({"ok": True, "status": "ok", **details})


def _row(record: "Record") -> list[str]:
    outcome = record.outcome
    return [
        str(record.problem),
        *record.variation.values(),
        outcome.status,
        outcome.guarantee or "",
        "" if outcome.cost is None else f"{outcome.cost:.6g}",
        "" if outcome.seconds is None else f"{outcome.seconds:.1f}",
        str(record.output or ""),
    ]
