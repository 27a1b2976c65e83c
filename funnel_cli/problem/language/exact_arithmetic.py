"""Exact scalar arithmetic in bounded time.

SymPy simplifies as it builds, and can take for ever over `12**0.123456789` or a `cosh` of a large
power. So it is shown only sums, products and whole powers of symbols. Everything else is an
*atom*: a symbol that stands for one function call. `Algebra.export` puts the calls back without
evaluating them.
"""

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cmp_to_key
from typing import Any, NamedTuple

import sympy as sp
from mpmath.libmp import to_rational
from sympy.core.cache import clear_cache

from funnel_cli.model.calls import Interp
from funnel_cli.problem import caps
from funnel_cli.problem.language.constants import PRECISE, Constants
from funnel_cli.problem.language.parsing import too_deep
from funnel_cli.problem.wording import Mistake

_LARGEST = PRECISE.mpf(sys.float_info.max)
_BITS = caps.DIGITS * math.log2(10)


class Atom(NamedTuple):
    function: str  # a name that SymPy has, such as "sin", "Pow", "Abs" or "pi"
    args: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Facts:
    """What is known of an expression with its atoms written out."""

    size: int
    depth: int
    variables: frozenset[sp.Symbol]
    kinks: frozenset[str]  # the functions in it that are not smooth
    value: Any  # an mpmath number, for a constant


