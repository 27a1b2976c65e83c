"""The `obstacles` key."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from funnel_cli.problem import caps
from funnel_cli.problem.document.schema import ObstacleSection
from funnel_cli.problem.geometry import checked_width
from funnel_cli.problem.language.matrices import Value, as_vector, entrywise, shapes
from funnel_cli.problem.language.scalar_functions import refuse_jumps
from funnel_cli.problem.reader import Reader
from funnel_cli.problem.types import TIME, Obstacle, Problem
from funnel_cli.problem.wording import listed, quoted, shape_words, shortened
from funnel_cli.support.arrays import Array

_SIZES = ("radii", "half_sizes", "vertices")


def read_obstacles(
    written: Sequence[ObstacleSection], problem: Problem, reader: Reader
) -> tuple[Obstacle, ...]:
    if len(written) > caps.OBSTACLES:
        raise reader.error(
            "obstacles",
            f"has {len(written):,} items; the limit is {caps.OBSTACLES:,}. "
            "Keep those near the trajectory.",
        )
    return tuple(_obstacle(i, section, problem, reader) for i, section in enumerate(written))


def _obstacle(index: int, section: ObstacleSection, problem: Problem, reader: Reader) -> Obstacle:
    key = f"obstacles.{index}"
    states = _states(f"{key}.states", section.states, problem, reader)
    size = _size_key(key, section, reader)
    vertices = None
    if size == "vertices":
        centre, vertices = _hull(f"{key}.vertices", section.vertices, len(states), reader)
        radii = np.abs(vertices).max(axis=0)
        radii[radii == 0] = radii.max() or 1.0
    else:
        centre = _centre(f"{key}.center", section.center, len(states), reader)
        radii = _half_widths(f"{key}.{size}", getattr(section, size), len(states), reader)
    algebra = reader.scope.algebra
    moves = any(algebra.value(e) is None for e in centre)
    with reader.blaming(key):
        for e in centre:
            refuse_jumps(algebra, e)
        fixed = np.array([0.0 if moves else algebra.rounded(e) for e in centre])
    obstacle = Obstacle(
        label=shortened(section.name) if section.name else f"obstacle {index + 1}",
        key=key,
        states=states,
        center=fixed,
        radii=radii,
        is_box=size == "half_sizes",
        vertices=vertices,
        clearance=reader.not_negative(f"{key}.clearance", section.clearance),
        motion=tuple(map(algebra.export, centre)) if moves else None,
        turning=tuple(i for i, state in enumerate(states) if state in problem.angles),
    )
    _check_turning(obstacle, reader)
    return obstacle


def _check_turning(obstacle: Obstacle, reader: Reader) -> None:
    """The proof looks at the nearest copy, and at those one turn from it."""
    if len(obstacle.turning) > caps.OBSTACLE_ANGLES:
        raise reader.error(
            obstacle.key, f"lies in more than {caps.OBSTACLE_ANGLES} angles. Leave some out."
        )
    if obstacle.vertices is not None and any(obstacle.extent[j] > 4.7 for j in obstacle.turning):
        raise reader.error(
            obstacle.key,
            "is one and a half turns wide in an angle, or more, and recurs every turn. "
            "Give its vertices in radians, or split it into narrower hulls.",
        )


def _states(key: str, names: Sequence[str], problem: Problem, reader: Reader) -> tuple[int, ...]:
    states = reader.state_list(key, names)
    if not states:
        raise reader.error(key, "is empty. Name the states that the obstacle lies in.")
    for state in states:
        if problem.states[state] not in problem.axes:
            raise reader.error(
                key,
                f"has {quoted(problem.states[state])}, which is part of a quaternion. Write a "
                "limit on the attitude under constraints, as in qx**2 + qy**2 <= 0.1.",
            )
    return states


def _size_key(key: str, section: ObstacleSection, reader: Reader) -> str:
    given = [name for name in _SIZES if getattr(section, name) is not None]
    if len(given) > 1:
        raise reader.error(key, f"has {listed(given, 'and')}. Keep one of them.")
    if not given:
        raise reader.error(
            key, 'has no "radii". Add that key, or half_sizes for a box, or vertices for a hull.'
        )
    if given == ["vertices"] and section.center is not None:
        raise reader.error(
            key, "has both vertices and center. Remove center; vertices may hold t, to move."
        )
    if given != ["vertices"] and section.center is None:
        raise reader.error(key, 'has no "center". Add that key, with a value.')
    return given[0]


def _check_count(key: str, shape: tuple[int, ...], count: int, reader: Reader) -> None:
    if shape != (count,):
        raise reader.error(
            key, f"is {shape_words(shape)}. Give {count} numbers, one for each state."
        )


def _centre(key: str, written: Any, count: int, reader: Reader) -> Value:
    centre = np.atleast_1d(as_vector(reader.constant(key, written, but=TIME)))
    _check_count(key, centre.shape, count, reader)
    return centre


def _half_widths(key: str, written: Any, count: int, reader: Reader) -> Array:
    widths = reader.numbers(key, written)
    if isinstance(written, str) and len(widths) == 1:
        widths = np.repeat(widths, count)
    _check_count(key, widths.shape, count, reader)
    if widths.min() <= 0:
        word = "radius" if key.endswith("radii") else "half-size"
        raise reader.error(key, f"has {widths.min():g}. Make every {word} positive.")
    return np.array([checked_width(key, width, reader) for width in widths])


def _hull(key: str, written: Any, count: int, reader: Reader) -> tuple[Value, Array]:
    """The middle of the vertices' bounding box, and each vertex's offset from it."""
    points = reader.constant(key, written, but=TIME)
    if count == 1 and points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] != count:
        raise reader.error(
            key, f"is {shapes(points)}. List the vertices, each as a list of {count} numbers."
        )
    if len(points) > caps.VERTICES or count > caps.HULL_STATES:
        raise reader.error(
            key,
            f"passes the limit of {caps.VERTICES} vertices in {caps.HULL_STATES} states. "
            "Use a simpler hull around them, or a box.",
        )
    algebra = reader.scope.algebra
    with reader.blaming(key):
        apart = entrywise(algebra.sub, "", points, np.broadcast_to(points[0], points.shape))
        if any(algebra.value(e) is None for e in apart.flat):
            raise reader.error(
                key, "move differently, but a hull keeps its shape. Add the same motion to each."
            )
        ends = [[pick(row, key=algebra.rounded) for pick in (min, max)] for row in apart.T]
        middle = np.array([algebra.mul(sp.S.Half, algebra.add(*pair)) for pair in ends])
        offsets = [list(map(algebra.rounded, map(algebra.sub, row, middle))) for row in apart]
        if extent := float(np.abs(offsets).max()):
            checked_width(key, extent, reader)
        return entrywise(algebra.add, "", points[0], middle), np.array(offsets)
