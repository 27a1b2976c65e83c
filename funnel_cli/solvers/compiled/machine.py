"""Compiling the kernels for this processor, once in a process and in memory."""

import ctypes
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from llvmlite import binding

from funnel_cli.errors import SolverError
from funnel_cli.solvers.compiled.language import (
    INT,
    Cell,
    Operand,
    Value,
    as_long_as,
    emit,
    listing,
    llvm_features,
    value_of,
    when,
)
from funnel_cli.solvers.compiled.vectors import Integers, Pointer

_kernels: list["Kernel"] = []
_one_at_a_time = threading.Lock()


class Kernel:
    """Decorates a function of pointers and integers. Another kernel or a `Tape` may call it."""

    def __init__(self, body: Callable[..., None]) -> None:
        self.body, self.number = body, len(_kernels)
        self.parameters = [kind for name, kind in body.__annotations__.items() if name != "return"]
        _kernels.append(self)

    def __call__(self, *arguments: Pointer | Operand) -> None:
        assert len(arguments) == len(self.parameters)
        values = (a.address if isinstance(a, Pointer) else value_of(a) for a in arguments)
        listing.lines.append(f"call void @{self.body.__name__}({', '.join(map(str, values))})")


def _play(calls: Integers, length: Value, bases: Integers) -> None:
    """Each call is a kernel's number and its arguments. A pointer is a base's number and bytes."""
    at = Cell(0)
    with as_long_as(lambda: at.value < length):
        call = calls + at.value
        for kernel in _kernels:
            with when(call[0].equals(kernel.number)):
                arguments, used = [], 1
                for kind in kernel.parameters:
                    if kind is Value:
                        arguments.append(call[used])
                    else:
                        address = bases[call[used]] + call[used + 1]
                        arguments.append(kind(emit("ptr", f"inttoptr {address} to ptr")))
                    used += 1 if kind is Value else 2
                kernel(*arguments)
                at.value += used


def _written(body: Callable[..., None], parameters: Sequence[Any]) -> str:
    values = [Value(INT if kind is Value else "ptr", f"%a{k}") for k, kind in enumerate(parameters)]
    listing.cells, listing.lines = [], []
    body(*(v if kind is Value else kind(v) for kind, v in zip(parameters, values, strict=True)))
    head = f"define void @{body.__name__}({', '.join(map(str, values))}) noinline nounwind {{"
    return "\n".join([head, *listing.cells, *listing.lines, "ret void", "}"])


@cache
def _engine() -> Any:
    try:
        binding.check_jit_execution()
    except OSError as error:
        raise SolverError(
            "The solver banded compiles its kernels in memory, and this system does not let it run "
            "them. Use --solver clarabel."
        ) from error
    functions = [_written(kernel.body, kernel.parameters) for kernel in _kernels]
    functions.append(_written(_play, [Integers, Value, Integers]))
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=binding.get_host_cpu_name(), features=llvm_features.flatten(), jit=True
    )
    module = binding.parse_assembly("\n".join([*sorted(listing.declarations), *functions]))
    module.verify()
    # The kernels are unrolled and vectorised as written, so a few passes do all that is needed.
    passes = binding.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_loop_rotate_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, binding.PassBuilder(machine, binding.PipelineTuningOptions()))
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


def player() -> Callable[..., None]:
    """`_play`, compiled. It runs without the interpreter lock."""
    with _one_at_a_time:
        address = _engine().get_function_address(_play.__name__)
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p)(address)
