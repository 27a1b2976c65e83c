"""The bundled problems, and copying one to start from."""

import os
from dataclasses import dataclass
from pathlib import Path

import yaml

from funnel_cli.errors import InputError
from funnel_cli.support.files import atomic_write, write_failure
from funnel_cli.support.spelling import closest

_SUFFIXES = (".yaml", ".csv", ".md")  # of an example's own files; results may lie beside them


@dataclass(frozen=True)
class Copy:
    files: tuple[Path, ...]

    @property
    def problems(self) -> tuple[Path, ...]:
        return tuple(path for path in self.files if path.suffix == ".yaml")


def bundled_folder() -> Path:
    """Inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "problems" if (package / "problems").is_dir() else package.parent / "problems"


def example_names() -> list[str]:
    """Each problem file, and each folder of problem files."""
    root = bundled_folder()
    folders = {path.parent.name for path in root.glob("*/*.yaml")}
    return sorted(folders | {path.stem for path in root.glob("*.yaml")})


def _contents(name: str) -> dict[Path, bytes]:
    """The example's files, by their path in a copy."""
    root = bundled_folder()
    if (root / name).is_dir():
        root = root / name
        paths = sorted(path for path in root.rglob("*") if path.suffix in _SUFFIXES)
    else:
        problem = root / f"{name}.yaml"
        paths = [problem, root / yaml.safe_load(problem.read_bytes())["trajectory"]["file"]]
    return {path.relative_to(root): path.read_bytes() for path in paths}


def _differs(path: Path, content: bytes) -> bool:
    if path.is_file():
        return path.stat().st_size != len(content) or path.read_bytes() != content
    return os.path.lexists(path)


def copy_example(name: str, folder: str | os.PathLike[str]) -> Copy:
    """Writes the example into the folder; nothing at all if that would replace different work."""
    names = example_names()
    if name not in names:
        close = closest(name.lower(), names)
        guess = f' Did you mean "{close}"?' if close else ""
        raise InputError(
            f'there is no example "{name}".{guess} Choose from: {", ".join(names)}.',
            {"examples": names},
        )
    targets = {Path(folder) / path: content for path, content in _contents(name).items()}
    try:
        for path, content in targets.items():
            if _differs(path, content):
                raise InputError(
                    f"{path}: this exists and differs from the example, so nothing was written. "
                    "Move it, or choose another folder."
                )
        for path, content in targets.items():
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                with atomic_write(path) as buffer:
                    buffer.write(content)
    except OSError as error:
        subject = f"{error.filename or folder}: cannot write the example"
        raise write_failure(error, subject, "Give a folder that is new or writable.") from error
    return Copy(tuple(targets))
