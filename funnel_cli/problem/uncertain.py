"""The `uncertain` key: each parameter's range, and the entry of w that moves it there."""

import sympy as sp

from funnel_cli.problem import caps
from funnel_cli.problem.document.schema import ProblemFile
from funnel_cli.problem.language.corners import Range
from funnel_cli.problem.language.exact_arithmetic import Algebra
from funnel_cli.problem.language.parsing import canonical
from funnel_cli.problem.reader import Reader
from funnel_cli.problem.types import Uncertain
from funnel_cli.problem.wording import quoted, suggestion


def read_ranges(file: ProblemFile, reader: Reader) -> dict[sp.Symbol, Range]:
    """`reader` has every parameter at its nominal value, so a range may be [0.9*m, 1.1*m]."""
    if len(file.uncertain) > caps.VARIABLES:
        raise reader.error("uncertain", f"has more than {caps.VARIABLES} names. List fewer.")
    ranges = {}
    for name, written in file.uncertain.items():
        key = f"uncertain.{name}"
        with reader.blaming(key):
            found = _range(key, _nominal(key, canonical(name), reader), written, reader)
        if found.low != found.high:
            ranges[sp.Symbol(canonical(name))] = found
    return ranges


def _nominal(key: str, name: str, reader: Reader) -> sp.Expr:
    declared = reader.scope.declared
    if declared.get(name) != "parameter":
        parameters = [other for other, kind in declared.items() if kind == "parameter"]
        remedy = suggestion(name, parameters, "Give its nominal value under parameters.")
        raise reader.error(key, f"names {quoted(name)}, which is not a parameter. {remedy}")
    value = reader.scope.values[name]
    if value.ndim:
        raise reader.error(
            key,
            "names a vector or a matrix. Make a parameter of each uncertain entry, as in "
            '{Jx: 2, J: "diag(Jx, 3, 4)"}, and give that a range.',
        )
    return value.item()


def _range(key: str, nominal: sp.Expr, written: object, reader: Reader) -> Range:
    algebra = reader.scope.algebra
    low, high = reader.pair(key, written, "[low, high]")
    shown = [f"{float(algebra.value(e)):.10g}" for e in (nominal, low, high)]
    if algebra.sign(algebra.sub(high, low)) < 0:
        raise reader.error(key, f"is [{shown[1]}, {shown[2]}]. Give the lower end first.")
    if min(algebra.sign(algebra.sub(nominal, low)), algebra.sign(algebra.sub(high, nominal))) < 0:
        raise reader.error(
            key,
            f"is [{shown[1]}, {shown[2]}], which excludes the parameter's value, {shown[0]}. "
            "Give the least and the greatest that it can be, with that value between them.",
        )
    return Range(nominal, low, high)


def drifting(algebra: Algebra, w: sp.Symbol, span: Range) -> sp.Expr:
    """The parameter as a function of w: its nominal value at 0, and all its range on [−1, 1].

    With l and h the room below and above, nominal + αw/(1 − βw) rises through the three values
    if α = 2hl/(h + l) and β = (h − l)/(h + l). A nominal value at an end needs w² instead.
    Written with one w, as (α/β)(1/(1 − βw) − 1), its enclosure over [−1, 1] is the range itself.
    """
    below, above = algebra.sub(span.nominal, span.low), algebra.sub(span.high, span.nominal)
    skew = algebra.sub(above, below)
    if skew == 0:
        return algebra.add(span.nominal, algebra.mul(above, w))
    if below == 0 or above == 0:
        return algebra.add(span.nominal, algebra.mul(skew, w, w))
    per_width = algebra.whole_power(algebra.add(above, below), -1)
    bend = algebra.whole_power(algebra.sub(sp.S.One, algebra.mul(skew, per_width, w)), -1)
    twice = algebra.mul(sp.Integer(2), above, below)
    if abs(float(algebra.value(algebra.mul(skew, per_width)))) < 1e-3:  # α/β would lose digits
        return algebra.add(span.nominal, algebra.mul(twice, per_width, w, bend))
    ratio = algebra.mul(twice, algebra.whole_power(skew, -1))
    return algebra.add(algebra.sub(span.nominal, ratio), algebra.mul(ratio, bend))


def uncertain_parameters(reader: Reader) -> tuple[Uncertain, ...]:
    algebra = reader.scope.algebra
    found = []
    for w, span in reader.ranges.items():
        nominal, low, high = (float(algebra.value(e)) for e in span)
        with reader.blaming(f"uncertain.{w.name}"):
            value = algebra.export(drifting(algebra, w, span))
        found.append(Uncertain(w.name, nominal, low, high, value))
    return tuple(found)
