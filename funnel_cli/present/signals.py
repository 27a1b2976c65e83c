"""What is drawn: the funnel's axes and then the inputs. An attitude's axes show its error."""

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array
from funnel_cli.validation.simulate import Runs


def names(problem: Problem) -> tuple[str, ...]:
    return problem.axes + problem.inputs


def source(problem: Problem, index: int) -> int | None:
    """A signal's place in z, which an attitude's axis lacks."""
    if index >= len(problem.axes):
        return index - len(problem.axes) + problem.nx
    found = problem.chart.plain_states[problem.chart.plain_axes == index]
    return int(found[0]) if len(found) else None


def _on_axes(problem: Problem, x: Array, nominal: Array) -> Array:
    chart = problem.chart
    drawn = chart.error(x, nominal)
    drawn[..., chart.plain_axes] = x[..., chart.plain_states]
    return drawn


def centres(funnel: Funnel, t: Array) -> Array:
    """(times, signals): the nominal."""
    x = funnel.nominal.state(t)
    return np.hstack([_on_axes(funnel.problem, x, x), funnel.nominal.input(t)])


def paths(funnel: Funnel, runs: Runs) -> Array:
    """(runs, times, signals), over the first lap."""
    kept = runs.t <= funnel.t[-1]
    x = _on_axes(funnel.problem, runs.x[:, kept], funnel.nominal.state(runs.t[kept]))
    return np.concatenate([x, runs.u[:, kept]], axis=-1)
