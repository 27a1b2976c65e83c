"""Sections of facts on the terminal."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from funnel_cli.cli.terminal import echo, table

if TYPE_CHECKING:
    from funnel_cli.present.sections import Section


def show(sections: Iterable["Section"], *, err: bool = False) -> None:
    for section in filter(None, sections):
        echo(section.title, err=err)
        for paragraph in section.paragraphs:
            echo(f"  {paragraph}", err=err)
        if section.rows:
            echo(
                table([section.header, *section.rows] if section.header else section.rows), err=err
            )
        echo(err=err)


def warn(warnings: Iterable[str], *, err: bool = False) -> None:
    for warning in warnings:
        echo(f"warning: {warning}", err=err)


def summary(warnings: Sequence[str], sections: Iterable["Section"], *, err: bool = False) -> None:
    """The warnings come first, and are recalled at the end, where a reader's eye lands."""
    warn(warnings, err=err)
    if warnings:
        echo(err=err)
    show(sections, err=err)
    if warnings:
        echo(f"Mind the warning{'s' * (len(warnings) > 1)} above.", err=err)
