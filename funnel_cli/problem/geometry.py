"""Ellipsoids: the bounds on the funnel, and the obstacles."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from funnel_cli.problem import caps
from funnel_cli.problem.document.schema import ObstacleSection
from funnel_cli.problem.reader import Reader
from funnel_cli.problem.types import Ellipsoid, Obstacle
from funnel_cli.problem.wording import quoted, shape_words, shortened
from funnel_cli.support.arrays import Array

# Both are for the matrix scaled to a unit diagonal, which no change of units alters.
_ASYMMETRY = 1e-4  # what printing a symmetric matrix to five digits can leave
_FLATNESS = 1e-14  # an eigenvalue below this is rounding error

_WIDTHS = (1e-150, 1e150)  # whose squares floating point can hold


def read_ellipsoid(key: str, written: Any, reader: Reader) -> Ellipsoid | None:
    if written is None or written == {}:
        return None
    if isinstance(written, Mapping):
        return _from_half_widths(key, written, reader)
    matrix, n = reader.floats(key, written), len(reader.states)
    if matrix.shape != (n, n):
        raise reader.error(
            key,
            f"is {shape_words(matrix.shape)}. Give the {n}x{n} matrix Q as a list of rows, or "
            f"half-widths by state, as in {{{reader.states[0]}: 0.5}}.",
        )
    return Ellipsoid(tuple(range(n)), _positive_definite(key, matrix, reader))


def _from_half_widths(key: str, written: Mapping[str, str], reader: Reader) -> Ellipsoid:
    widths = {}
    for name, text in written.items():
        entry = f"{key}.{name}"
        state = reader.state(entry, name)
        widths[state] = _checked_width(entry, reader.positive(entry, text), reader)
    states = tuple(sorted(widths))
    return Ellipsoid(states, np.diag([widths[state] ** 2 for state in states]))


def _checked_width(key: str, width: float, reader: Reader) -> float:
    if not _WIDTHS[0] <= width <= _WIDTHS[1]:
        raise reader.error(
            key, f"has the half-width {width:g}. Make it from {_WIDTHS[0]:g} to {_WIDTHS[1]:g}."
        )
    return width


def _positive_definite(key: str, matrix: Array, reader: Reader) -> Array:
    for i, entry in enumerate(np.diag(matrix)):
        if entry <= 0:
            raise reader.error(
                key,
                f"is not positive definite: its diagonal has {entry:g} for "
                f"{quoted(reader.states[i])}. To leave states free, give half-widths for the rest.",
            )
    widths = np.array([_checked_width(key, width, reader) for width in np.sqrt(np.diag(matrix))])
    with np.errstate(over="ignore"):
        scaled = np.clip(matrix / np.outer(widths, widths), -1e100, 1e100)
    asymmetry = np.abs(scaled - scaled.T)
    if asymmetry.max() > _ASYMMETRY:
        i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise reader.error(
            key,
            f"is not symmetric: entry [{i}, {j}] is {matrix[i, j]:g}, but [{j}, {i}] is "
            f"{matrix[j, i]:g}. Make them equal.",
        )
    if np.linalg.eigvalsh((scaled + scaled.T) / 2)[0] <= _FLATNESS:
        raise reader.error(
            key,
            "is not positive definite, so it is no ellipsoid. Check the entries off its "
            "diagonal, and write them with more digits if it is thin.",
        )
    return (matrix + matrix.T) / 2


def read_obstacles(written: Sequence[ObstacleSection], reader: Reader) -> tuple[Obstacle, ...]:
    if len(written) > caps.OBSTACLES:
        raise reader.error(
            "obstacles",
            f"has {len(written):,} items; the limit is {caps.OBSTACLES:,}. "
            "Keep those near the trajectory.",
        )
    return tuple(_obstacle(i, section, reader) for i, section in enumerate(written))


def _obstacle(index: int, section: ObstacleSection, reader: Reader) -> Obstacle:
    key = f"obstacles.{index}"
    states = reader.state_list(f"{key}.states", section.states)
    if not states:
        raise reader.error(f"{key}.states", "is empty. Name the states that the obstacle lies in.")
    center = reader.numbers(f"{key}.center", section.center)
    radii = reader.numbers(f"{key}.radii", section.radii)
    if isinstance(section.radii, str) and len(radii) == 1:
        radii = np.repeat(radii, len(states))
    for name, values in (("center", center), ("radii", radii)):
        if len(values) != len(states):
            raise reader.error(
                f"{key}.{name}",
                f"is {shape_words(values.shape)}. Give {len(states)} numbers, one for each state.",
            )
    if radii.min() <= 0:
        raise reader.error(f"{key}.radii", f"has {radii.min():g}. Make every radius positive.")
    for radius in radii:
        _checked_width(f"{key}.radii", radius, reader)
    label = shortened(section.name) if section.name else f"obstacle {index + 1}"
    return Obstacle(label, key, states, center, radii)
