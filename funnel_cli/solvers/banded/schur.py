"""The Schur complement H_ij = Σ tr(A_i S⁻¹ A_j Z), summed over the blocks.

Here are the rows for explicit parts. Those between two factored parts are in `kronecker`.
"""

from itertools import pairwise

import numpy as np

from funnel_cli.solvers.banded.cones import BATCH_NUMBERS, Slot
from funnel_cli.solvers.banded.families import Family
from funnel_cli.solvers.banded.kronecker import add_kronecker_products
from funnel_cli.solvers.banded.parts import Explicit, Factored, rows_of, run_edges
from funnel_cli.solvers.banded.sources import Grams, Rows, Source
from funnel_cli.solvers.banded.system import System
from funnel_cli.solvers.compiled import Tape, add_products, matmul, plus_transpose
from funnel_cli.support.arrays import Indices

# Scalar blocks with more unknowns than this are summed matrix by matrix, over all their families.
WIDE_ROW = 32


def assemble(tape: Tape, families: list[Family], system: System) -> None:
    """Record the sums into the system's `numbers`. The tape's arguments are S⁻¹ and Z."""
    sources: list[Source] = []
    for family in families:
        explicit, factored, link = family.explicit, family.factored, family.selection.link
        if factored:
            sources.append(Grams(factored, family.slot, link))
        if explicit and family.slot.size == 1 and sum(explicit.widths) > WIDE_ROW:
            sources.append(Rows(explicit, family.slot, link))
        elif explicit:
            _add_explicit(tape, explicit, factored, family.slot, system)
    if sources:
        add_kronecker_products(tape, sources, system)


def _batches(edges: Indices, per_block: int) -> list[tuple[slice, slice, Indices]]:
    """Batches of whole runs: the blocks, the runs, and the edges of the runs within the batch."""
    cuts = run_edges([edges[:-1] * per_block // BATCH_NUMBERS]).tolist()
    return [
        (slice(edges[a], edges[b]), slice(a, b), edges[a : b + 1] - edges[a])
        for a, b in pairwise(cuts)
    ]


def _add_explicit(
    tape: Tape, part: Explicit, factored: Factored | None, slot: Slot, system: System
) -> None:
    """With M = Z A S⁻¹ for each A of the basis: ⟨A′, M⟩, and Uᵀ (M + Mᵀ) V for each group."""
    inverse, Z = map(slot, tape.arguments[:2])
    edges, size = run_edges(part.firsts + (factored.firsts if factored else [])), slot.size
    unknowns, free = part.unknowns[edges[:-1]], part.unknowns.shape[1]
    own = system.address(unknowns[:, :, None], unknowns[:, None])
    crossed = []
    for group in factored.groups if factored else ():
        one, other = group.unknowns[edges[:-1], :, :, None], unknowns[:, None, None]
        crossed.append((group, np.minimum(system.address(one, other), system.address(other, one))))
    most = max([own[0].size, *(where[0].size for _, where in crossed)])
    columns = factored.V.shape[2] if factored else 0
    for cut, runs, within in _batches(edges, size * free * (2 * size + columns)):
        basis = part.basis[cut]
        wide, narrow = (len(basis), size, size * free), (len(basis), size, columns, free)
        half, images, right, work = tape.scratch(basis.shape, basis.shape, narrow, (most,))
        matmul(tape, inverse[cut], basis.reshape(wide), half.reshape(wide))
        matmul(tape, Z[cut, None], half, images)
        F, G = rows_of(basis), rows_of(images)
        add_products(tape, system.numbers, own[runs], F, G, within * size**2, work)
        if factored:
            plus_transpose(tape, images, half)
            matmul(tape, factored.V[cut, None].mT, half, right)
        for group, where in crossed:
            span = slice(group.columns.start * free, group.columns.stop * free)
            F, G = rows_of(group.U[cut]), right.reshape(-1, columns * free)[:, span]
            add_products(tape, system.numbers, where[runs], F, G, within * size, work)
