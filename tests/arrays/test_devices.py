"""Choosing a device, moving arrays, sizing chunks and checking a GPU."""

import subprocess
import sys
from types import SimpleNamespace

import array_api_strict
import numpy as np
import pytest
from conftest import strict_backend

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning
from lsqlp_xp._arrays import chunks as _chunks
from lsqlp_xp._arrays import devices as _devices
from lsqlp_xp._arrays import memory as _memory
from lsqlp_xp._backends import engines
from lsqlp_xp._cli import selfcheck
from lsqlp_xp._fused.run.cuda import policy as cuda_policy
from lsqlp_xp._kinds.lp import LP

PROBLEM = lx.Problem([[1, 2], [2, 1]], [[1, 1]], row_lower=1, lower=0)


@pytest.fixture
def driverless_cupy():
    cupy = pytest.importorskip("cupy", reason="CuPy is not installed")
    if cupy.cuda.runtime.driverGetVersion():
        pytest.skip("this machine has an NVIDIA driver")
    return cupy


@pytest.fixture
def two_gpus(driverless_cupy, monkeypatch):
    """Real CuPy, told that there are two GPUs, on which every allocation then fails."""
    monkeypatch.setattr(driverless_cupy.cuda.runtime, "getDeviceCount", lambda: 2)
    monkeypatch.setattr(driverless_cupy.cuda.runtime, "getDevice", lambda: 0)


def assert_no_gpu(reason):
    cpu, gpu = lx.devices()
    assert (cpu.name, cpu.usable, gpu.name, gpu.usable) == ("cpu", True, "cuda", False)
    assert reason in gpu.reason
    for ask in (
        lambda device: lx.solve(PROBLEM, device=device).x,
        lambda device: lx.linprog([1, 2], device=device).x,
        lambda device: lx.nnls(np.eye(2), [1, 2], device=device)[0],
        lambda device: lx.solve(PROBLEM).to(device).x,
        lambda device: lx.families.dax_random(2, seed=0, device=device).c,
    ):
        for device in ("cuda", "cuda:1"):
            with pytest.raises(RuntimeError, match=f"device '{device}' cannot be used.*{reason}"):
                ask(device)
        assert isinstance(ask("auto"), np.ndarray)


def test_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_no_gpu("CuPy is not installed")
    assert "lsqlp-xp[cuda12]" in lx.devices()[1].reason


def test_real_cupy_without_a_driver(driverless_cupy):
    assert_no_gpu("no NVIDIA driver")


def test_a_driver_without_a_gpu(driverless_cupy, monkeypatch):
    def no_device():
        raise driverless_cupy.cuda.runtime.CUDARuntimeError(100)

    monkeypatch.setattr(driverless_cupy.cuda.runtime, "getDeviceCount", no_device)
    assert_no_gpu("finds no GPU")


def test_no_such_device(two_gpus):
    with pytest.raises(RuntimeError, match="no such device, only cuda:0, cuda:1"):
        PROBLEM.to("cuda:2")


def test_a_gpu_that_is_listed_but_does_not_work(two_gpus):
    assert [(device.name, device.usable) for device in lx.devices()[1:]] == [
        ("cuda:0", False),
        ("cuda:1", False),
    ]
    with pytest.raises(RuntimeError, match="a trial product failed"):
        PROBLEM.to("cuda")
    assert isinstance(PROBLEM.to("auto").c, np.ndarray)


@pytest.mark.parametrize("device", ["gpu", "cuda:", "cuda:-1", "cpu:0", "CUDA", 0])
def test_unknown_device_names(device):
    with pytest.raises(ValueError, match="device must be"):
        lx.solve(PROBLEM, device=device)


def test_inputs_move_and_results_stay():
    problem, cpu = strict_backend("device1").problem(PROBLEM), array_api_strict.Device("CPU_DEVICE")
    result = lx.solve(problem, engine="array")
    assert result.x.device == problem.c.device != cpu
    assert lx.solve(problem, engine="array", device="cpu").x.device == cpu
    assert result.to("cpu").x.device == result.to("cpu").counts["polish"].device == cpu
    with pytest.raises(RuntimeError, match="arrays of array_api_strict cannot go there"):
        problem.to("cuda")


def test_a_start_moves_with_the_problem():
    backend = strict_backend("device1")
    problem = backend.problem(PROBLEM)
    for start in ({"x0": backend.array([1.0, 0.0])}, {"warm_start": lx.solve(problem, engine="array")}):
        assert np.asarray(lx.solve(problem, engine="array", device="cpu", **start).fun).tolist() == [1, 1]


def test_arrays_on_different_devices():
    with pytest.raises(ValueError, match="c is on device .*device1.* but A is on .*device2"):
        lx.Problem(strict_backend("device1").array([1.0]), strict_backend("device2").array([[1.0]]))


