"""Python and SymPy objects as a problem file would have them."""

import os
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Rational, Real
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

from funnel_cli.problem import caps
from funnel_cli.problem.document.tree import Quoted, is_null
from funnel_cli.problem.language.parsing import is_name, too_deep
from funnel_cli.problem.wording import Mistake, quoted

_FUNCTION_NAMES = {"Abs": "abs", "Min": "min", "Max": "max", "ceiling": "ceil"}


class _Printer(StrPrinter):
    """Never prints a built-in constant by a name that the problem has declared."""

    def __init__(self, declared: Collection[str]) -> None:
        super().__init__({"order": "none"})
        self._declared = declared
        self._visits = 0

    def _print(self, expr: Any, **options: Any) -> str:
        self._visits += 1
        if self._visits > caps.TOKENS:
            raise Mistake(
                f"is longer than the limit of {caps.TOKENS:,} operations. "
                "Split it into definitions, as sympy.cse does."
            )
        if isinstance(expr, sp.Basic) and expr in (sp.I, sp.oo, -sp.oo, sp.zoo, sp.nan):
            raise Mistake(f"holds SymPy's {expr}. Use finite real numbers.")
        return str(super()._print(expr, **options))

    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        if not is_name(symbol.name):
            raise Mistake(
                f"has the symbol {quoted(symbol.name)}. Name it with letters, digits and _."
            )
        return str(symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Pi(self, constant: sp.Expr) -> str:
        return "acos(-1)" if "pi" in self._declared else "pi"

    def _print_Exp1(self, constant: sp.Expr) -> str:
        return "exp(1)"

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_Function(self, call: sp.Expr) -> str:
        name = type(call).__name__
        return f"{_FUNCTION_NAMES.get(name, name)}({self.stringify(call.args, ', ')})"

    _print_LatticeOp = _print_Function

    def _print_AppliedUndef(self, call: sp.Expr) -> str:
        """theta(t), as sympy.physics.mechanics makes it, is the variable theta."""
        of_time = [str(argument) for argument in call.args] == ["t"]
        return str(call.name) if of_time else self._print_Function(call)


def rendered(value: Any, declared: Collection[str] = (), depth: int = 0) -> Any:
    """The value as lists, dictionaries and text, ready for `write_document`."""
    if depth > caps.NESTING:
        raise Mistake(f"is nested deeper than the limit of {caps.NESTING} levels. Flatten it.")
    if isinstance(value, sp.MatrixBase | sp.MatrixExpr):
        matrix = sp.Matrix(value)
        value = list(matrix) if matrix.cols == 1 else matrix.tolist()
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name_of(key): rendered(item, declared, depth + 1) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [rendered(item, declared, depth + 1) for item in value]
    return _scalar(value, declared)


def name_of(key: Any) -> str:
    """A symbol's name, or `a, b, c` for several."""
    if isinstance(key, str):
        return str(key)
    name = rendered(key)
    return ", ".join(map(str, name)) if isinstance(name, list) else str(name)


def _scalar(value: Any, declared: Collection[str]) -> str:
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, sp.Basic):
        try:
            value = _Printer(declared).doprint(value)
        except RecursionError:
            raise too_deep() from None
        return Quoted(value) if is_null(value) else value
    if isinstance(value, str | os.PathLike):
        text = str(os.fspath(value))
        return Quoted(text) if is_null(text) or text.isdecimal() else text
    if isinstance(value, Integral | Rational):
        return str(value)
    if isinstance(value, Real):
        if not np.isfinite(float(value)):
            raise Mistake(f"holds {value}. Use finite real numbers.")
        return repr(float(value))
    raise Mistake(
        f"holds a {type(value).__name__}. Use numbers, text, SymPy expressions, lists and mappings."
    )
