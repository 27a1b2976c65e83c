"""Quaternions in floats, and the chart in which a funnel measures the error of an attitude.

    e = 2 vec(q̄* ⊗ q) / scalar(q̄* ⊗ q) = 2 tan(θ/2) · axis

for the turn by θ about the body's `axis` that takes q̄ to q. Neither the sign nor the length of q
or q̄ matters. Quaternions are Hamilton's, along the last axis, with the scalar part first.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from funnel_cli.support.arrays import Array

HALF_TURN = 1e-12  # a scalar part nearer zero than this counts as this, so that e stays finite
CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])


def hamilton(a: Sequence[Any], b: Sequence[Any]) -> list[Any]:
    """a ⊗ b, from the four parts of each, in any arithmetic."""
    return [
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    ]


def product(a: Array, b: Array) -> Array:
    return np.stack(hamilton([*np.moveaxis(a, -1, 0)], [*np.moveaxis(b, -1, 0)]), axis=-1)


def _relative(q: Array, nominal: Array) -> tuple[Array, Array]:
    d = product(nominal * CONJUGATE, q)
    least = np.where(q.any(axis=-1, keepdims=True), HALF_TURN, np.nan)  # zeros are no attitude
    return np.where(np.abs(d[..., :1]) < HALF_TURN, least, d[..., :1]), d[..., 1:]


def attitude_error(q: Array, nominal: Array) -> Array:
    """e, of shape (..., 3)."""
    scalar, vector = _relative(q, nominal)
    return 2 * vector / scalar


def attitude_at(error: Array, nominal: Array) -> Array:
    """The unit quaternion with this error, on the nominal's side."""
    q = product(nominal, np.insert(error / 2, 0, 1.0, axis=-1))
    return q / np.linalg.norm(q, axis=-1, keepdims=True)


def turned(q: Array, rotation: Array) -> Array:
    """q after a turn by the rotation vector (..., 3) about the body's axes."""
    half = np.linalg.norm(rotation, axis=-1, keepdims=True) / 2
    return product(q, np.concatenate([np.cos(half), rotation / 2 * np.sinc(half / np.pi)], -1))


def _error_rate(q: Array, nominal: Array, rate: Array, nominal_rate: Array) -> Array:
    scalar, vector = _relative(q, nominal)
    change = product(nominal * CONJUGATE, rate) + product(nominal_rate * CONJUGATE, q)
    return 2 * (change[..., 1:] - vector / scalar * change[..., :1]) / scalar


class Axes:
    """Between `nx` states and a funnel's axes. `quaternions` holds each one's four states.

    With no quaternions the error is x − x̄. Angles are not wrapped here. Arguments broadcast.
    """

    def __init__(self, nx: int, quaternions: Iterable[Sequence[int]] = ()) -> None:
        self.nx = nx
        self.quaternions = [list(states) for states in quaternions]
        counts = np.ones(nx, dtype=int)
        for states in self.quaternions:
            counts[states] = 0
            counts[min(states)] = 3
        first = np.cumsum(counts) - counts
        self.size = int(counts.sum())
        self.plain_states = np.flatnonzero(counts == 1)  # those that are in no quaternion
        self.plain_axes = first[self.plain_states]
        self.attitudes = [first[min(states)] + np.arange(3) for states in self.quaternions]

    def of_states(self, states: Iterable[int]) -> tuple[int, ...]:
        """The axes of states that are in no quaternion."""
        return tuple(int(self.plain_axes[self.plain_states.tolist().index(j)]) for j in states)

    def _on_axes(self, plain: Array, attitudes: list[Array]) -> Array:
        batch = reduce(np.broadcast_shapes, [part.shape[:-1] for part in [plain, *attitudes]])
        result = np.empty((*batch, self.size))
        result[..., self.plain_axes] = plain[..., self.plain_states]
        for axes, part in zip(self.attitudes, attitudes, strict=True):
            result[..., axes] = part
        return result

    def error(self, x: Array, nominal: Array) -> Array:
        """(..., size) from the states and the nominal's, each (..., nx)."""
        turns = [attitude_error(x[..., q], nominal[..., q]) for q in self.quaternions]
        return self._on_axes(x - nominal, turns)

    def state(self, error: Array, nominal: Array) -> Array:
        """(..., nx): the state with this error. Its quaternions have unit length."""
        x = np.empty((*np.broadcast_shapes(error.shape[:-1], nominal.shape[:-1]), self.nx))
        x[..., self.plain_states] = nominal[..., self.plain_states] + error[..., self.plain_axes]
        for q, axes in zip(self.quaternions, self.attitudes, strict=True):
            x[..., q] = attitude_at(error[..., axes], nominal[..., q])
        return x

    def error_rate(self, x: Array, nominal: Array, rate: Array, nominal_rate: Array) -> Array:
        """(..., size): the error's derivative in time, from ẋ and the nominal's."""
        parts = (x, nominal, rate, nominal_rate)
        turns = [_error_rate(*(part[..., q] for part in parts)) for q in self.quaternions]
        return self._on_axes(rate - nominal_rate, turns)

    def jacobian(self, x: Array, nominal: Array) -> Array:
        """(..., size, nx): ∂error/∂x."""
        x, nominal = np.broadcast_arrays(x[..., None, :], nominal[..., None, :])
        each = np.eye(self.nx) + 0 * x
        return self.error_rate(x, nominal, each, np.zeros(self.nx)).mT

    def tangent(self, nominal: Array) -> Array:
        """(..., nx, size): ∂state/∂error at no error."""
        result = np.zeros((*nominal.shape[:-1], self.nx, self.size))
        result[..., self.plain_states, self.plain_axes] = 1
        for q, axes in zip(self.quaternions, self.attitudes, strict=True):
            unit = attitude_at(np.zeros(3), nominal[..., None, q])
            result[..., np.array(q)[:, None], axes] = product(unit, np.eye(4)[1:]).mT / 2
        return result
