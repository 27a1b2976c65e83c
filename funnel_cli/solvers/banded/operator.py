"""A program as the map x ↦ C + A(x) into one flat vector of blocks.

A large program is cut into two sections, which meet at one stage. The cut depends on the program
alone, and what the two find is added in a fixed order, so a second thread changes no result.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np

from funnel_cli.solvers.banded.cones import Cones, Slot
from funnel_cli.solvers.banded.families import Selection, selections
from funnel_cli.solvers.banded.section import Section
from funnel_cli.solvers.banded.structure import Structure
from funnel_cli.solvers.banded.system import Elimination, System
from funnel_cli.solvers.compiled import Panels
from funnel_cli.solvers.layout import Layout
from funnel_cli.solvers.program import Program
from funnel_cli.solvers.threads import Pair
from funnel_cli.support.arrays import Array

T = TypeVar("T")


class Operator:
    def __init__(self, program: Program, threads: Pair) -> None:
        self.layout, self._threads = Layout(program), threads
        structure = Structure(program, self.layout)
        self._shared = structure.chain[structure.sections[0][-1]]
        n = len(self._shared)
        self._last = last = Panels(np.zeros((1, n, n)), np.zeros(1, np.intp), np.zeros((1, n)))
        self._elimination = Elimination([last], last.numbers, last.x)

        def section(number: int) -> Section:
            stages = structure.sections[number]
            chosen = selections(program, structure, stages)
            cones = Cones([selection.shape for selection in chosen])
            return Section(chosen, cones, System(structure, stages), self.layout)

        self._sections = threads.map(section, len(structure.sections))
        ends = list(accumulate((section.cones.length for section in self._sections), initial=0))
        self._spans, self.length = [slice(a, b) for a, b in pairwise(ends)], ends[-1]
        self._placed: list[tuple[Selection, Slot]] = [
            (f.selection, replace(f.slot, start=start + f.slot.start))
            for section, start in zip(self._sections, ends, strict=False)
            for f in section.families
        ]
        self.slots = [slot for _, slot in self._placed]
        self.log_det = [slot for s, slot in self._placed if s.members[0] is program.log_det]

        self.cost = self.layout.gradient(program.cost)
        self.identity = np.concatenate([section.cones.identity() for section in self._sections])
        self.constant = np.empty(self.length)
        self.in_cone = np.zeros(self.length)  # 1 on the entries of the constraints
        for selection, slot in self._placed:
            slot(self.constant)[:] = selection.constant
            slot(self.in_cone)[:] = slot not in self.log_det
        self.degree = max(float(self.identity @ self.in_cone), 1.0)  # the constraints' total size
        self.fixed_degree = float(self.identity @ (1 - self.in_cone))  # that of the rest
        # How far a step of order one moves the blocks.
        self.typical = self.apply(np.random.default_rng(0).normal(size=self.layout.size))
        self.cost_scale = 1 + float(np.abs(self.cost).max())
        self.constant_scale = 1 + float(np.abs(self.constant).max(initial=0))

    def _each(self, work: Callable[..., T], *flat: Array) -> list[T]:
        """work(section, its part of each flat vector) for each section."""
        if len(self._sections) == 1:
            return [work(self._sections[0], *flat)]
        return self._threads.map(
            lambda k: work(self._sections[k], *[vector[self._spans[k]] for vector in flat]),
            len(self._sections),
        )

    def apply(self, x: Array) -> Array:
        """A(x)."""
        out = np.empty(self.length)
        for section in self._sections:
            section.x[:-1] = x
        self._each(Section.apply, out)
        return out

    def adjoint(self, Z: Array) -> Array:
        """The vector of ⟨A_i, Z⟩, for symmetric Z."""
        first, *others = self._each(Section.half_adjoint, Z)
        return 2 * sum(others, first)[:-1]

    def inverse(self, X: Array) -> Array:
        """Of every block. Raises LinAlgError unless all are positive definite."""
        out = np.empty(self.length)
        self._each(lambda section, *parts: section.cones.inverse(*parts), X, out)
        if not np.isfinite(out.sum()):
            raise np.linalg.LinAlgError("a block is not positive definite")
        return out

    def product(self, A: Array, B: Array, C: Array) -> Array:
        """A B C plus its transpose, block by block."""
        out = np.empty(self.length)
        self._each(lambda section, *parts: section.cones.product(*parts), A, B, C, out)
        return out

    def steps(self, S: Array, dS: Array, Z: Array, dZ: Array, limit: float) -> tuple[float, float]:
        """Nearly the largest α, β ≤ limit with S + α dS ⪰ 0 and Z + β dZ ⪰ 0."""

        def both(section: Section, *parts: Array) -> list[float]:
            return [section.cones.step(parts[k], parts[k + 1], limit) for k in (0, 2)]

        primal, dual = zip(*self._each(both, S, dS, Z, dZ), strict=True)
        return min(primal), min(dual)

    def factor(self, inverse: Array, Z: Array, regularisation: float) -> None:
        """Factor the Schur complement H for S⁻¹ and Z. Raises LinAlgError."""
        shares = self._each(lambda s, *parts: s.factor(*parts, regularisation), inverse, Z)
        self._last.numbers[0] = sum(shares[1:], shares[0])
        self._elimination.factor()
        if not np.isfinite(self._last.numbers[0, -1, -1]):
            raise np.linalg.LinAlgError("the Schur complement is not positive definite")

    def solve(self, rhs: Array) -> Array:
        """H⁻¹ rhs."""
        rhs, x = np.append(rhs, 0.0), np.empty(len(rhs) + 1)
        shared = self._at_shared(self._each(lambda section: section.system.forward(rhs)), rhs)
        self._each(lambda section: section.system.backward(shared, x))
        return x[:-1]

    def direction(self, aim: Array, image: Array, W: Array, Z: Array) -> tuple[Array, Array, Array]:
        """dx = H⁻¹ (A*(aim) − image), dS = A(dx) and aim − product(W, dS, Z).

        The methods above would do it too, but here the threads meet twice and not five times.
        """
        rhs, dx = np.concatenate([-image, [0.0]]), np.empty(len(image) + 1)
        dS, rest = np.empty(self.length), np.empty(self.length)

        def down(section: Section, aim: Array) -> Array:
            own = 2 * section.half_adjoint(aim)
            return own[self._shared] + section.system.forward(own + rhs)

        def up(section: Section, aim: Array, W: Array, Z: Array, dS: Array, rest: Array) -> None:
            section.system.backward(shared, dx, section.x)
            section.apply(dS)
            section.cones.product(W, dS, Z, rest)
            np.subtract(aim, rest, out=rest)

        shared = self._at_shared(self._each(down, aim), rhs)
        self._each(up, aim, W, Z, dS, rest)
        return dx[:-1], dS, rest

    def _at_shared(self, shares: list[Array], rhs: Array) -> Array:
        """The solution at the stage where the sections meet."""
        self._last.x[0] = sum(shares, rhs[self._shared])
        self._elimination.forward()
        self._elimination.backward()
        return self._last.x[0]

    def by_family(self, flat: Array) -> dict[str, Array]:
        """The constraints' blocks, in the program's order."""
        joined: dict[str, Array] = {}
        found: dict[str, Array] = {}
        for selection, slot in self._placed:
            if slot not in self.log_det:
                members = selection.members
                *cuts, count = accumulate(len(member.constant) for member in members)
                blocks = joined.setdefault(members[0].name, np.empty((count, slot.size, slot.size)))
                blocks[selection.order] = slot(flat)
                found |= {m.name: b for m, b in zip(members, np.split(blocks, cuts), strict=True)}
        return found

    def flat(self, blocks: Mapping[str, Array], rest: Array) -> Array:
        """The reverse of `by_family`, symmetrised, with the log det blocks of `rest`."""
        flat = rest.copy()
        for selection, slot in self._placed:
            if slot not in self.log_det:
                own = selection.pick([blocks[member.name] for member in selection.members])
                slot(flat)[:] = (own + own.mT) / 2
        return flat
