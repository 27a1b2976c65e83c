"""Whole figures, drawn with no display and no global state."""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from funnel_cli.errors import InputError
from funnel_cli.present import panels, projection, signals, style
from funnel_cli.present.kinds import DEFAULT_RUNS, Kind, image_format
from funnel_cli.present.measures import time_grid
from funnel_cli.result.funnel import Funnel
from funnel_cli.result.origins import protect_origins
from funnel_cli.support.files import PathLike, atomic_write
from funnel_cli.validation.laps import default_laps, is_steady, unrolled
from funnel_cli.validation.margins import margins
from funnel_cli.validation.simulate import Runs, simulate
from funnel_cli.verify import Proof

_WIDTH = 11.0  # inches, of a figure with several columns
_ROW = 1.55  # the height of a row of small panels
_TRIM = 0.9  # the title and the legend
_DPI = 150


@dataclass(frozen=True)
class _Scene:
    funnel: Funnel
    states: Sequence[int]  # those asked for, if any
    runs: Runs | None
    compared: Mapping[str, Funnel]  # by label, `funnel` first
    proof: Proof | None


def plot(
    funnel: Funnel,
    path: PathLike,
    kind: Kind = "overview",
    *,
    states: Sequence[str] = (),
    runs: int | Runs | None = None,
    compare: Mapping[str, Funnel] | None = None,
    label: str | None = None,
) -> None:
    """Writes the figure that `draw` makes, as the PNG, SVG or PDF that the suffix names."""
    format = image_format(Path(path))
    protect_origins(path, funnel, *(compare or {}).values())
    figure = draw(funnel, kind, states=states, runs=runs, compare=compare, label=label)
    with atomic_write(path) as buffer:
        buffer.write(render(figure, format))


def render(figure: Figure, format: str) -> bytes:
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    buffer = io.BytesIO()
    with style.styled():
        figure.savefig(buffer, format=format, dpi=_DPI, metadata=undated)
    return buffer.getvalue()


def draw(
    funnel: Funnel,
    kind: Kind = "overview",
    *,
    states: Sequence[str] = (),
    runs: int | Runs | None = None,
    compare: Mapping[str, Funnel] | None = None,
    label: str | None = None,
    proof: Proof | None = None,
) -> Figure:
    """A matplotlib figure of the funnel.

    `states` are the two or three to project on, or for the kind `states` those to show. `runs`
    is a number of closed-loop runs to simulate and draw, or runs already simulated. The kinds
    `sweep` and `dlmi` also draw the funnels in `compare`, by label, beside this one's `label`.
    The funnel's `proof`, if it is to hand, makes `dlmi` quicker.
    """
    _check_options(kind, states, runs, compare)
    indices = _indices(funnel, states)
    if runs is None:
        runs = DEFAULT_RUNS if kind in ("overview", "runs") else 0
    if isinstance(runs, int):
        runs = simulate(funnel, runs) if runs else None
    compared = {label or funnel.problem.name: funnel, **(compare or {})}
    if is_steady(funnel):  # its horizon means nothing, so it is drawn for as long as it is flown
        laps = (runs.t[-1] - runs.t[0]) / funnel.nominal.duration if runs else default_laps(funnel)
        funnel = replace(unrolled(funnel, laps), problem=funnel.problem)
    with style.styled():
        figure = Figure(layout="constrained")
        _LAYOUTS[kind](figure, _Scene(funnel, indices, runs, compared, proof))
        figure.suptitle(style.label(funnel.problem.name), fontsize=13, fontweight="bold")
        style.shared_legend(figure, figure.axes)
    return figure


def _check_options(kind: Kind, states: Sequence[str], runs: object, compare: object) -> None:
    if kind not in _LAYOUTS:
        raise InputError(f'there is no figure "{kind}". Choose from {", ".join(_LAYOUTS)}.')
    uses = [
        ("--states", bool(states), ("overview", "projection", "runs", "states")),
        ("--runs", bool(runs), ("overview", "projection", "runs", "states", "inputs")),
        ("--compare", bool(compare), ("sweep", "dlmi")),
    ]
    for option, given, kinds in uses:
        if given and kind not in kinds:
            raise InputError(f"{option} does not apply to {kind}. Give --kind {'|'.join(kinds)}.")
    if len(states) > 3 and kind != "states":
        raise InputError("a projection takes at most three states. For more, give --kind states.")


def _indices(funnel: Funnel, names: Sequence[str]) -> list[int]:
    known = funnel.problem.axes
    for name in names:
        if name not in known:
            part = "part of a quaternion" if name in funnel.problem.states else "not a state"
            raise InputError(f'--states: "{name}" is {part}. Choose from {", ".join(known)}.')
        if names.count(name) > 1:
            raise InputError(f'--states: "{name}" is given twice. Name each state once.')
    return [known.index(name) for name in names]


def _grid_shape(count: int) -> tuple[int, int]:
    """Rows and columns. Threes keep a vector's components on one row."""
    columns = count if count < 4 else 2 if count == 4 else 3 if count <= 24 else 4
    return math.ceil(count / columns), columns


