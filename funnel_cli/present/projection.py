"""The funnel's shadow on two or three states, with the obstacles and constraints there."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator

from funnel_cli.present import style
from funnel_cli.present.measures import time_grid
from funnel_cli.problem.types import Obstacle, Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array

_TURN = np.linspace(0, 2 * np.pi, 65)
_CIRCLE = np.column_stack([np.cos(_TURN), np.sin(_TURN)])
_POLAR = np.linspace(0, np.pi, 17)[:, None]
_SPHERE = np.stack(
    np.broadcast_arrays(
        np.sin(_POLAR) * np.cos(_TURN[::2]), np.sin(_POLAR) * np.sin(_TURN[::2]), np.cos(_POLAR)
    ),
    axis=-1,
)
_SIMILAR = 4  # coordinates whose spans differ by less than this factor share a scale


def default_states(problem: Problem) -> list[int]:
    """The vehicle's position if it can be told, else the first two states."""
    return _position(problem) or list(range(min(2, problem.nx)))


def _position(problem: Problem) -> list[int]:
    """An obstacle's states, or else the first ones named like coordinates: rx, ry, rz."""
    for obstacle in problem.obstacles:
        if len(obstacle.states) in (2, 3):
            return list(obstacle.states)
    for name in problem.states:
        position = [name[:-1] + axis for axis in "xyz" if name[:-1] + axis in problem.states]
        if name.endswith("x") and len(position) > 1:
            return [problem.states.index(state) for state in position]
    return []


def shadows(funnel: Funnel, states: Sequence[int], t: Array) -> tuple[Array, Array]:
    """Centres c and roots L of the projections {c + L s: ‖s‖ ≤ 1} at times t."""
    Q = funnel.shape(t)[:, states][:, :, states]
    return funnel.nominal.state(t)[:, states], np.linalg.cholesky(Q)


def _outlines(centres: Array, roots: Array) -> Array:
    return centres[:, None] + _CIRCLE @ roots.mT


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


def draw_plane(axes: Axes, funnel: Funnel, states: Sequence[int], runs: Array | None) -> None:
    """`runs` is (runs, times, nx)."""
    centres, roots = shadows(funnel, states, time_grid(funnel, 240))
    tube = [*_outlines(centres, roots), *_bridges(centres, roots)]
    axes.add_collection(PolyCollection(tube, color=style.TUBE, linewidth=0.3, label="funnel"))
    nodes = _outlines(*shadows(funnel, states, _some_nodes(funnel, 24)))
    axes.add_collection(LineCollection(list(nodes), color=style.EDGE, linewidth=0.5, alpha=0.7))
    axes.plot(*centres.T, color=style.NOMINAL, label="nominal", zorder=4)
    axes.plot(*nodes[0].T, color=style.ENTRY, linewidth=1.8, label="entry", zorder=5)
    axes.plot(*nodes[-1].T, color=style.EXIT, linewidth=1.8, label="exit", zorder=5)
    axes.autoscale_view()
    xlim, ylim = axes.get_xlim(), axes.get_ylim()
    if runs is not None:
        paths = list(runs[..., states])
        axes.add_collection(LineCollection(paths, label="runs", **style.faint(len(runs))))
    _shade_constraints(axes, funnel.problem, states, xlim, ylim)
    for obstacle in funnel.problem.obstacles:
        _draw_obstacle(axes, obstacle, states, np.array([xlim, ylim]))
    names = [style.label(funnel.problem.states[i]) for i in states]
    axes.set(xlim=xlim, ylim=ylim, xlabel=names[0], ylabel=names[1])
    if _share_scale(funnel.problem, states, np.ptp([xlim, ylim], axis=1)):
        axes.set_aspect("equal")


def _share_scale(problem: Problem, states: Sequence[int], spans: Array) -> bool:
    return set(states) <= set(_position(problem)) and bool(spans.max() < _SIMILAR * spans.min())


def _shade_constraints(
    axes: Axes,
    problem: Problem,
    states: Sequence[int],
    xlim: Sequence[float],
    ylim: Sequence[float],
) -> None:
    """Only constraints on these states alone have a place in the plane."""
    rows = np.flatnonzero(~np.delete(problem.g.depends, states, axis=1).any(axis=1))
    X, Y = np.meshgrid(np.linspace(xlim[0], xlim[1], 200), np.linspace(ylim[0], ylim[1], 200))
    z = np.zeros((*X.shape, len(problem.names)))
    z[..., states] = np.stack([X, Y], axis=-1)
    for row in rows:
        excess = np.ma.masked_invalid(problem.g[row](0.0, z))
        if (excess > 0).any():
            axes.contourf(X, Y, excess, [0, np.inf], colors=[style.LIMIT], alpha=0.08)
            axes.contour(X, Y, excess, [0], colors=[style.LIMIT], linestyles="--", linewidths=1)
            axes.plot([], [], "--", color=style.LIMIT, linewidth=1, label="limit")


