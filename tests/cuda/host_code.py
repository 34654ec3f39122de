"""Our own device code, compiled for this CPU and called once for each thread of a launch."""

import ctypes
import functools
import hashlib
import re
import subprocess
from pathlib import Path

import llvmlite.binding as llvm

from lsqlp_xp._fused.build.target import host_target

_REGISTERS = ("ctaid", "ntid", "tid")
_LIBDEVICE = {"fabs": "fabs.f64", "sqrt": "sqrt.f64"}
_CUDA_IN_CPP = Path(__file__).with_name("cuda_on_host.cpp").read_text()


def from_cuda_c(source, symbol, folder):
    text = _CUDA_IN_CPP.replace("SOURCE", source).replace("SYMBOL", symbol)
    library = folder / f"{symbol}-{hashlib.sha256(text.encode()).hexdigest()[:16]}.so"
    if not library.exists():
        # The checked `longjmp` refuses to change stacks. Unique symbols would be shared between shapes.
        flags = ["-O0", "-U_FORTIFY_SOURCE", "-fvisibility=hidden", "-shared", "-fPIC", "-xc++"]
        subprocess.run(["c++", *flags, "-o", library, "-"], input=text.encode(), check=True)
    return ctypes.CFUNCTYPE(None, ctypes.c_uint, ctypes.c_uint, ctypes.c_void_p)(
        ("run", ctypes.CDLL(library))
    )


class FromNvvmIr:
    """The IR that the CUDA compiler gives to NVVM. It is compiled at the first launch."""

    def __init__(self, kernel, path, symbol):
        self.kernel, self._path, self._symbol = kernel, path, symbol

    def __call__(self, blocks, threads, arguments):
        engine, places = self._engine, (ctypes.c_void_p * 5).from_address(arguments)
        kernel = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(engine.get_function_address(self._symbol))
        addresses = [ctypes.c_void_p.from_address(place).value for place in places]
        block, block_size, thread = (
            ctypes.c_int32.from_address(engine.get_global_value_address(name)) for name in _REGISTERS
        )
        block_size.value = threads
        for number in reversed(range(blocks * threads)):
            block.value, thread.value = divmod(number, threads)
            kernel(*addresses)

    @functools.cached_property
    def _engine(self):
        text = re.sub(r"^(target |!nvvm|!.*@|@llvm\.used).*$", "", self._path.read_text(), flags=re.MULTILINE)
        text = text.replace("ptx_kernel ", "").replace(" addrspace(1)", "")
        text = re.sub(r'call i32 asm "mov.u32 \$0, %(\w+)\.x;", "=r"\(\)', r"load i32, ptr @\1", text)
        text = re.sub(r"@__nv_(\w+)", lambda name: f"@llvm.{_LIBDEVICE[name[1]]}", text)
        # NVVM fuses products and sums, which changes the rounding.
        text = re.sub(r"= (fadd|fsub|fmul) ", r"= \1 contract ", text)
        text += "".join(f"\n@{name} = global i32 0" for name in _REGISTERS)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host_target().machine())
        engine.add_module(llvm.parse_assembly(text))
        engine.finalize_object()
        return engine
