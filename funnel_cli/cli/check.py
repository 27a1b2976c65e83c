"""`funnel check`."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from funnel_cli.cli import common, layout

if TYPE_CHECKING:
    from funnel_cli.cli.inspection import Inspection
    from funnel_cli.present.sections import Section

_WIDTH = 96  # of a matrix that is still shown as a table
_MOST_PARTS = 60


@click.command("check")
@common.problem_argument
@common.problem_options
@common.json_option
def command(
    problem_file: Path, overrides: Sequence[str], solver: str | None, as_json: bool
) -> None:
    """Read PROBLEM and its trajectory, and show what was understood. Solves nothing.

    Shows the Jacobians A, B and F, the nonlinear part φ with its selectors, the trajectory's
    defects and repair, and the room that the nominal leaves to each constraint and obstacle.
    Warns of what `synth` would refuse at once, such as an objective that nothing bounds.
    """
    from funnel_cli.cli.inspection import inspect_problem

    problem = common.read_problem(problem_file, overrides, solver)
    found = inspect_problem(problem, digits=15 if as_json else 6)
    if as_json:
        common.print_json({"ok": True, "status": "ok", **_content(found)})
    else:
        layout.show(_sections(found))
        layout.warn(found.warnings)
        if not found.refusal:
            common.echo("The problem reads correctly. `funnel synth` computes its funnel.")


def _content(found: "Inspection") -> dict[str, Any]:
    problem = found.problem
    keys = ("name", "states", "inputs", "disturbances", "objective", "lambda_w", "solver")
    return {
        **{key: getattr(problem, key) for key in keys},
        "method": problem.method.name,
        **asdict(found.linearisation),
        "horizon": found.horizon,
        "intervals": found.intervals,
        "warnings": found.warnings,
        "refusal": found.refusal,
        "axes": problem.axes,
        "hold": found.hold,
        "repair": found.repair,
        "margins": [asdict(margin) for margin in found.margins],
    }


def _sections(found: "Inspection") -> Iterator["Section"]:
    from funnel_cli.cli.inspection import shown_names
    from funnel_cli.present.sections import Section
    from funnel_cli.trajectory.repair.summary import summarise

    problem, model = found.problem, found.linearisation
    yield Section(f"Problem {problem.name}", rows=_outline(found))
    yield Section("A = ∂f/∂x", rows=_matrix("A", model.A, problem.states, problem.states))
    if problem.inputs:
        yield Section("B = ∂f/∂u", rows=_matrix("B", model.B, problem.states, problem.inputs))
    if w := shown_names(problem)[problem.nx + problem.nu :]:
        yield Section("F = ∂f/∂w", rows=_matrix("F", model.F, problem.states, w))
    selectors = (
        f"Selectors: φ enters the rows of {', '.join(model.rows)} (E), "
        f"and depends on q = ({', '.join(model.columns)}) (C, D, G)."
    )
    yield Section(
        "Nonlinear part φ",
        paragraphs=[selectors if model.rows else "None: A, B and F are constant."],
        rows=[(f"φ[{row}]", f"= {text}") for row, text in zip(model.rows, model.phi, strict=True)],
    )
    parts = [(name, f"= {text}") for name, text in model.where.items()]
    if len(parts) > _MOST_PARTS:
        parts[_MOST_PARTS:] = [("...", f"and {len(parts) - _MOST_PARTS:,} more, in --json")]
    yield Section("where", rows=parts)
    repair = summarise(found.repair)
    yield Section("Trajectory", repair.headlines, repair.header, repair.rows)
    yield Section(
        "Smallest margins of the nominal (an ellipsoidal obstacle's is in its radii)",
        header=("limit", "margin", "at t"),
        rows=[(m.label, f"{m.margin:.4g}", f"{m.time:.4g}") for m in found.margins],
    )


def _outline(found: "Inspection") -> list[tuple[str, str]]:
    from funnel_cli.validation.hardware import in_words

    problem = found.problem
    ranges = [
        f"{p.name} in [{p.low:g}, {p.high:g}] as w[{p.name}] goes from -1 to 1"
        for p in problem.uncertain
    ]
    span = "{:.12g} to {:.12g}".format(*found.horizon) + ", for ever" * problem.repeat
    hardware = [in_words(problem.controller, problem)] if problem.controller else []
    return [
        ("states", ", ".join(problem.states)),
        ("inputs", ", ".join(problem.inputs) or "none"),
        ("disturbances", ", ".join(problem.disturbances) or "none"),
        *[("uncertain", ", ".join(ranges))] * bool(ranges),
        *[("controller", words) for words in hardware],
        ("horizon", "for ever" if problem.trajectory.at is not None else span),
        ("intervals", f"{found.intervals}{' (auto)' if problem.intervals is None else ''}"),
        ("objective", problem.objective),
        ("method", problem.method.name),
    ]


def _matrix(
    symbol: str, entries: list[list[str]], rows: Sequence[str], columns: Sequence[str]
) -> list[Sequence[str]]:
    """A table if it fits the screen, or else a line for each entry that is not zero."""
    grid = [["", *columns], *([name, *row] for name, row in zip(rows, entries, strict=True))]
    if sum(max(map(len, column)) + 2 for column in zip(*grid, strict=True)) <= _WIDTH:
        return list(grid)
    return [
        (f"{symbol}[{name}, {column}]", f"= {text}")
        for name, row in zip(rows, entries, strict=True)
        for column, text in zip(columns, row, strict=True)
        if text != "0"
    ] or [("every entry", "= 0")]
