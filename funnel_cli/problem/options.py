"""The keys that say how to search for the funnel."""

import re
from typing import Any

import numpy as np

from funnel_cli.problem import caps
from funnel_cli.problem.document import schema
from funnel_cli.problem.language.parsing import canonical
from funnel_cli.problem.reader import Reader
from funnel_cli.problem.types import Certified, Lipschitz
from funnel_cli.problem.wording import quoted, suggestion


def _is_auto(key: str, written: Any, reader: Reader) -> bool:
    if not isinstance(written, str) or canonical(written) in reader.scope.declared:
        return written == "auto"
    if written.strip().lower() == "auto":
        return True
    if written.isalpha() and (advice := suggestion(written, ["auto"])):
        raise reader.error(key, f"is {quoted(written)}. {advice}")
    return False


def read_intervals(written: Any, reader: Reader) -> int | tuple[float, ...] | None:
    key = "funnel.intervals"
    if _is_auto(key, written, reader):
        return None
    if not reader.constant(key, written).ndim:
        return reader.count(key, written, 1, caps.INTERVALS)
    times = reader.numbers(key, written)
    if len(times) < 2:
        raise reader.error(key, "lists one node time. List at least the first and the last.")
    for k in np.flatnonzero(times[1:] <= times[:-1])[:1]:
        raise reader.error(
            key, f"has {times[k + 1]:g} after {times[k]:g}. List the times in increasing order."
        )
    return tuple(times.tolist())


def read_lambda_w(written: Any, disturbed: bool, reader: Reader) -> tuple[float, ...] | None:
    key = "lambda_w"
    if _is_auto(key, written, reader):
        return None if disturbed else (0.0,)
    if isinstance(written, schema.RangeSection):
        values = _range(written, reader)
    else:
        values = reader.numbers(key, written).tolist()
    if len(values) > caps.LAMBDA_VALUES:
        raise reader.error(
            key, f"has more than the limit of {caps.LAMBDA_VALUES:,} values. List fewer."
        )
    if min(values) < 0 or (disturbed and min(values) == 0):
        raise reader.error(
            key,
            f"has {min(values):g}, but it is the decay rate that absorbs the disturbances. "
            "Make it positive, or auto.",
        )
    return tuple(dict.fromkeys(values)) if disturbed else (0.0,)


def _range(section: schema.RangeSection, reader: Reader) -> list[float]:
    start = reader.number("lambda_w.from", section.start)
    stop = reader.number("lambda_w.to", section.to)
    count = reader.count("lambda_w.count", section.count, 1, caps.LAMBDA_VALUES)
    if min(start, stop) < 0:
        return [start, stop]
    # Rounded, so that the third of 0.1 … 0.5 is the 0.3 that one would type.
    inner = [float(f"{value:.15g}") for value in np.linspace(start, stop, count)[1:-1]]
    return [start, *inner, stop][:count]


def read_method(written: Any, reader: Reader) -> Certified | Lipschitz:
    section = schema.MethodSection.model_validate(
        {"name": written} if isinstance(written, str) else written
    )
    if section.name == "certified":
        for option in sorted(section.model_fields_set - {"name"})[:1]:
            raise reader.error(
                f"method.{option}",
                "is an option of lipschitz, but the method is certified. "
                "Remove it, or set method.name to lipschitz.",
            )
        return Certified()
    gamma = None if section.gamma is None else reader.numbers("method.gamma", section.gamma)
    if gamma is not None and gamma.min() < 0:
        raise reader.error("method.gamma", f"has {gamma.min():g}. Make it zero or positive.")
    return Lipschitz(
        condition=section.condition,
        multiplier=section.multiplier,
        gamma=None if gamma is None else tuple(gamma.tolist()),
        samples=reader.count("method.samples", section.samples, 1, caps.SAMPLES),
        time_samples=reader.count(
            "method.time_samples", section.time_samples, 1, caps.TIME_SAMPLES
        ),
        iterations=reader.count("method.iterations", section.iterations, 1, caps.ITERATIONS),
    )


def read_solver(written: str, reader: Reader) -> str:
    """Whether the solver is installed is a question for the machine that solves."""
    name = written.strip().lower()
    if not re.fullmatch(r"[a-z0-9_-]{1,40}", name):
        raise reader.error(
            "solver", f"is {quoted(written)}. Name one solver, such as auto, banded or clarabel."
        )
    return name
