"""One synthesis, with all that it needs: whoever runs it reads none of the user's files."""

import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from funnel_cli.library.outcome import Outcome, Reply
from funnel_cli.problem import parse_problem
from funnel_cli.problem.types import Problem, Source, TrajectoryOptions
from funnel_cli.result.file import save
from funnel_cli.result.funnel import Funnel
from funnel_cli.synthesis.joining import Target


@dataclass(frozen=True, eq=False)
class Job:
    """The problem travels as text, because unpickling makes SymPy rearrange its expressions."""

    text: str
    name: str
    source: Source
    trajectory: TrajectoryOptions  # with its samples
    target: Target | None
    time_limit: float | None
    notes: Mapping[str, Any]  # to store in the result

    @classmethod
    def of(
        cls,
        problem: Problem,
        target: Target | None,
        time_limit: float | None,
        notes: Mapping[str, Any],
    ) -> "Job":
        parts = (problem.text, problem.name, problem.source, problem.trajectory)
        return cls(*parts, target, time_limit, notes)

    def problem(self) -> Problem:
        problem = parse_problem(self.text, name=self.name, stored=True)
        return replace(
            problem, source=self.source, trajectory=self.trajectory, exit_into=self.target
        )

    def run(self) -> Reply:
        from funnel_cli.synthesis.pipeline import synthesize

        started = time.monotonic()
        try:
            funnel = synthesize(self.problem(), time_limit=self.time_limit)
            content = _file_content(replace(funnel, notes={**funnel.notes, **self.notes}))
            outcome = outcome_of(funnel, "ok")
        except Exception as error:
            outcome, content = Outcome.of_error(error), None
        return replace(outcome, seconds=time.monotonic() - started), content


def outcome_of(funnel: Funnel, status: str) -> Outcome:
    noted = [funnel.notes.get("repair", {}), funnel.notes]
    remarks = [str(line) for notes in noted for line in notes.get("warnings", ())]
    if stopped := funnel.notes.get("stopped"):
        remarks.append(f"The search was cut short ({stopped}); the next run repeats it.")
    return Outcome(
        status,
        message=" ".join(dict.fromkeys(remarks)),
        guarantee=funnel.guarantee,
        cost=float(funnel.cost),
        lambda_w=float(funnel.lambda_w),
    )


def _file_content(funnel: Funnel) -> bytes:
    with tempfile.TemporaryDirectory(prefix="funnel-") as folder:
        path = Path(folder) / "result.h5"
        save(funnel, path)
        return path.read_bytes()
