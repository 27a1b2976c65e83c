"""What the commands share. Like every command module, it imports nothing heavy at the top.

A command prints text with `echo` and, under --json, one object with `print_json`. To fail it
raises a FunnelError, which `cli.failures` turns into a message, a JSON object and an exit code.
"""

import math
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, TypeVar

import click

from funnel_cli.cli.terminal import echo, progress, table, write_line
from funnel_cli.support import jsonable

if TYPE_CHECKING:
    from funnel_cli.problem.types import Problem

__all__ = [
    "FILE",
    "OUTPUT",
    "POSITIVE",
    "JsonOutput",
    "echo",
    "json_option",
    "print_json",
    "print_written",
    "problem_argument",
    "problem_files",
    "problem_options",
    "progress",
    "read_problem",
    "recheck_option",
    "result_argument",
    "shift_option",
    "table",
    "time_limit_option",
]

Callback = TypeVar("Callback", bound=Callable[..., Any])


class _Positive(click.ParamType):
    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        number = click.FLOAT.convert(value, param, ctx)
        if not 0 < number < math.inf:
            self.fail(f"{value} is not a positive number.", param, ctx)
        return number


class _Output(click.Path):
    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if str(value).endswith(("/", os.sep)):  # a Path would forget the slash
            self.fail(f"{value} names a folder. Give a file name.", param, ctx)
        return super().convert(value, param, ctx)


POSITIVE = _Positive()
# The library explains missing and unreadable files, in the same words for every caller.
FILE = click.Path(readable=False, path_type=Path)
OUTPUT = _Output(readable=False, path_type=Path)

problem_argument = click.argument("problem_file", metavar="PROBLEM", type=FILE)
result_argument = click.argument("result_file", metavar="RESULT", type=FILE)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else, on stdout."
)
time_limit_option = click.option(
    "--time-limit",
    type=POSITIVE,
    metavar="SECONDS",
    help="Stop searching after this long and keep the best funnel so far.",
)
shift_option = click.option(
    "--shift",
    multiple=True,
    metavar="STATES",
    callback=lambda context, option, given: " ".join(given).replace(",", " ").split(),
    help="Let a later funnel move along these states, as in x,y. The dynamics must ignore them.",
)
recheck_option = click.option(
    "--recheck/--no-recheck",
    default=True,
    help="Redo the proof of each funnel of a chain (the default), or take each file at its word.",
)


def problem_options(callback: Callback) -> Callback:
    """Adds --set and --solver, passed as `overrides` and `solver`."""
    solver = click.option(
        "--solver", metavar="NAME", help="auto, banded, clarabel, mosek, or another CVXPY solver."
    )
    overrides = click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="KEY=VALUE",
        help="Override a key of the problem file, as in funnel.intervals=20. Repeatable.",
    )
    return overrides(solver(callback))


def read_problem(path: Path, overrides: Sequence[str], solver: str | None) -> "Problem":
    """The problem with --set and --solver applied."""
    from funnel_cli.problem import load_problem

    return load_problem(path, [*overrides, *([] if solver is None else [f"solver={solver}"])])


def problem_files(path: Path, problem: "Problem") -> list[Path]:
    """Every file that a problem reads, none of which an output may replace."""
    from funnel_cli.result.origins import files_named

    return [path, *files_named(problem)]


@dataclass
class JsonOutput:
    """The real standard output, which under --json takes the first object and nothing more."""

    stream: TextIO
    used: bool = False

    def write(self, content: Mapping[str, Any]) -> None:
        if not self.used:
            text = jsonable.dumps(content)
            self.used = True
            write_line(self.stream, text)


def print_json(content: Mapping[str, Any]) -> None:
    """Prints the command's JSON object. Arrays become lists; NaN and infinity become null."""
    output = click.get_current_context().find_object(JsonOutput)
    (output or JsonOutput(sys.stdout)).write(content)


def print_written(output: Path | None, **content: Any) -> None:
    """The JSON object of a command that has succeeded in writing `output`."""
    print_json({"ok": True, "status": "ok", "output": output, **content})
