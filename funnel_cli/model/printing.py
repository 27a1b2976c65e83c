"""Functions on the expression graph as text to read, in the problem file's own syntax.

Writing is one more arithmetic. A part that grows long is given a name, so the text stays in
proportion to the graph even where the expression written out in full would be huge.
"""

from collections.abc import Collection, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from funnel_cli.model.function import FLOATS, Arithmetic, Function
from funnel_cli.model.graph import SLOPES
from funnel_cli.model.piecewise import Signal, Table

Factors = frozenset[tuple[str, int]]  # each factor's text and its exponent
Formula = dict[Factors, float]  # a sum of products, each with its coefficient

_ONE: Factors = frozenset()
_LONG_FACTOR = 40  # characters
_LONG_FORMULA = 140


class Writer:
    """`parts` collects the named parts of everything written, each before its first use."""

    def __init__(self, names: Sequence[str], digits: int) -> None:
        self._variables = [*names, "t"]
        self._digits = digits
        self._names: dict[str, str] = {}  # by the text that each stands for
        self._prefix = "s"
        while any(n.startswith(self._prefix) and n[len(self._prefix) :].isdigit() for n in names):
            self._prefix += "_"
        self._arithmetic: Arithmetic = {
            **{name: partial(self._call, name) for name in (*SLOPES, "abs", "sign", "max")},
            "number": lambda value: _constant(FLOATS["number"](value)),
            "pi": lambda: _constant(np.pi),
            "add": self._add,
            "mul": self._mul,
            "power": self._power,
            "reciprocal": lambda a: self._power(a, -1),
            "side": partial(self._call, "sign"),
            "impulse": lambda a: {},
            "abs_power": self._abs_power,
            "signed_power": lambda a, p: self._mul(self._call("sign", a), self._abs_power(a, p)),
            "table": self._table,
            "signal": self._signal,
        }

    @property
    def parts(self) -> dict[str, str]:
        return {name: text for text, name in self._names.items()}

    def write(self, function: Function, zeros: Collection[int] = ()) -> np.ndarray:
        """The entries as text, with the variables of the given indices set to zero."""
        variables = [{} if j in zeros else _factor(n) for j, n in enumerate(self._variables)]
        texts = [self._text(entry) for entry in function.evaluate(self._arithmetic, variables)]
        return np.array(texts, dtype=object).reshape(function.shape)

    def _named(self, text: str) -> str:
        return self._names.setdefault(text, f"{self._prefix}{len(self._names) + 1}")

    def _bracketed(self, a: Formula) -> str:
        text = self._text(a)
        return self._named(text) if len(text) > _LONG_FACTOR else f"({text})"

    def _short(self, a: Formula) -> Formula:
        text = self._text(a)
        return _factor(self._named(text)) if len(text) > _LONG_FORMULA else a

    def _product(self, a: Formula) -> tuple[Factors, float]:
        if len(a) > 1:
            a = _factor(self._bracketed(a))
        return next(iter(a.items()), (_ONE, 0.0))

    def _add(self, a: Formula, b: Formula) -> Formula:
        total = {factors: a.get(factors, 0.0) + b.get(factors, 0.0) for factors in a | b}
        return self._short({factors: c for factors, c in total.items() if c})

    def _mul(self, a: Formula, b: Formula) -> Formula:
        if not a or not b:
            return {}
        (left, c), (right, d) = self._product(a), self._product(b)
        exponents = dict(left)
        for text, exponent in right:
            exponents[text] = exponents.get(text, 0) + exponent
        return self._short({frozenset(item for item in exponents.items() if item[1]): c * d})

    def _power(self, a: Formula, exponent: int) -> Formula:
        factors, c = self._product(a)
        raised = frozenset((text, n * exponent) for text, n in factors)
        return {raised: float(np.float64(c) ** exponent)} if a or exponent < 0 else {}

    def _argument(self, a: Formula) -> str:
        return self._bracketed(a).removeprefix("(").removesuffix(")")

    def _call(self, name: str, *args: Formula) -> Formula:
        if all(a.keys() <= {_ONE} for a in args):
            return _constant(FLOATS[name](*[a.get(_ONE, 0.0) for a in args]))
        return _factor(f"{name}({', '.join(map(self._argument, args))})")

    def _abs_power(self, a: Formula, exponent: Fraction) -> Formula:
        size = self._call("abs", a)
        if exponent.denominator == 1:
            return self._power(size, int(exponent))
        return _factor(f"pow({self._argument(size)}, {self._text(_constant(float(exponent)))})")

    def _table(self, a: Formula, table: Table) -> Formula:
        """A table's slope has no name in a problem file, and is written `interp_slope`."""
        if table.order > 1:
            return {}
        lists = [", ".join(self._text(_constant(v)) for v in row) for row in table.points]
        points = ", ".join(self._named(f"[{text}]") for text in lists)
        return _factor(f"interp{'_slope' * table.order}({self._argument(a)}, {points})")

    def _signal(self, t: Formula, signal: Signal) -> Formula:
        return _factor(signal.name + "'" * signal.order + "(t)")

    def _text(self, a: Formula) -> str:
        signed = "".join(
            f" {'-' if c < 0 else '+'} {self._term(factors, abs(c))}" for factors, c in a.items()
        )
        return f"-{signed[3:]}" if signed.startswith(" -") else signed[3:] or "0"

    def _term(self, factors: Factors, size: float) -> str:
        ordered = sorted(factors, key=lambda factor: ("(" in factor[0], factor))
        above = [_raised(text, n) for text, n in ordered if n > 0]
        below = [_raised(text, -n) for text, n in ordered if n < 0]
        number = f"{size:.{self._digits}g}"
        return "/".join(["*".join(above if above and number == "1" else [number, *above]), *below])


def _constant(value: float) -> Formula:
    return {_ONE: float(value)} if value else {}


def _factor(text: str) -> Formula:
    return {frozenset([(text, 1)]): 1.0}


def _raised(text: str, exponent: int) -> str:
    return text if exponent == 1 else f"{text}**{exponent}"
