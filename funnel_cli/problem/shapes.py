"""Where a point stands relative to an obstacle, in floats. Nothing that is proved rests on this.

Points are (..., n), of which the obstacle's `states` are read, and times broadcast with them.
"""

from functools import lru_cache
from itertools import combinations, product

import numpy as np

from funnel_cli.problem.types import Obstacle
from funnel_cli.support.arrays import Array, Indices, Mask

TURN = 2 * np.pi
_BISECTIONS = 60
_FLAT = 1e-9  # a hull this thin, beside its length, has no width
_BATCH = 2_000_000  # points times faces, handled at once


def room(obstacle: Obstacle, t: Array | float, x: Array) -> Array:
    """(...): positive outside the obstacle and its clearance, and negative inside.

    It is in radii for a plain ellipsoid, and otherwise a distance in the states' own units.
    """
    return room_and_gradient(obstacle, t, x)[0]


def room_and_gradient(obstacle: Obstacle, t: Array | float, x: Array) -> tuple[Array, Array]:
    """`room`, and its gradient (..., n), which points out. On an angle, the nearest turn counts."""
    offset = wrapped(obstacle, x[..., list(obstacle.states)] - obstacle.center_at(t))
    # Only a hull can be nearest at a turn where its centre is not.
    skewed = obstacle.vertices is not None and len(obstacle.states) > 1
    shifts = turns(obstacle, 1 if skewed else 0)
    rooms, normals = from_centre(obstacle, offset[..., None, :] - shifts)
    nearest = rooms.argmin(axis=-1)[..., None, None]
    gradient = np.zeros((*offset.shape[:-1], x.shape[-1]))
    gradient[..., list(obstacle.states)] = np.take_along_axis(normals, nearest, -2)[..., 0, :]
    return rooms.min(axis=-1), gradient


def wrapped(obstacle: Obstacle, offset: Array) -> Array:
    """Offsets (..., d) from the centre, with those in angles brought within half a turn."""
    turning = np.isin(np.arange(len(obstacle.states)), obstacle.turning)
    return np.asarray(offset - TURN * np.round(offset / TURN) * turning)


def turns(obstacle: Obstacle, most: int) -> Array:
    """(copies, d): the shifts of the obstacle's copies within so many turns of it."""
    each = TURN * np.arange(-most, most + 1)
    axes = range(len(obstacle.states))
    return np.array(list(product(*(each if j in obstacle.turning else [0.0] for j in axes))))


def within_reach(obstacle: Obstacle, offset: Array) -> Mask:
    """(...): whether this copy is less than half a turn away in every angle."""
    gap = (np.abs(offset) - obstacle.extent)[..., list(obstacle.turning)]
    return np.asarray((gap < np.pi).all(axis=-1))


def from_centre(obstacle: Obstacle, offset: Array) -> tuple[Array, Array]:
    """The room (...) and its gradient (..., d) at offsets from the centre of one copy."""
    radii = obstacle.radii
    if obstacle.is_plain:
        scaled = offset / radii
        return np.linalg.norm(scaled, axis=-1) - 1, unit(scaled) / radii
    if obstacle.vertices is not None:
        distance, normal = _from_hull(obstacle, offset)
    else:
        distance, normal = (_from_box if obstacle.is_box else _from_ellipsoid)(radii, offset)
    return distance - obstacle.clearance, normal


def farthest(obstacle: Obstacle, directions: Array) -> Array:
    """(..., d): the offset of the point, clearance included, that lies farthest each way."""
    if obstacle.vertices is not None:
        point = obstacle.vertices[(directions @ obstacle.vertices.T).argmax(axis=-1)]
    elif obstacle.is_box:
        point = np.copysign(obstacle.radii, directions)
    else:
        point = obstacle.radii * unit(obstacle.radii * directions)
    return np.asarray(point + obstacle.clearance * unit(directions))


def face_normals(obstacle: Obstacle) -> Array:
    """(faces, d): those of a hull, or else the axes."""
    eye = np.eye(len(obstacle.states))
    return np.r_[eye, -eye] if obstacle.vertices is None else _faces(obstacle)[1]


def outline(obstacle: Obstacle, t: float, states: tuple[int, int], count: int = 360) -> Array:
    """(count, 2): the edge, in order, of the shadow on two of its states, clearance included."""
    columns = [obstacle.states.index(state) for state in states]
    angle = (np.arange(count) + 0.5) * TURN / count
    directions = np.zeros((count, len(obstacle.states)))
    directions[:, columns] = np.c_[np.cos(angle), np.sin(angle)] / obstacle.extent[columns]
    return np.asarray(obstacle.center_at(t) + farthest(obstacle, directions))[:, columns]


