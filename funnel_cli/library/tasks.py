"""The members of a batch: each problem file under each variation, read but not solved."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from funnel_cli.library.outcome import Outcome
from funnel_cli.library.variations import Variation, describe, settings
from funnel_cli.problem import load_problem
from funnel_cli.problem.types import Problem
from funnel_cli.result.origins import files_named
from funnel_cli.trajectory.files.reading import read_samples


@dataclass(frozen=True, eq=False)
class Task:
    file: Path
    variation: Variation
    problem: Problem | None = None  # with its samples, unless there is a failure
    failure: Outcome | None = None
    digest: str = ""  # of the problem and its samples

    @property
    def label(self) -> str:
        return describe(self.file, self.variation)

    @property
    def target(self) -> Path | None:
        """The file that its `entry_of` names."""
        return self.problem.exit_into.path if self.problem and self.problem.exit_into else None

    @property
    def inputs(self) -> list[Path]:
        """The problem file and the trajectory's files."""
        named = files_named(replace(self.problem, exit_into=None)) if self.problem else []
        return [self.file, *named]


def located(path: Path) -> Path:
    """One spelling for each place. A link keeps its own, since paths are relative to the link."""
    return Path(os.path.realpath(path.parent)) / path.name


def digest(*parts: object) -> str:
    plain = [np.asarray(p, "<f8").tobytes() if isinstance(p, np.ndarray) else p for p in parts]
    return hashlib.sha256(ascii(plain).encode()).hexdigest()


def read_task(file: Path, variation: Variation, overrides: Sequence[str]) -> Task:
    """Never raises: what is wrong with one problem must not stop the others."""
    problem = None
    try:
        problem = load_problem(file, [*overrides, *settings(variation)])
        if problem.trajectory.at is not None:
            return Task(file, variation, problem, digest=digest(problem.name, problem.text))
        samples = read_samples(problem)
    except Exception as error:
        return Task(file, variation, problem, Outcome.of_error(error))
    problem = replace(problem, trajectory=replace(problem.trajectory, samples=samples))
    content = digest(problem.name, problem.text, samples.t, samples.x, samples.u)
    return Task(file, variation, problem, digest=content)


def find_providers(outputs: Mapping[Task, Path], folder: Path) -> dict[Task, Task]:
    """For each task whose `entry_of` is a result of this batch, the task that makes it.

    A target that does not exist, and is named as the result of another problem of the batch would
    be, beside that problem or in the folder, means that problem under the same variation.
    """

    def places(task: Task) -> Iterable[Path]:
        return (located(home / f"{task.file.stem}.h5") for home in (task.file.parent, folder))

    exact = {located(path): task for task, path in outputs.items()}
    implied = {(p, *settings(t.variation)): t for t in reversed(list(outputs)) for p in places(t)}
    providers = {}
    for task in outputs:
        if task.target is not None:
            place = located(task.target)
            if provider := exact.get(place) or exact.get(Path(os.path.realpath(place))):
                providers[task] = provider
            elif not place.exists() and (key := (place, *settings(task.variation))) in implied:
                providers[task] = implied[key]
    return providers
