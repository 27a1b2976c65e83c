"""A first iterate near the solution of an earlier program with the same families.

A search scales each program anew, so that the last solution becomes the identity. That is a
congruence of each block, S → G S Gᵀ and Z → G⁻ᵀ Z G⁻¹. It shows in Σ rightᵀ X right over the
block's terms, which is T at the last solution in the old program and G T Gᵀ at the identity in the
new. A wrong guess of G costs iterations and nothing else.
"""

from collections.abc import Mapping

import numpy as np

from funnel_cli.solvers.banded.operator import Operator
from funnel_cli.solvers.banded.point import Point
from funnel_cli.solvers.program import Blocks, Program, Solution, Term
from funnel_cli.support.arrays import Array, diagonal_matrices, diagonals

# How far S is moved into its cone. From nearer the boundary the steps are too short.
INSET = 0.3
# The least share of the blocks' entries that must have a counterpart in the earlier program.
LEAST_KNOWN = 0.5
# A solution with a larger entry than this came a long way, and says little about the next.
FARTHEST = 300.0


def warmed(cold: Point, operator: Operator, program: Program, earlier: Solution) -> Point | None:
    """None if the programs have too little in common. Raises LinAlgError for a poor solution."""
    if earlier.program is None or not earlier.solved:
        return None
    if not all(np.abs(value).max(initial=0) <= FARTHEST for value in earlier.values.values()):
        return None
    before = {f.name: f for f in earlier.program.constraints if f.name in earlier.duals}
    pairs = [
        (before[f.name], f)
        for f in program.constraints
        if f.name in before and before[f.name].constant.shape == f.constant.shape
    ]
    if sum(f.constant.size for _, f in pairs) <= LEAST_KNOWN * operator.length:
        return None
    x = cold.x.copy()
    for v in program.variables:
        value = earlier.values.get(v.name)
        if v.kind == "full" and value is not None and value.shape == v.shape:
            x[operator.layout.place[v.name]] = value
    values = operator.layout.values(x)
    S, Z = operator.by_family(cold.S), operator.by_family(0 * cold.Z)
    for old, new in pairs:
        S[new.name], Z[new.name] = old.evaluate(earlier.values), earlier.duals[new.name]
        if new.size > 1 and new.constant.size:
            G = _root(new, values) @ np.linalg.inv(_root(old, earlier.values))
            back = np.linalg.inv(G)
            S[new.name], Z[new.name] = G @ S[new.name] @ G.mT, back.mT @ Z[new.name] @ back
    blocks = operator.constant + operator.apply(x)
    return _inside(operator, x, blocks, operator.flat(S, cold.S), operator.flat(Z, 0 * cold.Z))


def _root(family: Blocks, values: Mapping[str, Array]) -> Array:
    """The Cholesky factor of Σ rightᵀ X right, with ones in the rows that no term reaches."""
    T = np.zeros(family.constant.shape)
    for term in family.terms:
        if isinstance(term, Term) and term.variable.kind != "full":
            X, V = values[term.variable.name][term.index], term.right.mT
            T += (V @ X if X.ndim == 3 else V * np.abs(X)[:, None]) @ term.right
    diagonal = diagonals(T)
    return np.linalg.cholesky(T + diagonal_matrices(np.where(diagonal > 0, 1e-9 * diagonal, 1)))


def _inside(operator: Operator, x: Array, blocks: Array, S: Array, Z: Array) -> Point | None:
    """S and Z moved off the boundary, so that no eigenvalue of S Z is far below the mean."""
    inset = INSET * operator.identity * operator.in_cone
    S, least = S + inset, float(Z @ inset) / operator.degree
    Z = Z + operator.inverse(S) * (1 - operator.in_cone + least)
    operator.inverse(Z)  # as a test
    mu = float((S * operator.in_cone) @ Z) / operator.degree
    return Point(x, S, Z, mu, 1.0, S - blocks) if least > 0 else None
