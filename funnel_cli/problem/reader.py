"""Reads the values of a problem file, and blames the right line when one is wrong."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.problem.language.evaluation import Evaluator, Scope
from funnel_cli.problem.language.matrices import Value, as_vector, shapes, stack
from funnel_cli.problem.language.parsing import canonical, parse, too_deep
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

    def constant(self, key: str, written: Any) -> Value:
        value = self.value(key, written)
        for entry in value.flat:
            if variables := self.scope.algebra.facts(entry).variables:
                names = listed(sorted(quoted(v.name) for v in variables), "and")
                raise self.error(
                    key,
                    f"depends on {names}, but must be constant. Use numbers and parameters; "
                    "a name for something that varies belongs in definitions.",
                )
        return value

    def floats(self, key: str, written: Any) -> Array:
        value = self.constant(key, written)
        return np.reshape([float(self.scope.algebra.value(e)) for e in value.flat], value.shape)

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
