"""A kernel's machine code for a GPU.

`python -m lsqlp_xp._fused.build.cuda.binaries KERNEL CAPABILITY CACHE_NAME` is the compiler's process.
"""

import sys
from collections.abc import Iterable
from typing import NamedTuple

from ...._arrays.extras import version_of
from ...._arrays.gpus import cuda_extra
from ...kernels import entry_module
from ..compilation import Compilation, Recipe
from ..native import KERNELS

COMPILER = "numba-cuda-mlir"


class KernelError(RuntimeError):
    """The CUDA kernel could not be loaded or launched."""


class Variant(NamedTuple):
    kernel: str  # its name in KERNELS
    capability: int  # 80 for sm_80


class Binary(NamedTuple):
    symbol: str
    cubin: bytes

    def packed(self) -> bytes:
        return self.symbol.encode() + b"\0" + self.cubin


class CudaKernel(Compilation):
    def __init__(self, variant: Variant) -> None:
        self.variant = kernel, capability = variant
        recipe = Recipe(
            label=f"{kernel}-sm_{capability}",
            words=f"the CUDA kernel for {KERNELS[kernel].words}",
            seconds=KERNELS[kernel].cuda_seconds,
            modules=(entry_module(kernel), f"{__package__}.compiler"),
            # Code from one major version of CUDA does not load under an older one's driver.
            # The compiler's version is pinned, and a machine that only loads the code may lack it.
            facts=cuda_extra(),
            command=(__name__, *map(str, variant)),
        )
        super().__init__(recipe)

    def _compile(self) -> bytes:
        from .compiler import compiled

        record = compiled(*self.variant)
        return Binary(record["func_name"], record["cubin"]).packed()

    def _link(self, code: bytes) -> Binary:
        symbol, _, cubin = code.partition(b"\0")
        return Binary(symbol.decode(), cubin)

    def _cached(self) -> Binary | None:
        return cached(self.variant)


_kernels: dict[Variant, CudaKernel] = {}


def kernel_for(variant: Variant) -> CudaKernel:
    return _kernels.get(variant) or _kernels.setdefault(variant, CudaKernel(variant))


def cached(variant: Variant) -> Binary | None:
    """What the cache holds now."""
    return Compilation._cached(kernel_for(variant))


def can_be_had(variants: Iterable[Variant]) -> bool:
    """From the compiler, or else from the cache."""
    return compiler_version() is not None or None not in map(cached, variants)


def compiler_version() -> str | None:
    return version_of(COMPILER)


if __name__ == "__main__":
    CudaKernel(Variant(sys.argv[1], int(sys.argv[2]))).compile_here(sys.argv[3], KERNELS)
