"""Constraints and obstacles at the nodes, as half-spaces and bowls in the deviation δ = (η, ξ).

A half-space is exact for a linear constraint and safe for an obstacle. A bowl, the convex part of a
second-order expansion, is safe for a quadratic constraint and exact for a ball. For any other
constraint, `cuts` finds where a funnel still breaks it and gives half-spaces for the next solve.
"""

from dataclasses import dataclass

import numpy as np

from funnel_cli.problem import shapes
from funnel_cli.problem.types import Problem
from funnel_cli.sampling.extremes import free_distance, is_affine, least_value
from funnel_cli.solvers.program import Blocks, Combination, Variable
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.synthesis.conditions import Nodes
from funnel_cli.validation.loop import Loop

CUT_DEPTH = 0.98  # a cut lies this far towards the boundary, so that a few of them suffice
WIDEST_ANGLE = 0.999 * np.pi  # beyond π the controller, which wraps angles, would differ
TOLERANCE = 2e-6  # as a share of the nominal's margin


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """normal · δ ≤ 1 at one node."""

    label: str
    node: int
    normal: Array  # (nx + nu,)


@dataclass(frozen=True, eq=False)
class Bowl:
    """normal · δ + ‖curvature δ‖² ≤ 1 at every node."""

    label: str
    normal: Array  # (N+1, nx + nu)
    curvature: Array  # (N+1, rank, nx + nu)


def _spaces(label: str, normals: Array) -> list[HalfSpace]:
    return [HalfSpace(label, k, normal) for k, normal in enumerate(normals) if normal.any()]


def _require_room(problem: Problem, key: str, label: str, t: Array, margin: Array) -> None:
    """The LMIs square the margin, so they would accept a nominal on the wrong side."""
    k = int(np.argmin(margin))
    if not margin[k] > 0:
        fault = "leaves no room inside" if margin[k] == 0 else "breaks"
        raise problem.source.error(
            key,
            f"the nominal {fault} {label} at t = {t[k]:.6g}. Relax that limit, or plan a "
            "trajectory that keeps clear of it.",
        )


def expand(
    problem: Problem, t: Array, centre: Array, scale: Array
) -> tuple[list[HalfSpace], list[Bowl]]:
    """Every constraint and obstacle about the nominal's points `centre` at the nodes t."""
    n = len(scale)
    spaces, bowls = [], []
    for i, constraint in enumerate(problem.constraints):
        g, label = problem.g[i], constraint.label
        room = -g(t, centre)
        _require_room(problem, constraint.key, label, t, room)
        normal = np.nan_to_num(g.jacobian(t, centre)[:, :n], posinf=0, neginf=0) / room[:, None]
        if is_affine(g):
            spaces += _spaces(label, normal)
            continue
        columns = np.flatnonzero(g.depends[:n])
        hessian = np.nan_to_num(g.derivative(columns).derivative(columns)(t, centre), posinf=0)
        values, vectors = np.linalg.eigh(hessian * np.outer(scale[columns], scale[columns]))
        weight = np.sqrt(np.maximum(values, 0) / (2 * room[:, None]))
        bowls.append(
            Bowl(label, normal, weight[..., None] * vectors.mT @ (np.eye(n) / scale)[columns])
        )
        if not is_affine(g.jacobian):
            # The expansion may be flat, as that of x⁴ is, and so bound nothing.
            for axis in np.vstack([np.diag(scale)[columns], -np.diag(scale)[columns]]):
                rays = np.tile(np.pad(axis, (0, problem.nw)), (len(t), 1))
                spaces += _tangents(problem, i, np.arange(len(t)), t, centre, rays)
    for obstacle in problem.obstacles:
        offset = shapes.wrapped(obstacle, centre[:, obstacle.states] - obstacle.center_at(t))
        for turn in shapes.turns(obstacle, 1):
            # The room is convex, so it is positive wherever its tangent is.
            room, slope = shapes.from_centre(obstacle, offset - turn)
            _require_room(problem, obstacle.key, obstacle.label, t, room)
            normal = -slope / room[:, None] * shapes.within_reach(obstacle, offset - turn)[:, None]
            spaces += _spaces(obstacle.label, normal @ np.eye(n)[list(obstacle.states)])
    for j in problem.angles:
        label = f"half a turn of {problem.states[j]}"
        spaces += _spaces(label, np.tile(np.eye(n)[j] / WIDEST_ANGLE, (len(t), 1)))
    return spaces, bowls


