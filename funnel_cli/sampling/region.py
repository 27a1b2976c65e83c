"""The deviations over which γ is sampled, and which the funnel must therefore stay within."""

from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.problem.shapes import unit
from funnel_cli.problem.types import Problem
from funnel_cli.sampling.extremes import free_distance
from funnel_cli.sampling.selectors import curved_columns
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.trajectory.nominal import Nominal


@dataclass(frozen=True, eq=False)
class Region:
    """At each node, a box of deviations in the states and inputs in which f is not affine.

    The states are also within `funnel.max`.
    """

    columns: Indices  # of z
    below: Array  # (N+1, columns): how far below the nominal, a positive number
    above: Array  # (N+1, columns)

    @property
    def reach(self) -> Array:
        """The largest half-widths of a centred set that the box holds."""
        return np.minimum(self.below, self.above)

    def narrowed(self, reach: Array) -> "Region":
        return replace(
            self, below=np.minimum(self.below, reach), above=np.minimum(self.above, reach)
        )

    def draw(self, problem: Problem, k: int, count: int, random: np.random.Generator) -> Array:
        """(count, nz) deviations for interval k, drawn as in the paper.

        States are uniform in `funnel.max` and then clipped to the box, inputs are uniform in the
        box, and disturbances in their unit ball. Columns in which f is affine stay zero.
        """
        low, high = -self.below[k : k + 2].max(axis=0), self.above[k : k + 2].max(axis=0)
        deviations = np.zeros((count, len(problem.names)))
        deviations[:, self.columns] = random.uniform(low, high, (count, len(self.columns)))
        if problem.max:
            root = np.linalg.cholesky(problem.max.matrix)
            deviations[:, problem.max.states] = _ball(count, len(root), random) @ root.T
        deviations[:, self.columns] = np.clip(deviations[:, self.columns], low, high)
        deviations[:, problem.nx + problem.nu :] = _ball(count, problem.nw, random)
        return deviations * np.isin(np.arange(len(problem.names)), curved_columns(problem))


def _ball(count: int, size: int, random: np.random.Generator) -> Array:
    radius = random.random((count, 1)) ** (1 / max(size, 1))
    return radius * unit(random.normal(size=(count, size)))


def whole_region(problem: Problem, nominal: Nominal, nodes: Array) -> Region:
    """The paper's region: states within `funnel.max` and inputs within their limits."""
    columns = curved_columns(problem)
    columns = columns[columns < problem.nx + problem.nu]
    covered = problem.max.states if problem.max else ()
    if missing := [problem.states[j] for j in columns if j < problem.nx and j not in covered]:
        raise problem.source.error(
            "funnel.max" if problem.max else "method",
            "the lipschitz method samples its constant γ within funnel.max, which gives no "
            f"half-width for {', '.join(missing)}. Add that to funnel.max, give method.gamma, or "
            "use the certified method, which needs neither.",
        )
    sides = np.empty((2, len(nodes), len(columns)))
    for i, j in enumerate(columns):
        if problem.max and j in covered:
            sides[:, :, i] = np.sqrt(problem.max.embedded(problem.nx)[j, j])
        else:
            sides[:, :, i] = _input_room(problem, nominal, nodes, j)
    return Region(columns, sides[0], sides[1])


def _input_room(problem: Problem, nominal: Nominal, nodes: Array, column: int) -> Array:
    """(2, N+1): how far one input can fall and rise from the nominal."""
    centre = nominal.point(nodes, problem.nw)
    axis = np.broadcast_to(np.eye(centre.shape[1])[column], centre.shape)
    room = np.full((2, len(nodes)), np.inf)
    for i in np.flatnonzero(problem.margins.depends[:, column]):
        found = [free_distance(problem.margins[i], nodes, centre, sign * axis) for sign in (-1, 1)]
        room = np.minimum(room, found)
    # The funnel is symmetric about the nominal, so a limit on one side bounds both.
    room = np.where(np.isfinite(room), room, room[::-1])
    if not np.isfinite(room).all():
        name = problem.names[column]
        raise problem.source.error(
            "constraints" if problem.constraints else "method",
            f"the lipschitz method samples its constant γ within the input limits, and {name} has "
            f"none. Add a constraint such as abs({name}) <= 10, give method.gamma, or use the "
            "certified method, which needs neither.",
        )
    return room
