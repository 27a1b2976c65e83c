"""The blocks between some stages, with all the work on them that one thread does."""

import numpy as np

from funnel_cli.solvers.banded.cones import Cones
from funnel_cli.solvers.banded.families import Selection, family
from funnel_cli.solvers.banded.schur import assemble
from funnel_cli.solvers.banded.system import System
from funnel_cli.solvers.compiled import Tape, plus_transpose
from funnel_cli.solvers.layout import Layout
from funnel_cli.support.arrays import Array


class Section:
    def __init__(
        self, selections: list[Selection], cones: Cones, system: System, layout: Layout
    ) -> None:
        self.cones, self.system = cones, system
        self.families = [
            family(selection, slot, layout)
            for selection, slot in zip(selections, cones.slots, strict=True)
        ]
        # The unknowns, and one more that stands for zero. `half_adjoint` overwrites them.
        self.x = np.zeros(layout.size + 1)
        self._apply, self._adjoint, self._assemble = (Tape(cones.workspace) for _ in range(3))
        blocks, out = cones.workspace.arguments[:2]
        for f in self.families:
            for part in f.parts:
                part.add_applied(self._apply, self.x, f.slot(blocks))
                part.add_adjoint(self._adjoint, f.slot(blocks), self.x)
        for batch in cones.batches:
            plus_transpose(self._apply, batch(blocks), batch(out))
        assemble(self._assemble, self.families, system)

    def apply(self, out: Array) -> None:
        """A(x)."""
        self.x[-1] = 0
        self._apply(np.zeros(len(out)), out)

    def half_adjoint(self, Z: Array) -> Array:
        """The vector of ⟨A_i, Z⟩ / 2, for symmetric Z."""
        self.x[:] = 0
        self._adjoint(Z)
        return self.x

    def factor(self, inverse: Array, Z: Array, regularisation: float) -> Array:
        """`System.factor` of the Schur complement for S⁻¹ and Z."""
        self.system.numbers.fill(0)
        self._assemble(inverse, Z)
        return self.system.factor(regularisation)
