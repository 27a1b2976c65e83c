"""The steps of x̄ where its polynomials meet, and where a lap closes. Rounding alone makes some."""

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.arithmetic.elementary import PI
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.arithmetic.taylor import shifted


def _arrivals(nominal: Nominal) -> Interval:
    """(segments, nx): x̄ at the end of each segment."""
    length = Interval(nominal.breaks[1:]) - nominal.breaks[:-1]
    return shifted([Interval(c) for c in nominal.x[::-1]], length[:, None])[0]


def turns(problem: Problem, nominal: Nominal) -> Array:
    """(nx,): the whole turns that each angle makes in a lap."""
    travel = _arrivals(nominal).mid[-1] - nominal.x[-1, 0]
    return np.round(travel / (2 * np.pi)) * np.isin(np.arange(problem.nx), problem.angles)


def steps(problem: Problem, nominal: Nominal) -> tuple[Array, Array]:
    """The times (n,) that end the first n segments, and bounds (n, nx) on the step at each."""
    whole = np.zeros(nominal.x.shape[1:])
    whole[-1] = 2 * turns(problem, nominal)
    size = (_arrivals(nominal) - np.roll(nominal.x[-1], -1, axis=0) - PI * whole).magnitude
    count = len(size) - (not problem.repeat)
    return nominal.breaks[1 : count + 1], size[:count]
