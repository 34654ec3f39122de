"""Compile a kernel to an object file: `python -m lsqlp_xp._fused.compiler KERNEL LANES` writes it out.

This runs in a process of its own. So it can work in the background without holding the GIL, it leaves the
user's Numba settings alone, and a process that finds the code in the cache never imports Numba at all.
"""

import gc
import sys
from importlib import import_module
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types

from . import cache, simd
from .binding import bind
from .native import ENTRY_NAME
from .target import host_target

_WORDS, _REALS = types.CPointer(types.int64), types.CPointer(types.float64)


def _jit(function: Any) -> Any:
    bare: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    dispatcher = numba.njit(error_model="numpy", **bare)(function)
    template_for = dispatcher.get_call_template
    # Numba would compile a helper again for each combination of constants that it is called with.
    dispatcher.get_call_template = lambda given, keywords: template_for(
        tuple(map(types.unliteral, given)), keywords
    )
    return dispatcher


def kernel_module(kernel: str, lanes: int) -> Any:
    """The unoptimised LLVM module of the kernel in the package `kernel`."""
    entry = bind(import_module(f"{__package__}.{kernel}.cpu_entry").entry, _jit, simd.install(lanes))
    arguments = (_WORDS, _WORDS, _REALS, _WORDS)
    entry.compile(arguments)
    module = llvm.parse_assembly(entry.inspect_llvm(arguments))
    module.get_function(entry.overloads[arguments].fndesc.llvm_func_name).name = ENTRY_NAME
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name != ENTRY_NAME and not symbol.is_declaration:
            symbol.linkage = "internal"
    return module


def optimise(module: Any, machine: Any) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = True
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)


def main(kernel: str, lanes: int) -> None:
    with cache.turn_to_compile(kernel, lanes):
        code = cache.load(kernel, lanes)
        if code is None:
            module, machine = kernel_module(kernel, lanes), host_target().machine()
            optimise(module, machine)
            code = machine.emit_object(module)
            # Stored here, so that the work is kept even if the process that asked has ended.
            cache.store(kernel, lanes, code)
    sys.stdout.buffer.write(cache.sealed(code))


if __name__ == "__main__":
    # The process is short-lived, and collecting would only slow Numba down.
    gc.disable()
    main(sys.argv[1], int(sys.argv[2]))
