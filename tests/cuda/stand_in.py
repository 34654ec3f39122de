"""A GPU made of this CPU, in place of `_fused/cuda/driver.py`.

Its memory is array-api-strict's second device. Its kernel is the IR that the CUDA compiler gives to NVVM,
compiled for the host and called once for each thread of the grid.
"""

import ctypes
import functools
import re

import array_api_strict
import llvmlite.binding as llvm
from build_kernel import CAPABILITY

from lsqlp_xp._fused.target import host_target

REGISTERS = ("ctaid", "ntid", "tid")
_LIBDEVICE = {"fabsf": "fabs.f32", "fabs": "fabs.f64", "sqrtf": "sqrt.f32", "sqrt": "sqrt.f64"}


class HostKernel:
    def __init__(self, nvvm_ir, symbol):
        text = re.sub(r"^(target |!|@llvm\.used).*$", "", nvvm_ir, flags=re.MULTILINE)
        text = text.replace("ptx_kernel ", "").replace(" addrspace(1)", "")
        text = re.sub(r'call i32 asm "mov.u32 \$0, %(\w+)\.x;", "=r"\(\)', r"load i32, ptr @\1", text)
        text = re.sub(r"@__nv_(\w+)", lambda name: f"@llvm.{_LIBDEVICE[name[1]]}", text)
        # NVVM fuses products and sums, which changes the rounding.
        text = re.sub(r"= (fadd|fsub|fmul) ", r"= \1 contract ", text)
        text += "".join(f"\n@{name} = global i32 0" for name in REGISTERS)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host_target().machine())
        self._engine.add_module(llvm.parse_assembly(text))
        self._engine.finalize_object()
        self.call = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(self._engine.get_function_address(symbol))
        self.registers = [
            ctypes.c_int32.from_address(self._engine.get_global_value_address(name)) for name in REGISTERS
        ]


@functools.cache
def host_kernel(path, symbol):
    return HostKernel(path.read_text(), symbol)


class StandIn:
    def __init__(self, ir_by_binary):
        self._ir_by_binary = ir_by_binary
        self.grids = []

    def serves(self, array):
        return getattr(array, "device", None) == array_api_strict.Device("device1")

    def place_of(self, array):
        assert self.serves(array)
        return array._array.ctypes.data, array._array.strides

    def current_device(self):
        return 0, CAPABILITY

    def load(self, binary):
        return host_kernel(self._ir_by_binary[binary], binary.symbol)

    def launch(self, function, blocks, threads, arguments):
        assert blocks > 0
        self.grids.append((blocks, threads))
        addresses = [self.place_of(array)[0] for array in arguments]
        block, block_size, thread = function.registers
        block_size.value = threads
        for number in reversed(range(blocks * threads)):
            block.value, thread.value = divmod(number, threads)
            function.call(*addresses)


def sent(array):
    return array_api_strict.asarray(array, device=array_api_strict.Device("device1"))


def fetched(array):
    return getattr(array, "_array", array)
