"""What funnels must share to be joined: the variables and the dynamics."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from funnel_cli.model.function import Arithmetic
from funnel_cli.model.graph import SLOPES
from funnel_cli.problem.types import Problem

_PRIME = 2**127 - 1


def _scramble(*parts: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()) % _PRIME


def _inverse(value: int) -> int:
    return pow(value, _PRIME - 2, _PRIME)


# Exact arithmetic modulo a prime, in which a function is only a name. At a scrambled point two
# expressions agree just when sums, products and quotients rearrange one into the other
# (Schwartz-Zippel), which a comparison in floats could not tell from a small or distant change.
_MODULAR: Arithmetic = {
    **{name: partial(_scramble, name) for name in ("pi", *SLOPES)},
    "number": lambda value: value.numerator * _inverse(value.denominator) % _PRIME,
    "add": lambda a, b: (a + b) % _PRIME,
    "mul": lambda a, b: a * b % _PRIME,
    "power": lambda a, exponent: pow(a, exponent, _PRIME),
    "reciprocal": _inverse,
}


@dataclass(frozen=True)
class Plant:
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    angles: tuple[int, ...]
    dynamics: tuple[int, ...]  # each derivative's value in the arithmetic above
    used: tuple[bool, ...]  # whether the dynamics hold each state
    time_dependent: bool

    @classmethod
    def of(cls, problem: Problem) -> "Plant":
        f = problem.f
        point = [_scramble("variable", j) for j in range(f.size)] + [_scramble("time")]
        used = [bool(column.any()) for column in f.depends.T]
        return cls(
            states=problem.states,
            inputs=problem.inputs,
            angles=tuple(sorted(problem.angles)),
            dynamics=tuple(f.evaluate(_MODULAR, point)),
            used=tuple(used[: problem.nx]),
            time_dependent=used[-1],
        )

    def difference(self, other: "Plant") -> str | None:
        """In words, the first thing that makes these different models, if anything does."""
        for kind, ours, theirs in (
            ("states", self.states, other.states),
            ("inputs", self.inputs, other.inputs),
            ("angles", self._names(self.angles), other._names(other.angles)),
        ):
            if ours != theirs:
                return f"the {kind} are [{', '.join(ours)}] against [{', '.join(theirs)}]"
        for state, a, b in zip(self.states, self.dynamics, other.dynamics, strict=True):
            if a != b:
                return f'the derivative of "{state}" differs, in its equation or in a parameter'
        return None

    def shift_objection(self, names: Sequence[str]) -> str | None:
        """Why a funnel cannot be moved along these states, if it cannot."""
        ignored = self._names([j for j, used in enumerate(self.used) if not used])
        for name in names:
            if name not in ignored:
                cause = "the dynamics depend on it" if name in self.states else "it is not a state"
                choice = f"Choose among {', '.join(ignored)}." if ignored else ""
                remedy = choice or "These dynamics ignore no state: leave the shift out."
                return f'cannot shift along "{name}": {cause}. {remedy}'
        return None

    def _names(self, indices: Sequence[int]) -> tuple[str, ...]:
        return tuple(self.states[j] for j in indices)
