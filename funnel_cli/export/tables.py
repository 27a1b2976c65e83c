"""The controller as tables, each with all that is needed to rebuild it exactly."""

import csv
import io
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.interpolate import PPoly
from scipy.io import savemat

from funnel_cli.export.terms import start_level, terms
from funnel_cli.result.funnel import Funnel
from funnel_cli.result.statements import statements
from funnel_cli.support.arrays import Array, interpolate

Column = tuple[str, Array]


def mat_file(funnel: Funnel, name: str) -> bytes:
    """MAT version 5. Arrays keep the result file's axis order: time first."""
    problem, nominal = funnel.problem, funnel.nominal
    variables = {
        "name": name,
        "guarantee": funnel.guarantee,
        **statements(problem),
        "terms": np.array(terms(funnel), dtype=object),
        "start_level": start_level(funnel),
        "is_angle": np.isin(range(problem.nx), problem.angles),
        "t": funnel.t,
        "Q": funnel.Q,
        "Y": funnel.Y,
        "K": funnel.K,
        "x": nominal.state(funnel.t),
        "u": nominal.input(funnel.t),
        "nominal_breaks": nominal.breaks,
        "nominal_x": nominal.x,
        "nominal_u": nominal.u,
    }
    buffer = io.BytesIO()
    savemat(buffer, variables, oned_as="column")
    return buffer.getvalue()


def csv_file(funnel: Funnel) -> bytes:
    """A header, then numbers: a row at every node and at every break of the nominal.

    Between two rows Q and Y are therefore linear, and the nominal is one polynomial.
    """
    titles, columns = zip(*_columns(funnel), strict=True)
    stream = io.StringIO()
    writer = csv.writer(stream)
    writer.writerow(map(_as_text, titles))
    writer.writerows(np.column_stack(columns).tolist())
    text = stream.getvalue()
    # Spreadsheets take a file for UTF-8 only if it starts with a byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _columns(funnel: Funnel) -> Iterator[Column]:
    problem, nominal = funnel.problem, funnel.nominal
    states, inputs, axes = problem.states, problem.inputs, problem.axes
    t = np.union1d(funnel.t, nominal.breaks[1:-1])
    yield "[t]" if "t" in states + inputs else "t", t
    yield from zip(states, nominal.state(t).T, strict=True)
    yield from zip(inputs, nominal.input(t).T, strict=True)
    yield from _entries("K", inputs, axes, funnel.gain(t))
    yield from _entries("Q", axes, axes, funnel.shape(t))
    yield from _entries("Y", inputs, axes, interpolate(funnel.t, funnel.Y, t))
    yield from _taylor(states, PPoly(nominal.x, nominal.breaks), t)
    if inputs:
        yield from _taylor(inputs, PPoly(nominal.u, nominal.breaks), t)
    yield from ((title, np.full(len(t), value)) for title, value in _constants(funnel))


def _constants(funnel: Funnel) -> Iterator[tuple[str, float]]:
    """What a table can say only as a column. What the problem lacks is left out."""
    problem = funnel.problem
    yield from ((f"period[{problem.states[j]}]", 2 * np.pi) for j in problem.angles)
    for quaternion in problem.quaternions:
        for part, j in enumerate(quaternion.states):
            yield f"quaternion[{quaternion.name}][{problem.states[j]}]", part
    if problem.repeat:
        yield "funnel[repeat]", 1
    if controller := problem.controller:
        yield "controller[period]", controller.period
        yield "controller[delay]", controller.delay
        yield "controller[start_level]", start_level(funnel)
        yield from zip([f"noise[{a}]" for a in problem.axes], controller.noise, strict=True)
    for parameter in problem.uncertain:
        yield f"low[{parameter.name}]", parameter.low
        yield f"high[{parameter.name}]", parameter.high


def _entries(
    symbol: str, rows: Sequence[str], columns: Sequence[str], matrices: Array
) -> Iterator[Column]:
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            yield f"{symbol}[{row}][{column}]", matrices[:, i, j]


def _taylor(names: Sequence[str], curve: PPoly, t: Array) -> Iterator[Column]:
    """The coefficients of each power of the time since the row's."""
    for power in range(1, len(curve.c)):
        coefficients = curve(t, power) / math.factorial(power)
        yield from zip([f"c{power}[{name}]" for name in names], coefficients.T, strict=True)


def _as_text(title: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    return f"'{title}" if title.lstrip().startswith(("=", "+", "-", "@")) else title
