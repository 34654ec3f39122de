"""Compile each kernel once, and give real CuPy a stand-in for a GPU."""

import fake_values  # noqa: F401  # isort: skip

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cupy
import fake_runtime
import host_code
import pytest
from build_kernel import KERNELS, ir_file_of, variant_of

from lsqlp_xp import _tuning as tuning
from lsqlp_xp._arrays import gpus
from lsqlp_xp._fused.build.cuda import binaries
from lsqlp_xp._fused.run.cuda import policy

# The fake runtime's functions are C callbacks, whose errors Python can only report.
_STRICT = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")


def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(_STRICT)


@pytest.fixture(scope="session")
def built(pytestconfig):
    """Each kernel's binary. The files' names follow the sources, so a second run is quick."""

    def build(kernel):
        if not ir_file_of(kernel).exists():
            subprocess.run([sys.executable, Path(__file__).with_name("build_kernel.py"), kernel], check=True)
        binary = binaries.cached(variant_of(kernel))
        fake_runtime.RUNNERS[binary.cubin] = host_code.FromNvvmIr(kernel, ir_file_of(kernel), binary.symbol)
        return binary

    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setenv("LSQLP_CACHE_DIR", str(pytestconfig.cache.mkdir("cuda")))
        yield dict(zip(KERNELS, pool.map(build, KERNELS), strict=True))


@pytest.fixture(scope="session")
def compiling(tmp_path_factory):
    """CuPy's own kernels are only generated. Our CUDA C goes through NVRTC, and is also built for the CPU.

    NVRTC takes seconds for each shape of the quick pass, so that is left to `test_compile.py`.
    """
    real, folder = cupy.cuda.compiler._compile_using_nvrtc_no_warning, tmp_path_factory.mktemp("cupy")

    def compile_module(source, options, *_, **__):
        code = b"CuPy's own"
        if "#include" not in source:
            is_team = "struct Batch" in source
            code = source.encode() if is_team else real(source, options, cache_in_memory=True)[0]
            symbol = re.search(r"__global__ void (?:__launch_bounds__\(.*?\) )?(\w+)", source)[1]
            fake_runtime.RUNNERS[code] = host_code.from_cuda_c(source, symbol, folder)
        module = cupy.cuda.Module()
        module.load(code)
        return module

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cupy.cuda.compiler, "_compile_with_cache_cuda", compile_module)
        yield


@pytest.fixture
def bare_gpu(compiling, monkeypatch):
    """For tests that launch none of the solvers' kernels."""
    monkeypatch.setattr(policy, "_functions", {})
    monkeypatch.setattr(policy, "_failed", set())
    policy.mention_array_engine.cache_clear()
    gpus._multiply_on.cache_clear()
    cupy.get_default_memory_pool().free_all_blocks()
    vars(fake_runtime.gpu).update(vars(fake_runtime.Gpu()))
    yield fake_runtime.gpu
    assert not fake_runtime.gpu.without_values, "list the calls that launch these in fake_values.py"
    assert not fake_runtime.gpu.faults


@pytest.fixture
def gpu(built, bare_gpu, monkeypatch):
    """The stand-in is slow, so it takes smaller batches than a GPU would.

    They go straight to the careful kernels, unless a test builds a plan with the quick pass.
    """
    monkeypatch.setattr(tuning, "LEAST_ON_GPU", 8)
    monkeypatch.setattr(tuning, "LEAST_FOR_THE_QUICK_PASS", 10**9)
    return bare_gpu
