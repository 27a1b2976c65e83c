"""Choosing, for each piece, the plane that separates the funnel from an obstacle.

Both choices take samples of the nominal's offset from the obstacle, (pieces, times, d), and of Q on
the obstacle's states, (pieces, times, d, d). They give the normal that lets Q grow most.
"""

import numpy as np

from funnel_cli.problem import shapes
from funnel_cli.problem.types import Obstacle
from funnel_cli.support.arrays import Array, diagonals

ROUNDS = 24  # of the search for a normal; each narrows it
NARROWING = 0.7


def roomiest_plane(obstacle: Obstacle, offset: Array, Q: Array) -> Array:
    """(pieces, d)."""
    if obstacle.is_plain:
        return _best(obstacle, offset, Q, _around_ellipsoid(obstacle.radii, offset, Q))
    starts = [
        shapes.from_centre(obstacle, offset)[1],
        _around_ellipsoid(obstacle.extent, offset, Q),
    ]
    faces = shapes.face_normals(obstacle)
    starts.append(np.broadcast_to(faces, (len(offset), *faces.shape)))
    n = _best(obstacle, offset, Q, np.concatenate(starts, axis=1))

    # The room is quasi-concave in n. Moves along one axis keep to the edges of a box.
    eye = np.eye(n.shape[-1])
    moves = np.r_[eye, np.random.default_rng(0).normal(size=(2 * len(eye), len(eye))) / 2]
    widths = np.sqrt(diagonals(Q.mean(axis=1)))[:, None]
    moves = np.r_[0 * eye[:1], moves, -moves] / widths
    for length in NARROWING ** np.arange(ROUNDS):
        n = n[:, None] / np.linalg.norm(n[:, None] * widths, axis=-1, keepdims=True)
        n = _best(obstacle, offset, Q, n + length * moves)
    return n


def _best(obstacle: Obstacle, offset: Array, Q: Array, n: Array) -> Array:
    """Of the candidates n (pieces, count, d), that with most room at its worst time."""
    support = (n * shapes.farthest(obstacle, n)).sum(axis=-1, keepdims=True)
    width = np.sqrt(((n[:, None] @ Q) * n[:, None]).sum(axis=-1).mT)
    room = np.divide(n @ offset.mT - support, width, np.full(width.shape, -np.inf), where=width > 0)
    return n[np.arange(len(n)), room.min(axis=-1).argmax(axis=1)]


def _around_ellipsoid(radii: Array, offset: Array, Q: Array) -> Array:
    """With the obstacle as the unit ball, the normal where a scaled funnel touches it is along
    (Q + νI)⁻¹(x − c) for some ν ≥ 0. Each sample and a range of ν make the candidates."""
    values, vectors = np.linalg.eigh(Q / np.outer(radii, radii))
    nu = values[..., -1:, None] * np.geomspace(1e-3, 1e3, 31)
    n = vectors @ ((vectors.mT @ (offset / radii)[..., None]) / (values[..., None] + nu))
    return shapes.unit(n.mT.reshape(len(offset), -1, len(radii))) / radii
