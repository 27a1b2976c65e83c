"""The nodes and pieces, with every enclosure along the nominal that no region changes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, Indices, Mask, locate
from funnel_cli.synthesis.certified.limits.pinches import limit_troubles
from funnel_cli.synthesis.certified.slopes.linearisation import Linearisation
from funnel_cli.synthesis.stages import stages
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.arithmetic.interval import Interval
from funnel_cli.verify.digital.allowances import is_digital
from funnel_cli.verify.digital.memory import Memory
from funnel_cli.verify.limits.margins import ConstraintBands
from funnel_cli.verify.limits.obstacles import Copies
from funnel_cli.verify.nominal.timeline import Timeline
from funnel_cli.verify.nonlinearity.structure import Structure

# Graph nodes × boxes in one enclosure. Small models spend it on finer boxes.
ENCLOSURE_WORK = 2e6
MOST_HALVINGS = 12


def _power_of_two(value: float, least: int, most: int) -> int:
    return int(2 ** np.round(np.log2(np.clip(value, least, most))))


@dataclass(frozen=True, eq=False)
class Grid:
    structure: Structure
    nominal: Nominal
    t: Array  # the nodes
    pieces: Array  # the pieces' ends, the nodes among them
    motion: float = 1.0  # how far the nominal moves in a piece, in half-widths of the region
    ideal: bool = False  # whether the problem's controller is taken to be continuous and exact

    @property
    def problem(self) -> Problem:
        return self.structure.problem

    @property
    def digital(self) -> bool:
        return is_digital(self.problem) and not self.ideal

    @property
    def count(self) -> int:
        return len(self.pieces) - 1

    @cached_property
    def interval(self) -> Indices:
        """Of each piece."""
        return locate(self.t, self.pieces[:-1])

    @cached_property
    def ends(self) -> Array:
        return np.stack([self.pieces[:-1], self.pieces[1:]], axis=1)

    @cached_property
    def middle(self) -> Array:
        return self.ends.mean(axis=1)

    @cached_property
    def step(self) -> Array:
        """The length of each piece's interval."""
        return np.diff(self.t)[self.interval]

    @cached_property
    def _boxes(self) -> float:
        """How many boxes, spans × slices, an enclosure can afford on each piece."""
        # The size of the Hessian's graph, by a count that a change of units leaves alone.
        graph = self.problem.f.graph
        steps = [graph.nodes[n] for n in graph.ancestors(self.problem.f.outputs.tolist())]
        curved = sum(
            op != "add" and all(graph.variables[a] for a in args) for op, args, _ in steps if args
        )
        size = 15 + 2 * curved * len(self.structure.f.columns)
        return float(np.clip(ENCLOSURE_WORK / (size * self.count), 64, 512))

    @cached_property
    def spans(self) -> int:
        """So that a span and a slice overstate the region about equally."""
        several = len(self.structure.f.columns) > 1  # slices then matter more
        return _power_of_two(np.sqrt(self._boxes * self.motion) / (1 + several), 4, 16)

    @cached_property
    def slices(self) -> int:
        return _power_of_two(self._boxes / self.spans, 4, 128)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.problem, self.nominal, self.pieces, self.spans)

    @cached_property
    def jacobian(self) -> Interval:
        return self.timeline.band(self.structure.jacobian)

    @cached_property
    def linear(self) -> Linearisation:
        return Linearisation(self.structure, self.timeline, self.jacobian)

    @cached_property
    def constraints(self) -> ConstraintBands:
        return ConstraintBands(self.timeline, self.structure.g)

    @cached_property
    def memory(self) -> Memory:
        return Memory(self.problem, self.nominal, self.pieces)

    @cached_property
    def stage(self) -> Indices:
        """Of each node."""
        return stages(self.problem, self.t)

    @cached_property
    def first_piece(self) -> Indices:
        """Of each interval."""
        return np.searchsorted(self.pieces, self.t[:-1])

    def most_per_interval(self, values: Array) -> Array:
        """From (pieces, ...) to each interval's largest."""
        return np.asarray(np.maximum.reduceat(values, self.first_piece))

    @cached_property
    def obstacles(self) -> list[Copies]:
        return [Copies(self.timeline, obstacle) for obstacle in self.problem.obstacles]

    def least(self, values: Any) -> np.ndarray:
        """From (cells, ...) to each piece's smallest."""
        return np.minimum.reduceat(values, self.timeline.first_cell[:: self.spans])

    def _troubles(self) -> list[tuple[str, str, Mask]]:
        """The key, the complaint and the pieces of each thing that a proof could not start from."""
        timeline = self.timeline
        smooth = self.least(self.jacobian.finite.all(axis=(1, 2, 3)))
        smooth &= np.isfinite(timeline.residual).all(axis=1)
        troubles = [("dynamics", "the dynamics are not smooth on the nominal", ~smooth)]
        troubles += limit_troubles(timeline, self.constraints, self.obstacles)
        return [trouble for trouble in troubles if trouble[2].any()]

    def workable(self) -> "Grid":
        """With pieces halved until each has finite enclosures and positive margins."""
        grid = self
        while troubles := grid._troubles():
            bad = np.any([pieces for _, _, pieces in troubles], axis=0)
            shortest = np.min(np.diff(grid.pieces)[bad] / grid.step[bad])
            if shortest < 2.0**-MOST_HALVINGS or grid.count > 4 * self.count + 500:
                key, complaint, pieces = troubles[0]
                raise self.problem.source.error(
                    key,
                    f"{complaint} near t = {grid.middle[np.argmax(pieces)]:.6g}. "
                    "Plan a trajectory that keeps clear of that point.",
                )
            halved = np.union1d(grid.pieces, grid.middle[bad])
            grid = replace(self, pieces=halved)
        return grid
