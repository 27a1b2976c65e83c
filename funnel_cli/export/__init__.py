"""The controller, for use without this package. docs/export.md describes each format."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from funnel_cli.errors import InputError
from funnel_cli.support.files import PathLike, atomic_write

if TYPE_CHECKING:
    from funnel_cli.result.funnel import Funnel

Format = Literal["c", "python", "mat", "csv"]
SUFFIXES: dict[str, Format] = {".h": "c", ".py": "python", ".mat": "mat", ".csv": "csv"}


def export_controller(
    funnel: "Funnel", path: PathLike, format: Format | None = None, *, name: str | None = None
) -> Format:
    """Writes the controller atomically, and returns the format: by default the suffix's.

    `name` replaces the problem's name, from which the C identifiers are made.
    """
    from funnel_cli.export import source, tables

    format = format or SUFFIXES.get(Path(path).suffix.lower())
    name = funnel.problem.name if name is None else name
    match format:
        case "c":
            content = source.c_header(funnel, name).encode("ascii")
        case "python":
            content = source.python_module(funnel, name).encode("ascii")
        case "mat":
            content = tables.mat_file(funnel, name)
        case "csv":
            content = tables.csv_file(funnel)
        case _:
            raise InputError(
                f"{path}: the format is unknown. Give --format {'|'.join(SUFFIXES.values())}, "
                f"or end the name in one of {', '.join(SUFFIXES)}."
            )
    with atomic_write(path) as buffer:
        buffer.write(content)
    return format
