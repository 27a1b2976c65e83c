"""The calls that SymPy lacks, or would spend long in simplifying. None evaluates itself."""

import sympy as sp

from funnel_cli.model.piecewise import Signal


class Interp(sp.Function):  # type: ignore[misc]
    """Interp(x, x₁ … xₙ, y₁ … yₙ): straight between the points, and level beyond the ends.

    The xᵢ are increasing constants, and n ≥ 2.
    """


class Known(sp.Dummy):  # type: ignore[misc]
    """Stands for `signal` at the present time."""

    signal: Signal


def known(signal: Signal) -> Known:
    symbol = Known(signal.name)
    symbol.signal = signal
    return symbol
