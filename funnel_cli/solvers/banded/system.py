"""One section's share of the Schur complement H: its storage, its Cholesky factor, and solves.

The clusters of local unknowns are eliminated first. What remains is block tridiagonal, and is
eliminated stage by stage up to the last, which the sections share.
"""

import numpy as np

from funnel_cli.solvers.banded.structure import Structure
from funnel_cli.solvers.compiled import Panels, Tape, Workspace
from funnel_cli.support.arrays import Array, Indices

# An unknown that no block involves still needs a pivot.
SMALLEST_PIVOT = 1e-30


class Elimination:
    """Tapes that factor some panels, which are coupled to a chain, and solve with them."""

    def __init__(self, panels: list[Panels], chain: Array, chain_x: Array) -> None:
        self.factor, self.forward, self.backward = (Tape(Workspace(0)) for _ in range(3))
        for ahead, behind in zip(panels, panels[::-1], strict=True):
            ahead.eliminate(self.factor, chain)
            ahead.substitute(self.forward, chain_x, forward=True)
            behind.substitute(self.backward, chain_x, forward=False)


class System:
    """The upper triangle of H, in `numbers`. The last number takes what belongs nowhere.

    Each cluster has a panel of rows: against itself, then against the two stages of its link.
    Each stage has one too: against itself, then against the next.
    """

    def __init__(self, structure: Structure, stages: Indices) -> None:
        chain = structure.chain[stages]
        n = chain.shape[1]
        place = np.full(structure.links, -1)  # of each link in this section
        place[np.minimum(stages[:-1], stages[1:])] = np.arange(len(stages) - 1)
        # For each batch of panels: the unknowns, the first stage that each is coupled to, columns.
        batches = [
            (c.unknowns[mine], place[c.link[mine]], c.unknowns.shape[1] + 2 * n)
            for c in structure.clusters
            if (mine := place[c.link] >= 0).any()
        ]
        batches.append((chain, 1 + np.arange(len(stages)), 2 * n))
        self._order = np.concatenate([unknowns.ravel() for unknowns, *_ in batches])
        self._local = len(self._order) - chain.size
        places = np.arange(len(self._order))
        self.position = np.full(structure.size + 1, -1)  # in the order of elimination
        self.position[self._order] = places
        self.position[-1] = -1
        self._width = np.repeat([b[2] for b in batches], [b[0].size for b in batches])  # of a row
        self.numbers, self._x = np.zeros(self._width.sum() + 1), np.zeros(len(places))

        # The address of (i, j), i ≤ j in the order of elimination, is row[j in the chain, i] + j.
        self._row = np.tile(np.cumsum(self._width) - self._width, (2, 1))
        panels, start = [], 0
        for unknowns, stage, width in batches:
            (count, size), span = unknowns.shape, slice(start, start + unknowns.size)
            numbers = self.numbers[self._row[0, start] :][: unknowns.size * width]
            x = self._x[span].reshape(count, size)
            panels.append(Panels(numbers.reshape(count, size, width), stage, x))
            self._row[0, span] -= np.repeat(places[span][::size], size)
            self._row[1, span] += size - np.repeat(self._local + n * stage, size)
            start = span.stop
        *clusters, whole = panels
        own = Panels(whole.numbers[:-1], whole.stage[:-1], whole.x[:-1])
        self._elimination = Elimination([*clusters, own], whole.numbers, whole.x)
        self._last, self._last_x = whole.numbers[-1, :, :n], whole.x[-1]
        self._diagonal = self._at(places, places)
        self._least = np.where(self._order == structure.size, 1.0, SMALLEST_PIVOT)

    def _at(self, i: Indices, j: Indices) -> Indices:
        return self._row.take(i + (j >= self._local) * len(self._order)) + j

    def address(self, first: Indices, second: Indices) -> Indices:
        """Where the entries for these pairs of unknowns lie, if they are in the upper triangle."""
        i, j = self.position[first], self.position[second]
        return np.where((i <= j) & (i >= 0), self._at(i, j), len(self.numbers) - 1)

    def rectangles(self, first: Indices, second: Indices) -> tuple[Indices, Indices]:
        """The corner and the length of a row, for matrices given by their first unknowns."""
        i = self.position[first]
        return self._at(i, self.position[second]), self._width[i]

    def factor(self, regularisation: float) -> Array:
        """Factor in place, with the diagonal raised by this share.

        Returns what is left of H at the last stage, which has NaN if a pivot was not positive.
        """
        diagonal = self.numbers[self._diagonal]
        self.numbers[self._diagonal] = (1 + regularisation) * diagonal + self._least
        self._elimination.factor()
        return self._last

    def forward(self, rhs: Array) -> Array:
        """Eliminate. Returns what that adds to the right-hand side at the last stage."""
        self._x[:] = rhs[self._order]
        self._last_x[:] = 0
        self._elimination.forward()
        return self._last_x

    def backward(self, last: Array, *solutions: Array) -> None:
        """After `forward`: fill in this section's unknowns, given those of the last stage."""
        self._last_x[:] = last
        self._elimination.backward()
        for x in solutions:
            x[self._order] = self._x
