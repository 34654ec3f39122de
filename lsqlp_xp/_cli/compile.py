"""`lsqlp compile`."""

import argparse
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from .._arrays.extras import missing_extra
from .._arrays.gpus import cuda_extra, cupy_gpus, index_of
from .._arrays.threads import usable_cpus
from .._fused.build import cache, native
from .._fused.build.compilation import Compilation
from .._fused.build.cuda import binaries
from .._fused.build.target import host_target
from .output import SOLVED, print_aligned

# A compiler takes about half a gigabyte.
_MOST_COMPILERS = 4


def run(arguments: argparse.Namespace) -> int:
    kernels = _cpu_kernels() + _cuda_kernels(arguments.gpu)
    if not kernels:
        raise missing_extra("numba", "fast", "lsqlp compile")
    # Each thread only waits for a compiler's process.
    with ThreadPoolExecutor(min(usable_cpus(), _MOST_COMPILERS)) as pool:
        labels = [kernel.recipe.label for kernel in kernels]
        paths = dict(zip(labels, pool.map(_stored, kernels), strict=True))
    cache.remove_unused(native.KERNELS)
    print_aligned(paths)
    if not native.compiler_installed():
        print(f"The CPU kernels were left out: {missing_extra('numba', 'fast', 'compiling them')}")
    for folder in {path.parent for path in paths.values()} if _is_root() else ():
        can_enter = all(one.stat().st_mode & stat.S_IXOTH for one in (folder, *folder.absolute().parents))
        if not (can_enter and folder.stat().st_mode & stat.S_IROTH):
            print(f"Other users cannot read {folder}. To serve them, set LSQLP_CACHE_DIR to a new folder.")
    return SOLVED


def _cpu_kernels() -> list[Compilation]:
    if not native.compiler_installed():
        return []
    widths = ((native.LANE_KERNELS, host_target().lanes), (native.SCALAR_KERNELS, 1))
    return [native.kernel_for(name, lanes) for names, lanes in widths for name in names]


def _cuda_kernels(named: list[int] | None) -> list[Compilation]:
    """Without the quick pass, which CuPy compiles for each shape."""
    if binaries.compiler_version() is None:
        if named:
            raise missing_extra(binaries.COMPILER, cuda_extra(), "lsqlp compile --gpu")
        return []
    return [
        binaries.kernel_for(binaries.Variant(name, capability))
        for capability in (sorted(set(named)) if named else _capabilities())
        for name in native.CUDA_KERNELS
    ]


def _capabilities() -> list[int]:
    if not (gpus := [gpu for gpu in cupy_gpus() if gpu.usable]):
        return []
    import cupy

    if cupy.cuda.runtime.is_hip:
        return []
    return sorted({int(cupy.cuda.Device(index_of(gpu)).compute_capability) for gpu in gpus})


def _stored(kernel: Compilation) -> Path:
    """Its file in the cache, compiled if it is not there."""
    name = kernel.cache_name
    if (found := cache.find(name)) is None:
        try:
            # What root compiles ahead of time, as into an image, is for every user.
            cache.writable_folder(0o755 if _is_root() else 0o700)
            kernel.wait()
            if (found := cache.find(name)) is None:
                # The compiler takes a failure to store in its stride. Trying again brings out the cause.
                cache.store(name, kernel.code)
                found = cache.find(name)
            if found is None:
                raise OSError("its file system does not keep files safe from other users")
        except OSError as error:
            raise OSError(
                f"the kernels cannot be stored in {cache.folder()}: {error.strerror or error}. "
                "Set LSQLP_CACHE_DIR to a folder that only you can write to"
            ) from error
    return found[0] / f"{name}.bin"


def _is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0
