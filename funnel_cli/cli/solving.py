"""What `synth` and `sweep-lambda` do before and after they solve."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from funnel_cli.cli import common, layout
from funnel_cli.support.effort import LEVELS, Level
from funnel_cli.support.files import check_writable

if TYPE_CHECKING:
    from funnel_cli.present.sections import Section
    from funnel_cli.problem.types import Problem
    from funnel_cli.result.funnel import Funnel

effort_option = click.option(
    "--effort",
    type=click.Choice(LEVELS),
    default="normal",
    show_default=True,
    help="How hard to search for size. A quick funnel is smaller, and just as proved.",
)


@dataclass(frozen=True)
class Request:
    """The two commands' arguments."""

    problem_file: Path
    output: Path | None
    overrides: Sequence[str]
    solver: str | None
    time_limit: float | None
    as_json: bool
    effort: Level = "normal"
    started: float = field(default_factory=time.monotonic)

    def read_problem(self) -> "Problem":
        """The problem, once it is known that the result can be written."""
        problem = common.read_problem(self.problem_file, self.overrides, self.solver)
        if self.output is not None:
            check_writable(self.output, inputs=common.problem_files(self.problem_file, problem))
        return problem

    def conclude(self, funnel: "Funnel", *preface: "Section") -> None:
        """Writes the funnel and gives its summary."""
        from funnel_cli.present import sections
        from funnel_cli.present.facts import gather
        from funnel_cli.result.file import save

        if self.output is not None:
            save(funnel, self.output)
        facts = gather(funnel)
        seconds = {**facts.seconds, "total": time.monotonic() - self.started}
        if self.as_json:
            layout.summary(facts.warnings, [sections.repair(facts)], err=True)
            common.print_written(self.output, **asdict(replace(facts, seconds=seconds)))
            return
        layout.summary(facts.warnings, [*preface, *sections.outline(facts)])
        common.echo(f"Took {seconds['total']:.1f} s, {seconds['solve']:.1f} s of it in the solver.")
        common.echo(f"Wrote {self.output}." if self.output else "Give -o to keep the best funnel.")
