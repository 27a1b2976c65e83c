"""The keys that say where the trajectory is and how to read it, and where the next funnel is."""

import os
from pathlib import Path
from typing import Any

from funnel_cli.problem import caps
from funnel_cli.problem.document import schema
from funnel_cli.problem.document.tree import is_null
from funnel_cli.problem.language.parsing import canonical
from funnel_cli.problem.reader import Reader
from funnel_cli.problem.types import EntryOf, TrajectoryOptions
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
    _check_together(section, file.inputs, reader)
    signals = [*reader.states, *map(canonical, file.inputs)]
    path = section.path.model_dump(exclude_none=True) if section.path else {}
    stretch, iterate, most = section.stretch, section.iterate, caps.SAMPLES
    measured = [*signals, "t", *(["distance", "speed"] if path else [])]
    units = _by_signal("units", section.units, measured, reader)
    missing = [
        _signal(f"trajectory.missing.{i}", name, signals, reader)
        for i, name in enumerate(section.missing)
    ]

    def positive(name: str) -> float | None:
        written = getattr(section, name)
        return None if written is None else reader.positive(f"trajectory.{name}", written)

    return TrajectoryOptions(
        file=_path(section.file, folder) if section.file else None,
        files={key: _path(text, folder) for key, text in _signals(section.files).items()},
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
        if iterate is None
        else reader.count("trajectory.iterate", iterate, -most, most),
        path=path,
        missing=tuple(dict.fromkeys(missing)),
        at=None if section.at is None else _equilibrium(section.at, signals, reader),
    )


def _check_together(section: schema.TrajectorySection, inputs: list[str], reader: Reader) -> None:
    for first, second in _EXCLUSIVE:
        if getattr(section, first) is not None and getattr(section, second):
            raise reader.error("trajectory", f"has both {first} and {second}. Keep one of them.")
    files = _signals(section.files)
    needed = "x" if {*map(canonical, inputs)} <= {*map(canonical, section.missing)} else "xu"
    if section.files and (missing := [key for key in needed if key not in files]):
        raise reader.error("trajectory.files", f"has no {listed(missing)}. Name a file for each.")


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
