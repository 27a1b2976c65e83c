"""From a problem file, or its text, to a Problem."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from funnel_cli.errors import InputError
from funnel_cli.problem import caps, options
from funnel_cli.problem.coherence import check_coherence
from funnel_cli.problem.constraints import read_constraints
from funnel_cli.problem.document.conformance import check_structure
from funnel_cli.problem.document.overrides import apply_setting
from funnel_cli.problem.document.schema import EntryOfSection, ProblemFile
from funnel_cli.problem.document.tree import Entry, read_document, too_large, write_document
from funnel_cli.problem.equations import declare, disturbance_names, read_dynamics, read_groups
from funnel_cli.problem.geometry import read_ellipsoid, read_gates
from funnel_cli.problem.intent import check_intent
from funnel_cli.problem.language.parsing import canonical
from funnel_cli.problem.locations import read_entry_of, read_trajectory
from funnel_cli.problem.obstacles import read_obstacles
from funnel_cli.problem.reader import Reader
from funnel_cli.problem.types import Problem, Source
from funnel_cli.problem.uncertain import uncertain_parameters
from funnel_cli.problem.vehicle import read_controller, read_quaternions
from funnel_cli.problem.wording import shortened, suggestion
from funnel_cli.support.text import decode

_SIGNATURES = (b"\x89HDF", b"MATLAB", b"\x93NUMPY", b"PK\x03\x04")


@dataclass(frozen=True)
class Origin(Source):
    """A source that also knows the folder that the problem's paths are relative to."""

    folder: Path | None = None

    @classmethod
    def of(cls, root: Entry, file: str, folder: Path | None) -> "Origin":
        places = {key: entry.place for key, entry in root.descendants()}
        return cls(file, {"": root.place, **places}, folder)


def load_problem(path: str | os.PathLike[str], overrides: Sequence[str] = ()) -> Problem:
    """Read a problem file. Each override is a `dotted.key=VALUE`, with VALUE in YAML."""
    path = Path(path)
    file = shortened(str(path), 500)
    text = decode(_read_bytes(path, file), file)
    return _parse(text, file, path.stem, path.absolute().parent, overrides)


def parse_problem(
    text: str,
    *,
    name: str = "problem",
    folder: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    stored: bool = False,
) -> Problem:
    """Read a problem's text, and no file. Its paths are taken relative to `folder`.

    `name` stands for the text in messages, and names a problem that has no `name` key. Text that
    was `stored` with a result keeps its constraints, even those that look like a slip.
    """
    place = None if folder is None else Path(folder)
    return _parse(text, shortened(name, 500), name, place, overrides, stored)


def _read_bytes(path: Path, file: str) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(caps.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{file}: cannot read the problem file: {error.strerror}. "
            "Check the path; `funnel init` writes an example to start from."
        ) from None
    if data.startswith(_SIGNATURES):
        raise InputError(f"{file}: this is a result or a data file. Give the YAML problem file.")
    if len(data) > caps.FILE_BYTES:
        raise too_large(file)
    return data


def _parse(
    text: str,
    file: str,
    name: str,
    folder: Path | None,
    overrides: Sequence[str],
    stored: bool = False,
) -> Problem:
    root = read_document(text, lambda line: f"{file}:{line}")
    if not isinstance(root.value, dict):
        raise InputError(
            f"{root.place}: this is {'not a problem' if root.value else 'empty'}. A problem file "
            "has the keys states, inputs, dynamics and trajectory; `funnel init` writes an example."
        )
    original = parameter_names(root)
    for setting in overrides:
        apply_setting(root, setting, file)
    if not stored:
        check_intent(root)
    return interpret(
        root,
        text=write_document(root.data()) if overrides else text,
        source=Origin.of(root, file, folder),
        name=name,
        added=parameter_names(root) - original,
    )


def parameter_names(root: Entry) -> set[str]:
    section = root.value.get("parameters") if isinstance(root.value, dict) else None
    return set(section.value) if section and isinstance(section.value, dict) else set()


def interpret(
    root: Entry,
    *,
    text: str,
    source: Origin,
    name: str,
    added: Iterable[str] = (),
) -> Problem:
    """The problem in a YAML tree. `added` are the parameters that only overrides gave."""
    file = check_structure(root.data(), source)
    reader = declare(file, source)
    angles = reader.state_list("angles", file.angles)
    plant = Problem(
        name=file.name or name,
        states=reader.states,
        inputs=tuple(map(canonical, file.inputs)),
        disturbances=disturbance_names(file),
        disturbance_groups=read_groups(file, reader),
        uncertain=uncertain_parameters(reader),
        dynamics=read_dynamics(file, reader),
        angles=angles,
        quaternions=read_quaternions(file.quaternions, angles, reader),
        text=text,
        source=source,
    )
    problem = _with_demands(plant, file, reader, source.folder)
    problem = _with_settings(problem, file, reader.nominal, source.folder)
    check_coherence(problem)
    _check_used(sorted(added), file, reader)
    return problem


def _with_demands(
    plant: Problem, file: ProblemFile, reader: Reader, folder: Path | None
) -> Problem:
    """The plant with all that is to be proved of it."""
    funnel, rate = file.funnel, file.funnel.max_rate
    exit_into = funnel.exit if isinstance(funnel.exit, EntryOfSection) else None
    return replace(
        plant,
        controller=read_controller(file.controller, plant, reader),
        constraints=read_constraints(file.constraints, reader),
        obstacles=read_obstacles(file.obstacles, plant, reader),
        max=read_ellipsoid("funnel.max", funnel.max, plant, reader),
        min=read_ellipsoid("funnel.min", funnel.min, plant, reader),
        entry=read_ellipsoid("funnel.entry", funnel.entry, plant, reader),
        exit=None if exit_into else read_ellipsoid("funnel.exit", funnel.exit, plant, reader),
        exit_into=read_entry_of(exit_into, reader, folder) if exit_into else None,
        gates=read_gates(funnel.gates, plant, reader),
        max_rate=None if rate is None else reader.positive("funnel.max_rate", rate),
    )


def _with_settings(
    problem: Problem, file: ProblemFile, reader: Reader, folder: Path | None
) -> Problem:
    """The problem with its trajectory, and how to search."""
    trajectory = read_trajectory(file, reader, folder)
    if trajectory.at is not None and file.funnel.repeat is False:
        raise reader.error("funnel.repeat", "is false, but trajectory.at implies it. Remove it.")
    return replace(
        problem,
        trajectory=trajectory,
        repeat=bool(file.funnel.repeat) or trajectory.at is not None,
        objective=file.funnel.objective,
        intervals=options.read_intervals(file.funnel.intervals, reader),
        lambda_w=options.read_lambda_w(file.lambda_w, problem.nw > 0, reader),
        method=options.read_method(file.method, reader),
        solver=options.read_solver(file.solver, reader),
        seed=reader.count("seed", file.seed, 0, caps.SEED),
    )


def _check_used(added: list[str], file: ProblemFile, reader: Reader) -> None:
    """An override with a misspelt parameter would otherwise change nothing, silently."""
    for name in added:
        if canonical(name) not in reader.scope.used:
            others = [other for other in file.parameters if other not in added]
            remedy = suggestion(name, others, "Check its spelling.")
            raise reader.error(f"parameters.{name}", f"is new, and nothing uses it. {remedy}")
