"""The scalar functions of an expression, and powers."""

import math
from collections.abc import Callable
from functools import cmp_to_key
from typing import Any

import sympy as sp

from funnel_cli.model.graph import SLOPES
from funnel_cli.problem.language.constants import PRECISE
from funnel_cli.problem.language.exact_arithmetic import Algebra, check_exponent
from funnel_cli.problem.wording import Mistake

_JUMPS = {"sign", "floor", "ceil"}
_POLES = {"tan": "cos", "cot": "sin", "sec": "cos", "csc": "sin"}
_DIRECT = (SLOPES.keys() - {"reciprocal", "sqrt"}) | {"cot", "sec", "csc", "sech", "csch", "coth"}


def power(algebra: Algebra, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_Integer:
        return algebra.whole_power(base, int(exponent))
    b, e = algebra.value(base), algebra.value(exponent)
    if e is not None:
        check_exponent(e)
    if b is not None and algebra.sign(base) <= 0:
        if b == 0 and e is not None and e > 0:
            return sp.S.Zero
        raise Mistake(
            f"takes a root or a fractional power of {PRECISE.nstr(b, 6)}, which is not a finite "
            "real number. Check the signs of the parameters."
        )
    if base.is_Rational and exponent.is_Rational and exponent.q <= 12:
        roots = [sp.integer_nthroot(n, exponent.q) for n in (base.p, base.q)]
        if all(exact for _, exact in roots):
            return algebra.whole_power(sp.Rational(roots[0][0], roots[1][0]), exponent.p)
    return algebra.atom("Pow", (base, exponent))


def sqrt(algebra: Algebra, x: sp.Expr) -> sp.Expr:
    return power(algebra, x, sp.S.Half)


def smooth(algebra: Algebra, name: str, *args: sp.Expr) -> sp.Expr:
    """A call of a function that SymPy and mpmath both know by this name."""
    values = [algebra.value(arg) for arg in args]
    if any(value is None for value in values):
        return algebra.atom(name, args)
    _check_real(name, values)
    special = _special_value(algebra, name, args)
    return algebra.atom(name, args) if special is None else special


def _check_real(name: str, values: list[Any]) -> None:
    at_pole = name in _POLES and abs(getattr(PRECISE, _POLES[name])(*values)) < 1e-60
    try:
        value = getattr(PRECISE, name)(*values)
    except ZeroDivisionError:
        value = PRECISE.inf
    undefined = at_pole or (name == "atan2" and not any(values))
    if undefined or not isinstance(value, PRECISE.mpf) or not PRECISE.isfinite(value):
        call = f"{name}({', '.join(PRECISE.nstr(v, 6) for v in values)})"
        raise Mistake(f"takes {call}, which is not a finite real number. Check the argument.")


def _special_value(algebra: Algebra, name: str, args: tuple[sp.Expr, ...]) -> sp.Expr | None:
    """cos(90*deg) must be exactly 0, or a constant rotation would couple everything."""
    if name == "atan2":
        y, x = args
        return None if y != 0 else sp.S.Zero if algebra.sign(x) > 0 else algebra.pi
    share, rest = args[0].as_coeff_Mul()
    if rest == algebra.pi and share.q <= 6 and name in {"sin", "cos", *_POLES}:
        result = getattr(sp, name)(share % 2 * sp.pi)
    elif args[0] in (-1, 0, 1):
        result = getattr(sp, name)(args[0])
    else:
        return None
    share, rest = result.as_coeff_Mul()
    return share if rest == 1 else algebra.mul(share, algebra.pi) if rest == sp.pi else None


def _atan2(algebra: Algebra, y: sp.Expr, x: sp.Expr) -> sp.Expr:
    if y != 0 or algebra.value(x) is not None:
        return smooth(algebra, "atan2", y, x)
    # On the branch cut, where the graph's half-angle formula would give 0 in place of π.
    sign = algebra.mul(x, algebra.whole_power(sqrt(algebra, algebra.whole_power(x, 2)), -1))
    return algebra.mul(sp.S.Half, algebra.pi, algebra.sub(sp.S.One, sign))


def absolute(algebra: Algebra, x: sp.Expr) -> sp.Expr:
    if algebra.never_negative(x):
        return x
    if algebra.value(x) is not None and not algebra.is_doubtful(x):
        return algebra.neg(x)
    return algebra.atom("Abs", (x,), kink="abs")


def extreme(algebra: Algebra, name: str, args: tuple[sp.Expr, ...]) -> sp.Expr:
    """`min` or `max`."""
    if len(args) > 1 and any(algebra.value(arg) is None for arg in args):
        return algebra.atom(name.title(), args, kink=name)
    order = cmp_to_key(lambda a, b: algebra.sign(algebra.sub(a, b)))
    return {"min": min, "max": max}[name](args, key=order)


def _clip(algebra: Algebra, x: sp.Expr, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    width = algebra.sub(high, low)
    if algebra.value(width) is not None and algebra.sign(width) < 0:
        raise Mistake("gives clip a low end above its high end. Write clip(x, low, high).")
    return extreme(algebra, "min", (extreme(algebra, "max", (x, low)), high))


def looked_up(algebra: Algebra, x: sp.Expr, *table: sp.Expr) -> sp.Expr:
    """The value at x of a table that lists its increasing points, and then its values."""
    if algebra.value(x) is None:
        return algebra.atom("Interp", (x, *table), kink="interp")
    xs, ys = table[: len(table) // 2], table[len(table) // 2 :]
    k = sum(algebra.sign(algebra.sub(x, point)) > 0 for point in xs)
    if k in (0, len(xs)):
        return ys[max(k - 1, 0)]
    per_step = algebra.whole_power(algebra.sub(xs[k], xs[k - 1]), -1)
    rise = algebra.mul(algebra.sub(ys[k], ys[k - 1]), algebra.sub(x, xs[k - 1]), per_step)
    return algebra.add(ys[k - 1], rise)


def _step(algebra: Algebra, name: str, x: sp.Expr) -> sp.Expr:
    """`sign`, `floor` or `ceil`."""
    if (value := algebra.value(x)) is None:
        return algebra.atom(name, (x,), kink=name)
    if name == "sign":
        return sp.Integer(algebra.sign(x))
    if x.is_Rational:
        return sp.floor(x) if name == "floor" else sp.ceiling(x)
    if abs(value) > 1e25:
        raise Mistake(f"takes {name} of a constant too large to round. Write it as a number.")
    nearest = sp.Integer(int(PRECISE.nint(value)))
    side = algebra.sign(algebra.sub(x, nearest))
    return nearest + (min(side, 0) if name == "floor" else max(side, 0))


def refuse_jumps(algebra: Algebra, e: sp.Expr, but: str = "") -> None:
    for name in sorted(algebra.facts(e).kinks & _JUMPS - {but}):
        raise Mistake(
            f"uses {name} of something that varies, and its jumps cannot be bounded here. "
            "Write each step as a steep ramp, such as clip(x/0.01, 0, 1)."
        )


def _logarithm(base: int) -> Callable[[Algebra, sp.Expr], sp.Expr]:
    def logarithm(algebra: Algebra, x: sp.Expr) -> sp.Expr:
        if x.is_Rational and x > 0:
            exponent = sp.Integer(round(math.log(x.p, base) - math.log(x.q, base)))
            if base**exponent == x:
                return exponent
        scale = algebra.whole_power(smooth(algebra, "log", sp.Integer(base)), -1)
        return algebra.mul(smooth(algebra, "log", x), scale)

    return logarithm


def _named(function: Callable[..., sp.Expr], name: str) -> Callable[..., sp.Expr]:
    return lambda algebra, *args: function(algebra, name, *args)


# Name → its number of arguments, and what it does to scalars.
SCALAR_FUNCTIONS: dict[str, tuple[int, Callable[..., sp.Expr]]] = {
    **{name: (1, _named(smooth, name)) for name in sorted(_DIRECT)},
    **{f"arc{name[1:]}": (1, _named(smooth, name)) for name in sorted(_DIRECT) if name[0] == "a"},
    **{name: (1, _named(_step, name)) for name in ("sign", "floor", "ceil")},
    "sqrt": (1, sqrt),
    "ln": (1, _named(smooth, "log")),
    "log2": (1, _logarithm(2)),
    "log10": (1, _logarithm(10)),
    "abs": (1, absolute),
    "clip": (3, _clip),
    "pow": (2, power),
    "atan2": (2, _atan2),
    "arctan2": (2, _atan2),
    "hypot": (2, lambda algebra, *sides: sqrt(algebra, algebra.dot(sides, sides))),
}


def called(algebra: Algebra, function: str, *args: sp.Expr) -> sp.Expr:
    """The call that an atom of this function stands for, with new arguments."""
    if function in ("Min", "Max"):
        return extreme(algebra, function.lower(), args)
    if function == "Interp":
        return looked_up(algebra, *args)
    return SCALAR_FUNCTIONS[function.lower()][1](algebra, *args)
