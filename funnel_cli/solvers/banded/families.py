"""A section's blocks: families of the same form joined, sorted, and put into the better form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from funnel_cli.solvers.banded.cones import Slot
from funnel_cli.solvers.banded.parts import Explicit, Factored, by_matrix
from funnel_cli.solvers.banded.structure import Structure
from funnel_cli.solvers.compiled import Listed
from funnel_cli.solvers.layout import Layout, freedom
from funnel_cli.solvers.program import Blocks, Combination, Program, Term
from funnel_cli.support.arrays import Array, Indices

# A family is factored when its explicit basis would hold more numbers than this for each block,
# and more than the second figure in all: the factored form has the greater overhead.
EXPLICIT_NUMBERS, EXPLICIT_IN_ALL = 1500, 100_000


@dataclass(frozen=True, eq=False)
class Selection:
    """Some blocks of families that have the same form, in the order of their links."""

    members: list[Blocks]
    order: Indices  # into the members' blocks, end to end
    link: Indices

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.order), self.members[0].size

    def pick(self, arrays: Sequence[np.ndarray], dtype: type = np.float64) -> np.ndarray:
        """From one array for each member, the entries for these blocks."""
        whole = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
        return np.ascontiguousarray(whole[self.order], dtype)

    @property
    def constant(self) -> Array:
        constant = self.pick([member.constant for member in self.members])
        return (constant + constant.mT) / 2

    def terms(self) -> list[Term | Combination]:
        terms: list[Term | Combination] = []
        for same in zip(*(member.terms for member in self.members), strict=True):
            index = self.pick([term.index for term in same], np.intp)
            names = ("left", "right") if isinstance(same[0], Term) else ("basis",)
            arrays = [self.pick([getattr(term, name) for term in same]) for name in names]
            if all(array.any() for array in arrays):
                terms.append(type(same[0])(same[0].variable, index, *arrays))
        return terms


@dataclass(frozen=True, eq=False)
class Family:
    """Each variable is in one of the two parts at most."""

    selection: Selection
    slot: Slot
    explicit: Explicit | None
    factored: Factored | None

    @property
    def parts(self) -> list[Listed | Factored]:
        """Each adds P + Pᵀ to the blocks."""
        listed = self.explicit.lower_half() if self.explicit else None
        return [part for part in (listed, self.factored) if part]


def selections(program: Program, structure: Structure, stages: Indices) -> list[Selection]:
    """The blocks that lie between these stages."""
    groups: dict[object, list[Blocks]] = {}
    for blocks in program.families:
        form = tuple((type(term), term.variable.name) for term in blocks.terms)
        groups.setdefault((blocks is program.log_det, blocks.size, form), []).append(blocks)
    found = []
    for members in groups.values():
        link = np.concatenate([structure.link(member) for member in members])
        terms = zip(*(member.terms for member in members), strict=True)
        indices = [np.concatenate([term.index for term in same]) for same in terms]
        # Blocks with the same unknowns become neighbours.
        order = np.lexsort((*indices[::-1], link))
        order = order[(link[order] >= stages.min()) & (link[order] < stages.max())]
        if len(order):
            found.append(Selection(members, order, link[order]))
    return found


def family(selection: Selection, slot: Slot, layout: Layout) -> Family:
    terms = selection.terms()
    combined = {term.variable.name for term in terms if isinstance(term, Combination)}
    products = [t for t in terms if isinstance(t, Term) and t.variable.name not in combined]
    numbers = slot.size**2 * sum(freedom(same[0].variable) for same in by_matrix(products))
    if slot.size == 1 or numbers <= EXPLICIT_NUMBERS or numbers * slot.count <= EXPLICIT_IN_ALL:
        products = []
    rest = [term for term in terms if term not in products]
    return Family(
        selection,
        slot,
        Explicit(rest, layout) if rest else None,
        Factored(products, layout) if products else None,
    )
