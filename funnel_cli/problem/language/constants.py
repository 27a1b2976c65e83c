"""Enclosures of constants, from which their signs and their nearest floats are read.

A constant is *settled* once its enclosure is narrow beside its size, or is too small for any float
to tell from zero. Only in the second case is its sign unknown.
"""

from collections.abc import Callable, Mapping
from typing import Any

import mpmath
import sympy as sp
from mpmath.ctx_iv import MPIntervalContext

from funnel_cli.problem.wording import Mistake

PRECISE = mpmath.MPContext()  # for the middles of enclosures
PRECISE.prec = 256
_QUICK, _THOROUGH = MPIntervalContext(), MPIntervalContext()
_QUICK.prec, _THOROUGH.prec = PRECISE.prec, 2560

_NARROW = PRECISE.ldexp(1, -100)
_FRAGILE = PRECISE.ldexp(1, 45 - PRECISE.prec)  # has lost nearly as many bits as a float has
_NOTHING = PRECISE.mpf(10) ** -400
_THOROUGH_WORK = 20  # operations that one step at the high precision counts for


def _sinh(c: Any, x: Any) -> Any:
    return (_exp(c, x) - _exp(c, -x)) / 2


def _cosh(c: Any, x: Any) -> Any:
    return (_exp(c, x) + _exp(c, -x)) / 2


def _exp(c: Any, x: Any) -> Any:
    return _widened(c, c.exp(x))


def _widened(c: Any, x: Any) -> Any:
    """mpmath rounds a function's last bit outward, but does not prove those before it."""
    return x * (1 + c.mpf([-16, 16]) / 2**c.prec)


_RULES: dict[str, Callable[..., Any]] = {
    **{name: (lambda c, x, name=name: getattr(c, name)(x)) for name in ("sin", "cos", "exp")},
    "pi": lambda c: +c.pi,
    "log": lambda c, x: c.ln(x),
    "Pow": lambda c, x, y: c.exp(y * _widened(c, c.ln(x))),
    "tan": lambda c, x: c.sin(x) / c.cos(x),
    "cot": lambda c, x: c.cos(x) / c.sin(x),
    "sec": lambda c, x: 1 / c.cos(x),
    "csc": lambda c, x: 1 / c.sin(x),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": lambda c, x: 1 - 2 / (_exp(c, 2 * x) + 1),
    "coth": lambda c, x: 1 + 2 / (_exp(c, 2 * x) - 1),
    "sech": lambda c, x: 1 / _cosh(c, x),
    "csch": lambda c, x: 1 / _sinh(c, x),
    "atan2": lambda c, y, x: c.atan2(y, x),
    "atan": lambda c, x: c.atan2(x, 1),
    "asin": lambda c, x: c.atan2(x, c.sqrt(1 - x**2)),
    "acos": lambda c, x: c.atan2(c.sqrt(1 - x**2), x),
    "asinh": lambda c, x: c.ln(x + c.sqrt(x**2 + 1)),
    "acosh": lambda c, x: c.ln(x + c.sqrt(x**2 - 1)),
    "atanh": lambda c, x: c.ln((1 + x) / (1 - x)) / 2,
    "Abs": lambda c, x: abs(x),
}


class Constants:
    """`atoms` gives the function and the arguments of each symbol that stands for a call."""

    def __init__(self, atoms: Mapping[sp.Expr, Any], spend: Callable[[int], None]) -> None:
        self._atoms, self._spend = atoms, spend
        self._quick: dict[sp.Expr, Any] = {}
        self._thorough: dict[sp.Expr, Any] = {}
        self.doubtful: set[sp.Expr] = set()  # zero, as far as can be told
        self.fragile: set[sp.Expr] = set()  # floating point would lose most of their digits

    def value(self, e: sp.Expr) -> Any:
        """The constant to 30 digits, or 0 if it is doubtful. Its parts have been here before."""
        self._quick[e] = self._enclosed(_QUICK, e, self._quick.__getitem__)
        if not self._within(e, _FRAGILE) or (e.is_Mul and not self.fragile.isdisjoint(e.args)):
            self.fragile.add(e)
        if not self._within(e, _NARROW):
            self._quick[e] = _QUICK.mpf(self._thoroughly(e)) + 0
        low, high = self.ends(e)
        if self._within(e, _NARROW):
            return (low + high) / 2
        if not -_NOTHING < low <= high < _NOTHING:
            raise Mistake(
                "has a constant that cannot be worked out: it cancels to hundreds of digits, or "
                "is at the edge of a function's domain. Write its value as a number."
            )
        self.doubtful.add(e)
        self.fragile.discard(e)
        return PRECISE.zero

    def ends(self, e: sp.Expr) -> tuple[Any, Any]:
        low, high = map(PRECISE.make_mpf, self._quick[e]._mpi_)
        return low, high

    def _within(self, e: sp.Expr, share: Any) -> bool:
        low, high = self.ends(e)
        return bool(PRECISE.isfinite(high - low) and high - low <= share * abs(low))

    def _thoroughly(self, e: sp.Expr) -> Any:
        if e not in self._thorough:
            self._spend(_THOROUGH_WORK)
            self._thorough[e] = self._enclosed(_THOROUGH, e, self._thoroughly)
        return self._thorough[e]

    def _enclosed(self, c: Any, e: sp.Expr, part: Callable[[sp.Expr], Any]) -> Any:
        if e.is_Rational:
            return c.mpf(int(e.p)) / int(e.q)
        if e.is_Pow:
            return part(e.base) ** int(e.exp)
        if e.is_Add or e.is_Mul:
            return (c.fsum if e.is_Add else c.fprod)(map(part, e.args))
        function, args = self._atoms[e]
        try:
            return _widened(c, _RULES[function](c, *map(part, args)))
        except ValueError:  # the enclosure of an argument leaves the domain
            return c.mpf(["-inf", "inf"])
