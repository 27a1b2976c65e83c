"""Semidefinite programs for the solver tests: closed forms, random chains and funnel shapes."""

import numpy as np

from funnel_cli.solvers.program import Blocks, Combination, Program, Term, Variable


def symmetric(matrices):
    return (matrices + matrices.mT) / 2


def whole(variable, sign=1.0):
    """The term that adds ± each of a square variable's matrices to a block of its own."""
    count, size = len(variable.stage), variable.rows
    identity = np.broadcast_to(np.eye(size), (count, size, size))
    return Term(variable, np.arange(count), sign * identity / 2, identity)


def largest_inside(bound):
    """Maximise log det Q subject to Q ⪯ bound: Q = bound, and the dual is its inverse."""
    Q = Variable("Q", "symmetric", len(bound), len(bound), np.zeros(1, int))
    inside = Blocks("inside", bound[None], (whole(Q, -1),))
    return Program((Q,), (inside,), log_det=Blocks("volume", 0 * bound[None], (whole(Q),)))


def random_chain(seed, outcome="optimal", *, log_det=False):
    """Dense random terms of every kind, with constants and costs that force the outcome."""
    rng = np.random.default_rng(seed)
    stages, n, m = rng.integers(2, 6), rng.integers(2, 5), rng.integers(1, 4)
    pieces = np.repeat(np.arange(stages - 1), rng.integers(1, 4, stages - 1))
    nodes, own = np.arange(stages), np.arange(len(pieces))
    Q = Variable("Q", "symmetric", n, n, nodes)
    Y = Variable("Y", "full", m, n, nodes)
    D = Variable("D", "diagonal", 3, 3, pieces)
    variables = (Q, Y, D)

    def term(variable, index, size):
        left = rng.normal(size=(len(index), size, variable.rows))
        return Term(variable, index, left, rng.normal(size=(len(index), variable.columns, size)))

    def link(size):
        uses = [(Q, pieces), (Q, pieces + 1), (Y, pieces), (Y, pieces + 1), (D, own)]
        basis = symmetric(rng.normal(size=(len(pieces), 3, size, size)))
        return (*(term(v, index, size) for v, index in uses), Combination(D, own, basis))

    terms = {
        "link": link(n + 3),
        "row": link(1),
        "node": (term(Q, nodes, n + m), term(Y, nodes, n + m)),
        "cone": (whole(Q),),
    }

    def point():
        values = {v.name: rng.normal(size=v.shape) for v in variables}
        return values | {"Q": positive(Q.shape)}

    def positive(shape):
        root = rng.normal(size=shape)
        return root @ root.mT / shape[-1] + 0.1 * np.eye(shape[-1])

    def linear(name, values):
        return sum(t.evaluate(values[t.variable.name]) for t in terms[name])

    inner = point()
    constants = {name: positive(linear(name, inner).shape) - linear(name, inner) for name in terms}
    duals = {name: positive(constant.shape) for name, constant in constants.items()}
    cost = adjoint(variables, terms, duals)
    if outcome == "infeasible":
        # The same blocks again, negated and lowered: no matrix is both ⪰ 0 and ⪯ −0.1 I.
        terms["opposite"] = tuple(
            Term(t.variable, t.index, -t.left, t.right) for t in terms["node"]
        )
        constants["opposite"] = -constants["node"] - 0.1 * np.eye(n + m)
    if outcome == "unbounded":
        ray = Variable("ray", "diagonal", 1, 1, pieces)
        basis = positive(constants["link"].shape)[:, None]
        terms["link"] += (Combination(ray, own, basis),)
        variables, cost = (*variables, ray), cost | {"ray": -np.ones(ray.shape)}
    volume = Blocks("volume", np.zeros(Q.shape), (whole(Q),)) if log_det else None
    if log_det:
        constants["cone"] = constants["cone"] + inner["Q"]
    families = tuple(Blocks(name, constants[name], terms[name]) for name in terms)
    return Program(variables, families, cost, volume)


def tangled(seed):
    """Any matrices of neighbouring stages in any order, some twice, with factors that recur."""
    rng = np.random.default_rng(seed)
    stages, kinds = rng.integers(1, 6), ("symmetric", "full", "diagonal") * 2
    variables = []
    for number, kind in enumerate(kinds):
        stage = rng.permutation(np.repeat(np.arange(stages), rng.integers(1, 3, stages)))
        rows = rng.integers(2, 4)
        variables.append(Variable(f"X{number}", kind, rows, 2 if kind == "full" else rows, stage))

    def family(name, size, chosen, link):
        terms = []
        for v in chosen:
            stage = np.minimum(link + rng.integers(2) * rng.integers(2, size=len(link)), stages - 1)
            index = np.array([rng.choice(np.flatnonzero(v.stage == k)) for k in stage])
            left = rng.normal(size=(len(link), size, v.rows))
            right = rng.normal(size=(len(link), v.columns, size))
            terms.append(Term(v, index, left, -2 * left.mT if v is variables[3] else right))
            if rng.random() < 0.5:
                terms.append(Term(v, index, rng.normal(size=left.shape), 3 * right))
            if v is variables[5]:
                basis = symmetric(rng.normal(size=(len(link), v.rows, size, size)))
                terms.append(Combination(v, index, basis))
        return Blocks(name, np.zeros((len(link), size, size)), tuple(terms))

    link = np.repeat(np.arange(stages), 2)
    families = [family(f"mixed {size}", size, rng.choice(variables, 5), link) for size in (1, 4, 6)]
    for v in variables:  # so that every unknown is determined
        count = len(v.stage)
        left, right = (rng.normal(size=(count, 6, n)) for n in (v.rows, v.columns))
        term = Term(v, np.arange(count), left, right.mT)
        families.append(Blocks(v.name, np.zeros((count, 6, 6)), (term,)))
    return Program(tuple(variables), tuple(families))


