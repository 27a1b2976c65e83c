"""The attributes that restate the problem, for readers that cannot parse it."""

from typing import Any

import h5py
import numpy as np

from funnel_cli.problem.types import Problem
from funnel_cli.support.hdf5 import Reader

MISSTATED = "misstated"  # the note in which `load` leaves what `misstated` finds
_CLAIMS = (
    *(f"controller_{part}" for part in ("period", "delay", "noise")),
    *(f"uncertain_{part}" for part in ("low", "nominal", "high")),
    "repeat",
)


def _names(names: Any) -> np.ndarray:
    return np.array(list(names), dtype=h5py.string_dtype())


def statements(problem: Problem) -> dict[str, Any]:
    """Q's axes, and the plant and hardware of the claim. What the problem lacks is left out."""
    stated: dict[str, Any] = {
        "states": _names(problem.states),
        "inputs": _names(problem.inputs),
        "axes": _names(problem.axes),
    }
    if problem.disturbances:
        group = {j: name for name, entries in problem.groups.items() for j in entries}
        stated["disturbances"] = _names(problem.disturbances)
        if problem.disturbance_groups:
            stated["disturbance_groups"] = _names(map(group.get, range(len(problem.disturbances))))
    if problem.uncertain:
        stated["uncertain"] = _names(parameter.name for parameter in problem.uncertain)
        for part in ("low", "nominal", "high"):
            stated[f"uncertain_{part}"] = np.array([getattr(p, part) for p in problem.uncertain])
    if controller := problem.controller:
        stated["controller_period"] = controller.period
        stated["controller_delay"] = controller.delay
        stated["controller_noise"] = np.array(controller.noise, dtype=float)
    if problem.quaternions:
        stated["quaternions"] = _names(quaternion.name for quaternion in problem.quaternions)
        stated["quaternion_states"] = np.array([q.states for q in problem.quaternions])
    if problem.repeat:
        stated["repeat"] = 1
    return stated


def misstated(file: Reader, problem: Problem) -> list[str]:
    """The attributes that claim other hardware or ranges than the problem, which is what counts."""
    stated = statements(problem)
    return [
        key
        for key in _CLAIMS
        if file.has_attribute(key) and not _agrees(file, key, stated.get(key, 0))
    ]


def _agrees(file: Reader, key: str, value: Any) -> bool:
    found = file.array_attribute(key)
    same_size = found.dtype.kind in "biuf" and found.size == np.size(value)
    return same_size and np.allclose(found, value, rtol=1e-6, atol=0)
