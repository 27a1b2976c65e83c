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
        if explicit and factored:
            _add_mixed(tape, explicit, factored, family.slot, system)
        elif explicit and family.slot.size == 1 and sum(explicit.widths) > WIDE_ROW:
            sources.append(Rows(explicit, family.slot, link))
        elif explicit:
            _add_explicit(tape, explicit, family.slot, system)
    if sources:
        add_kronecker_products(tape, sources, system)


def _batches(edges: Indices, per_block: int) -> list[tuple[slice, slice, Indices]]:
    """Batches of whole runs: the blocks, the runs, and the edges of the runs within the batch."""
    cuts = run_edges([edges[:-1] * per_block // BATCH_NUMBERS]).tolist()
    return [
        (slice(edges[a], edges[b]), slice(a, b), edges[a : b + 1] - edges[a])
        for a, b in pairwise(cuts)
    ]


def _add_explicit(tape: Tape, part: Explicit, slot: Slot, system: System) -> None:
    inverse, Z = map(slot, tape.arguments[:2])
    edges, size, free = run_edges(part.firsts), slot.size, part.unknowns.shape[1]
    unknowns = part.unknowns[edges[:-1]]
    where = system.address(unknowns[:, :, None], unknowns[:, None])
    for cut, runs, within in _batches(edges, 2 * part.basis[0].size):
        basis = part.basis[cut]
        half, images, work = tape.scratch(basis.shape, basis.shape, (free, free))
        wide = len(basis), size, size * free
        matmul(tape, inverse[cut], basis.reshape(wide), half.reshape(wide))
        matmul(tape, Z[cut, None], half, images)
        F, G = rows_of(basis), rows_of(images)
        add_products(tape, system.numbers, where[runs], F, G, within * size**2, work)


def _add_mixed(
    tape: Tape, explicit: Explicit, factored: Factored, slot: Slot, system: System
) -> None:
    """With M = Z A S⁻¹ for each A of the basis: ⟨A′, M⟩, and Uᵀ (M + Mᵀ) V for each group."""
    inverse, Z = map(slot, tape.arguments[:2])
    edges, size = run_edges(explicit.firsts + factored.firsts), slot.size
    unknowns, free = explicit.unknowns[edges[:-1]], explicit.unknowns.shape[1]
    own = system.address(unknowns[:, :, None], unknowns[:, None])
    crossed = []
    for group in factored.groups:
        one, other = group.unknowns[edges[:-1], :, None], unknowns[:, None, :, None]
        crossed.append(np.minimum(system.address(one, other), system.address(other, one)))
    matrices = np.ascontiguousarray(explicit.basis.transpose(0, 3, 1, 2))
    most = max(where[0].size for where in [own, *crossed])
    for cut, runs, within in _batches(edges, 3 * explicit.basis[0].size):
        basis, V = matrices[cut], factored.V[cut]
        count = len(basis)
        shapes = basis.shape, basis.shape, (count * free * V[0].size,), (count, free, free), (most,)
        half, images, right, products, work = tape.scratch(*shapes)
        tall = count, free * size, size
        matmul(tape, basis.reshape(tall), inverse[cut], half.reshape(tall))
        matmul(tape, Z[cut, None], half, images)
        flat = explicit.basis[cut].reshape(count, -1, free)
        matmul(tape, images.reshape(count, free, -1), flat, products)
        F, G = np.ones((count, 1)), products.reshape(count, -1)
        add_products(tape, system.numbers, own[runs], F, G, within, work)
        # With the matrices side by side, each product below is one for all of them.
        plus_transpose(tape, images, half)
        for group, where in zip(factored.groups, crossed, strict=True):
            G = right[: free * V[..., group.columns].size].reshape(count, free * size, -1)
            matmul(tape, half.reshape(tall), V[..., group.columns], G)
            F, G = rows_of(group.U[cut]), G.reshape(count * size, -1)
            add_products(tape, system.numbers, where[runs], F, G, within * size, work)
