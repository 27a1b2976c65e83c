"""What the funnel has to respect, drawn beside it: obstacles, gates and constraints."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Polygon

from funnel_cli.present import signals, style
from funnel_cli.problem import shapes
from funnel_cli.problem.types import Obstacle, Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array

_TURN = np.linspace(0, 2 * np.pi, 65)
CIRCLE = np.column_stack([np.cos(_TURN), np.sin(_TURN)])
_POLAR = np.linspace(0, np.pi, 17)[:, None]
SPHERE = np.stack(
    np.broadcast_arrays(
        np.sin(_POLAR) * np.cos(_TURN[::2]), np.sin(_POLAR) * np.sin(_TURN[::2]), np.cos(_POLAR)
    ),
    axis=-1,
)
_BEARINGS = np.radians(np.arange(360) + 0.5)  # none along a face's normal
_COMPASS = np.column_stack([np.cos(_BEARINGS), np.sin(_BEARINGS)])
_SNAPSHOTS = 5  # of a moving obstacle
_MOST_TURNS = 8


def _on_axes(problem: Problem) -> list[Obstacle]:
    return [replace(o, states=problem.chart.of_states(o.states)) for o in problem.obstacles]


def _snapshots(funnel: Funnel, obstacle: Obstacle) -> Array:
    return np.linspace(funnel.t[0], funnel.t[-1], _SNAPSHOTS if obstacle.motion else 1)


def _copies(obstacle: Obstacle, t: Array, shown: Sequence[int], view: Array) -> list[Array]:
    """The shifts, along the shown axes, of its copies in view: one for each turn of an angle."""
    each = []
    for axis, span in zip(shown, view, strict=True):
        turns = np.zeros(1)
        if axis in obstacle.states and (j := obstacle.states.index(axis)) in obstacle.turning:
            centre = obstacle.center_at(t)[..., j]
            reach = span - [centre.max() + obstacle.extent[j], centre.min() - obstacle.extent[j]]
            turns = np.arange(np.ceil(reach[0] / shapes.TURN), reach[1] / shapes.TURN)
        each.append(shapes.TURN * turns[:_MOST_TURNS])
    return list(map(np.array, product(*each)))


def _surface(obstacle: Obstacle, t: float, shown: Sequence[int], view: Array, ball: Array) -> Array:
    """Its shadow's edge in the directions `ball`. Along an axis that it ignores it has no end."""
    own = [i for i, axis in enumerate(shown) if axis in obstacle.states]
    columns = [obstacle.states.index(shown[i]) for i in own]
    directions = np.zeros((*ball.shape[:-1], len(obstacle.states)))
    directions[..., columns] = ball[..., own] / obstacle.extent[columns]
    points = view.mean(axis=1) + np.copysign(np.ptp(view, axis=1), ball)
    points[..., own] = (obstacle.center_at(t) + shapes.farthest(obstacle, directions))[..., columns]
    return points


def obstacles_in_plane(axes: Axes, funnel: Funnel, shown: Sequence[int], view: Array) -> None:
    for obstacle in _on_axes(funnel.problem):
        look: dict[str, Any] = {"alpha": 0.25 if obstacle.motion else 0.55, "label": "obstacle"}
        if set(obstacle.states) > set(shown):  # the funnel may overlap this and still be clear
            look = {"fill": False, "hatch": "//", "label": "obstacle's shadow"}
        elif not set(obstacle.states) <= set(shown):
            continue
        for t in _snapshots(funnel, obstacle):
            for shift in _copies(obstacle, t, shown, view):
                body, edge = (
                    _surface(each, t, shown, view, _COMPASS) + shift
                    for each in (replace(obstacle, clearance=0.0), obstacle)
                )
                patch = _ellipse(obstacle, t, shown, shift) or Polygon(body)
                axes.add_patch(patch).set(color=style.OBSTACLE, linewidth=0.8, **look)
                if obstacle.clearance:
                    axes.fill(*edge.T, fill=False, color=style.OBSTACLE, ls="--", label="clearance")
                if obstacle.motion:
                    _mark_time(axes, funnel, shown, t, body.mean(axis=0))


def _ellipse(obstacle: Obstacle, t: float, shown: Sequence[int], shift: Array) -> Ellipse | None:
    if not (obstacle.is_plain and set(shown) <= set(obstacle.states)):
        return None
    own = [obstacle.states.index(axis) for axis in shown]
    return Ellipse(tuple(obstacle.center_at(t)[own] + shift), *(2 * obstacle.radii[own]))


