"""`funnel compose`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from funnel_cli.cli import common
from funnel_cli.errors import InputError
from funnel_cli.support import jsonable
from funnel_cli.support.files import check_writable, write_text

if TYPE_CHECKING:
    from funnel_cli.library.compose import Composition, Pair

_FORMAT_BY_SUFFIX = {".json": "json", ".dot": "dot", ".gv": "dot"}


@click.command("compose")
@click.argument("results", metavar="RESULT...", nargs=-1, required=True, type=common.FILE)
@common.shift_option
@common.recheck_option
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "json", "dot"], case_sensitive=False),
    help="Default: as the suffix of -o says (.json, .dot, .gv), or else a table.",
)
@click.option("-o", "--output", type=common.FILE, help="Write to this file, not standard output.")
@common.json_option
def command(
    results: Sequence[Path],
    shift: Sequence[str],
    recheck: bool,
    form: str | None,
    output: Path | None,
    as_json: bool,
) -> None:
    """Find, for each ordered pair, whether the first's exit lies inside the second's entry.

    A RESULT may be a folder of .h5 files. The margin is the share by which the entry could shrink
    and still hold the exit. Each file's proof is redone.
    The exit code is 0 whether or not any pair fits.
    """
    if as_json and output is None and form not in (None, "json"):
        raise click.UsageError(f"--json and --format {form} both want standard output. Add -o.")
    form = form or _FORMAT_BY_SUFFIX.get(output.suffix.lower() if output else "")
    files = _result_files(results)
    if output is not None:
        check_writable(output, inputs=files)

    from funnel_cli.library import graphs
    from funnel_cli.library.compose import compose
    from funnel_cli.result.file import load
    from funnel_cli.result.origins import protect_origins

    funnels = {str(file): load(file) for file in files}
    if output is not None:
        protect_origins(output, *funnels.values())
    composition = compose(funnels, shift=shift, recheck=recheck)
    if output is not None:
        write_text(output, _render(composition, form or ("json" if as_json else "table")) + "\n")
    if as_json:
        common.print_written(output, **graphs.as_json(composition))
    elif output is not None:
        common.echo("\n".join([*_conclusion(composition), f"Wrote {output}"]))
    else:
        common.echo(_render(composition, form or "table"))


def _result_files(results: Sequence[Path]) -> list[Path]:
    """Each file once, with folders opened."""
    files: dict[str, Path] = {}
    for path in results:
        found = sorted(path.glob("[!.]*.h5")) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: this folder has no .h5 files. Run `funnel batch` first.")
        for file in found:
            files.setdefault(os.path.realpath(file), file)
    return list(files.values())


def _render(composition: "Composition", form: str) -> str:
    from funnel_cli.library import graphs

    if form == "json":
        return jsonable.dumps({"ok": True, "status": "ok", **graphs.as_json(composition)})
    if form == "dot":
        return graphs.as_dot(composition)
    header = ["first", "second", "fits", "margin", *(f"shift {s}" for s in composition.shift)]
    rows = [header]
    for pair in composition.pairs():
        rows.append([*_row(pair), *graphs.written_shift(composition, pair).values()])
    return "\n".join([common.table(rows, indent=0), "", *_conclusion(composition)])


def _row(pair: "Pair") -> list[str]:
    verdict = "yes" if pair.guaranteed else "yes (see notes)" if pair.contained else "no"
    return [pair.first, pair.second, verdict, f"{pair.margin:+.3g}"]


def _conclusion(composition: "Composition") -> list[str]:
    fits = composition.margins >= 0
    count = f"The exit lies inside the entry for {fits.sum()} of {fits.size} ordered pairs."
    count += f" Of those, {composition.guaranteed.sum()} can be flown with a proof."
    return [count, *(f"note: {note}" for note in composition.notes)]
