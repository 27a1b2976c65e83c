"""The funnel's shadow on two or three of its axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from funnel_cli.present import scenery, signals, style
from funnel_cli.present.measures import time_grid
from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array

_SIMILAR = 4  # coordinates whose spans differ by less than this factor share a scale


def default_states(problem: Problem) -> list[int]:
    """The vehicle's position if it can be told, else the first two states."""
    return _position(problem) or list(range(min(2, len(problem.axes))))


def _position(problem: Problem) -> list[int]:
    """An obstacle's states, or else the first ones named like coordinates: rx, ry, rz."""
    for obstacle in problem.obstacles:
        if len(obstacle.states) in (2, 3):
            return list(problem.chart.of_states(obstacle.states))
    for name in (*problem.states, *problem.axes):
        position = [name[:-1] + axis for axis in "xyz" if name[:-1] + axis in problem.axes]
        if name.endswith("x") and len(position) > 1:
            return [problem.axes.index(state) for state in position]
    return []


def shadows(funnel: Funnel, states: Sequence[int], t: Array) -> tuple[Array, Array]:
    """Centres c and roots L of the projections {c + L s: ‖s‖ ≤ 1} at times t."""
    Q = funnel.shape(t)[:, states][:, :, states]
    return signals.centres(funnel, t)[:, states], np.linalg.cholesky(Q)


def _outlines(centres: Array, roots: Array) -> Array:
    return centres[:, None] + scenery.CIRCLE @ roots.mT


def _bridges(centres: Array, roots: Array) -> Array:
    """Quadrilaterals that join each ellipse to the next, so that a thin, fast tube has no gaps."""
    across = np.diff(centres, axis=0) @ np.array([[0.0, 1.0], [-1.0, 0.0]])

    def reach(L: Array) -> Array:
        s = L.mT @ across[..., None]
        return (L @ s)[..., 0] / np.maximum(np.linalg.norm(s, axis=1), np.finfo(float).tiny)

    a, b, here, there = reach(roots[:-1]), reach(roots[1:]), centres[:-1], centres[1:]
    return np.stack([here + a, there + b, there - b, here - a], axis=1)


def _some_nodes(funnel: Funnel, most: int) -> Array:
    count = len(funnel.t)
    return funnel.t[np.linspace(0, count - 1, min(count, most + 1)).round().astype(int)]


def _ends(funnel: Funnel) -> list[tuple[int, str, str]]:
    ends = [(0, "entry", style.ENTRY), (-1, "exit", style.EXIT)]
    return ends[:1] if funnel.problem.repeat else ends


def draw_plane(axes: Axes, funnel: Funnel, states: Sequence[int], runs: Array | None) -> None:
    """`runs` is (runs, times, signals)."""
    centres, roots = shadows(funnel, states, time_grid(funnel, 240))
    tube = [*_outlines(centres, roots), *_bridges(centres, roots)]
    axes.add_collection(PolyCollection(tube, color=style.TUBE, linewidth=0.3, label="funnel"))
    nodes = _outlines(*shadows(funnel, states, _some_nodes(funnel, 24)))
    axes.add_collection(LineCollection(list(nodes), color=style.EDGE, linewidth=0.5, alpha=0.7))
    resting = "" if np.ptp(centres, axis=0).any() else "."
    axes.plot(*centres.T, marker=resting, color=style.NOMINAL, label="nominal", zorder=4)
    for k, name, colour in _ends(funnel):
        axes.plot(*nodes[k].T, color=colour, linewidth=1.8, label=name, zorder=5)
    scenery.gates(axes, funnel, states)
    axes.margins(0.15 if funnel.problem.obstacles else 0.05)  # to show some of those that it skirts
    xlim, ylim = axes.get_xlim(), axes.get_ylim()
    if runs is not None:
        paths = list(runs[..., states])
        axes.add_collection(LineCollection(paths, label="runs", **style.faint(len(runs))))
    scenery.constraints_in_plane(axes, funnel.problem, states, np.array([xlim, ylim]))
    scenery.obstacles_in_plane(axes, funnel, states, np.array([xlim, ylim]))
    names = [style.label(funnel.problem.axes[i]) for i in states]
    axes.set(xlim=xlim, ylim=ylim, xlabel=names[0], ylabel=names[1])
    if _share_scale(funnel.problem, states, np.ptp([xlim, ylim], axis=1)):
        axes.set_aspect("equal")


def _share_scale(problem: Problem, states: Sequence[int], spans: Array) -> bool:
    return set(states) <= set(_position(problem)) and bool(spans.max() < _SIMILAR * spans.min())


def draw_space(axes: Any, funnel: Funnel, states: Sequence[int], runs: Array | None) -> None:
    """The same on matplotlib's 3-D axes."""
    centres, roots = shadows(funnel, states, time_grid(funnel, 240))
    widths = np.linalg.norm(roots, axis=-1)
    view = np.column_stack([(centres - widths).min(axis=0), (centres + widths).max(axis=0)])
    axes.computed_zorder = False
    _draw_ellipsoids(axes, funnel, centres, roots)
    scenery.obstacles_in_space(axes, funnel, states, view)
    scenery.gates(axes, funnel, states)
    if runs is not None:
        for run in runs:
            axes.plot(*run[:, states].T, label="runs", **style.faint(len(runs)))
    axes.plot(*centres.T, color=style.NOMINAL, label="nominal", zorder=4)
    for letter, state, span in zip("xyz", states, view, strict=True):
        axes.set(**{f"{letter}lim": span})
        axis = getattr(axes, f"{letter}axis")
        axis.set(major_locator=MaxNLocator(5), pane_color="white")
        axis.set_label_text(style.label(funnel.problem.axes[state]))
    spans = np.ptp(view, axis=1)
    axes.set_box_aspect(spans if _share_scale(funnel.problem, states, spans) else None, zoom=0.95)


def _draw_ellipsoids(axes: Any, funnel: Funnel, centres: Array, roots: Array) -> None:
    """Enough ellipsoids to read as a tube, fainter the more of them overlap."""
    steps = np.linalg.solve(roots[:-1], np.diff(centres, axis=0)[..., None])
    length = float(np.linalg.norm(steps, axis=(1, 2)).sum())  # in the tube's own radii
    count = int(np.clip(1.5 * length, 12, 60))
    alpha = float(np.clip(0.15 * length / count, 0.035, 0.12))
    for k in np.linspace(0, len(centres) - 1, count).round().astype(int):
        scenery.surface(axes, centres[k] + scenery.SPHERE @ roots[k].T, style.EDGE, alpha)
    axes.plot([], [], [], color=style.TUBE, linewidth=6, label="funnel")
    for k, name, colour in _ends(funnel):
        x, y, z = np.moveaxis(centres[k] + scenery.SPHERE @ roots[k].T, -1, 0)
        axes.plot_wireframe(x, y, z, rcount=8, ccount=8, color=colour, linewidth=0.6, label=name)
