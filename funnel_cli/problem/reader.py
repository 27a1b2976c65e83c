"""Reads the values of a problem file, and blames the right line when one is wrong."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp

from funnel_cli.errors import InputError
from funnel_cli.problem.language.corners import Range
from funnel_cli.problem.language.evaluation import Evaluator, Scope
from funnel_cli.problem.language.matrices import Value, as_vector, entrywise, shapes, stack
from funnel_cli.problem.language.parsing import canonical, parse, too_deep
from funnel_cli.problem.language.substitution import substitution
from funnel_cli.problem.types import Source
from funnel_cli.problem.wording import Mistake, listed, quoted, shortened, suggestion
from funnel_cli.support.arrays import Array


def refusal(source: Source, key: str, message: str) -> InputError:
    """The error whose sentence starts with the key."""
    return source.error(key, f"{shortened(key)} {message}")


@dataclass(frozen=True)
class Reader:
    """Each method takes a dotted key and what was written there."""

    source: Source
    scope: Scope
    states: tuple[str, ...]
    ranges: Mapping[sp.Symbol, Range] = field(default_factory=dict)  # of uncertain parameters
    takes_nominal: bool = False

    @property
    def nominal(self) -> "Reader":
        """For keys that promise nothing, where an uncertain parameter has its nominal value."""
        return replace(self, takes_nominal=True)

    def error(self, key: str, message: str) -> InputError:
        return refusal(self.source, key, message)

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        try:
            yield
        except Mistake as mistake:
            raise self.error(key, str(mistake)) from None
        except RecursionError:  # within the limit on depth, if the caller is itself deep
            raise self.error(key, str(too_deep())) from None

    def value(self, key: str, written: Any) -> Value:
        with self.blaming(key):
            if isinstance(written, list):
                return stack([self.value(f"{key}.{i}", item) for i, item in enumerate(written)])
            syntax = parse(written)
            return Evaluator(self.scope, syntax).value(syntax.root)

    def constant(self, key: str, written: Any, but: sp.Symbol | None = None) -> Value:
        """A value that depends on nothing, or on one symbol alone."""
        value, algebra = self.value(key, written), self.scope.algebra
        if self.takes_nominal:
            nominal = substitution(algebra, {p: span.nominal for p, span in self.ranges.items()})
            with self.blaming(key):
                value = entrywise(nominal, "", value)
        for entry in value.flat:
            variables = algebra.facts(entry).variables - {but}
            if uncertain := sorted(quoted(v.name) for v in variables if v in self.ranges):
                raise self.error(
                    key,
                    f"depends on the uncertain {listed(uncertain, 'and')}, so it has no one value. "
                    "Write the value to prove, such as the worst, as a number.",
                )
            if variables:
                names = listed(sorted(quoted(v.name) for v in variables), "and")
                raise self.error(
                    key,
                    f"depends on {names}, but may vary with {but} alone. Remove the rest."
                    if but
                    else f"depends on {names}, but must be constant. Use numbers and parameters; "
                    "a name for something that varies belongs in definitions.",
                )
        return value

    def floats(self, key: str, written: Any) -> Array:
        value = self.constant(key, written)
        with self.blaming(key):
            return np.reshape([self.scope.algebra.rounded(e) for e in value.flat], value.shape)

    def pair(self, key: str, written: Any, form: str) -> tuple[sp.Expr, sp.Expr]:
        value = as_vector(self.constant(key, written))
        if value.shape != (2,):
            raise self.error(key, f"is {shapes(value)}. Give two numbers, as {form}.")
        return value[0], value[1]

    def numbers(self, key: str, written: Any) -> Array:
        """A vector; one number is a vector of 1."""
        values: Any = self.floats(key, written)
        if as_vector(values).ndim > 1:
            raise self.error(key, f"is {shapes(values)}. Give a number or a list of numbers.")
        return values.ravel()

    def number(self, key: str, written: Any) -> float:
        values: Any = self.floats(key, written)
        if values.ndim:
            raise self.error(key, f"is {shapes(values)}. Give one number.")
        return float(values)

    def positive(self, key: str, written: Any) -> float:
        number = self.number(key, written)
        if number <= 0:
            raise self.error(key, f"is {number:g}. Make it positive.")
        return number

    def not_negative(self, key: str, written: Any) -> float:
        number = self.number(key, written)
        if number < 0:
            raise self.error(key, f"is {number:g}. Make it zero or positive.")
        return number

    def count(self, key: str, written: Any, least: int, most: int) -> int:
        value = self.constant(key, written)
        number = None if value.ndim else value.item()
        if number is None or not number.is_Integer or not least <= number <= most:
            raise self.error(
                key,
                f"is {quoted(str(written))}. Give a whole number from {least} "
                f"up to the limit of {most:,}.",
            )
        return int(number)

    def state(self, key: str, name: str) -> int:
        name = canonical(name)
        if name not in self.states:
            remedy = suggestion(name, self.states, f"Use {listed(self.states)}.")
            raise self.error(key, f"names {quoted(name)}, which is not a state. {remedy}")
        return self.states.index(name)

    def state_list(self, key: str, names: Sequence[str]) -> tuple[int, ...]:
        indices: list[int] = []
        for i, name in enumerate(names):
            index = self.state(f"{key}.{i}", name)
            if index in indices:
                raise self.error(f"{key}.{i}", f"repeats {quoted(name)}. Name each state once.")
            indices.append(index)
        return tuple(indices)
