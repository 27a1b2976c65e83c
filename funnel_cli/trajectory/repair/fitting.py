"""Gauss-Newton iterations that bring a curve onto the dynamics, refining its mesh on the way."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from funnel_cli.problem.types import Samples
from funnel_cli.support.arrays import Array, Mask
from funnel_cli.trajectory.repair.clearances import Clearance
from funnel_cli.trajectory.repair.collocation import (
    Linearised,
    Model,
    linearise,
    refined,
    roughness,
)
from funnel_cli.trajectory.repair.curve import Curve
from funnel_cli.trajectory.repair.freedoms import end_stakes
from funnel_cli.trajectory.repair.kinks import with_kinks
from funnel_cli.trajectory.repair.steps import (
    NoStep,
    Rows,
    continuity,
    least_step,
    spare_room,
    sparse_rows,
)
from funnel_cli.trajectory.repair.ties import Waypoint, closure, independent, passing, unit_lengths

TOLERANCE = 0.25  # the default largest move, as a share of a signal's scale
MAX_SEGMENTS = 20_000  # beyond the samples' own
_ITERATIONS = 40
_KINK_MOVES = 15  # further iterations, after each of which breaks may follow their kinks
_NEAR_KINKS = 0.05  # a step below which the crossings are worth finding
_AIMED = 6  # iterations that aim at the samples; later ones only close the gaps, which is faster
_LONGEST_STEP = 0.5  # of a signal's scale
_PATIENCE = 12  # steps that may be cut short before the attempt is given up
_HOPELESS_STEP = 1e3
_SETTLED = 1e-3  # a step below which the residual says something about the mesh
_CONVERGED = 1e-6  # the error after such a step is of the order of its square
_END_WEIGHT = 30.0  # of an end that is not held
# For each sample: the horizon grows only as far as it must, but before an end gives way.
_STRETCH_WEIGHT, _INSISTENCE = 2.0, 1000.0
_UNSAMPLED_WEIGHT = 1e-8  # of a value that the user did not give


@dataclass(frozen=True, eq=False)
class Goal:
    """Stay near the samples, changing states and inputs but never the dynamics."""

    samples: Samples
    held: Mask  # (2, nx): the entries of the first and last state that keep their values
    give_up: float  # the move, as a share of a signal's scale, that ends the attempt
    clearance: Clearance | None = None
    # If set, ends that are not held move as little as they can, and the horizon may grow so much.
    stretch: float | None = None
    waypoints: tuple[Waypoint, ...] = ()

    def fixed(self, model: Model) -> Mask:
        """`held`, without the entries of the last state that the other equations settle."""
        problem = model.problem
        last = independent(problem, self.held[1], self.samples.x[-1]) & (not problem.repeat)
        return np.array([self.held[0], last])

    def ties(self, linear: Linearised) -> Iterator[Rows]:
        yield from unit_lengths(linear, self.held[0])
        yield from (passing(linear, waypoint) for waypoint in self.waypoints)
        if linear.model.problem.repeat:
            yield from closure(linear, self.samples.x)

    def bounds(self, linear: Linearised) -> Iterator[Rows]:
        if self.clearance is not None:
            yield spare_room(linear, self.clearance)
        if self.stretch:
            ratio = 1 + stretch_of(self.samples, linear.curve)
            slopes, columns = np.array([[ratio], [-ratio]]), np.full((2, 1), linear.size - 1)
            left = np.array([ratio - 1, 1 + (1 - 1e-6) * self.stretch - ratio])
            yield Rows(sparse_rows(slopes, columns, linear.size), left, 1e-7 * self.stretch)

    def is_out_of_reach(self, model: Model, curve: Curve) -> bool:
        return bool((np.abs(moves(self.samples, curve)) > self.give_up * model.scales).any())

    def is_clear(self, curve: Curve) -> bool:
        return self.clearance is None or self.clearance.is_kept(curve)


@dataclass(frozen=True, eq=False)
class Fit:
    curve: Curve
    converged: bool


def given_inputs(samples: Samples, curve: Curve) -> int:
    """How many rows of inputs count: not a last one that is unused, or that only repeats."""
    filler = len(samples.t) > 2 and np.array_equal(samples.u[-1], samples.u[-2])
    return len(samples.t) - (curve.hold == "constant" or filler)


def stretch_of(samples: Samples, curve: Curve) -> float:
    """The share by which the curve takes longer than the samples."""
    return float(np.ptp(curve.t) / np.ptp(samples.t) - 1)


def moves(samples: Samples, curve: Curve) -> Array:
    """(n, nx + nu): how far the curve lies from each sample."""
    inputs = curve.u - samples.u
    inputs[given_inputs(samples, curve) :] = 0.0
    return np.hstack([curve.x[curve.sampled] - samples.x, inputs])


def _repair_cost(model: Model, curve: Curve, goal: Goal) -> tuple[Array, Array]:
    """Each unknown's weight, and the step that would return it to its sample."""
    weight_x, weight_u = np.full_like(curve.x, _UNSAMPLED_WEIGHT), np.ones_like(curve.u)
    weight_x[curve.sampled] = 1.0
    count = len(curve.t)
    stakes = 0 if goal.stretch is None else end_stakes(model.problem, model.scales)
    released = np.maximum(_END_WEIGHT, _INSISTENCE * count * stakes**2)
    weight_x[[0, -1]] = np.where(goal.fixed(model), np.inf, released)
    weight_u[given_inputs(goal.samples, curve) :] = 0.01
    pull_x = np.zeros_like(curve.x)
    pull_x[curve.sampled] = (goal.samples.x - curve.x[curve.sampled]) / model.state_scales
    pull_u = (goal.samples.u - curve.u) / model.input_scales
    weight_t = _STRETCH_WEIGHT * count if goal.stretch else np.inf
    pull_t = 1 / (1 + stretch_of(goal.samples, curve)) - 1
    weight = np.r_[weight_x.ravel(), weight_u.ravel(), weight_t]
    return weight, np.r_[pull_x.ravel(), pull_u.ravel(), pull_t]


