"""The kinds of figure, apart from the drawing, so that `funnel plot --help` stays quick."""

from pathlib import Path
from typing import Literal

from funnel_cli.errors import InputError

Kind = Literal["overview", "projection", "states", "inputs", "runs", "margins", "sweep", "dlmi"]

DEFAULT_RUNS = 30
MOST_RUNS = 2000


def image_format(path: Path) -> str:
    format = path.suffix.lower().removeprefix(".")
    if format not in ("png", "svg", "pdf"):
        raise InputError(
            f"{path}: the image format is unknown. End the name in .png, .svg or .pdf."
        )
    return format