def _mark_time(axes: Axes, funnel: Funnel, shown: Sequence[int], t: float, place: Array) -> None:
    """On a moving obstacle and on the nominal, so that the two can be matched up."""
    here = signals.centres(funnel, np.array([t]))[0, list(shown)]
    axes.plot(*here, "o", color=style.NOMINAL, markersize=3, zorder=6)
    axes.annotate(f"t = {t:.3g}", tuple(here), (3, 3), textcoords="offset points", size=7, zorder=6)
    axes.annotate(f"{t:.3g}", tuple(place), ha="center", va="center", size=7)


def obstacles_in_space(axes: Any, funnel: Funnel, shown: Sequence[int], view: Array) -> None:
    for obstacle in _on_axes(funnel.problem):
        if set(obstacle.states) <= set(shown):
            for t in _snapshots(funnel, obstacle):
                points = _surface(obstacle, t, shown, view, SPHERE + 1e-9)
                for shift in _copies(obstacle, t, shown, view):
                    surface(axes, np.clip(points + shift, *view.T), style.OBSTACLE, 0.2)
            axes.plot([], [], [], color=style.OBSTACLE, linewidth=6, label="obstacle")


def obstacles_over_time(axes: Axes, funnel: Funnel, axis: int, t: Array) -> None:
    """Those on this one axis alone, which are bands."""
    for obstacle in _on_axes(funnel.problem):
        if obstacle.states == (axis,):
            ends = shapes.farthest(obstacle, np.array([[-1.0], [1.0]]))
            for shift in _copies(obstacle, t, [axis], np.array([axes.get_ylim()])):
                low, high = obstacle.center_at(t)[:, 0] + ends + shift
                axes.fill_between(t, low, high, color=style.OBSTACLE, alpha=0.55, label="obstacle")


def surface(axes: Any, points: Array, colour: str, alpha: float) -> None:
    x, y, z = np.moveaxis(points, -1, 0)
    axes.plot_surface(x, y, z, color=colour, alpha=alpha, linewidth=0, shade=False)


def gates(axes: Any, funnel: Funnel, shown: Sequence[int]) -> None:
    """A bar against time for one axis, and otherwise a ring for each pair that a gate bounds."""
    for gate in funnel.problem.gates:
        own = [i for i, axis in enumerate(shown) if axis in gate.max.states]
        rows = [gate.max.states.index(shown[i]) for i in own]
        matrix = gate.max.matrix[np.ix_(rows, rows)]
        centre = signals.centres(funnel, np.array([gate.at]))[0, list(shown)]
        look = {"color": style.GATE, "linewidth": 1.6, "label": "gate", "zorder": 6}
        if len(own) == 1:
            bar = centre + np.outer([-1, 1], np.eye(len(shown))[own[0]]) * np.sqrt(matrix[0, 0])
            axes.plot(*([[gate.at] * 2] if len(shown) == 1 else []), *bar.T, marker="+", **look)
        for pair in ([a, b] for a in range(len(own)) for b in range(a)):
            ring = CIRCLE @ np.linalg.cholesky(matrix[np.ix_(pair, pair)]).T
            axes.plot(*(centre + ring @ np.eye(len(shown))[own][pair]).T, **look)


def constraints_in_plane(axes: Axes, problem: Problem, shown: Sequence[int], view: Array) -> None:
    """Only constraints on these states alone have a place here. One with a window is not shaded."""
    places = {
        i: j for i, axis in enumerate(shown) if (j := signals.source(problem, axis)) is not None
    }
    rows = np.flatnonzero(~np.delete(problem.g.depends, list(places.values()), axis=1).any(axis=1))
    X, Y = np.meshgrid(*(np.linspace(low, high, 200) for low, high in view))
    z = np.zeros((*X.shape, len(problem.names)))
    z[..., list(places.values())] = np.stack([X, Y], axis=-1)[..., list(places)]
    for row in rows:
        excess = np.ma.masked_invalid(problem.g[row](0.0, z))
        if (excess > 0).any():
            line, label = (
                (":", "limit in a window") if problem.constraints[row].during else ("--", "limit")
            )
            if not problem.constraints[row].during:
                axes.contourf(X, Y, excess, [0, np.inf], colors=[style.LIMIT], alpha=0.08)
            axes.contour(X, Y, excess, [0], colors=[style.LIMIT], linestyles=line, linewidths=1)
            axes.plot([], [], line, color=style.LIMIT, linewidth=1, label=label)