def adjoint(variables, terms, duals):
    """By variable, the gradient of Σ ⟨dual, block⟩."""
    gradient = {v.name: np.zeros(v.shape) for v in variables}
    for name, family in terms.items():
        for term in family:
            if isinstance(term, Combination):
                part = np.einsum("bijk,bjk->bi", term.basis, duals[name])
            else:
                part = 2 * term.left.mT @ duals[name] @ term.right.mT
                if term.variable.kind == "diagonal":
                    part = np.einsum("bii->bi", part)
                elif term.variable.kind == "symmetric":
                    part = symmetric(part)
            np.add.at(gradient[term.variable.name], term.index, part)
    return gradient


def funnel_like(nx, nu, intervals, *, seed=0, pieces=(2, 3, 4), volume=True):
    """The certified method's program for a random linear system with uncertain slopes."""
    rng = np.random.default_rng(seed)
    nodes, q = np.arange(intervals + 1), min(nx, 9)
    counts = rng.choice(pieces, intervals)
    interval = np.repeat(nodes[:-1], counts)
    piece = np.arange(len(interval))
    start = np.concatenate([np.arange(count) / count for count in counts])
    Q = Variable("Q", "symmetric", nx, nx, nodes)
    Y = Variable("Y", "full", nu, nx, nodes)
    R = Variable("R", "symmetric", nu, nu, nodes)
    D, M = (Variable(name, "diagonal", q, q, interval) for name in "DM")
    root = np.eye(nx) + np.tril(rng.normal(size=(len(nodes), nx, nx))) * 0.1 / np.sqrt(nx)

    def each(matrix, index):
        return np.broadcast_to(matrix, (len(index), *matrix.shape[-2:]))

    # Three blocks on each piece, with rows for the states, one disturbance and the slopes.
    size, own = nx + 1 + q, np.repeat(piece, 3)
    k = interval[own]
    share = (start[own] + np.tile([0, 0.5, 1], len(piece)) / counts[k])[:, None, None]
    phase = 3 * (k[:, None, None] + share) / intervals
    drift = rng.normal(size=(2, nx, nx + nu)) / np.sqrt(nx)
    slope = drift[0] * np.cos(phase) + drift[1] * np.sin(phase)
    top, bottom = np.eye(size)[:, :nx], np.eye(size)[:, nx + 1 :]
    constant = np.zeros((len(k), size, size))
    constant[:, nx, nx] = 0.3
    constant[:, :nx, nx] = constant[:, nx, :nx] = 0.02 * rng.normal(size=nx) / np.sqrt(nx)
    terms = [
        Term(D, own, each(-top[:, :q] / 2, k), each(top[:, :q].T, k)),
        Term(M, own, each(bottom / 2, k), each(bottom.T, k)),
    ]
    for end, weight, rate in ((k, 1 - share, -intervals / 2), (k + 1, share, intervals / 2)):
        left = weight * (top @ slope[..., :nx] + 0.15 * top + bottom @ np.eye(nx)[-q:])
        right = root[end].mT @ top.T
        terms.append(Term(Q, end, (rate / 2 * top - left) @ root[end], right))
        terms.append(Term(Y, end, -weight * top @ slope[..., nx:], right))
    columns = 0.2 / q * rng.random((len(piece), q, q))
    spread = Combination(M, piece, -columns[..., None] * columns[..., None, :])

    # Half-spaces on the states and inputs at both ends of each piece.
    def half_spaces(name, variable, count):
        own = np.repeat(piece, 2 * count)
        k = interval[own]
        normal = rng.normal(size=(count, 1, variable.rows)) / np.sqrt(variable.rows)
        normal = np.tile(normal, (2 * len(piece), 1, 1))
        end = np.tile(np.repeat([0, 1], count), len(piece))
        share = (start[own] + end / counts[k])[:, None, None]
        ends = ((k, 1 - share), (k + 1, share))
        terms = tuple(Term(variable, end, -weight * normal / 2, normal.mT) for end, weight in ends)
        return Blocks(name, 1 + rng.random((len(k), 1, 1)), terms)

    state, feedback = np.eye(nx + nu)[:, :nx], np.eye(nx + nu)[:, nx:]
    covering = (
        Term(Q, nodes, each(state / 2, nodes), each(state.T, nodes)),
        Term(Y, nodes, each(feedback, nodes), each(state.T, nodes)),
        Term(R, nodes, each(feedback / 2, nodes), each(feedback.T, nodes)),
    )
    constraints = (
        Blocks("invariance", constant, tuple(terms)),
        Blocks("slopes", np.zeros((len(piece), q, q)), (whole(D), spread)),
        half_spaces("states", Q, q),
        half_spaces("inputs", R, 2 * nu),
        Blocks("covering", np.zeros((len(nodes), nx + nu, nx + nu)), covering),
        Blocks("max", each(4 * np.eye(nx), nodes), (whole(Q, -1),)),
        Blocks("floor", each(-1e-4 * np.eye(nx), nodes), (whole(Q),)),
    )
    if not volume:
        weight = np.zeros(Q.shape)
        weight[0], weight[-1] = -np.eye(nx), np.eye(nx)
        return Program((Q, Y, R, D, M), constraints, {"Q": weight})
    entry = Term(Q, nodes[:1], np.eye(nx)[None] / 2, np.eye(nx)[None])
    return Program(
        (Q, Y, R, D, M), constraints, {}, Blocks("volume", np.zeros((1, nx, nx)), (entry,))
    )