def _residual_cost(curve: Curve) -> tuple[Array, Array]:
    """The weights of ∫ residual² dt, with the samples held."""
    weight_x = np.full_like(curve.x, _UNSAMPLED_WEIGHT)
    weight_x[curve.sampled] = np.inf
    shortness = np.diff(curve.t)[curve.interval] / curve.lengths
    weight = np.r_[weight_x.ravel(), np.repeat(shortness, curve.x.shape[1]), np.inf]
    return weight, np.zeros_like(weight)


def _step(model: Model, curve: Curve, goal: Goal | None, aimed: bool) -> tuple[Curve, float]:
    """The next curve, and the size of the full step to it."""
    linear = linearise(model, curve, forced=goal is None)
    weight, pull = _residual_cost(curve) if goal is None else _repair_cost(model, curve, goal)
    zero = [continuity(linear), *(goal.ties(linear) if goal else ())]
    step = least_step(weight, pull * aimed, zero, list(goal.bounds(linear)) if goal else [])
    new = linear.advanced(step, 1.0)
    changes = (
        (new.x - curve.x) / model.state_scales,
        (new.u - curve.u) / model.input_scales,
        step[-1:],
        (new.slopes - curve.slopes) * curve.lengths[:, None, None] / model.state_scales / 4,
    )
    size = float(np.max([np.abs(change).max(initial=0.0) for change in changes]))
    if not size < _HOPELESS_STEP:
        raise NoStep
    return (new if size <= _LONGEST_STEP else linear.advanced(step, _LONGEST_STEP / size)), size


def fit(model: Model, curve: Curve, goal: Goal | None) -> Fit:
    """Repairs the curve or, with no goal, keeps its samples and makes its residual least."""
    aimed, meshes, cut = True, 0, 0
    kink_moves = _KINK_MOVES if model.problem.f.corners.shape[0] else 0
    for iteration in range(_ITERATIONS + kink_moves):
        try:
            with np.errstate(all="ignore"):
                curve, size = _step(model, curve, goal, aimed and iteration < _AIMED)
        except (NoStep, np.linalg.LinAlgError):
            break
        cut += size > _LONGEST_STEP
        if cut > _PATIENCE or (goal and goal.is_out_of_reach(model, curve)):
            break
        if kink_moves and size < _NEAR_KINKS:
            before, curve = curve, with_kinks(model.problem, curve)
            if curve is not before:
                kink_moves -= 1
                continue
        # A mesh that is far too coarse never settles, so a small one is refined now and then.
        if size > _SETTLED and (iteration % 8 != 7 or len(curve.lengths) > 200):
            continue
        aimed = False
        finer = refined(curve, roughness(model, curve), coarsen=meshes < 4)
        if finer is not curve and meshes < 12 and len(finer.x) < len(curve.t) + MAX_SEGMENTS:
            curve, meshes = finer, meshes + 1
        elif size < _CONVERGED and (goal is None or goal.is_clear(curve)):
            return Fit(curve, True)
    return Fit(curve, False)


def towards(model: Model, curve: Curve, goal: Goal) -> Fit:
    """`fit`, from the curve with its held ends put back on the samples."""
    x = curve.x.copy()
    x[[0, -1]] = np.where(goal.fixed(model), goal.samples.x[[0, -1]], x[[0, -1]])
    return fit(model, replace(curve, x=x), goal)
