"""The node times."""

import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.arrays import Array, locate, spectral_radius
from funnel_cli.synthesis.landmarks import with_landmarks
from funnel_cli.trajectory.nominal import Nominal

FEWEST_INTERVALS = 12
MOST_INTERVALS = 96
PROBES = 512


def snap(times: Array, targets: Array, reach: Array | float) -> Array:
    """Each time moved to the nearest of the sorted `targets`, if that is within `reach`."""
    k = locate(targets, times)
    nearest = np.where(times - targets[k] <= targets[k + 1] - times, targets[k], targets[k + 1])
    return np.where(np.abs(nearest - times) <= reach, nearest, times)


def input_jumps(nominal: Nominal) -> Array:
    """The horizon's two ends, and the times at which a held input steps."""
    held = not nominal.u[:-1].any()
    steps = held & np.diff(nominal.u[-1], axis=0).any(axis=1)
    return nominal.breaks[np.concatenate([[True], steps, [True]])]


def shortest_interval(problem: Problem) -> float:
    """Below this, `auto` does not cut: a gain that changes between ticks is of no use."""
    return 1.05 * problem.controller.age if problem.controller else 0.0


def node_times(problem: Problem, nominal: Nominal) -> Array:
    """The nodes that the problem asks for, or for `auto` nodes that follow the dynamics."""
    if problem.trajectory.at is not None:
        return np.array([nominal.start, nominal.end])
    t = _automatic(problem, nominal) if problem.intervals is None else _given(problem, nominal)
    if problem.controller and problem.controller.delay and problem.nu and not problem.repeat:
        # Q grows until the first output has come, and only a node lets it stop growing then.
        arrival = t[0] + problem.controller.delay * (1 + 1e-6) + 64 * np.spacing(abs(t[0]))
        if arrival - t[0] < 0.7 * (t[1] - t[0]):
            t = np.insert(t, 1, arrival)
    return t


def _given(problem: Problem, nominal: Nominal) -> Array:
    if isinstance(problem.intervals, int):
        t = np.linspace(nominal.start, nominal.end, problem.intervals + 1)
        # A node a rounding error away from a jump would leave a sliver on the wrong side.
        return snap(t, nominal.breaks, 1e-6 * (t[1] - t[0]))
    t = np.array(problem.intervals, dtype=float)
    reach = min(1e-4 * nominal.duration, np.diff(t).min() / 4)
    if max(abs(t[0] - nominal.start), abs(t[-1] - nominal.end)) > reach:
        raise problem.source.error(
            "funnel.intervals",
            f"funnel.intervals runs from {t[0]:g} to {t[-1]:g}, but the trajectory from "
            f"{nominal.start:.9g} to {nominal.end:.9g}. Make the first and last node times "
            "those, or give a count.",
        )
    t[0], t[-1] = nominal.start, nominal.end
    return t


def _automatic(problem: Problem, nominal: Nominal) -> Array:
    """Equal shares of the horizon's activity: its length, plus the open loop's fastest mode."""
    edges = np.linspace(nominal.start, nominal.end, PROBES + 1)
    t = (edges[:-1] + edges[1:]) / 2
    A = problem.f.jacobian(t, nominal.point(t, problem.nw))[:, :, : problem.nx]
    # Eigenvalues, unlike norms, do not depend on units.
    fastest = spectral_radius(np.nan_to_num(A, posinf=0, neginf=0))
    activity = np.cumsum(np.r_[0, FEWEST_INTERVALS + fastest * nominal.duration]) / PROBES
    count = min(int(activity[-1] + 0.37), MOST_INTERVALS)  # 0.37: round numbers make no ties
    count = int(np.clip(nominal.duration / max(shortest_interval(problem), 1e-300), 1, count))
    nodes = np.interp(np.linspace(0, activity[-1], count + 1), activity, edges)
    nodes[0], nodes[-1] = nominal.start, nominal.end
    spacing = np.diff(nodes)
    reach = 0.37 * np.minimum(spacing[:-1], spacing[1:])
    nodes[1:-1] = snap(nodes[1:-1], input_jumps(nominal), reach)
    return with_landmarks(problem, nominal, nodes)
