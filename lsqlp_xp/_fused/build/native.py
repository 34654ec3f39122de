"""The table of kernels, and a CPU kernel as a function that Python can call.

`python -m lsqlp_xp._fused.build.native KERNEL LANES CACHE_NAME` is the compiler's process.
"""

import ctypes
import functools
import importlib.util
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._arrays.forks import NO_FORK
from ..kernels import QUICK, TREE, entry_module
from .compilation import Compilation, Recipe
from .target import ENTRY_NAME, host_target


class Listing(NamedTuple):
    words: str  # what it solves
    seconds: float  # roughly, to compile it for a CPU
    cuda_seconds: float  # and for a GPU, or 0 if it has no such build


KERNELS = {
    "lp": Listing("linear programs", 15, 35),
    "dual": Listing("wide linear programs", 15, 35),
    "qp": Listing("quadratic programs", 18, 45),
    "gram": Listing("quadratic programs with shared matrices", 6, 20),
    "quick": Listing("ordinary problems, in float32", 6, 0),
    "tree": Listing("integer programs", 5, 0),
    "box": Listing("bounded least squares", 8, 20),
    "adjoint": Listing("derivatives", 6, 15),
    "check": Listing("checking answers", 4, 10),
}
CUDA_KERNELS = [name for name, listing in KERNELS.items() if listing.cuda_seconds]
LANE_KERNELS = [name for name in KERNELS if name != TREE]
SCALAR_KERNELS = [name for name in KERNELS if name != QUICK]

# Numba's convention: places for the result and for an exception come first. ctypes releases the GIL.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int32)


@functools.cache
def compiler_installed() -> bool:
    try:
        if any(importlib.util.find_spec(name) is None for name in ("numba", "llvmlite")):
            return False
    except (ImportError, ValueError):
        return False
    try:
        with NO_FORK:
            host_target()
    except (ImportError, OSError) as error:
        warnings.warn(f"no kernel can run, because llvmlite cannot be loaded: {error}", RuntimeWarning, 2)
        return False
    return True


class Kernel(Compilation):
    """One kernel at one width."""

    def __init__(self, name: str, lanes: int) -> None:
        import llvmlite

        self.name, self.lanes = name, lanes
        recipe = Recipe(
            label=f"{name}-{lanes}",
            words=f"the kernel for {KERNELS[name].words}{' (one at a time)' if lanes == 1 else ''}",
            seconds=KERNELS[name].seconds,
            modules=(entry_module(name), f"{__package__}.compiler"),
            facts=(llvmlite.__version__, host_target()),
            command=(__name__, name, str(lanes)),
        )
        super().__init__(recipe)

    def _compile(self) -> bytes:
        from .compiler import object_code

        return object_code(self.name, self.lanes)

    def _link(self, code: bytes) -> Callable[..., int]:
        import llvmlite.binding as llvm

        # The engine owns the machine code, so it must live as long as the function.
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host_target().machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        if not (address := self._engine.get_function_address(ENTRY_NAME)):
            raise RuntimeError("its code has no entry")
        function: Any = _PROTOTYPE(address)
        # Callers pass only `bytes` and `byref`s, which are pointers as they stand. Checking them takes time.
        function.argtypes, unused = None, ctypes.byref((ctypes.c_void_p * 2)())
        return functools.partial(function, unused, unused)


_kernels: dict[tuple[str, int], Kernel] = {}


def kernel_for(name: str, lanes: int) -> Kernel:
    return _kernels.get((name, lanes)) or _kernels.setdefault((name, lanes), Kernel(name, lanes))


if __name__ == "__main__":
    Kernel(sys.argv[1], int(sys.argv[2])).compile_here(sys.argv[3], KERNELS)
