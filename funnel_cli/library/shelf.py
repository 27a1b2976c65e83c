"""The output folder: whose each result is, and whether it is up to date.

Each result carries its own stamp, so there is no index to fall out of step with the files.
"""

import json
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import h5py

from funnel_cli._version import __version__
from funnel_cli.errors import FunnelError, InputError
from funnel_cli.library.tasks import Task, digest, located
from funnel_cli.result.file import load
from funnel_cli.result.funnel import Funnel
from funnel_cli.support import hdf5
from funnel_cli.support.files import atomic_write

STAMP_NOTE = "batch"
_NAME_BYTES = 150


@dataclass(frozen=True)
class Stamp:
    owners: tuple[str, ...] = ()  # see `owners`
    problem: str = ""  # the task's digest
    target: str = ""  # a digest of the entry that it ends in
    version: str = __version__


def owners(task: Task, folder: Path) -> tuple[str, ...]:
    """Who a task is, whatever its content: its file as seen from the folder, and from anywhere."""
    file = located(task.file)
    places = [str(file)]
    with suppress(ValueError):  # no path leads from one Windows drive to another
        places.insert(0, os.path.relpath(file, os.path.realpath(folder)))
    return tuple(digest(place, sorted(task.variation.items()))[:16] for place in places)


def _stale(path: Path) -> Path:
    return path.with_name(f"{path.name}.stale")


def _read_stamp(path: Path) -> Stamp | None:
    """An empty stamp for what no batch wrote, and None for a file that is absent or broken."""
    try:
        with hdf5.reading(path) as file:
            version = file.text_attribute("funnel_version", "")
            notes = file.text("notes") if "notes" in file else ""
    except InputError:
        return Stamp() if os.path.lexists(path) and not _is_wreck(path) else None
    try:
        stamp = json.loads(notes)[STAMP_NOTE]
        return Stamp(tuple(map(str, stamp["owners"])), stamp["problem"], stamp["target"], version)
    except (ValueError, LookupError, TypeError, RecursionError):
        return Stamp()


def _is_wreck(path: Path) -> bool:
    """Whether a file that cannot be read as a result is damaged, rather than someone's data."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            return "format" in file.attrs and "nominal" in file  # a result, damaged within
    except Exception:  # h5py has a dozen ways to say "damaged"
        return not path.is_symlink()  # a result would be written through it, over who knows what


def _fold(name: str) -> str:
    """Names that some file system takes for the same become the same."""
    return unicodedata.normalize("NFKC", name).casefold()


def _names(task: Task) -> Iterator[str]:
    """The file names that a task may take, best first."""
    words = [task.file.stem, *(f"{k.rpartition('.')[2]}={v}" for k, v in task.variation.items())]
    safe = re.sub(r"[^\w.=+-]+", "_", "_".join(words)).lstrip(".-") or "problem"
    stem = safe.encode()[:_NAME_BYTES].decode(errors="ignore")
    yield f"{stem}.h5"
    yield from (f"{stem}-{number}.h5" for number in count(2))


def assign_outputs(tasks: Sequence[Task], folder: Path) -> dict[Task, Path]:
    """A file for each task: its own from an earlier run, or else one that is nobody's."""
    listed = sorted({path.name.removesuffix(".stale") for path in folder.glob("*.h5*")})
    stamps = {n: _read_stamp(folder / n) or _read_stamp(_stale(folder / n)) for n in listed}
    held = {name: stamp for name, stamp in stamps.items() if stamp and name.endswith(".h5")}
    inputs = _inputs_among(tasks, folder)
    chosen = _reclaim(tasks, {n: stamp for n, stamp in held.items() if n not in inputs}, folder)
    taken = set(map(_fold, [*held, *inputs]))
    for task in tasks:
        if task not in chosen:
            chosen[task] = next(n for n in _names(task) if _fold(n) not in taken)
            taken.add(_fold(chosen[task]))
    return {task: folder / chosen[task] for task in tasks}


def _inputs_among(tasks: Sequence[Task], folder: Path) -> set[str]:
    """The names in the folder that are, or are linked with, a problem or a trajectory."""
    inputs = {located(path) for task in tasks for path in task.inputs}
    home, known = Path(os.path.realpath(folder)), set(map(_identity, inputs)) - {None}
    linked = [path for path in folder.glob("*.h5*") if _identity(path) in known]
    named = [path for path in inputs if path.parent == home]
    return {path.name.removesuffix(".stale") for path in (*linked, *named)}


def _identity(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_dev, status.st_ino
    return None


def _reclaim(tasks: Sequence[Task], held: dict[str, Stamp], folder: Path) -> dict[Task, str]:
    """By the problem file's place, then by content alone, in case the problems have moved."""
    by_owner = {owner: name for name, stamp in held.items() for owner in stamp.owners}
    by_content = {s.problem: name for name, s in held.items() if s.problem and not s.target}
    claims = [(task, by_owner.get(owner)) for task in tasks for owner in owners(task, folder)]
    for task in tasks:
        if by_content.get(task.digest) == (name := next(_names(task))):
            claims.append((task, name))
    chosen: dict[Task, str] = {}
    free = set(held)
    for task, claimed in claims:
        if task not in chosen and claimed in free:
            chosen[task] = claimed
            free.remove(claimed)
    return chosen


def current(path: Path, wanted: Stamp) -> Funnel | None:
    """The finished result for this stamp, if there is one; it is put back if it was set aside."""
    for place in (path, _stale(path)):
        stamp = _read_stamp(place)
        if stamp is not None and replace(stamp, owners=wanted.owners) == wanted:
            with suppress(FunnelError):
                funnel = load(place)
                if not funnel.notes.get("stopped"):
                    os.replace(place, path)
                    return funnel
    return None


def set_aside(path: Path) -> None:
    """Keeps an outdated result under a name that nobody takes for a current one."""
    with suppress(FileNotFoundError):
        os.replace(path, _stale(path))


def store(path: Path, content: bytes) -> None:
    with atomic_write(path) as buffer:
        buffer.write(content)
    _stale(path).unlink(missing_ok=True)