def _obstacle_in(obstacle: Obstacle, states: Sequence[int], view: Array) -> tuple[Array, Array]:
    """Centre and radii on `states`. Along one that it ignores, an obstacle has no end."""
    centre, radii = view.mean(axis=1), 100 * np.ptp(view, axis=1)
    for i, state in enumerate(states):
        if state in obstacle.states:
            j = obstacle.states.index(state)
            centre[i], radii[i] = obstacle.center[j], obstacle.radii[j]
    return centre, radii


def _draw_obstacle(axes: Axes, obstacle: Obstacle, states: Sequence[int], view: Array) -> None:
    centre, radii = _obstacle_in(obstacle, states, view)
    shape = Ellipse(tuple(centre), *(2 * radii), color=style.OBSTACLE, linewidth=0.8)
    if set(obstacle.states) <= set(states):
        axes.add_patch(shape).set(alpha=0.55, label="obstacle")
    elif set(obstacle.states) >= set(states):  # the funnel may overlap this and still be clear
        axes.add_patch(shape).set(fill=False, hatch="//", label="obstacle's shadow")


def draw_space(axes: Any, funnel: Funnel, states: Sequence[int], runs: Array | None) -> None:
    """The same on matplotlib's 3-D axes."""
    centres, roots = shadows(funnel, states, time_grid(funnel, 240))
    widths = np.linalg.norm(roots, axis=-1)
    view = np.column_stack([(centres - widths).min(axis=0), (centres + widths).max(axis=0)])
    axes.computed_zorder = False
    _draw_ellipsoids(axes, centres, roots)
    for obstacle in funnel.problem.obstacles:
        if set(obstacle.states) <= set(states):
            centre, radii = _obstacle_in(obstacle, states, view)
            _surface(axes, np.clip(centre + _SPHERE * radii, *view.T), style.OBSTACLE, 0.2)
            axes.plot([], [], [], color=style.OBSTACLE, linewidth=6, label="obstacle")
    if runs is not None:
        for run in runs:
            axes.plot(*run[:, states].T, label="runs", **style.faint(len(runs)))
    axes.plot(*centres.T, color=style.NOMINAL, label="nominal", zorder=4)
    for letter, state, span in zip("xyz", states, view, strict=True):
        axes.set(**{f"{letter}lim": span})
        axis = getattr(axes, f"{letter}axis")
        axis.set(major_locator=MaxNLocator(5), pane_color="white")
        axis.set_label_text(style.label(funnel.problem.states[state]))
    spans = np.ptp(view, axis=1)
    axes.set_box_aspect(spans if _share_scale(funnel.problem, states, spans) else None, zoom=0.95)


def _draw_ellipsoids(axes: Any, centres: Array, roots: Array) -> None:
    """Enough ellipsoids to read as a tube, fainter the more of them overlap."""
    steps = np.linalg.solve(roots[:-1], np.diff(centres, axis=0)[..., None])
    length = float(np.linalg.norm(steps, axis=(1, 2)).sum())  # in the tube's own radii
    count = int(np.clip(1.5 * length, 12, 60))
    alpha = float(np.clip(0.15 * length / count, 0.035, 0.12))
    for k in np.linspace(0, len(centres) - 1, count).round().astype(int):
        _surface(axes, centres[k] + _SPHERE @ roots[k].T, style.EDGE, alpha)
    axes.plot([], [], [], color=style.TUBE, linewidth=6, label="funnel")
    for k, name, colour in [(0, "entry", style.ENTRY), (-1, "exit", style.EXIT)]:
        x, y, z = np.moveaxis(centres[k] + _SPHERE @ roots[k].T, -1, 0)
        axes.plot_wireframe(x, y, z, rcount=8, ccount=8, color=colour, linewidth=0.6, label=name)


def _surface(axes: Any, points: Array, colour: str, alpha: float) -> None:
    x, y, z = np.moveaxis(points, -1, 0)
    axes.plot_surface(x, y, z, color=colour, alpha=alpha, linewidth=0, shade=False)
