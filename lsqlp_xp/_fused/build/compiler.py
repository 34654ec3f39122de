"""Compile a kernel to an object file. Only the compiler's process imports this; see `compilation.py`."""

from importlib import import_module
from typing import Any

import llvmlite.binding as llvm
from numba import types

from ..kernels import QUICK, entry_module
from . import simd
from .binding import bind
from .lowering import Program
from .target import ENTRY_NAME, host_target

_WORDS, _REALS = types.CPointer(types.int64), types.CPointer(types.float64)


def kernel_module(kernel: str, lanes: int) -> Any:
    """The unoptimised LLVM module of a kernel."""
    program = Program()
    vocabulary = simd.install(lanes, _has_avx(host_target().machine()), is_single=kernel == QUICK)
    entry = bind(import_module(entry_module(kernel)).entry, program.add, vocabulary)
    return program.module(entry, (_WORDS, _WORDS, _REALS, _WORDS), ENTRY_NAME)


def _has_avx(machine: Any) -> bool:
    """A CPU's name implies features that LLVM does not list, but its code shows them."""
    probe = (
        "define <4 x double> @twice(<4 x double> %x) { %y = fadd <4 x double> %x, %x  ret <4 x double> %y }"
    )
    return "ymm0" in machine.emit_assembly(llvm.parse_assembly(probe))


def optimise(module: Any, machine: Any) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = True
    # The loops are short, so unrolling them only doubles the code and adds branches.
    tuning.loop_unrolling = tuning.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    # The code will be loaded without Numba, where a call into its runtime would crash the process.
    called = [function.name for function in module.functions if function.is_declaration]
    if missing := [name for name in called if not name.startswith("llvm.")]:
        raise RuntimeError(f"the kernel calls functions that it does not contain: {missing}")


def object_code(kernel: str, lanes: int) -> bytes:
    module, machine = kernel_module(kernel, lanes), host_target().machine()
    optimise(module, machine)
    return machine.emit_object(module)
