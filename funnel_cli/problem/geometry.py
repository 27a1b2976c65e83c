"""Ellipsoids: the bounds on the funnel, and its gates."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from funnel_cli.problem import caps
from funnel_cli.problem.document.schema import GateSection
from funnel_cli.problem.language.parsing import canonical
from funnel_cli.problem.reader import Reader
from funnel_cli.problem.types import Ellipsoid, Gate, Problem
from funnel_cli.problem.wording import listed, quoted, shape_words, suggestion
from funnel_cli.support.arrays import Array

# Both are for the matrix scaled to a unit diagonal, which no change of units alters.
_ASYMMETRY = 1e-4  # what printing a symmetric matrix to five digits can leave
_FLATNESS = 1e-14  # an eigenvalue below this is rounding error

_WIDTHS = (1e-150, 1e150)  # whose squares floating point can hold


def read_ellipsoid(key: str, written: Any, problem: Problem, reader: Reader) -> Ellipsoid | None:
    if written is None or written == {}:
        return None
    if isinstance(written, Mapping):
        return _from_half_widths(key, written, problem, reader)
    matrix, n = reader.floats(key, written), len(problem.axes)
    if matrix.shape != (n, n):
        raise reader.error(
            key,
            f"is {shape_words(matrix.shape)}. Give the {n}x{n} matrix Q as a list of rows, or "
            f"half-widths by state, as in {{{problem.axes[0]}: 0.5}}.",
        )
    return Ellipsoid(tuple(range(n)), _positive_definite(key, matrix, problem.axes, reader))


def _from_half_widths(
    key: str, written: Mapping[str, str], problem: Problem, reader: Reader
) -> Ellipsoid:
    def width(entry: str, text: str) -> float:
        return checked_width(entry, reader.positive(entry, text), reader)

    widths = by_axis(key, written, problem, reader, width)
    axes = tuple(sorted(widths))
    return Ellipsoid(axes, np.diag([widths[axis] ** 2 for axis in axes]))


def by_axis(
    key: str,
    written: Mapping[str, str],
    problem: Problem,
    reader: Reader,
    read: Callable[[str, str], float],
) -> dict[int, float]:
    """Numbers given by name. A quaternion's serves each of its axes that has none of its own."""
    own: dict[int, float] = {}
    shared: dict[int, float] = {}
    for name, text in written.items():
        entry = f"{key}.{name}"
        axes = _axes(entry, canonical(name), problem, reader)
        (own if len(axes) == 1 else shared).update(dict.fromkeys(axes, read(entry, text)))
    return shared | own


def _axes(key: str, name: str, problem: Problem, reader: Reader) -> list[int]:
    if name in problem.axes:
        return [problem.axes.index(name)]
    for quaternion in problem.quaternions:
        own = quaternion.name
        if name == own:
            return [problem.axes.index(f"{own}_{axis}") for axis in "xyz"]
        if name in (problem.states[j] for j in quaternion.states):
            raise reader.error(
                key,
                f"names one state of the quaternion {own}, whose error is a rotation. Give {own}, "
                f"or {own}_x, {own}_y and {own}_z, in radians.",
            )
    names = [*problem.axes, *(quaternion.name for quaternion in problem.quaternions)]
    remedy = suggestion(name, names, f"Use {listed(names)}.")
    raise reader.error(key, f"names {quoted(name)}, which is not a state. {remedy}")


def read_gates(
    written: Sequence[GateSection], problem: Problem, reader: Reader
) -> tuple[Gate, ...]:
    if len(written) > caps.GATES:
        raise reader.error("funnel.gates", f"has more than {caps.GATES:,} items. List fewer.")
    gates = []
    for i, section in enumerate(written):
        key = f"funnel.gates.{i}"
        ellipsoid = read_ellipsoid(f"{key}.max", section.max, problem, reader)
        if ellipsoid is None:
            raise reader.error(
                f"{key}.max", f"is empty. Give half-widths, as in {{{problem.axes[0]}: 0.5}}."
            )
        gates.append(Gate(key, reader.number(f"{key}.at", section.at), ellipsoid))
    return tuple(gates)


def checked_width(key: str, width: float, reader: Reader) -> float:
    if not _WIDTHS[0] <= width <= _WIDTHS[1]:
        raise reader.error(
            key, f"has the half-width {width:g}. Make it from {_WIDTHS[0]:g} to {_WIDTHS[1]:g}."
        )
    return width


def _positive_definite(key: str, matrix: Array, axes: Sequence[str], reader: Reader) -> Array:
    for i, entry in enumerate(np.diag(matrix)):
        if entry <= 0:
            raise reader.error(
                key,
                f"is not positive definite: its diagonal has {entry:g} for "
                f"{quoted(axes[i])}. To leave states free, give half-widths for the rest.",
            )
    widths = np.array([checked_width(key, width, reader) for width in np.sqrt(np.diag(matrix))])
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
