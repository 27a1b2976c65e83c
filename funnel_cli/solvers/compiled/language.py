"""Kernels as Python functions which, when called, write themselves out in LLVM's language.

Arithmetic on a `Value` writes an instruction, `for i in loop(n)` writes a loop and `with when(c)`
a branch. Python's own loops and lists run while the kernel is written, and so are unrolled.
"""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count

from llvmlite import binding

llvm_features = binding.get_host_cpu_features()
LANES = 8 if llvm_features.get("avx512f") else 4  # the numbers in a vector
INT, FLOAT, VECTOR = "i64", "double", f"<{LANES} x double>"


@dataclass
class Listing:
    """The text of the function that is being written. `machine` writes one at a time."""

    cells: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    declarations: set[str] = field(default_factory=set)
    numbers: Iterator[int] = field(default_factory=count)


listing = Listing()


def emit(kind: str, instruction: str) -> "Value":
    value = Value(kind, f"%v{next(listing.numbers)}")
    listing.lines.append(f"{value.name} = {instruction}")
    return value


def _operator(on_integers: str, on_floats: str) -> Callable[["Value", "Operand"], "Value"]:
    def method(a: "Value", b: "Operand") -> "Value":
        name, kind = on_integers if a.kind.rstrip(">").endswith(INT) else on_floats, a.kind
        if "cmp" in name:
            kind = f"<{LANES} x i1>" if kind.startswith("<") else "i1"
        return emit(kind, f"{name} {a}, {value_of(b, a.kind).name}")

    return method


@dataclass(frozen=True)
class Value:
    """An integer, a float, a truth value, or a vector of one of those."""

    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    __add__ = __radd__ = _operator("add nsw", "fadd")
    __mul__ = __rmul__ = _operator("mul nsw", "fmul")
    __sub__ = _operator("sub nsw", "fsub")
    __truediv__ = _operator("sdiv", "fdiv")
    __mod__ = _operator("srem", "frem")
    __lt__ = _operator("icmp slt", "fcmp olt")  # false for NaN
    __gt__ = _operator("icmp sgt", "fcmp ogt")
    equals = _operator("icmp eq", "fcmp oeq")


Operand = Value | int | float


def value_of(x: Operand, kind: str = INT) -> Value:
    """A constant of this kind; and where the kind is a vector, a scalar in every lane."""
    element = kind.split()[-1].rstrip(">")
    if not isinstance(x, Value):
        x = Value(element, str(x) if element == INT else "0x" + struct.pack(">d", x).hex())
    if x.kind == kind or element == kind:
        return x
    first = emit(kind, f"insertelement {kind} poison, {x}, i64 0")
    return emit(kind, f"shufflevector {first}, {kind} poison, <{LANES} x i32> zeroinitializer")


def intrinsic(kind: str, name: str, *arguments: Value) -> Value:
    kinds = ", ".join(argument.kind for argument in arguments)
    listing.declarations.add(f"declare {kind} @llvm.{name}({kinds})")
    call = f"call {kind} @llvm.{name}({', '.join(map(str, arguments))})"
    if kind != "void":
        return emit(kind, call)
    listing.lines.append(call)
    return Value(kind, "")


def choose(condition: Value, a: Value, b: Operand) -> Value:
    return emit(a.kind, f"select {condition}, {a}, {value_of(b, a.kind)}")


def least(a: Value, b: Operand) -> Value:
    return choose(a < b, a, b)


class Cell:
    """A variable."""

    def __init__(self, first: Operand, kind: str = INT) -> None:
        self._kind, self._name = kind, f"%cell{next(listing.numbers)}"
        listing.cells.append(f"{self._name} = alloca {kind}")
        self.value = value_of(first, kind)

    @property
    def value(self) -> Value:
        return emit(self._kind, f"load {self._kind}, ptr {self._name}")

    @value.setter
    def value(self, new: Value) -> None:
        listing.lines.append(f"store {new}, ptr {self._name}")


@contextmanager
def when(condition: Value, then: str | None = None) -> Iterator[None]:
    label = f"branch{next(listing.numbers)}"
    listing.lines += [f"br {condition}, label %{label}, label %{label}.end", f"{label}:"]
    yield
    listing.lines += [f"br label %{then or label + '.end'}", f"{label}.end:"]


@contextmanager
def as_long_as(condition: Callable[[], Value]) -> Iterator[None]:
    label = f"loop{next(listing.numbers)}"
    listing.lines += [f"br label %{label}", f"{label}:"]
    with when(condition(), then=label):
        yield


def loop(stop: Value, start: Operand = 0, step: Operand = 1) -> Iterator[Value]:
    counter = Cell(start)
    with as_long_as(lambda: counter.value < stop):
        yield (now := counter.value)
        counter.value = now + step