def unit(vectors: Array) -> Array:
    """Each vector along the last axis at length one; zero for a zero or undefined one."""
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    usable = np.isfinite(length) & (length > 0)
    return np.where(usable, vectors, 0) / np.where(usable, length, 1)


def _from_box(half_sizes: Array, offset: Array) -> tuple[Array, Array]:
    beyond = np.abs(offset) - half_sizes
    depth = beyond.max(axis=-1)
    face = np.eye(len(half_sizes))[beyond.argmax(axis=-1)]
    away = np.where(depth[..., None] > 0, np.maximum(beyond, 0), face)
    distance = np.where(depth > 0, np.linalg.norm(away, axis=-1), depth)
    return distance, np.copysign(unit(away), offset)


def _from_ellipsoid(radii: Array, offset: Array) -> tuple[Array, Array]:
    """The nearest point is r² x / (r² + μ) for some μ ≥ 0. Inside, μ = 0 gives a depth too."""
    high = np.linalg.norm(radii * offset, axis=-1, keepdims=True)
    low = np.zeros_like(high)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        outside = np.linalg.norm(radii * offset / (radii**2 + middle), axis=-1, keepdims=True) > 1
        low, high = np.where(outside, middle, low), np.where(outside, high, middle)
    normal = unit(np.where(offset.any(-1, keepdims=True), offset / (radii**2 + low), 1.0))
    return (normal * offset).sum(-1) - np.linalg.norm(radii * normal, axis=-1), normal


@lru_cache(maxsize=256)
def _faces(obstacle: Obstacle) -> tuple[list[tuple[Array, Array, Array]], Array]:
    """Simplices that cover the hull's surface, by dimension, and its faces' unit normals.

    Each simplex is a corner, the edges from it and their pseudo-inverse.
    """
    from scipy.spatial import ConvexHull  # slow to import, and few problems need it

    assert obstacle.vertices is not None
    vertices = obstacle.vertices
    spread, widths, axes = np.linalg.svd((vertices - vertices.mean(axis=0)) / obstacle.radii)
    rank = int((widths > _FLAT * widths[0]).sum())
    if rank > 1:
        hull = ConvexHull(spread[:, :rank])
        facets: Indices = hull.simplices
        normals = hull.equations[:, :rank] / widths[:rank] @ axes[:rank]
    else:
        facets = np.array([[spread[:, 0].argmin()], [spread[:, 0].argmax()]])
        normals = np.r_[axes[:1], -axes[:1]]
    if rank < len(axes):  # a flat hull is all surface
        facets = np.c_[facets, np.full(len(facets), facets[0, 0])]
    simplices = []
    for size in range(1, facets.shape[1] + 1):
        parts = sorted({part for facet in facets for part in combinations(sorted(facet), size)})
        corners = vertices[np.array(parts)]
        edges = corners[:, 1:] - corners[:, :1]
        simplices.append((corners[:, :1], edges, np.linalg.pinv(edges)))
    return simplices, unit(np.r_[normals, axes[rank:], -axes[rank:]] / obstacle.radii)


def _from_hull(obstacle: Obstacle, offset: Array) -> tuple[Array, Array]:
    """The signed distance is the greatest of nᵀx − max nᵀv over unit vectors n. The best n is a
    face's normal, or points from the nearest point of some simplex."""
    assert obstacle.vertices is not None
    simplices, normals = _faces(obstacle)
    flat = offset.reshape(-1, offset.shape[-1])
    batches = 1 + len(flat) * sum(len(corner) for corner, _, _ in simplices) // _BATCH
    away = np.concatenate(
        [_from_surface(simplices, part) for part in np.array_split(flat, batches)]
    )
    away = unit(away).reshape(offset.shape)
    across = offset @ normals.T - (obstacle.vertices @ normals.T).max(axis=0)
    apart = (away * offset).sum(-1) - (away @ obstacle.vertices.T).max(axis=-1)
    past_an_edge = away.any(axis=-1) & (apart > across.max(axis=-1))
    normal = np.where(past_an_edge[..., None], away, normals[across.argmax(axis=-1)])
    return np.where(past_an_edge, apart, across.max(axis=-1)), normal


def _from_surface(simplices: list[tuple[Array, Array, Array]], points: Array) -> Array:
    """(points, d): to each point from the nearest on any simplex."""
    gaps, lengths = [], []
    for corner, edges, inverse in simplices:
        weights = (points - corner) @ inverse
        within = (weights >= 0).all(axis=-1) & (weights.sum(axis=-1) <= 1)
        gaps.append(points - corner - weights @ edges)
        lengths.append(np.where(within, np.linalg.norm(gaps[-1], axis=-1), np.inf))
    return np.concatenate(gaps)[np.concatenate(lengths).argmin(axis=0), np.arange(len(points))]
