"""The files that a result was made from, which no output may replace.

A result's notes recognise each by its content and by its place, so also once it has been moved or
edited. Both are digests: a result that is passed on tells nobody where its author keeps things.
"""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path

from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.files import PathLike, beginning, overwriting, same_file

NOTE = "made_from"

_HDF5 = b"\x89HDF"
_MAT_EXPORT = b"nominal_breaks"
_CSV_EXPORT = re.compile(rb".*?,Q\[([^],]+)\]\[\1\]")


def files_named(problem: Problem) -> list[Path]:
    """The trajectory's files, and the result that `entry_of` names."""
    trajectory = problem.trajectory
    following = problem.exit_into.path if problem.exit_into else None
    return [path for path in (trajectory.file, *trajectory.files.values(), following) if path]


def origin_notes(problem: Problem) -> dict[str, list[str]]:
    """For the notes of the result of this problem, as it was read."""
    files = [Path(problem.source.file), *files_named(problem)]
    return {NOTE: [mark for file in files for mark in _marks(file)]}


def protect_origins(output: PathLike, *funnels: Funnel) -> None:
    """Raises InputError if a figure, page or export at `output` would replace an input."""
    path = Path(output)
    start = beginning(path, len(_HDF5))
    if start == _HDF5:
        raise overwriting(output, "an HDF5 file, such as a result or a trajectory")
    if not start:
        return
    marks = _marks(path)
    for funnel in funnels:
        recorded = funnel.notes.get(NOTE)
        known = isinstance(recorded, list) and any(mark in recorded for mark in marks)
        if known or _is_named(path, funnel.problem):
            raise overwriting(output, f"a file that {funnel.problem.name} was made from")
        if not recorded and path.stat().st_nlink > 1 and not _is_export(path):
            raise overwriting(output, "a hard link, whose other name may be an input's")


def _marks(path: Path) -> list[str]:
    with suppress(OSError, ValueError):
        if path.is_file():
            place = hashlib.sha256(os.fsencode(os.path.realpath(path)))
            with path.open("rb") as file:
                return [d.hexdigest()[:32] for d in (place, hashlib.file_digest(file, "sha256"))]
    return []


def _is_named(path: Path, problem: Problem) -> bool:
    """For what no record knows. The problem's folder is unknown, so a file's name must do."""
    real = Path(os.path.realpath(path))
    names = {path.name.casefold(), real.name.casefold()}
    folders = {Path(), Path(problem.source.file).parent, path.parent, real.parent}
    return not _is_export(path) and any(
        file.name.casefold() in names or any(same_file(path, folder / file) for folder in folders)
        for file in files_named(problem)
    )


def _is_export(path: Path) -> bool:
    """Whether it is a table that `funnel export` wrote, which may well have a trajectory's name."""
    content = beginning(path, 2**26)
    if content.startswith(b"MATLAB"):
        return _MAT_EXPORT in content
    return _CSV_EXPORT.match(content) is not None
