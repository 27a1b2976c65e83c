"""Linear combinations that f uses as a whole, such as a − b in (a − b)³, as variables of their own.

With ζ = (z, the combinations) = Tz, f(t, z) = φ(t, ζ). The slopes are then those of φ, and the
region bounds a − b itself, which may be small while a and b are large.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np

from funnel_cli.model.function import Function, to_float
from funnel_cli.model.graph import Graph
from funnel_cli.support.arrays import Array
from funnel_cli.verify.arithmetic.elementary import enclose
from funnel_cli.verify.arithmetic.interval import Interval

Terms = dict[int, Fraction]  # Σ coefficient · node
Combination = tuple[tuple[int, Fraction], ...]  # Σ coefficient · z_j, the first coefficient 1


def _terms(g: Graph, order: list[int]) -> dict[int, Terms]:
    """Each node as a sum of multiples of nodes that are neither sums nor multiples."""
    terms: dict[int, Terms] = {}
    for n in order:
        op, args, _ = g.nodes[n]
        numbers = [a for a in args if g.nodes[a].op == "number"]
        if op == "add":
            a, b = terms[args[0]], terms[args[1]]
            terms[n] = {m: a.get(m, Fraction(0)) + b.get(m, Fraction(0)) for m in a | b}
        elif op == "mul" and numbers:
            other = args[args[0] == numbers[0]]
            terms[n] = {m: g.nodes[numbers[0]].value * c for m, c in terms[other].items()}
        else:
            terms[n] = {n: Fraction(1)}
    return terms


def _sum(g: Graph, terms: list[tuple[int, Fraction]]) -> int:
    return reduce(g.add, (g.scale(c, n) for n, c in terms), g.zero)


def _sums_in(f: Function, count: int) -> dict[int, tuple[Combination, Fraction, Terms]]:
    """The nodes inside a nonlinear term that add up several of z's first `count` entries.

    Each is given as a combination, its factor, and the other terms.
    """
    g = f.graph
    order = g.ancestors(f.outputs.tolist())
    terms, found = _terms(g, order), {}
    inside: set[int] = set()
    for n in reversed(order):
        op, args, _ = g.nodes[n]
        passes = op in ("add", "same") or (op == "mul" and not all(g.variables[a] for a in args))
        if n in inside or not passes:
            inside.update(args)
    for n in sorted({a for m in order if m in terms[m] for a in g.nodes[m].args} & inside):
        plain = {g.nodes[m].value: c for m, c in terms[n].items() if g.nodes[m].op == "variable"}
        own = sorted((j, c) for j, c in plain.items() if j < count and c)
        if len(own) > 1:
            taken = {g.variable(j) for j, _ in own}
            rest = {m: c for m, c in terms[n].items() if m not in taken}
            found[n] = tuple((j, c / own[0][1]) for j, c in own), own[0][1], rest
    return found


def combinations_in(f: Function, count: int) -> list[Combination]:
    return sorted({combination for combination, _, _ in _sums_in(f, count).values()})


def as_floats(combination: Combination, count: int) -> Array:
    row = np.zeros(count)
    for j, coefficient in combination:
        row[j] = to_float(coefficient)
    return row


@dataclass(frozen=True, eq=False)
class Lifting:
    f: Function
    count: int  # how many of z's entries may be combined
    chosen: tuple[Combination, ...]

    @cached_property
    def variables(self) -> Function:
        """ζ as a function of z."""
        g, size = self.f.graph, self.f.size
        sums = [_sum(g, [(g.variable(j), c) for j, c in terms]) for terms in self.chosen]
        return Function(g, np.array([*map(g.variable, range(size)), *sums]), size)

    @cached_property
    def matrix(self) -> Interval:
        """T."""
        return enclose(self.variables.jacobian, Interval(0.0), Interval(np.zeros(self.f.size)))

    def floats(self, count: int) -> Array:
        """(combinations, count): the nearest floats to their coefficients."""
        return np.reshape([as_floats(terms, count) for terms in self.chosen], (-1, count))

    def names(self, names: tuple[str, ...]) -> list[str]:
        """Of ζ's entries, from those of z."""
        sums = [
            " ".join(f"{to_float(c):+.4g}*{names[j]}" for j, c in terms) for terms in self.chosen
        ]
        return [*names, *[text.removeprefix("+1*") for text in sums]]

    @cached_property
    def lifted(self) -> Function:
        """φ, in which t has moved up to make room for the combinations."""
        if not self.chosen:
            return self.f
        g, size = self.f.graph, self.f.size
        changes = {g.variable(size): g.variable(size + len(self.chosen))}
        for n, (combination, factor, rest) in _sums_in(self.f, self.count).items():
            if combination in self.chosen:
                own = g.variable(size + self.chosen.index(combination))
                others = zip(g.substitute(list(rest), changes), rest.values(), strict=True)
                changes[n] = _sum(g, [(own, factor), *others])
        outputs = g.substitute(self.f.outputs.tolist(), changes)
        return Function(g, np.array(outputs), size + len(self.chosen))

    def lowered(self, function: Function) -> Function:
        """A function of (t, ζ) as one of (t, z)."""
        g, size = self.f.graph, self.f.size
        nodes = [*self.variables.outputs.tolist(), g.variable(size)]
        changes = {g.variable(j): n for j, n in enumerate(nodes)}
        outputs = g.substitute(function.outputs.ravel().tolist(), changes)
        return Function(g, np.array(outputs, dtype=int).reshape(function.shape), size)