def test_only_host_memory_has_a_view():
    values = np.arange(3.0)
    on_cpu = _devices.from_host(values, strict_backend("CPU_DEVICE").array([0.0]))
    assert np.shares_memory(_devices.host_view(on_cpu), values)
    assert _devices.host_view(strict_backend("device1").array(values)) is None


def chunk_sizes(total, elements_each, fits=np.inf, error=MemoryError):
    sizes, values = [], np.arange(float(total))

    def double(chunk, span):
        if len(span) > fits:
            raise error
        sizes.append(len(span))
        return {"twice": 2 * chunk["values"]}

    outputs = _chunks.map_chunks(double, {"values": _chunks.Field(values, 0)}, (total,), elements_each)
    np.testing.assert_array_equal(outputs["twice"], 2 * values)
    return sizes


def test_chunks_follow_free_device_memory(monkeypatch):
    monkeypatch.setattr(_chunks, "free_bytes", lambda array: 20_000_000)
    assert chunk_sizes(25_000, 100) == [10_000, 10_000, 5_000]
    monkeypatch.setattr(_chunks, "free_bytes", lambda array: 0)
    assert chunk_sizes(2, 100) == [1, 1]
    monkeypatch.setattr(_chunks, "free_bytes", lambda array: 80 << 30)
    assert chunk_sizes(300, 1 << 20) == [256, 44]


def test_another_make_of_gpu_gets_its_own_chunks_and_one_line_about_the_engine(monkeypatch, capsys):
    torch = pytest.importorskip("torch", reason="PyTorch is not installed")
    on_apple = torch.ones(1).as_subclass(type("Mps", (torch.Tensor,), {"device": torch.device("mps")}))
    monkeypatch.setattr(torch.mps, "recommended_max_memory", lambda: 9000)
    monkeypatch.setattr(torch.mps, "current_allocated_memory", lambda: 1000)
    assert _memory.free_bytes(on_apple) == 8000 and _memory.free_bytes(torch.ones(1)) is None
    assert _chunks._chunk_size(torch.ones(1, device="meta"), 1000) > 10 * tuning.HOST_CHUNK_PROBLEMS

    cuda_policy.mention_array_engine.cache_clear()
    request = SimpleNamespace(like=on_apple, engine="auto", method="auto", callback=None)
    assert engines.choose(LP, request) == engines.choose(LP, request) == "array"
    assert capsys.readouterr().err.count("slower array engine") == 1


def test_free_memory_counts_the_pool_and_obeys_its_limit(driverless_cupy, monkeypatch):
    pool = SimpleNamespace(free_bytes=lambda: 30, used_bytes=lambda: 50, get_limit=lambda: 0)
    assert all(hasattr(driverless_cupy.get_default_memory_pool(), name) for name in vars(pool))
    monkeypatch.setattr(driverless_cupy, "get_default_memory_pool", lambda: pool)
    for name in ("on_accelerator", "is_cupy_array"):
        monkeypatch.setattr(_memory, name, lambda array: True)
    array = SimpleNamespace(device=SimpleNamespace(mem_info=(100, 1000)))
    assert _memory.free_bytes(array) == 130
    pool.get_limit = lambda: 70
    assert _memory.free_bytes(array) == 20


@pytest.mark.parametrize(
    "error", [MemoryError(), RuntimeError("CUDA out of memory."), RuntimeError("RESOURCE_EXHAUSTED: 8 GiB")]
)
def test_chunks_shrink_when_memory_runs_out(error):
    assert chunk_sizes(100, 1, fits=30, error=error) == [25] * 4
    with pytest.raises(type(error)):
        chunk_sizes(100, 1, fits=0, error=error)


def test_chunks_shrink_on_cupys_own_error_and_on_no_other(driverless_cupy):
    assert chunk_sizes(8, 1, fits=4, error=driverless_cupy.cuda.memory.OutOfMemoryError(1, 2, 3)) == [4, 4]
    with pytest.raises(RuntimeError):
        chunk_sizes(8, 1, fits=4, error=driverless_cupy.cuda.runtime.CUDARuntimeError(700))


def test_a_numpy_solve_imports_no_other_array_library():
    script = (
        "import sys, lsqlp_xp as lx; lx.solve(lx.families.cycling(), engine='array', device='cpu').to('cpu');"
        "print(*{'array_api_compat.numpy', 'dask', 'cupy', 'torch', 'jax'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_the_check_says_when_there_is_no_gpu(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    report, passed = selfcheck.check_devices()
    assert not passed
    assert "no GPU to check" in report


@pytest.mark.gpu
def test_the_check_passes_on_a_real_gpu():
    if not any(device.usable for device in lx.devices()[1:]):
        pytest.skip("no GPU works here")
    report, passed = selfcheck.check_devices()
    assert passed, report
