"""A program as the map x ↦ C + A(x) into one flat vector of blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
from scipy import sparse

from funnel_cli.solvers.banded.cones import Cones, Slot
from funnel_cli.solvers.banded.kernels import batches, by_crowding
from funnel_cli.solvers.banded.parts import Explicit, Factored, Part, by_matrix, explicit, factored
from funnel_cli.solvers.banded.schur import Contribution
from funnel_cli.solvers.banded.structure import Structure
from funnel_cli.solvers.banded.system import System
from funnel_cli.solvers.layout import Layout, freedom
from funnel_cli.solvers.program import Blocks, Combination, Program, Term
from funnel_cli.support.arrays import Array, Indices

# A family is factored when its explicit basis would hold more numbers than this for each block.
EXPLICIT_NUMBERS = 8000
# An explicit part with more unknowns is split, since the chain's half sums over longer runs.
SPLIT_UNKNOWNS = 60
# The working set of one batch of the Schur complement, so that it stays in cache.
BATCH_NUMBERS = 2**18


@dataclass(frozen=True, eq=False)
class _Family:
    """Families of the same form, joined and sorted so that blocks with equal unknowns meet."""

    members: list[Blocks]
    order: Indices
    stage: Indices
    parts: list[Part]
    slot: Slot


class Operator:
    def __init__(self, program: Program) -> None:
        self.layout = Layout(program)
        structure = Structure(program, self.layout)
        self.system = System(structure)
        groups = _alike(program)
        self.cones = Cones([(sum(len(f.constant) for f in g), g[0].size) for g in groups])
        self._families = [
            _family(group, slot, self.layout, structure.chained)
            for group, slot in zip(groups, self.cones.slots, strict=True)
        ]
        # In the order of the stages, so that successive batches write to the same memory.
        work = sorted((b for family in self._families for b in _batches(family)), key=itemgetter(0))
        self._contributions = [(slot, Contribution(parts, self.system)) for _, slot, parts in work]
        placed = [(family.slot, part) for family in self._families for part in family.parts]
        self._factored = [(slot, part) for slot, part in placed if isinstance(part, Factored)]
        self._sparse = _sparse(placed, (self.cones.length, self.layout.size))
        self._sparse_adjoint = self._sparse.T

        self.cost = self.layout.gradient(program.cost)
        self.constant = self.cones.identity()  # which the padding keeps
        self.in_cone = np.zeros(self.cones.length)  # 1 on the entries of the constraints
        self.in_block = np.zeros(self.cones.length)  # 1 on all but the padding
        self.log_det: Slot | None = None
        for family in self._families:
            constants = np.concatenate([member.constant for member in family.members])
            family.slot(self.constant)[:] = (constants + constants.mT)[family.order] / 2
            family.slot(self.in_block)[:] = 1
            if family.members[0] is program.log_det:
                self.log_det = family.slot
            else:
                family.slot(self.in_cone)[:] = 1
        identity = self.cones.identity()
        self.degree = max(float(identity @ self.in_cone), 1.0)  # the constraints' total size
        self.fixed_degree = float(identity @ (1 - self.in_cone))  # that of the rest
        # How far a step of order one moves the blocks.
        self.typical = self.apply(np.random.default_rng(0).normal(size=self.layout.size))
        self.cost_scale = 1 + float(np.abs(self.cost).max())
        self.constant_scale = 1 + float(np.abs(self.constant).max(initial=0))

    def apply(self, x: Array) -> Array:
        """A(x)."""
        P = self._sparse @ x
        for slot, part in self._factored:
            slot(P)[...] += part.apply(x)
        return self.cones.plus_transpose(P)

    def adjoint(self, Z: Array) -> Array:
        """The vector of ⟨A_i, Z⟩, for symmetric Z."""
        half = self._sparse_adjoint @ Z
        for slot, part in self._factored:
            np.add.at(half, part.unknowns.ravel(), part.adjoint(slot(Z)).ravel())
        return 2 * half

    def assemble(self, inverse: Array, Z: Array) -> None:
        """Fill the system with the Schur complement for S⁻¹ and Z."""
        self.system.numbers.fill(0)
        for slot, contribution in self._contributions:
            contribution.add(self.system.numbers, slot(inverse), slot(Z))

    def by_family(self, flat: Array) -> dict[str, Array]:
        """The constraints' blocks, in the program's order."""
        found: dict[str, Array] = {}
        for family in self._families:
            if family.slot != self.log_det:
                cuts = np.cumsum([len(member.constant) for member in family.members])[:-1]
                blocks = np.split(family.slot(flat)[np.argsort(family.order)], cuts)
                found |= {m.name: b for m, b in zip(family.members, blocks, strict=True)}
        return found


def _sparse(placed: list[tuple[Slot, Part]], shape: tuple[int, int]) -> sparse.csr_array:
    """The map from x to P of all the explicit parts together, P being lower triangular."""
    triplets = [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]
    for slot, part in placed:
        if isinstance(part, Explicit):
            i, j = np.tril_indices(slot.size)
            values = part.basis[:, i, j] * np.where(i == j, 0.5, 1)[:, None]
            rows = slot.start + slot.padded * (slot.padded * np.arange(slot.count)[:, None] + i) + j
            used = values != 0
            rows = np.repeat(rows.astype(np.int32).ravel(), used.sum(axis=2).ravel())
            columns = np.broadcast_to(part.unknowns.astype(np.int32)[:, None], used.shape)[used]
            triplets.append((rows, columns, values[used]))
    rows, columns, values = map(np.concatenate, zip(*triplets, strict=True))
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def _alike(program: Program) -> list[list[Blocks]]:
    groups: dict[object, list[Blocks]] = {}
    for family in program.families:
        form = tuple((type(term), term.variable.name) for term in family.terms)
        groups.setdefault((family is program.log_det, family.size, form), []).append(family)
    return list(groups.values())


def _family(members: list[Blocks], slot: Slot, layout: Layout, chained: set[str]) -> _Family:
    terms = list(zip(*(member.terms for member in members), strict=True))
    indices = [np.concatenate([term.index for term in same]) for same in terms]
    stages = [same[0].variable.stage[index] for same, index in zip(terms, indices, strict=True)]
    stage = np.min(stages, axis=0) if stages else np.zeros(slot.count, int)
    # Sorting by the index that changes least often first makes the longest runs.
    order = by_crowding(stage, *sorted(indices, key=lambda index: len(np.unique(index))))
    joined = [_joined(same, order) for same in terms]
    return _Family(members, order, stage[order], _parts(joined, slot.size, layout, chained), slot)


def _joined(same: Sequence[Term | Combination], order: Indices) -> Term | Combination:
    def join(name: str) -> Array:
        return np.concatenate([getattr(term, name) for term in same], dtype=np.float64)[order]

    variable = same[0].variable
    index = np.concatenate([term.index for term in same], dtype=np.intp)[order]
    if isinstance(same[0], Term):
        return Term(variable, index, join("left"), join("right"))
    return Combination(variable, index, join("basis"))


def _parts(
    terms: list[Term | Combination], size: int, layout: Layout, chained: set[str]
) -> list[Part]:
    parts: list[Part] = []
    products = [term for term in terms if isinstance(term, Term)]
    groups = by_matrix(products)
    free = sum(freedom(group[0].variable) for group in groups)
    vectors = all(term.variable.kind == "diagonal" for term in products)
    mixed = vectors and len(products) < len(terms)
    if size > 1 and free * size**2 > EXPLICIT_NUMBERS and not mixed:
        parts += [factored(group, layout) for group in groups]
        terms = [term for term in terms if isinstance(term, Combination)]
    sides = [terms]
    if sum(freedom(group[0].variable) for group in by_matrix(terms)) > SPLIT_UNKNOWNS:
        sides = [[t for t in terms if (t.variable.name in chained) == on] for on in (True, False)]
    return parts + [explicit(side, layout) for side in sides if side]


def _batches(family: _Family) -> list[tuple[int, Slot, list[Part]]]:
    """The first stage, the place and the parts of each batch."""
    if not family.parts:
        return []
    slot = family.slot
    per_stage = max(part.unknowns[0].size for part in family.parts) ** 2
    per_block = max(
        3 * part.basis[0].size if isinstance(part, Explicit) else 12 * part.V[0].size
        for part in family.parts
    )
    return [
        (
            int(family.stage[cut.start]),
            replace(
                slot, start=slot.start + cut.start * slot.padded**2, count=cut.stop - cut.start
            ),
            [part[cut] for part in family.parts],
        )
        for cut in batches(family.stage, per_stage, per_block, BATCH_NUMBERS)
    ]
