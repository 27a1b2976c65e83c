"""The user's constraints and obstacles as blocks of a program."""

from dataclasses import dataclass

import numpy as np

from funnel_cli.solvers.program import Blocks, Variable
from funnel_cli.support.arrays import Array, Indices
from funnel_cli.synthesis.certified.setting import SLACK, Setting
from funnel_cli.synthesis.certified.unknowns import Unknowns, entries, family
from funnel_cli.synthesis.conditions import repeated

ROUNDED_ZERO = 1e-30  # outward rounding turns a structural zero into less than this


@dataclass(frozen=True, eq=False)
class Labelled:
    """Blocks that stand for limits the user wrote."""

    blocks: Blocks
    labels: list[str]
    times: Array
    piece: Indices | None = None
    waste: Array | None = None  # the share of each bound that shorter pieces could win back


def bending(setting: Setting) -> Indices:
    """The constraints whose curvature takes some of their margin, as rows of g's block."""
    g, room = setting.grid.structure.g, setting.room
    bulge = (room.bend * setting.at.widths[:, None, g.columns] ** 2).sum(axis=2)
    return np.flatnonzero((bulge > ROUNDED_ZERO * room.least_margin[:, g.rows]).any(axis=0))


def straight_limits(u: Unknowns) -> list[Labelled]:
    """aᵀPa ≤ bound, with only the tightest kept of those that share a time and a direction."""
    grid, room, nx = u.setting.grid, u.setting.room, u.setting.grid.problem.nx
    straight = np.setdiff1d(np.arange(len(room.labels)), grid.structure.g.rows[bending(u.setting)])
    piece, end, i = np.indices((grid.count, 2, len(straight))).reshape(3, -1)
    limit = straight[i]
    a = room.normal[piece, limit] / np.sqrt(room.bound[piece, end, limit, None])
    scaled = a * u.setting.scale
    length = np.linalg.norm(scaled, axis=1)
    # A preference well below SLACK settles ties, so that rounding does not.
    order = np.argsort(-length * (1 + SLACK / 10 * (end + limit / (len(room.labels) + 1))))
    order = order[length[order] > ROUNDED_ZERO]
    direction = scaled[order] / length[order, None]
    direction *= np.sign(direction @ np.sqrt(np.arange(2, 2 + a.shape[1])))[:, None]
    key = np.column_stack([(piece + end)[order], direction.round(9) + 0.0])
    kept = np.sort(order[np.unique(key, axis=0, return_index=True)[1]])

    on_states, on_inputs = (
        np.abs(part[kept]).max(axis=1, initial=0) > ROUNDED_ZERO * length[kept]
        for part in (scaled[:, :nx], scaled[:, nx:])
    )
    a[np.abs(scaled) <= ROUNDED_ZERO * length[:, None]] = 0
    families = []
    for name, rows in [
        ("state limits", kept[~on_inputs]),
        ("input limits", kept[~on_states]),
        ("mixed limits", kept[on_states & on_inputs]),
    ]:
        if len(rows):
            p, t = piece[rows], grid.ends[piece[rows], end[rows]]
            constant = np.full((len(rows), 1, 1), 1 - SLACK)
            blocks = family(name, constant, u.cover(p, t, a[rows, None]))
            labels = [room.labels[i] for i in limit[rows]]
            families.append(Labelled(blocks, labels, t, p, room.waste[p, limit[rows]]))
    return families


def curvature_shares(u: Unknowns) -> Variable:
    """θ of each bending constraint."""
    return u.per_piece("theta", len(bending(u.setting)))


def bending_limits(u: Unknowns, theta: Variable) -> list[Labelled]:
    """Σ bend_j δ_j² ≤ θ · least margin over the funnel, and aᵀPa ≤ (1 − θ)² · bound.

    (1 − θ)² is replaced by its tangent, which lies below it, at the present funnel's θ.
    """
    grid, room, g = u.setting.grid, u.setting.room, u.setting.grid.structure.g
    piece, end = np.indices((grid.count, 2)).reshape(2, -1)
    t, P = grid.ends[piece, end], u.setting.at.cover_at_ends[piece, end]
    families = []
    for i, row in enumerate(bending(u.setting)):
        limit = g.rows[row]
        share = room.bend[piece, row] / room.least_margin[piece, limit, None]
        curved = (share * u.setting.scale[g.columns] ** 2 > ROUNDED_ZERO).any(axis=0)
        root = np.sqrt(share[:, curved, None]) * np.eye(P.shape[-1])[g.columns[curved]]
        a = room.normal[piece, limit, None] / np.sqrt(room.bound[piece, end, limit, None, None])

        # The θ at which the present funnel, scaled to fit, would use up the margin exactly.
        bulge = np.linalg.eigvalsh(root @ P @ root.mT)[:, -1].reshape(-1, 2).max(axis=1)
        lean = np.sqrt((a @ P @ a.mT).reshape(-1, 2).max(axis=1))
        rest = np.maximum(2 * lean / (lean + np.sqrt(lean**2 + 4 * bulge)), 1e-3)[piece, None, None]

        eye = np.eye(root.shape[1])
        flat = family(
            f"curvature {i}",
            -SLACK * repeated(eye, len(piece)),
            [*u.cover(piece, t, root), entries(theta, piece, {i: eye})],
        )
        tangent = family(
            f"tangent {i}",
            2 - rest - SLACK,
            [
                *u.cover(piece, t, a / np.sqrt(rest)),
                entries(theta, piece, {i: -2 * np.ones((1, 1))}),
            ],
        )
        labels = [room.labels[limit]] * len(piece)
        families += [
            Labelled(flat, [], t),
            Labelled(tangent, labels, t, piece, room.waste[piece, limit]),
        ]
    return families
