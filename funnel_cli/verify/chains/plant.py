"""What funnels must share to be joined: the variables, and the dynamics under all that varies."""

import hashlib
import secrets
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import sympy as sp

from funnel_cli.errors import InputError
from funnel_cli.model.function import Arithmetic
from funnel_cli.problem import with_overrides
from funnel_cli.problem.types import Problem

# Drawn afresh for each process, since constants can be chosen to collide modulo any known prime.
_PRIME = int(sp.nextprime(2**126 + secrets.randbits(126)))


def _scramble(*parts: object) -> int:
    return int.from_bytes(hashlib.sha256(repr((_PRIME, parts)).encode()).digest()) % _PRIME


def _inverse(value: int) -> int:
    return pow(value, _PRIME - 2, _PRIME)


class _Opaque(dict[str, Callable[..., int]]):
    def __missing__(self, function: str) -> Callable[..., int]:
        return partial(_scramble, function)


# Exact arithmetic modulo a prime, in which a function is only a name. At a scrambled point two
# expressions agree just when sums, products and quotients rearrange one into the other
# (Schwartz-Zippel), which a comparison in floats could not tell from a small or distant change.
_MODULAR: Arithmetic = _Opaque(
    number=lambda value: value.numerator * _inverse(value.denominator) % _PRIME,
    add=lambda a, b: (a + b) % _PRIME,
    mul=lambda a, b: a * b % _PRIME,
    power=lambda a, exponent: pow(a, exponent, _PRIME),
    reciprocal=_inverse,
)


class Plant:
    """Disturbances are matched by their places, and uncertain parameters by their names."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.ranges = {p.name: (p.low, p.high) for p in problem.uncertain}
        self.used = [bool(column.any()) for column in problem.f.depends.T]  # each of z, then t
        self._readings: dict[str, tuple[int, ...] | None] = {}

    @cached_property
    def dynamics(self) -> tuple[int, ...]:
        """Each derivative's value in the arithmetic above."""
        return self._evaluated(self.ranges)

    def _evaluated(self, drifting: Collection[str]) -> tuple[int, ...]:
        """With the other uncertain parameters at their nominal values."""
        variables = [*range(self.problem.f.size - len(self.ranges)), *self.ranges, None]
        held = self.ranges.keys() - drifting
        point = [0 if each in held else _scramble("variable", each) for each in variables]
        return tuple(self.problem.f.evaluate(_MODULAR, point))

    def _dynamics_with(self, ranges: Mapping[str, Any]) -> tuple[int, ...] | None:
        """The same, with these ranges for some of its uncertain parameters, or else None.

        The rest stay uncertain in the reading, or one written as `J: m` would start to follow m.
        """
        key = repr(ranges)
        if key not in self._readings:
            self._readings[key] = None
            with suppress(InputError):
                written = {name: list(ends) for name, ends in {**self.ranges, **ranges}.items()}
                plant = Plant(
                    with_overrides(self.problem, {"uncertain": written if ranges else None})
                )
                if not ranges or plant.ranges.keys() == self.ranges.keys():
                    self._readings[key] = plant._evaluated(ranges)
        return self._readings[key]

    @cached_property
    def _variables(self) -> dict[str, list[str]]:
        problem, states = self.problem, self.problem.states
        return {
            "states": list(states),
            "inputs": list(problem.inputs),
            "angles": [states[j] for j in sorted(problem.angles)],
            "quaternions": sorted(
                " ".join(states[j] for j in q.states) for q in problem.quaternions
            ),
        }

    def difference(self, other: "Plant") -> str | None:
        """In words, the first thing that makes these different models at their nominal values."""
        for kind, ours in self._variables.items():
            if ours != (theirs := other._variables[kind]):
                return f"the {kind} are [{', '.join(ours)}] against [{', '.join(theirs)}]"
        if self.dynamics == other.dynamics:
            return None
        nominal = ((p.ranges and p._dynamics_with({})) or p.dynamics for p in (self, other))
        for state, a, b in zip(self.problem.states, *nominal, strict=True):
            if a != b:
                return f'the derivative of "{state}" differs, in its equation or in a parameter'
        return None

    def beyond(self, later: "Plant") -> str | None:
        """In words, what this plant may do that `later`, the same model, does not allow for."""
        for ball in later._balls:
            if not any(ball <= ours for ours in self._balls):
                names = ", ".join(self.problem.names[j] for j in sorted(ball))
                return f"the second bounds {names} together, and the first does not"
        for name, (low, high) in self.ranges.items():
            ends = later.ranges.get(name)
            if ends is None or not ends[0] <= low <= high <= ends[1]:
                held = f"{ends[0]:g} to {ends[1]:g}" if ends else "its nominal value"
                return f"the first lets {name} be {low:g} to {high:g}, and the second only {held}"
        if self.dynamics == later.dynamics:  # only now: a range may enter constraints alone
            return None
        ours, theirs = (plant._dynamics_with(self.ranges) for plant in (self, later))
        same = ours is not None and ours == theirs
        return None if same else "the uncertain parameters enter their dynamics differently"

    @cached_property
    def _balls(self) -> list[set[int]]:
        """The disturbances in each unit ball that the dynamics hold, as entries of z."""
        problem, count = self.problem, len(self.problem.disturbances)
        groups = problem.groups.values()
        balls = ({problem.nx + problem.nu + j for j in group if j < count} for group in groups)
        return [used for ball in balls if (used := {j for j in ball if self.used[j]})]

    def shift_objection(self, names: Sequence[str]) -> str | None:
        """Why a funnel cannot be moved along these states, if it cannot."""
        states = self.problem.states
        turning = {j for quaternion in self.problem.quaternions for j in quaternion.states}
        ignored = [s for j, s in enumerate(states) if not self.used[j] and j not in turning]
        for name in names:
            if name not in ignored:
                cause = "the dynamics depend on it" if name in states else "it is not a state"
                choice = f"Choose among {', '.join(ignored)}." if ignored else ""
                remedy = choice or "These dynamics ignore no state: leave the shift out."
                return f'cannot shift along "{name}": {cause}. {remedy}'
        return None
