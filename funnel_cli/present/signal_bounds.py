"""Where a constraint on a single state or input lies, for drawing it beside that signal."""

from collections.abc import Iterator

import numpy as np

from funnel_cli.model.function import Function
from funnel_cli.result.funnel import Funnel
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.validation.times import applies

_REACH = 2.0 ** np.arange(-12, 8, 0.25)  # distances to look at, in heights of the picture
_BISECTIONS = 30


def signal_limits(funnel: Funnel, index: int, t: Array, height: float) -> Iterator[Array]:
    """The limits on z[index] nearest the nominal at times t, NaN where one is out of sight."""
    problem = funnel.problem
    depends = problem.g.depends[:, :-1]
    nominal = funnel.nominal.point(t, problem.nw)
    for row in np.flatnonzero(depends[:, index] & (depends.sum(axis=1) == 1)):
        for direction in (-height, height):
            offset = _first_crossing(problem.g[row], t, nominal, index, direction * _REACH)
            offset[~applies(problem.constraints[row], t)] = np.nan
            if not np.isnan(offset).all():
                yield nominal[:, index] + offset


def _first_crossing(excess: Function, t: Array, nominal: Array, index: int, steps: Array) -> Array:
    """The least offset of z[index], towards the steps, at which `excess` changes sign."""
    axis = np.eye(nominal.shape[1])[index]
    holds = excess(t, nominal) <= 0

    def crossed(offset: Array) -> Mask:
        return (excess(t, nominal + offset[..., None] * axis) <= 0) != holds

    found = crossed(steps[:, None])
    near, far = np.zeros(len(t)), steps[found.argmax(axis=0)]
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        beyond = crossed(middle)
        near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
    return np.where(found.any(axis=0), far, np.nan)
