"""One step of the three-stage Radau IIA method (order 5, L-stable) for a batch of runs.

SciPy's Radau would treat the batch as one large system with one dense Jacobian. Here the runs share
a small Newton matrix, and get one each only when that fails to converge.
"""

from collections.abc import Callable

import numpy as np

from funnel_cli.support.arrays import Array

# Shares of the step: its start, which only the error estimate uses, and the three stages.
SHARES = np.array([0, (4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
NEWTON_STEPS = 7

_POWERS = SHARES[1:, None] ** np.arange(4)
_BUTCHER = (_POWERS[:, 1:] / np.arange(1, 4)) @ np.linalg.inv(_POWERS[:, :3])
_DAMPING = float(min(np.linalg.eigvals(_BUTCHER), key=lambda value: abs(value.imag)).real)
# Minus the collocation polynomial's slope at the start, in terms of the stage increments.
_START_SLOPE = -np.linalg.inv(_POWERS[:, 1:])[0]


def _solver(matrix: Array) -> Callable[[Array], Array]:
    """Solves for (runs, n) right-hand sides, with one matrix or one for each run.

    If one is singular the answers are NaN, so that the step is tried again shorter.
    """
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        inverse = np.full_like(matrix, np.nan)
    if len(inverse) == 1:
        return lambda right: right @ inverse[0].T
    return lambda right: (inverse @ right[..., None])[..., 0]


def step(
    field: Callable[[Array], Array], jacobians: Array, y: Array, h: float, tolerance: float
) -> tuple[Array, Array] | None:
    """y (runs, n) after the time h, and each run's error in tolerances; None if Newton fails.

    `field` maps states (4, runs, n) at the four SHARES to their derivatives, and `jacobians` is
    (4, 1 or runs, n, n). The error is NaN for a run that left the field's domain.
    """
    runs, n = y.shape
    coupling = np.einsum("ij,jrab->riajb", h * _BUTCHER, jacobians[1:]).reshape(-1, 3 * n, 3 * n)
    newton = _solver(np.eye(3 * n) - coupling)
    allowed = tolerance * np.maximum(np.linalg.norm(y, axis=1), 1)
    increments, previous = np.zeros((4, runs, n)), np.inf
    for attempt in range(NEWTON_STEPS):
        slopes = field(y + increments)
        residual = h * np.tensordot(_BUTCHER, slopes[1:], axes=1) - increments[1:]
        change = newton(residual.swapaxes(0, 1).reshape(runs, 3 * n))
        increments[1:] += change.reshape(runs, 3, n).swapaxes(0, 1)
        size = np.fmax.reduce(np.linalg.norm(change, axis=1) / allowed, initial=0)
        contraction = size / previous if attempt else 0.5
        if size < 1e-3 or size * contraction < 0.02 * (1 - contraction):
            break
        if contraction >= 1:
            return None
        previous = size
    else:
        return None

    defect = _DAMPING * (h * slopes[0] + np.tensordot(_START_SLOPE, increments[1:], axes=1))
    # Filtered twice, so that a fast transient that dies within the step does not count as error.
    smooth = _solver(np.eye(n) - h * _DAMPING * jacobians[0])
    return y + increments[3], np.linalg.norm(smooth(smooth(defect)), axis=1) / allowed
