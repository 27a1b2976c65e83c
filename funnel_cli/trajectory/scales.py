"""The size of each signal and the pace of the dynamics, so that nothing depends on units."""

import numpy as np

from funnel_cli.problem.types import Ellipsoid, Problem, Samples
from funnel_cli.support.arrays import Array, spectral_radius

_PROBES = 200  # samples at which Jacobians are evaluated
_STILL = 1e-6  # a range below this share of the size that matters is noise
_FLOOR = 0.1  # no scale is below this share of the size that matters


def points(problem: Problem, x: Array, u: Array) -> Array:
    """z = (x, u, 0)."""
    return np.concatenate([x, u, np.zeros((*x.shape[:-1], problem.nw))], axis=-1)


def axis_shares(problem: Problem) -> Array:
    """(nx, axes): about how far each state moves with each axis. Attitudes are half angles."""
    shares = np.array([[float(s == a) for a in problem.axes] for s in problem.states])
    for quaternion in problem.quaternions:
        axes = [problem.axes.index(f"{quaternion.name}_{a}") for a in "xyz"]
        shares[np.ix_(quaternion.states, axes)] = 0.5 / np.sqrt(3)
    return shares


def on_states(problem: Problem, ellipsoid: Ellipsoid) -> Array:
    """(nx, nx): the ellipsoid's matrix, with a ball of about its size for each quaternion."""
    shares, matrix = axis_shares(problem), ellipsoid.embedded(len(problem.axes))
    plain = shares == 1
    return plain @ matrix @ plain.T + np.diag((shares * ~plain) ** 2 @ np.diag(matrix))


def _probes(problem: Problem, samples: Samples) -> tuple[Array, Array]:
    count = len(samples.t)
    rows = np.linspace(0, count - 1, min(count, _PROBES)).astype(int)
    return samples.t[rows], points(problem, samples.x[rows], samples.u[rows])


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _jacobians(problem: Problem, samples: Samples) -> Array:
    return _finite(problem.f.jacobian(*_probes(problem, samples))[..., : problem.nx + problem.nu])


def _radii(jacobians: Array) -> Array:
    return spectral_radius(jacobians[..., : jacobians.shape[1]])


def fastest_rate(problem: Problem, samples: Samples) -> float:
    """The largest open-loop pole along the samples, and at least 1 / duration."""
    return float(max(_radii(_jacobians(problem, samples)).max(), 1 / np.ptp(samples.t)))


def stated_sizes(problem: Problem, samples: Samples) -> Array:
    """The tightest half-width that an ellipsoid or a limit gives each signal; inf if none."""
    size = problem.nx + problem.nu
    stated = np.full(size, np.inf)
    for ellipsoid in (problem.max, problem.exit, problem.entry):
        if ellipsoid is not None:
            widths = np.sqrt(np.diag(on_states(problem, ellipsoid)))
            stated[: problem.nx] = np.fmin(stated[: problem.nx], np.where(widths, widths, np.inf))
    t, z = _probes(problem, samples)
    room = np.abs(_finite(problem.g(t, z))).max(axis=0)
    slope = np.abs(_finite(problem.g.jacobian(t, z)[..., :size])).max(axis=0)
    # The far side of a band counts, since the signal may sit on the near one.
    reach = np.divide(room[:, None], slope, out=np.zeros_like(slope), where=slope > 0)
    farthest = reach.max(axis=0, initial=0.0)
    return np.minimum(stated, np.where(farthest > 0, farthest, np.inf))


def _coupled(gain: Array, size: Array) -> Array:
    """The size that its neighbours of known size imply for each signal; inf if there are none.

    That is the least of how far its drivers push it, and how large it must be to push another.
    """
    nx = len(gain)
    needed = np.divide(size[:nx, None], gain, out=np.full_like(gain, np.inf), where=gain > 0)
    pushed = np.zeros_like(size)
    pushed[:nx] = (gain * _finite(size)).max(axis=1)
    return np.minimum(needed.min(axis=0), np.where(pushed > 0, pushed, np.inf))


def _spread(gain: Array, size: Array, ranges: Array) -> Array:
    """Gives a size to every signal that is coupled, however indirectly, to one that has one."""
    for _ in size:
        size = np.where(np.isinf(size), np.maximum(_coupled(gain, size), ranges), size)
    return size


def signal_scales(problem: Problem, samples: Samples) -> Array:
    """A positive size for each state and input, (nx + nu,), that follows its units.

    It is the signal's range over the samples. Where that is zero or noise, it is the size that
    matters: what the limits and ellipsoids state, or what the dynamics carry over from others.
    """
    values = np.hstack([samples.x, samples.u])
    magnitude, ranges = np.abs(values).max(axis=0), np.ptp(values, axis=0)
    ranges = np.where(ranges > 1e-10 * magnitude, ranges, 0.0)
    for obstacle in problem.obstacles:  # its size puts the states that it spans on one footing
        states = list(obstacle.states)
        extent = min(1.0, (ranges[states] / obstacle.extent).max())
        ranges[states] = np.maximum(ranges[states], extent * obstacle.extent)

    attitudes = [list(quaternion.states) for quaternion in problem.quaternions]
    for part in attitudes:  # one size for all four, whichever way the frame is turned
        ranges[part] = np.linalg.norm(values[:, part] - values[0, part], axis=1).max()

    jacobians = _jacobians(problem, samples)
    rate = max(_radii(jacobians).mean(), 1 / np.ptp(samples.t))
    gain = np.abs(jacobians).mean(axis=0) / rate
    np.fill_diagonal(gain, 0.0)

    size = _spread(gain, np.maximum(stated_sizes(problem, samples), ranges), ranges)
    for guess in (ranges, magnitude, np.ones_like(size)):
        size = _spread(gain, np.where(np.isinf(size) & (guess > 0), guess, size), ranges)
    matters = np.minimum(size, _coupled(gain, size))  # a loose limit says nothing about size
    scales = np.where(ranges > _STILL * matters, np.maximum(ranges, _FLOOR * matters), matters)
    for part in attitudes:
        scales[part] = np.clip(ranges[part], _FLOOR, 1.0)
    return scales
