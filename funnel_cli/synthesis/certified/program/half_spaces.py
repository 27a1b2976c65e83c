"""The user's constraints, obstacles and gates as blocks of a program."""

from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.solvers.program import Blocks, Solution, Variable
from funnel_cli.support.arrays import Array, Indices, diagonal_matrices, locate, whitening
from funnel_cli.synthesis.certified.limits.bent import Bent
from funnel_cli.synthesis.certified.program.covers import Covers
from funnel_cli.synthesis.certified.program.unknowns import Unknowns, entries, family
from funnel_cli.synthesis.certified.setting import SLACK
from funnel_cli.synthesis.conditions import repeated
from funnel_cli.verify.digital.allowances import APPLIED, COMMANDED, MIXED, lateness
from funnel_cli.verify.limits.hypotheses import gate_times
from funnel_cli.verify.limits.separators import limit_shapes

ROUNDED_ZERO = 1e-30  # outward rounding turns a structural zero into less than this


@dataclass(frozen=True, eq=False)
class Labelled:
    """Blocks that stand for limits the user wrote."""

    blocks: Blocks
    labels: list[str]
    times: Array
    piece: Indices | None = None
    waste: Array | None = None  # the share of each bound that shorter pieces could win back


def limits(u: Unknowns, covers: Covers) -> list[Labelled]:
    bent = [_bowl(u, covers, i, bent) for i, bent in enumerate(u.setting.room.bent)]
    return [*_straight_limits(u, covers), *filter(lambda limit: limit.labels, bent), *_gates(u)]


def _straight_limits(u: Unknowns, covers: Covers) -> list[Labelled]:
    """aᵀPa ≤ bound, with only the tightest kept of those that share a time and a direction."""
    room, nx = u.setting.room.straight, u.setting.grid.problem.nx
    piece, end, limit = np.nonzero(np.stack([room.stretches.present] * 2, axis=1))
    t = room.stretches.ends[piece, end, limit]
    a = room.normal[piece, limit] / np.sqrt(room.bound[piece, end, limit, None])
    scaled = a * u.setting.scale
    length = np.linalg.norm(scaled, axis=1)
    # A preference well below SLACK settles ties, so that rounding does not.
    order = np.argsort(-length * (1 + SLACK / 10 * (end + limit / (len(room.labels) + 1))))
    order = order[length[order] > ROUNDED_ZERO]
    direction = scaled[order] / length[order, None]
    direction *= np.sign(direction @ np.sqrt(np.arange(2, 2 + a.shape[1])))[:, None]
    late = np.full(len(room.labels), COMMANDED)  # the flat constraints come first
    flat = u.setting.grid.constraints.flat_rows
    late[: len(flat)] = lateness(u.setting.grid.problem)[flat]
    late = late[limit]
    own = np.where(late == COMMANDED, -1, 3 * piece + late)  # a late cover differs by piece
    key = np.column_stack([t[order], own[order], direction.round(9) + 0.0])
    kept = np.sort(order[np.unique(key, axis=0, return_index=True)[1]])

    on_states, on_inputs = (
        np.abs(part[kept]).max(axis=1, initial=0) > ROUNDED_ZERO * length[kept]
        for part in (scaled[:, :nx], scaled[:, nx:])
    )
    a[np.abs(scaled) <= ROUNDED_ZERO * length[:, None]] = 0
    families = []
    prompt = late[kept] == COMMANDED
    for name, rows in [
        ("state limits", kept[prompt & ~on_inputs]),
        ("input limits", kept[prompt & ~on_states]),
        ("mixed limits", kept[prompt & on_states & on_inputs]),
        ("late input limits", kept[late[kept] == APPLIED]),
        ("late mixed limits", kept[late[kept] == MIXED]),
    ]:
        if len(rows):
            p, constant = piece[rows], np.full((len(rows), 1, 1), 1 - SLACK)
            terms = covers.terms(late[rows[0]], p, t[rows], a[rows, None])
            blocks = family(name, constant, terms)
            labels = [room.labels[i] for i in limit[rows]]
            families.append(Labelled(blocks, labels, t[rows], p, room.waste[p, limit[rows]]))
    return families


