"""A program as the map x ↦ C + A(x) into one flat vector of blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.arrays import Array, Indices
from funnel_cli.solvers.banded.cones import Cones, Slot
from funnel_cli.solvers.banded.kernels import batches, by_crowding
from funnel_cli.solvers.banded.parts import Explicit, Part, by_matrix, explicit, factored
from funnel_cli.solvers.banded.schur import Contribution
from funnel_cli.solvers.banded.structure import Structure
from funnel_cli.solvers.banded.system import System
from funnel_cli.solvers.layout import Layout, accumulate, freedom
from funnel_cli.solvers.program import Blocks, Combination, Program, Term

# A family is factored when its explicit basis would hold more numbers than this for each block.
EXPLICIT_NUMBERS = 3000
# An explicit part with more unknowns is split, since the chain's half sums over longer runs.
SPLIT_UNKNOWNS = 60
# The working set of one batch of the Schur complement, so that it stays in cache.
BATCH_NUMBERS = 2**19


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
        self._contributions = [
            (slot, Contribution(parts, self.system))
            for family in self._families
            for slot, parts in _batches(family)
        ]
        unknowns = [part.unknowns.ravel() for family in self._families for part in family.parts]
        self._unknowns = np.concatenate([np.zeros(0, int), *unknowns])

        self.cost = self.layout.gradient(program.cost)
        self.constant = self.cones.identity()  # which the padding keeps
        self.in_cone = np.zeros(self.cones.length)  # 1 on the entries of the constraints
        self.log_det: Slot | None = None
        for family in self._families:
            constants = np.concatenate([member.constant for member in family.members])
            family.slot(self.constant)[:] = (constants + constants.mT)[family.order] / 2
            if family.members[0] is program.log_det:
                self.log_det = family.slot
            else:
                family.slot(self.in_cone)[:] = 1

    def apply(self, x: Array) -> Array:
        """A(x)."""
        P = np.zeros(self.cones.length)
        for family in self._families:
            blocks = family.slot(P)
            for part in family.parts:
                blocks += part.apply(x)
        return self.cones.plus_transpose(P)

    def adjoint(self, Z: Array) -> Array:
        """The vector of ⟨A_i, Z⟩, for symmetric Z."""
        shares: list[Array] = [np.zeros(0)]
        for family in self._families:
            blocks = family.slot(Z)
            shares += [part.adjoint(blocks).ravel() for part in family.parts]
        return accumulate(self._unknowns, np.concatenate(shares), self.layout.size)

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


def _batches(family: _Family) -> list[tuple[Slot, list[Part]]]:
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
            replace(
                slot, start=slot.start + cut.start * slot.padded**2, count=cut.stop - cut.start
            ),
            [part[cut] for part in family.parts],
        )
        for cut in batches(family.stage, per_stage, per_block, BATCH_NUMBERS)
    ]
