"""The calls that SymPy lacks, or would spend long in simplifying. None evaluates itself."""

import sympy as sp


class Interp(sp.Function):  # type: ignore[misc]
    """Interp(x, x₁ … xₙ, y₁ … yₙ): straight between the points, and level beyond the ends.

    The xᵢ are increasing constants, and n ≥ 2.
    """
