"""Which engine serves on a GPU, and what happens when something fails."""

import gc
import warnings

import cupy
import numpy as np
import pytest
from on_gpu import assert_right, kernel_launches, leave_cupy_alone, solved
from reference import small_integer_problems

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning
from lsqlp_xp._arrays import gpus
from lsqlp_xp._fused.build.cuda import binaries
from lsqlp_xp._fused.run.cuda import driver

PROBLEM = small_integer_problems(150, 3, 3, seed=5)
ILLEGAL_ADDRESS, OUT_OF_RESOURCES = 700, 701
LEAST_ON_GPU = tuning.LEAST_ON_GPU  # before the fixture lowers it


def failing(error):
    def fail(*arguments):
        raise error

    return fail


def test_chunks_follow_the_free_memory_and_shrink_when_it_runs_out(gpu):
    # The pool's idle blocks count as free, and an earlier test's arrays may be in cycles.
    gc.collect()
    cupy.get_default_memory_pool().free_all_blocks()
    gpu.free_bytes = 400_000
    assert_right(PROBLEM, solved(PROBLEM))
    assert len(kernel_launches(gpu)) > 1

    def scarce(size):
        if size > 200_000:
            raise cupy.cuda.memory.OutOfMemoryError(size, 0)
        return cupy.get_default_memory_pool().malloc(size)

    gpu.free_bytes = 8 << 30
    gpu.forget()
    with cupy.cuda.using_allocator(scarce):
        assert_right(PROBLEM, solved(PROBLEM))
    assert len(kernel_launches(gpu)) > 1


@pytest.mark.parametrize("step", ["compiled", "loaded", "launched"])
def test_a_failure_warns_once_and_leaves_the_call_to_the_array_engine(gpu, monkeypatch, step):
    if step == "compiled":
        monkeypatch.setattr(binaries, "cached", lambda variant: None)
        monkeypatch.setattr(binaries, "_kernels", {})
        monkeypatch.setattr(binaries.CudaKernel, "_cached", lambda kernel: None)
        monkeypatch.setattr(binaries.sys, "executable", "false")
        monkeypatch.setattr(tuning, "GPU_PATIENCE_PROBLEMS", 1)
    else:
        error = cupy.cuda.runtime.CUDARuntimeError(OUT_OF_RESOURCES)
        monkeypatch.setattr(driver, "load" if step == "loaded" else "launch", failing(error))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        first, second = solved(PROBLEM, "auto"), solved(PROBLEM, "auto")
    assert len(caught) == 1 and f"could not be {step}" in str(caught[0].message)
    assert first.engine == second.engine == "array"
    assert_right(PROBLEM, first)
    with pytest.raises(RuntimeError, match=f"could not be {step}"):
        solved(PROBLEM)


def test_nothing_is_tried_after_a_fault_that_ends_the_gpus_context(gpu, monkeypatch):
    def launch(*arguments):
        fail = failing(cupy.cuda.runtime.CUDARuntimeError(ILLEGAL_ADDRESS))
        monkeypatch.setattr(cupy.cuda.Stream, "synchronize", fail)
        gpu.forget()

    monkeypatch.setattr(driver, "launch", launch)
    with pytest.raises(RuntimeError, match="cudaErrorIllegalAddress.*restart it"):
        solved(PROBLEM, "auto")
    assert not gpu.launches


def test_what_auto_chooses(gpu, monkeypatch, capsys):
    small, brief = PROBLEM[:9], {"options": {"maxiter": 1}}
    with monkeypatch.context() as patch:
        patch.setattr(binaries, "_kernels", {})
        patch.setattr(binaries, "cached", lambda variant: None)
        patch.setattr(binaries.CudaKernel, "_cached", lambda kernel: None)
        patch.setattr(tuning, "GPU_PATIENCE_PROBLEMS", np.inf)
        assert solved(small, "auto", **brief).engine == "array"
    assert solved(small, "auto").engine == "fused"
    assert solved(small, "auto", method="dax", **brief).engine == "array"
    leave_cupy_alone(monkeypatch)
    assert solved(small, "auto", **brief).engine == solved(small, "auto", **brief).engine == "array"
    assert capsys.readouterr().err.count("lsqlp-xp[cuda13]") == 1
    with pytest.raises(ImportError, match="numba-cuda-mlir"):
        solved(small)


@pytest.mark.parametrize(
    ("capability", "advice", "extra"),
    [(70, "CUDA 13 does not support", "[cuda12]"), (80, "library is missing", "[cuda13]")],
)
def test_a_gpu_that_cupy_cannot_compile_for_is_unusable(bare_gpu, monkeypatch, capability, advice, extra):
    error = cupy.cuda.compiler.CompileException("invalid value for --gpu-architecture", "", "", ())
    monkeypatch.setattr(gpus, "_multiply_on", failing(error))
    monkeypatch.setattr(
        cupy.cuda, "Device", lambda index: type("Old", (), {"compute_capability": str(capability)})
    )
    gpu = lx.devices()[1]
    assert not gpu.usable and all(part in gpu.reason for part in ("--gpu-architecture", advice, extra))
    assert isinstance(PROBLEM.to("auto").c, np.ndarray)


@pytest.mark.parametrize(("count", "n", "m"), [(1, 100, 200), (255, 3, 6), (256, 70, 90)])
def test_a_few_problems_and_large_ones_go_to_the_host(gpu, monkeypatch, count, n, m):
    monkeypatch.setattr(tuning, "LEAST_ON_GPU", LEAST_ON_GPU)
    problem = lx.families.dax_random(count, n, 0, m, seed=0)
    there = problem.to("cuda:1")
    expected = lx.solve(problem, engine="fused")
    gpu.forget()
    result = lx.solve(there)
    assert not kernel_launches(gpu) and gpu.waits <= 4
    assert result.engine == "fused" and result.x.device.id == result.counts["minor"].device.id == 1
    np.testing.assert_array_equal(result.x.get(), expected.x)
    lx.solve(there[:1], engine="fused", options={"maxiter": 1})
    assert kernel_launches(gpu)


def test_one_problem_gives_numbers_and_arrays_on_the_device(gpu):
    result = lx.linprog(cupy.asarray([1.0, 2.0]), [[-1, -1]], [-1])
    assert (result.status, result.fun, result.x.get().tolist(), result.slack.get().tolist()) == (
        0,
        1,
        [1, 0],
        [0],
    )


def test_the_advice_suits_the_installed_cupy_and_two_builds_are_named(bare_gpu, monkeypatch):
    monkeypatch.setattr(gpus, "version_of", {"cupy-cuda12x": "14.2"}.get)
    leave_cupy_alone(monkeypatch)
    with pytest.raises(ImportError, match=r"lsqlp-xp\[cuda12\]"):
        solved(PROBLEM)
    monkeypatch.setattr(gpus, "version_of", {"cupy-cuda12x": "14.2", "cupy-cuda13x": "14.2"}.get)
    assert not lx.devices()[1].usable and "pip uninstall cupy-cuda12x cupy-cuda13x" in lx.devices()[1].reason


def test_a_cache_serves_where_the_compiler_is_not_installed(gpu, monkeypatch):
    monkeypatch.setattr(binaries, "version_of", lambda name: None)
    monkeypatch.setattr(binaries, "_kernels", {})
    assert binaries.compiler_version() is None
    assert solved(PROBLEM).engine == "fused" and kernel_launches(gpu)
