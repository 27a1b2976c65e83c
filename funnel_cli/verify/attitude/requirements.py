"""What a problem must obey for four of its states to be an attitude. Each test is exact."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations

import numpy as np

from funnel_cli.model.rotations import relative_rate
from funnel_cli.model.sphere import MOST_TERMS, Sphere, negate
from funnel_cli.problem.types import Problem, Quaternion

MOST_PARTNERS = 9  # states that drive, and are driven by, one that may be part of a quaternion


@contextmanager
def within_limits(problem: Problem, quaternion: Quaternion) -> Iterator[None]:
    try:
        yield
    except OverflowError:
        raise problem.source.error(
            f"quaternions.{quaternion.name}",
            f'the equations in the quaternion "{quaternion.name}" pass the limit of {MOST_TERMS:,} '
            "terms once they are multiplied out. Simplify them.",
        ) from None


def require_attitudes(problem: Problem) -> None:
    """InputError unless the dynamics keep each quaternion's length, and q and −q act alike."""
    for quaternion in problem.quaternions:
        q = [problem.symbols[j] for j in quaternion.states]
        with within_limits(problem, quaternion):
            _require_unit_length(problem, quaternion, Sphere(q, expand=True))
            _require_even_dynamics(problem, quaternion, Sphere(q))
            _require_even_constraints(problem, quaternion, Sphere(q))


def _require_unit_length(problem: Problem, quaternion: Quaternion, on: Sphere) -> None:
    if relative_rate(on, [problem.dynamics[j] for j in quaternion.states])[0]:
        w, x, y, z = (problem.states[j] for j in quaternion.states)
        raise problem.source.error(
            f"quaternions.{quaternion.name}",
            f'the dynamics of the quaternion "{quaternion.name}" do not keep its length at 1. With '
            f"v = [{x}, {y}, {z}] and the body's rates w, write {w}: -dot(v, w)/2 and "
            f"{x}, {y}, {z}: ({w}*w + cross(v, w))/2.",
        )


def _require_even_dynamics(problem: Problem, quaternion: Quaternion, on: Sphere) -> None:
    for j, (state, rate) in enumerate(zip(problem.states, problem.dynamics, strict=True)):
        own = j in quaternion.states
        if (own or on.holds(rate)) and on.of(rate, -1) != (
            negate(on.of(rate)) if own else on.of(rate)
        ):
            raise problem.source.error(
                f"dynamics.{state}",
                f'the derivative of "{state}" must {"change sign" if own else "stay the same"} '
                f'when the quaternion "{quaternion.name}" does, since q and -q are one attitude. '
                f"Give each term an {'odd' if own else 'even'} number of its parts as factors.",
            )


def _require_even_constraints(problem: Problem, quaternion: Quaternion, on: Sphere) -> None:
    """The two sides of abs(qx) <= 0.1 differ for −q, but each turns into the other."""
    constraints = [c for c in problem.constraints if on.holds(c.excess)]
    written = {(on.of(c.excess), c.during) for c in constraints}
    for constraint in constraints:
        if (on.of(constraint.excess, -1), constraint.during) not in written:
            scalar = problem.states[quaternion.states[0]]
            raise problem.source.error(
                constraint.key,
                f'{constraint.label} changes when the quaternion "{quaternion.name}" changes sign, '
                f"but q and -q are one attitude. Use abs or products of two parts, as in "
                f"abs({scalar}) >= 0.9.",
            )


def _keeps_length(problem: Problem, states: list[int], z: np.ndarray) -> bool:
    z = z.copy()
    z[:, states] /= np.linalg.norm(z[:, states], axis=1, keepdims=True)
    terms = z[:, states] * problem.f[states](0.5, z)
    return bool(np.all(np.abs(terms.sum(axis=1)) < 1e-9 * np.abs(terms).sum(axis=1)))


def likely_quaternions(problem: Problem) -> list[tuple[str, ...]]:
    """Sets of four undeclared states that turn into one another and keep their length.

    This is only a guess. The part whose name suggests that it is the scalar comes first.
    """
    drives = problem.f.depends[:, : problem.nx]
    mutual = drives & drives.T
    free = set(problem.chart.plain_states.tolist())
    z = np.random.default_rng(0).uniform(0.3, 1, (3, len(problem.names)))
    found = []
    for i in sorted(free):
        partners = [j for j in sorted(free) if j > i and mutual[i, j]][:MOST_PARTNERS]
        for others in combinations(partners, 3):
            states = [i, *others]
            linked = np.all(mutual[np.ix_(states, states)] | np.eye(4, dtype=bool))
            if linked and free.issuperset(states) and _keeps_length(problem, states, z):
                free -= set(states)
                names = [problem.states[j] for j in states]
                found.append(tuple(sorted(names, key=lambda name: name[-1] not in "w0s")))
    return found