def _time_panels(area: FigureBase, count: int, shape: tuple[int, int] | None = None) -> list[Axes]:
    rows, columns = shape or _grid_shape(count)
    cells = area.add_gridspec(rows, columns)
    grid = [area.add_subplot(cells[i]) for i in range(count)]
    for axes in grid[:-columns]:
        axes.tick_params(labelbottom=False)
    for axes in grid[-columns:]:
        axes.set_xlabel("t")
    return grid


def _sized_time_panels(figure: Figure, count: int) -> list[Axes]:
    """The panels of a figure that has no others: a stack of a few, or a grid of many."""
    rows, columns = (count, 1) if count < 4 else _grid_shape(count)
    figure.set_size_inches(7.5 if columns == 1 else _WIDTH, max(3, 1.25 * _ROW * rows) + _TRIM)
    return _time_panels(figure, count, (rows, columns))


def _draw_signals(grid: Sequence[Axes], scene: _Scene, indices: Sequence[int]) -> None:
    for axes, index in zip(grid, indices, strict=True):
        panels.draw_signal(axes, scene.funnel, index, scene.runs)


def _draw_projection(area: FigureBase, scene: _Scene) -> None:
    states = scene.states or projection.default_states(scene.funnel.problem)
    paths = None if scene.runs is None else signals.paths(scene.funnel, scene.runs)
    if len(states) == 1:
        _draw_signals(_time_panels(area, 1), scene, states)
    elif len(states) == 2:
        projection.draw_plane(area.add_subplot(), scene.funnel, states, paths)
    else:
        projection.draw_space(area.add_subplot(projection="3d"), scene.funnel, states, paths)


def _draw_headline(area: FigureBase, scene: _Scene) -> None:
    """The projection, and beside it V along the runs if there are any."""
    if scene.runs is None:
        _draw_projection(area, scene)
        return
    left, right = area.subfigures(1, 2, width_ratios=[3, 2], squeeze=False).flat
    _draw_projection(left, scene)
    panels.draw_values(right.add_subplot(), scene.runs)


def _overview(figure: Figure, scene: _Scene) -> None:
    n, nu = len(scene.funnel.problem.axes), scene.funnel.problem.nu
    groups = {"States": range(n), "Inputs": range(n, n + nu)}
    if n == 1:  # the projection is that state's panel already
        del groups["States"]
    if not nu:
        del groups["Inputs"]
    heights = [4.6] + [0.7 + _ROW * _grid_shape(len(group))[0] for group in groups.values()]
    figure.set_size_inches(_WIDTH, sum(heights) + _TRIM)
    top, *areas = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).flat
    _draw_headline(top, scene)
    for area, (title, group) in zip(areas, groups.items(), strict=True):
        area.suptitle(title, fontsize=10)
        _draw_signals(_time_panels(area, len(group)), scene, group)


def _projection(figure: Figure, scene: _Scene) -> None:
    figure.set_size_inches(7.5, 6.5)
    _draw_projection(figure, scene)


def _runs(figure: Figure, scene: _Scene) -> None:
    figure.set_size_inches(_WIDTH, 4.6 + _TRIM)
    _draw_headline(figure, scene)


def _states(figure: Figure, scene: _Scene) -> None:
    indices = scene.states or range(len(scene.funnel.problem.axes))
    _draw_signals(_sized_time_panels(figure, len(indices)), scene, indices)


def _inputs(figure: Figure, scene: _Scene) -> None:
    n, nu = len(scene.funnel.problem.axes), scene.funnel.problem.nu
    if not nu:
        raise _lacks(scene.funnel, "has no inputs")
    _draw_signals(_sized_time_panels(figure, nu), scene, range(n, n + nu))


def _margins(figure: Figure, scene: _Scene) -> None:
    found = margins(scene.funnel, time_grid(scene.funnel))
    if not found:
        raise _lacks(scene.funnel, "has no constraints or obstacles, so it has no margins")
    for axes, margin in zip(_sized_time_panels(figure, len(found)), found, strict=True):
        panels.draw_margin(axes, margin)


def _sweep(figure: Figure, scene: _Scene) -> None:
    for funnel in scene.compared.values():
        if not funnel.sweep:
            raise _lacks(funnel, "records no values of lambda_w")
    figure.set_size_inches(7.5, 4.5)
    panels.draw_sweeps(figure.add_subplot(), scene.compared)


def _dlmi(figure: Figure, scene: _Scene) -> None:
    proofs = {next(iter(scene.compared.values())): scene.proof} if scene.proof else {}
    for funnel in scene.compared.values():
        if not panels.has_dlmi(funnel, proofs.get(funnel)):
            raise _lacks(funnel, "has no certificate, so it has no DLMI")
    figure.set_size_inches(7.5, 4.5)
    panels.draw_dlmi(figure.add_subplot(), scene.compared, proofs)


def _lacks(funnel: Funnel, cause: str) -> InputError:
    return InputError(f"{funnel.problem.source.file}: this result {cause}. Choose another --kind.")


_LAYOUTS: dict[Kind, Callable[[Figure, _Scene], None]] = {
    "overview": _overview,
    "projection": _projection,
    "states": _states,
    "inputs": _inputs,
    "runs": _runs,
    "margins": _margins,
    "sweep": _sweep,
    "dlmi": _dlmi,
}
