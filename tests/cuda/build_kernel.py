"""Compile a kernel into the cache, with its NVVM IR beside it: `build_kernel.py KERNEL`."""

import gc
import sys

from lsqlp_xp._fused.build import cache, native
from lsqlp_xp._fused.build.cuda import binaries

CAPABILITY = 80
KERNELS = native.CUDA_KERNELS
# Only PyTorch and JAX reach the kernel for derivatives. The check follows each solver.
SOLVERS = {*KERNELS} - {"adjoint", "check"}


def variant_of(kernel, capability=CAPABILITY):
    return binaries.Variant(kernel, capability)


def ir_file_of(kernel):
    return cache.folder() / f"{binaries.kernel_for(variant_of(kernel)).cache_name}.ll"


def main(kernel):
    from lsqlp_xp._fused.build.cuda.compiler import compiled

    record, path = compiled(kernel, CAPABILITY), ir_file_of(kernel)
    cache.store(path.stem, binaries.Binary(record["func_name"], record["cubin"]).packed())
    path.write_text(record["nvvm_ir"])


if __name__ == "__main__":
    gc.disable()
    main(*sys.argv[1:])
