"""Arrays and vector arithmetic for kernels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from funnel_cli.solvers.compiled.language import (
    FLOAT,
    INT,
    LANES,
    VECTOR,
    Cell,
    Operand,
    Value,
    as_long_as,
    emit,
    intrinsic,
    listing,
    loop,
    value_of,
    when,
)

_SUFFIX = {FLOAT: "f64", VECTOR: f"v{LANES}f64"}
_ALIGNMENT = Value("i32", "8")


@dataclass(frozen=True)
class Pointer:
    address: Value
    element: ClassVar[str]

    def __add__(self, offset: Operand) -> Self:
        step = value_of(offset)
        return type(self)(emit("ptr", f"getelementptr {self.element}, {self.address}, {step}"))

    def __getitem__(self, offset: Operand) -> Value:
        return emit(self.element, f"load {self.element}, {(self + offset).address}, align 8")

    def __setitem__(self, offset: Operand, new: Operand) -> None:
        place = (self + offset).address
        listing.lines.append(f"store {value_of(new, self.element)}, {place}, align 8")


class Integers(Pointer):
    element = INT


class Vectors(Pointer):
    element = VECTOR


class Numbers(Pointer):
    element = FLOAT

    def load(self, mask: Value | None) -> Value:
        """The vector that starts here. Lanes outside the mask are zero, and are not read."""
        if mask is None:
            return Vectors(self.address)[0]
        name, zero = f"masked.load.{_SUFFIX[VECTOR]}.p0", Value(VECTOR, "zeroinitializer")
        return intrinsic(VECTOR, name, self.address, _ALIGNMENT, mask, zero)

    def store(self, vector: Value, mask: Value | None) -> None:
        if mask is None:
            Vectors(self.address)[0] = vector
        else:
            name = f"masked.store.{_SUFFIX[VECTOR]}.p0"
            intrinsic("void", name, vector, self.address, _ALIGNMENT, mask)

    def prefetch(self) -> None:
        """Ask for this line to be brought into the cache. Any address will do."""
        read, level_two, data = (Value("i32", k) for k in "021")
        intrinsic("void", "prefetch.p0", self.address, read, level_two, data)

    def prefetch_row(self, length: Value) -> None:
        for j in loop(length, step=8):
            (self + j).prefetch()


def first_lanes(count: Value) -> Value:
    lanes = ", ".join(f"{INT} {lane}" for lane in range(LANES))
    return Value(f"<{LANES} x {INT}>", f"<{lanes}>") < count


def along(length: Value, body: Callable[[Value, Value | None], None]) -> None:
    """body(start, mask) for each vector of a row. Only a last, partial one has a mask."""
    start = Cell(0)
    with as_long_as(lambda: start.value + (LANES - 1) < length):
        body(start.value, None)
        start.value += LANES
    with when(start.value < length):
        body(start.value, first_lanes(length - start.value))


def spread(x: Operand) -> Value:
    return value_of(x, VECTOR)


def vector_of(numbers: Sequence[Value]) -> Value:
    vector = Value(VECTOR, "poison")
    for lane, number in enumerate(numbers):
        vector = emit(VECTOR, f"insertelement {vector}, {number}, i64 {lane}")
    return vector


def as_float(integer: Value) -> Value:
    return emit(FLOAT, f"sitofp {integer} to {FLOAT}")


def multiply_add(a: Value, b: Value, c: Value) -> Value:
    return intrinsic(a.kind, f"fmuladd.{_SUFFIX[a.kind]}", a, b, c)


def sqrt(x: Value) -> Value:
    return intrinsic(x.kind, f"sqrt.{_SUFFIX[x.kind]}", x)


def _total(vector: Value) -> Value:
    """The sum of the lanes, by halves."""
    for half in (LANES >> k for k in range(1, LANES.bit_length())):
        lanes = ", ".join(f"i32 {lane ^ half}" for lane in range(LANES))
        vector += emit(VECTOR, f"shufflevector {vector}, {vector}, <{LANES} x i32> <{lanes}>")
    return emit(FLOAT, f"extractelement {vector}, i64 0")


def dot(a: Numbers, b: Numbers, length: Value) -> Value:
    sums = Cell(0, VECTOR)

    def entries(j: Value, mask: Value | None) -> None:
        sums.value = multiply_add((a + j).load(mask), (b + j).load(mask), sums.value)

    along(length, entries)
    return _total(sums.value)


def every(mask: Value) -> Value:
    return intrinsic("i1", f"vector.reduce.and.v{LANES}i1", mask)