class Algebra:
    """Builds the scalars of one problem, and refuses those that pass a limit."""

    def __init__(self) -> None:
        # SymPy compares two equal expressions leaf by leaf unless they are one object. So each
        # has one object here, and no twin from an earlier problem may wait in SymPy's cache.
        clear_cache()
        self._unique: dict[sp.Expr, sp.Expr] = {}
        self.atoms: dict[sp.Expr, Atom] = {}
        self._symbols: dict[Atom, sp.Symbol] = {}
        self._facts: dict[sp.Expr, Facts] = {}
        self._exported: dict[sp.Expr, sp.Expr] = {}
        self._unique_exports: dict[sp.Expr, sp.Expr] = {}
        self._work = 0
        self._constants = Constants(self.atoms, self.spend)
        self.pi = self.atom("pi", ())

    def spend(self, work: int) -> None:
        self.expect(work)
        self._work += work

    def expect(self, work: int) -> None:
        """Refuse now what would run out of work later."""
        if self._work + work > caps.WORK:
            raise Mistake(
                f"takes the problem past the limit of {caps.WORK:,} operations. "
                "Simplify the model, and name repeated parts in definitions."
            )

    def atom(self, function: str, args: tuple[sp.Expr, ...], kink: str = "") -> sp.Expr:
        """The symbol for a call."""
        self.spend(1 + len(args))
        atom = Atom(function, args)
        if atom not in self._symbols:
            symbol = sp.Symbol(f"#{len(self._symbols)}")
            self._symbols[atom], self.atoms[symbol] = symbol, atom
            self._facts[symbol] = self._combined(symbol, args, kink)
        return self._symbols[atom]

    def add(self, *terms: sp.Expr) -> sp.Expr:
        self.spend(sum(len(sp.Add.make_args(term)) for term in terms))
        _check_digits(sum(map(bits, {term.as_coeff_Mul()[0].q for term in terms})) / 10)
        return self.checked(sp.Add(*terms))

    def mul(self, *factors: sp.Expr) -> sp.Expr:
        self.spend(sum(len(factor.args) or 1 for factor in factors))
        _check_digits(sum(bits(factor.as_coeff_Mul()[0]) for factor in factors) / 10)
        return self.checked(self._without_squared_roots(sp.Mul(*factors)))

    def neg(self, a: sp.Expr) -> sp.Expr:
        return self.mul(sp.S.NegativeOne, a)

    def sub(self, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        return self.add(a, self.neg(b))

    def dot(self, a: Iterable[sp.Expr], b: Iterable[sp.Expr]) -> sp.Expr:
        pairs = list(zip(a, b, strict=True))
        self.spend(len(pairs) // 10)
        zero = sp.S.Zero
        return self.add(*(self.mul(x, y) for x, y in pairs if x is not zero and y is not zero))

    def whole_power(self, base: sp.Expr, exponent: int) -> sp.Expr:
        self.spend(len(base.args) or 1)
        check_exponent(exponent)
        _check_digits(bits(base.as_coeff_Mul()[0]) * abs(exponent) / 2)
        if exponent < 0 and self.value(base) == 0:
            raise Mistake("divides by zero. Check the parameters in the divisor.")
        return self.checked(self._without_squared_roots(sp.Pow(base, exponent)))

    def _without_squared_roots(self, product: sp.Expr) -> sp.Expr:
        """norm(v)**2 and abs(x)**2 are smooth, although norm and abs are not."""
        factors = sp.Mul.make_args(product)
        for i, factor in enumerate(factors):
            base, exponent = factor.as_base_exp()
            if base in self.atoms and exponent.is_even and (square := self.square_under(base)):
                smooth = self.whole_power(square, int(exponent) // 2)
                return self.mul(*factors[:i], smooth, *factors[i + 1 :])
        return product

    def square_under(self, e: sp.Expr) -> sp.Expr | None:
        """e², if e is an absolute value or the square root of what cannot be negative."""
        function, args = self.atoms.get(e, ("", ()))
        if function == "Abs":
            return self.whole_power(args[0], 2)
        if function == "Pow" and args[1] == sp.S.Half and self.never_negative(args[0]):
            return args[0]
        return None

    def never_negative(self, e: sp.Expr) -> bool:
        """True only if the form of e shows it, as that of a sum of squares does."""
        self.spend(1)
        if self.value(e) is not None and not self.is_doubtful(e):
            return self.sign(e) >= 0
        if e in self.atoms:
            return self.atoms[e].function in ("Abs", "Pow", "exp", "cosh")
        if e.is_Pow and e.exp.is_even:
            return True
        return bool(e.args) and all(map(self.never_negative, e.args[:1] if e.is_Pow else e.args))

    def value(self, e: sp.Expr) -> Any:
        """The value of a constant, to 30 digits, and None for anything else."""
        return self.facts(e).value

    def is_doubtful(self, constant: sp.Expr) -> bool:
        """Whether it is too near zero for its sign to be told, as sin(1)² + cos(1)² − 1 is."""
        self.facts(constant)
        return constant in self._constants.doubtful

    def sign(self, constant: sp.Expr) -> int:
        if self.is_doubtful(constant):
            raise Mistake(
                "turns on the sign of a constant that cancels to hundreds of digits, which "
                "cannot be told. Write its exact value."
            )
        return int(PRECISE.sign(self.value(constant)))

    def rounded(self, constant: sp.Expr) -> float:
        return float(self.value(constant))

    def checked(self, e: sp.Expr) -> sp.Expr:
        """The one object that equals e, once e is known to be within the limits."""
        e = self._unique.setdefault(e, e)
        self.facts(e)
        return e

    def facts(self, e: sp.Expr) -> Facts:
        if e not in self._facts:
            self._facts[e] = self._find_facts(e)
        return self._facts[e]

    def _find_facts(self, e: sp.Expr) -> Facts:
        if e.is_Symbol:
            return Facts(1, 1, frozenset([e]), frozenset(), None)
        if e.is_Rational:
            _check_digits(bits(e))
            self.spend(bits(e) // 500)
        if e.is_Pow:
            check_exponent(e.exp)
        return self._combined(e, e.args)

    def _combined(self, e: sp.Expr, args: tuple[sp.Expr, ...], kink: str = "") -> Facts:
        parts = [self.facts(arg) for arg in args]
        value = None if any(part.value is None for part in parts) else self._constants.value(e)
        facts = Facts(
            size=1 + sum(part.size for part in parts),
            depth=1 + max((part.depth for part in parts), default=0),
            variables=frozenset().union(*(part.variables for part in parts)),
            kinks=frozenset([kink] if kink else []).union(*(part.kinks for part in parts)),
            value=value,
        )
        if facts.depth > caps.DEPTH:
            raise too_deep()
        if facts.size > caps.SIZE:
            raise Mistake(
                f"passes the limit of {caps.SIZE:,} operations in one expression once its "
                "definitions are substituted. Simplify it."
            )
        if value is not None and abs(value) > _LARGEST:
            raise Mistake(
                "has a constant too large for floating point, whose limit is 1.8e308. "
                "Check its exponents, or choose other units."
            )
        return facts

    def export(self, e: sp.Expr) -> sp.Expr:
        """The ordinary SymPy expression, with its terms in SymPy's own order."""
        if e not in self._exported:
            rebuilt = self._rebuilt(e)
            if e in self._constants.fragile and abs(self.value(e)) > sys.float_info.min:
                # Clipping it to its own enclosure changes nothing, and lets floats find it.
                low, high = (sp.Rational(*to_rational(x._mpf_)) for x in self._constants.ends(e))
                rebuilt = sp.Min(sp.Max(rebuilt, low, evaluate=False), high, evaluate=False)
            self._exported[e] = self._unique_exports.setdefault(rebuilt, rebuilt)
        return self._exported[e]

    def _rebuilt(self, e: sp.Expr) -> sp.Expr:
        if e in self.atoms:
            name, args = self.atoms[e]
            function = Interp if name == "Interp" else getattr(sp, name)
            return function(*map(self.export, args), evaluate=False) if args else function
        if not e.args:
            return e
        args = e.args
        if e.is_Mul and self.value(e) is None and not self._constants.fragile.isdisjoint(args):
            fixed = [arg for arg in args if self.value(arg) is not None]
            args = (self.mul(*fixed), *(arg for arg in args if arg not in fixed))
        parts = [self.export(arg) for arg in args]
        if not e.is_Pow:
            parts.sort(key=cmp_to_key(sp.Basic.compare))
        elif parts[0].is_Pow and parts[0].exp == sp.S.Half and not e.exp.is_even:
            parts = [parts[0].base, e.exp / 2]
        return e.func(*parts, evaluate=False)


def bits(number: sp.Rational | int) -> int:
    return max(int(number.numerator).bit_length(), int(number.denominator).bit_length())


def _check_digits(length: float) -> None:
    """Estimates made before an operation are divided down: they only have to keep it quick."""
    if length > _BITS:
        raise Mistake(
            f"makes an exact number with more than the limit of {caps.DIGITS:,} digits. "
            "Check its exponents, or write the number rounded."
        )


def check_exponent(exponent: Any) -> None:
    if abs(exponent) > caps.EXPONENT:
        raise Mistake(
            f"has an exponent beyond the limit of {caps.EXPONENT:,}, counting nested powers "
            "together. Use a smaller one."
        )
