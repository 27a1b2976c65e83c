"""The graph's operations on floats."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from funnel_cli.model.slope_rules import SLOPES
from funnel_cli.support.arrays import Array

# What each operation of the graph means in some arithmetic.
Arithmetic = Mapping[str, Callable[..., Any]]


def to_float(number: Fraction) -> float:
    """The nearest float, or an infinity."""
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _logistic(x: Array) -> Array:
    return 1 / (1 + np.exp(-x))


def _direction(a: Array, rest: Array) -> Array:
    length = np.sqrt(a * a + rest)
    return a / np.where(length == 0, 1, length)


# At a kink, a slope is the mean of its two sides.
FLOATS: Arithmetic = {
    "number": lambda value: np.float64(to_float(value)),
    "pi": lambda: np.float64(np.pi),
    "add": np.add,
    "mul": np.multiply,
    "power": lambda x, exponent: x**exponent,
    **{name: getattr(np, name) for name in (*SLOPES, "atan2", "abs", "sign")},
    "softplus": lambda x: np.logaddexp(0, x),
    "logistic": _logistic,
    "bell": lambda x: _logistic(x) * _logistic(-x),
    "atan_ratio": lambda a, b: np.atan(a / b),
    "inversion": lambda a, b: a / (a * a + b * b),
    "norm": lambda *sides: reduce(np.hypot, sides),
    "direction": _direction,
    "abs_power": lambda x, p: np.abs(x) ** float(p),
    "signed_power": lambda x, p: np.sign(x) * np.abs(x) ** float(p),
    "max": np.maximum,
    "side": np.sign,
    "impulse": lambda x: 0 * x,
    "curve": lambda total, source, function: total,
    "table": lambda x, table: table(x),
    "signal": lambda t, signal: signal(t),
}