def _share(u: Unknowns, i: int) -> Variable:
    """θ of the i-th curved constraint, on the pieces where it applies."""
    every = u.per_piece(f"theta {i}", 1)
    return replace(every, stage=every.stage[u.setting.room.bent[i].stretches.present[:, 0]])


def _bowl(u: Unknowns, covers: Covers, i: int, bent: Bent) -> Labelled:
    """G P Gᵀ ⪯ diag(θ(1 − θ)m², θm I) for G = [aᵀ/2; C], by three Bernstein coefficients.

    That is the S-lemma, so it loses nothing. A last row and column, (θm, 1), stand for the −θ²m².
    """
    grid, size = u.setting.grid, bent.rank + 2
    present = np.flatnonzero(bent.stretches.present[:, 0])
    index = np.repeat(np.arange(len(present)), 3)
    piece, block = present[index], np.arange(len(index))
    first, second = (np.tile(ends, len(present)) for ends in ([0, 0, 1], [0, 1, 1]))
    t, m = bent.times[piece], bent.margin[piece]
    unit = np.sqrt(m[block, first] * m[block, second])

    G = np.zeros((len(piece), 2, size, len(u.setting.scale)))
    G[:, :, 0] = bent.normals[piece] / unit[:, None, None]
    bends = bent.root[piece, None, : bent.rank] / np.sqrt(unit)[:, None, None, None]
    G[:, :, 1:-1, bent.curved.g.columns] = bends
    G[np.abs(G * u.setting.scale) <= ROUNDED_ZERO] = 0

    diagonal = np.zeros((len(piece), size))
    diagonal[:, 0] = 4
    diagonal[:, 1:-1] = ((m[block, first] + m[block, second]) / (2 * unit))[:, None]
    with_share = diagonal_matrices(diagonal)
    with_share[:, 0, -1] = with_share[:, -1, 0] = 2
    constant = diagonal_matrices(np.tile([*[-SLACK] * (size - 1), 1], (len(piece), 1)))
    late = lateness(grid.problem)[bent.curved.row]
    terms = [
        *covers.terms(late, piece, t[block, second], G[block, first] / np.sqrt(2)),
        *covers.terms(late, piece, t[block, first], G[block, second] / np.sqrt(2)),
        entries(_share(u, i), index, {0: with_share}),
    ]
    times, labels = (t[block, first] + t[block, second]) / 2, [bent.curved.label] * len(piece)
    return Labelled(family(f"bowl {i}", constant, terms), labels, times, piece, bent.waste[piece])


def _gates(u: Unknowns) -> list[Labelled]:
    nodes, found = u.nodes, []
    for gate in u.setting.grid.problem.gates:
        t = gate_times(gate, nodes.t)
        t = t[np.r_[True, np.diff(t) > 1e-11 * np.ptp(nodes.t)]]  # the slack covers the others
        W = whitening(gate.max.matrix) @ np.eye(nodes.Q.rows)[list(gate.max.states)]
        terms = [nodes.q(k, -w * W / 2, W.T) for k, w in nodes.blend(locate(nodes.t, t), t)]
        constant = repeated((1 - SLACK) * np.eye(len(W)), len(t))
        found.append(Labelled(family(gate.key, constant, terms), [gate.key] * len(t), t))
    return found


def separators(u: Unknowns, solution: Solution) -> dict[str, Array]:
    """The certificate's arrays for these limits, from an exact program's solution."""
    room, grid = u.setting.room, u.setting.grid
    turning = ["turn_plane"] * any(obstacle.turning for obstacle in grid.problem.obstacles)
    shapes = limit_shapes(grid.problem, grid.structure.g, grid.count, turning)
    arrays: dict[str, Array] = {name: np.zeros(shape) for name, shape in shapes.items()}
    for i, bent in enumerate(room.bent):
        size, present = bent.root.shape[-1], bent.stretches.present[:, 0]
        arrays["tangent"][:, :, i, :size] = bent.tangent
        arrays["bowl"][:, i, :size, :size] = bent.root
        arrays["bowl"][:, i, -1, :size], arrays["bowl"][:, i, -1, -1] = bent.away, bent.credit
        if present.any():
            arrays["bowl_share"][present, i] = solution.values[_share(u, i).name][:, 0]
    if room.planes:
        arrays["turn_plane" if turning else "plane"] = np.concatenate(room.planes, axis=1)
    return arrays
