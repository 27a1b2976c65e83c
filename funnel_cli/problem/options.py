"""The keys that say where the trajectory is and how to search for the funnel."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from funnel_cli.problem import caps
from funnel_cli.problem.document import schema
from funnel_cli.problem.document.tree import is_null
from funnel_cli.problem.language.parsing import canonical
from funnel_cli.problem.reader import Reader
from funnel_cli.problem.types import Certified, EntryOf, Lipschitz, TrajectoryOptions
from funnel_cli.problem.wording import listed, quoted, suggestion

_EXCLUSIVE = [
    *(("file", "files"), ("dt", "duration"), ("path", "dt"), ("path", "duration")),
    *(
        ("at", other)
        for other in ("file", "files", "columns", "arrays", "path", "missing", "units")
    ),
]


def _path(text: str, folder: Path | None) -> Path:
    """Backslashes separate folders everywhere, so that a problem written on Windows travels."""
    path = Path(os.path.expanduser(text.replace("\\", "/")))
    return folder / path if folder else path


def _signals(section: schema.Signals | None) -> dict[str, str]:
    return section.model_dump(exclude_none=True) if section else {}


def read_trajectory(
    file: schema.ProblemFile, reader: Reader, folder: Path | None
) -> TrajectoryOptions:
    section = file.trajectory or schema.TrajectorySection()
    if isinstance(section, str):
        section = schema.TrajectorySection(file=section)
    for first, second in _EXCLUSIVE:
        if getattr(section, first) is not None and getattr(section, second):
            raise reader.error("trajectory", f"has both {first} and {second}. Keep one of them.")
    files = _signals(section.files)
    needed = "x" if {*map(canonical, file.inputs)} <= {*map(canonical, section.missing)} else "xu"
    if section.files and (missing := [key for key in needed if key not in files]):
        raise reader.error("trajectory.files", f"has no {listed(missing)}. Name a file for each.")

    signals = [*reader.states, *map(canonical, file.inputs)]
    path = section.path.model_dump(exclude_none=True) if section.path else {}
    stretch = section.stretch
    measured = [*signals, "t", *(["distance", "speed"] if path else [])]
    units = _by_signal("units", section.units, measured, reader)

    def positive(name: str) -> float | None:
        written = getattr(section, name)
        return None if written is None else reader.positive(f"trajectory.{name}", written)

    return TrajectoryOptions(
        file=_path(section.file, folder) if section.file else None,
        files={key: _path(text, folder) for key, text in files.items()},
        columns=_by_signal("columns", section.columns, [*signals, "t"], reader),
        arrays=_signals(section.arrays),
        dt=positive("dt"),
        duration=positive("duration"),
        hold=section.hold,
        repair=section.repair,
        margin=_margin(section.margin, reader),
        tolerance=positive("tolerance"),
        stretch=None if stretch is None else reader.not_negative("trajectory.stretch", stretch),
        units={name: "none" if is_null(unit) else str(unit) for name, unit in units.items()},
        sheet=section.sheet,
        iterate=None
        if section.iterate is None
        else reader.count("trajectory.iterate", section.iterate, -caps.SAMPLES, caps.SAMPLES),
        path=path,
        missing=tuple(
            dict.fromkeys(
                _signal(f"trajectory.missing.{i}", name, signals, reader)
                for i, name in enumerate(section.missing)
            )
        ),
        at=None if section.at is None else _equilibrium(section.at, signals, reader),
    )


def _signal(key: str, name: str, names: list[str], reader: Reader, remedy: str = "") -> str:
    if canonical(name) not in names:
        kinds = f"{'t, ' if 't' in names else ''}a state or an input"
        remedy = suggestion(name, names, remedy or f"Use {listed(names)}.")
        subject = "" if key.endswith(f".{name}") else f"names {quoted(name)}, which "
        raise reader.error(key, f"{subject}is not {kinds}. {remedy}")
    return canonical(name)


def _by_signal(
    section: str, written: dict[str, Any], names: list[str], reader: Reader
) -> dict[str, Any]:
    found = {}
    for name, value in written.items():
        key = f"trajectory.{section}.{name}"
        remedy = "Put the problem's name first, then the file's."
        found[_signal(key, name, names, reader, remedy)] = value
        if value == "":
            wanted = "the column's name or number" if section == "columns" else "a unit, or none"
            raise reader.error(key, f"is empty. Give {wanted}.")
    return found


def _equilibrium(written: dict[str, str], names: list[str], reader: Reader) -> dict[str, float]:
    keys = {name: f"trajectory.at.{name}" for name in written}
    return {
        _signal(key, name, names, reader): reader.number(key, written[name])
        for name, key in keys.items()
    }


def _margin(written: str | None, reader: Reader) -> float | None:
    margin = None if written is None else reader.number("trajectory.margin", written)
    if margin is not None and not 0 <= margin < 1:
        raise reader.error("trajectory.margin", f"is {margin:g}. Give a share from 0 to below 1.")
    return margin


def read_entry_of(section: schema.EntryOfSection, reader: Reader, folder: Path | None) -> EntryOf:
    shift = reader.state_list("funnel.exit.shift", section.shift)
    return EntryOf(_path(section.entry_of, folder), tuple(reader.states[i] for i in shift))


def _is_auto(key: str, written: Any, reader: Reader) -> bool:
    if not isinstance(written, str) or canonical(written) in reader.scope.declared:
        return written == "auto"
    if written.strip().lower() == "auto":
        return True
    if written.isalpha() and (advice := suggestion(written, ["auto"])):
        raise reader.error(key, f"is {quoted(written)}. {advice}")
    return False


def read_intervals(written: Any, reader: Reader) -> int | tuple[float, ...] | None:
    key = "funnel.intervals"
    if _is_auto(key, written, reader):
        return None
    if not reader.constant(key, written).ndim:
        return reader.count(key, written, 1, caps.INTERVALS)
    times = reader.numbers(key, written)
    if len(times) < 2:
        raise reader.error(key, "lists one node time. List at least the first and the last.")
    for k in np.flatnonzero(times[1:] <= times[:-1])[:1]:
        raise reader.error(
            key, f"has {times[k + 1]:g} after {times[k]:g}. List the times in increasing order."
        )
    return tuple(times.tolist())


def read_lambda_w(written: Any, disturbed: bool, reader: Reader) -> tuple[float, ...] | None:
    key = "lambda_w"
    if _is_auto(key, written, reader):
        return None if disturbed else (0.0,)
    if isinstance(written, schema.RangeSection):
        values = _range(written, reader)
    else:
        values = reader.numbers(key, written).tolist()
    if len(values) > caps.LAMBDA_VALUES:
        raise reader.error(
            key, f"has more than the limit of {caps.LAMBDA_VALUES:,} values. List fewer."
        )
    if min(values) < 0 or (disturbed and min(values) == 0):
        raise reader.error(
            key,
            f"has {min(values):g}, but it is the decay rate that absorbs the disturbances. "
            "Make it positive, or auto.",
        )
    return tuple(dict.fromkeys(values)) if disturbed else (0.0,)


def _range(section: schema.RangeSection, reader: Reader) -> list[float]:
    start = reader.number("lambda_w.from", section.start)
    stop = reader.number("lambda_w.to", section.to)
    count = reader.count("lambda_w.count", section.count, 1, caps.LAMBDA_VALUES)
    if min(start, stop) < 0:
        return [start, stop]
    # Rounded, so that the third of 0.1 … 0.5 is the 0.3 that one would type.
    inner = [float(f"{value:.15g}") for value in np.linspace(start, stop, count)[1:-1]]
    return [start, *inner, stop][:count]


def read_method(written: Any, reader: Reader) -> Certified | Lipschitz:
    section = schema.MethodSection.model_validate(
        {"name": written} if isinstance(written, str) else written
    )
    if section.name == "certified":
        for option in sorted(section.model_fields_set - {"name"})[:1]:
            raise reader.error(
                f"method.{option}",
                "is an option of lipschitz, but the method is certified. "
                "Remove it, or set method.name to lipschitz.",
            )
        return Certified()
    gamma = None if section.gamma is None else reader.numbers("method.gamma", section.gamma)
    if gamma is not None and gamma.min() < 0:
        raise reader.error("method.gamma", f"has {gamma.min():g}. Make it zero or positive.")
    return Lipschitz(
        condition=section.condition,
        multiplier=section.multiplier,
        gamma=None if gamma is None else tuple(gamma.tolist()),
        samples=reader.count("method.samples", section.samples, 1, caps.SAMPLES),
        time_samples=reader.count(
            "method.time_samples", section.time_samples, 1, caps.TIME_SAMPLES
        ),
        iterations=reader.count("method.iterations", section.iterations, 1, caps.ITERATIONS),
    )


def read_solver(written: str, reader: Reader) -> str:
    """Whether the solver is installed is a question for the machine that solves."""
    name = written.strip().lower()
    if not re.fullmatch(r"[a-z0-9_-]{1,40}", name):
        raise reader.error(
            "solver", f"is {quoted(written)}. Name one solver, such as auto, banded or clarabel."
        )
    return name