def cuts(problem: Problem, loop: Loop) -> list[HalfSpace]:
    """Half-spaces that exclude the points at which a funnel breaks a nonlinear constraint."""
    found = []
    for i in range(len(problem.constraints)):
        margin = problem.margins[i]
        if is_affine(problem.g[i]):
            continue
        least, s = least_value(margin, loop.t, loop.centre, loop.axes)
        k = np.flatnonzero(least < -TOLERANCE * margin(loop.t, loop.centre))
        rays = (loop.axes[k] @ s[k, :, None])[..., 0]
        found += _tangents(problem, i, k, loop.t[k], loop.centre[k], rays)
    return found


def _tangents(
    problem: Problem, i: int, k: Indices, t: Array, centre: Array, rays: Array
) -> list[HalfSpace]:
    """Constraint i's tangent planes, a little inside the points at which the rays leave it."""
    delta = CUT_DEPTH * free_distance(problem.margins[i], t, centre, rays)[:, None]
    with np.errstate(all="ignore"):
        delta = delta * rays
        slope = problem.g[i].jacobian(t, centre + delta)
        normals = (slope / np.sum(slope * delta, axis=1, keepdims=True))[:, : -problem.nw or None]
    label = problem.constraints[i].label
    pairs = zip(k, normals, strict=True)
    return [HalfSpace(label, int(node), row) for node, row in pairs if np.isfinite(row).all()]


def tightest(spaces: list[HalfSpace], scale: Array) -> list[HalfSpace]:
    """One of each set of parallel half-spaces: the funnel is symmetric, so the nearest decides."""
    kept: dict[tuple[float, ...], HalfSpace] = {}
    for space in sorted(spaces, key=lambda space: -np.linalg.norm(space.normal * scale)):
        direction = space.normal * scale
        direction = direction / direction[np.abs(direction).argmax()]
        kept.setdefault((space.node, *direction.round(12)), space)
    return sorted(kept.values(), key=lambda space: space.node)


def state_limits(nodes: Nodes, spaces: list[HalfSpace]) -> Blocks:
    """aᵀQa ≤ 1."""
    k = np.array([space.node for space in spaces])
    a = np.array([space.normal[: nodes.Q.rows] for space in spaces])[:, None]
    return Blocks("state limits", np.ones((len(k), 1, 1)), (nodes.q(k, -a / 2, a.mT),))


def input_limits(nodes: Nodes, spaces: list[HalfSpace]) -> Blocks:
    """[1, aᵀQ + bᵀY; ⋆, Q] ⪰ 0 for the normal (a, b)."""
    k = np.array([space.node for space in spaces])
    rows = np.array([space.normal for space in spaces])[:, None]
    return _seen_through("input limits", nodes, k, rows, np.ones((len(k), 1, 1)))


def bowl_limit(nodes: Nodes, bowl: Bowl, name: str) -> tuple[Variable, Blocks]:
    """By the S-lemma: the funnel seen through [curvature; normal / 2] is within diag(τI, τ − τ²).

    A further row and column, (τ, 1), stands for the −τ².
    """
    count, rank, _ = bowl.curvature.shape
    rows = np.hstack([bowl.curvature, bowl.normal[:, None] / 2, 0 * bowl.normal[:, None]])
    corner = np.zeros((count, rank + 2, rank + 2))
    corner[:, -1, -1] = 1
    blocks = _seen_through(name, nodes, nodes.all, rows, corner)
    basis = np.zeros_like(blocks.constant)
    basis[:, : rank + 1, : rank + 1] = np.eye(rank + 1)
    basis[:, rank, rank + 1] = basis[:, rank + 1, rank] = 1
    tau = Variable(name, "diagonal", 1, 1, nodes.all)
    terms = (*blocks.terms, Combination(tau, nodes.all, basis[:, None]))
    return tau, Blocks(name, blocks.constant, terms)


def _seen_through(name: str, nodes: Nodes, k: Indices, rows: Array, corner: Array) -> Blocks:
    """[corner, rows [Q; Y]; ⋆, Q] ⪰ 0."""
    nx, count = nodes.Q.rows, rows.shape[1]
    lower = np.pad(nodes.whiten[k], ((0, 0), (count, 0), (0, 0)))
    upper = np.pad(rows, ((0, 0), (0, nx), (0, 0)))
    terms = (
        nodes.q(k, lower / 2 + upper[..., :nx], lower.mT),
        nodes.y(k, upper[..., nx:], lower.mT),
    )
    return Blocks(name, np.pad(corner, ((0, 0), (0, nx), (0, nx))), terms)
