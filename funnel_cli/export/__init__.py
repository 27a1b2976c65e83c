"""The controller, for use without this package. docs/export.md describes each format."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from funnel_cli.errors import InputError
from funnel_cli.support.files import PathLike, atomic_write, check_writable

if TYPE_CHECKING:
    from funnel_cli.result.funnel import Funnel

Format = Literal["c", "python", "mat", "csv"]
SUFFIXES: dict[str, Format] = {".h": "c", ".py": "python", ".mat": "mat", ".csv": "csv"}


def export_controller(
    funnel: "Funnel | Sequence[Funnel]",
    path: PathLike,
    format: Format | None = None,
    *,
    name: str | None = None,
    shift: Sequence[str] = (),
    recheck: bool = True,
) -> Format:
    """Writes the controller atomically, and returns the format: by default the suffix's.

    `name` replaces the problem's name, from which the C identifiers are made. Several funnels
    make one C controller that flies them in order, with `shift` and `recheck` as for `compose`.
    CheckFailed unless that chain is guaranteed.
    """
    from funnel_cli.result.origins import protect_origins

    funnels = list(funnel) if isinstance(funnel, Sequence) else [funnel]
    format = format or SUFFIXES.get(Path(path).suffix.lower())
    if format is None or format not in SUFFIXES.values():
        raise InputError(
            f"{path}: the format is unknown. Give --format {'|'.join(SUFFIXES.values())}, "
            f"or end the name in one of {', '.join(SUFFIXES)}."
        )
    if not funnels:
        raise InputError("there is nothing to export. Give at least one result.")
    if len(funnels) > 1 and format != "c":
        raise InputError(f"{path}: a chain is exported as C. Give --format c, or a single result.")
    if len(funnels) == 1 and shift:
        raise InputError("--shift moves the later funnels of a chain. Give several, or no shift.")
    check_writable(path)
    protect_origins(path, *funnels)
    content = _content(
        funnels, format, default_name(funnels) if name is None else name, shift, recheck
    )
    with atomic_write(path) as buffer:
        buffer.write(content)
    return format


def default_name(funnels: "Sequence[Funnel]") -> str:
    return funnels[0].problem.name + "_chain" * (len(funnels) > 1)


def _content(
    funnels: "Sequence[Funnel]", format: Format, name: str, shift: Sequence[str], recheck: bool
) -> bytes:
    from funnel_cli.export import chain, source, tables

    if len(funnels) > 1:
        return source.c_chain(
            chain.guaranteed_chain(funnels, shift, recheck), name, recheck
        ).encode()
    if format in ("c", "python"):
        write = source.c_header if format == "c" else source.python_module
        return write(funnels[0], name).encode("ascii")
    return tables.mat_file(funnels[0], name) if format == "mat" else tables.csv_file(funnels[0])
