"""A problem with quaternions as an ordinary one on the funnel's axes: docs/proof/attitude.md."""

from dataclasses import dataclass, field, fields, replace

import numpy as np
import sympy as sp

from funnel_cli.errors import InputError
from funnel_cli.model.calls import known
from funnel_cli.model.piecewise import Signal
from funnel_cli.model.rotations import (
    HALF,
    RELATIVE,
    ROTATION,
    Frame,
    Rewriter,
    power,
    relative_rate,
    times,
)
from funnel_cli.model.sphere import Sphere
from funnel_cli.problem.types import Ellipsoid, Problem, Quaternion
from funnel_cli.support.arrays import Array
from funnel_cli.trajectory.nominal import Nominal
from funnel_cli.verify.arithmetic.interval import Interval, concatenate, stack
from funnel_cli.verify.arithmetic.signals import shifted
from funnel_cli.verify.attitude.requirements import require_attitudes, within_limits


@dataclass(frozen=True, eq=False)
class Charted(Problem):
    """Its states are the axes of a problem with quaternions. `verify.turns` needs the rest."""

    # Each quaternion's three axes, and its nominal: the coefficients (terms, segments, 4) of q̄.
    attitudes: dict[tuple[int, ...], Array] = field(default_factory=dict)


def _outer(a: Interval, b: Interval) -> Interval:
    """(terms, segments, 4, 4): the products of the parts of two polynomials, lowest power first."""
    m, n = a.shape[0], b.shape[0]
    rows = [a[i, :, :, None] * b[:, :, None, :] for i in range(m)]
    diagonals = [range(max(0, k + 1 - n), min(k + 1, m)) for k in range(m + n - 1)]
    return stack([stack([rows[i][k - i] for i in some]).sum(0) for k, some in enumerate(diagonals)])


def _frame(name: str, breaks: Array, coefficients: Array) -> Frame:
    """R(q̄) and ω̄ = 2 vec(q̄* ⊗ q̄′)/‖q̄‖² are multiplied out as polynomials before they are enclosed,
    so that what cancels in them cancels in their enclosures.
    """
    q = Interval(coefficients[::-1])
    rate = concatenate([q[1:], np.zeros(q[:1].shape)]) * np.arange(1, len(q.lo) + 1)[:, None, None]
    squares, turning = _outer(q, q), _outer(q, rate)

    def signal(label: str, polynomial: Interval) -> sp.Expr:
        return known(Signal(f"{name}_{label}", breaks, polynomial.lo, polynomial.hi))

    def form(label: str, products: Interval, matrix: Array) -> sp.Expr:
        return signal(label, (products * matrix).sum(-1).sum(-1))

    # The controller treats a tiny q̄·q as half a turn, whatever q̄'s length.
    terms = (squares * np.eye(4)).sum(-1).sum(-1)
    within = Interval(0 * breaks[1:], (Interval(breaks[1:]) - breaks[:-1]).hi)
    if not np.all(shifted([terms[k] for k in range(terms.shape[0])], within, 1)[0].lo > 0.01):
        raise InputError(f'the nominal of the quaternion "{name}" is far from unit length')
    length = form("length2", squares, np.eye(4))
    inverse, three = power(length, -1), range(3)
    return Frame(
        error=[sp.Symbol(f"{name}_{axis}") for axis in "xyz"],
        unit=[times(signal(f"q{i}", q[..., i]), power(length, -HALF)) for i in range(4)],
        matrix=[
            [times(form(f"R{i}{k}", squares, ROTATION[i, k]), inverse) for k in three]
            for i in three
        ],
        rate=[times(form(f"w{i}", turning, 2 * RELATIVE[..., i + 1]), inverse) for i in three],
    )


def _rewritten(problem: Problem, quaternion: Quaternion, frame: Frame) -> Problem:
    """With q gone from every expression, and ė in the places of its first three rates."""
    q = [problem.symbols[j] for j in quaternion.states]
    expanded, rewrite = Sphere(q, expand=True), Rewriter(Sphere(q), frame)
    rate = relative_rate(expanded, [problem.dynamics[j] for j in quaternion.states])[1:]
    turning = frame.kinematics(list(map(Rewriter(expanded, frame).expression, rate)))
    own = dict(zip(quaternion.states, [*turning, sp.S.Zero], strict=True))
    constraints = [
        replace(c, excess=rewrite(c.excess), margin=rewrite(c.margin)) for c in problem.constraints
    ]
    return replace(
        problem,
        dynamics=tuple(own[j] if j in own else rewrite(e) for j, e in enumerate(problem.dynamics)),
        # One such as norm(q) <= 1.01 may now be seen to hold always.
        constraints=tuple(c for c in constraints if not (c.excess.is_Rational and c.excess <= 0)),
    )


def _widened(problem: Problem, key: str) -> Ellipsoid | None:
    """A lower bound in radians, as one on e = 2 tan(θ/2) · axis that holds every such turn.

    An attitude that the matrix ties to other axes is left as it is: it is given in terms of e.
    """
    bound: Ellipsoid | None = getattr(problem, key)
    if bound is None:
        return None
    matrix = bound.matrix.copy()
    for axes in problem.chart.attitudes:
        own = np.isin(bound.states, axes)
        if own.any() and not matrix[np.ix_(own, ~own)].any():
            angle = np.sqrt(np.linalg.eigvalsh(matrix[np.ix_(own, own)])[-1]) * (1 + 1e-12)
            if not angle < np.pi:
                raise problem.source.error(
                    f"funnel.{key}",
                    f"funnel.{key} asks for {np.degrees(angle):.4g}° of attitude error, but a "
                    "funnel holds less than 180°. Ask for less, in radians or with *deg.",
                )
            matrix[np.ix_(own, own)] *= (np.tan(angle / 2) / (angle / 2)) ** 2 * (1 + 1e-12)
    return replace(bound, matrix=matrix)


def charted(problem: Problem, nominal: Nominal) -> tuple[Problem, Nominal]:
    """The same system with each quaternion replaced by its error, whose nominal is 0.

    InputError if the equations do not treat the quaternions as attitudes.
    """
    if not problem.quaternions:
        return problem, nominal
    require_attitudes(problem)
    axes, rewritten, attitudes = problem.chart, problem, {}
    rows = np.zeros(axes.size, dtype=int)  # where each axis finds its rate
    rows[axes.plain_axes] = axes.plain_states
    for quaternion, own in zip(problem.quaternions, axes.attitudes, strict=True):
        attitudes[tuple(own.tolist())] = q = nominal.x[..., quaternion.states]
        frame = _frame(quaternion.name, nominal.breaks, q)
        with within_limits(problem, quaternion):
            rewritten = _rewritten(rewritten, quaternion, frame)
        rows[own] = quaternion.states[:3]

    x = np.zeros((*nominal.x.shape[:2], axes.size))
    x[..., axes.plain_axes] = nominal.x[..., axes.plain_states]
    kept = {item.name: getattr(rewritten, item.name) for item in fields(Problem)}
    on_axes = replace(
        Charted(**kept, attitudes=attitudes),
        states=problem.axes,
        dynamics=tuple(rewritten.dynamics[j] for j in rows),
        quaternions=(),
        angles=axes.of_states(problem.angles),
        obstacles=tuple(replace(o, states=axes.of_states(o.states)) for o in problem.obstacles),
        min=_widened(problem, "min"),
        entry=_widened(problem, "entry"),
    )
    return on_axes, replace(nominal, x=x)
