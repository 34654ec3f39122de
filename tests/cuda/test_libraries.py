"""PyTorch's and JAX's arrays get the kernel. PyTorch is tested only where it is installed."""

import sys

import cupy
import numpy as np
import pytest
from fake_libraries import STREAMS, pretend
from on_gpu import assert_right, changed, kernel_launches, loaded_kernels

import lsqlp_xp as lx
from lsqlp_xp._cli import selfcheck
from lsqlp_xp._cli.check_cases import MAIN_CASES
from lsqlp_xp._fused.run.cuda import launcher
from lsqlp_xp._pipeline import array_engine

PROBLEM = changed(lx.families.dax_random(64, 8, 2, 16, seed=0), lambda array: array.astype(np.float32))
LEGACY_STREAM = 1


@pytest.fixture(params=["torch", "jax"])
def library(request, gpu, monkeypatch):
    """Its name, its `asarray` and the streams that it exported to."""
    module = pytest.importorskip(request.param, reason="the test-arrays extra is not installed")
    lx.devices()
    gpu.forget()
    return request.param, *pretend(monkeypatch, module)


def address_of(array):
    return array.data_ptr() if hasattr(array, "data_ptr") else array.unsafe_buffer_pointer()


def test_the_kernel_works_on_their_memory_in_stream_order(gpu, library, monkeypatch):
    name, asarray, exported_to = library
    addresses, describe = set(), launcher._batch_words
    monkeypatch.setattr(
        launcher, "_batch_words", lambda one: addresses.add(describe(one)[0] & ~1) or describe(one)
    )
    problem = changed(PROBLEM, lambda array: asarray(array.copy()))
    pooled = cupy.get_default_memory_pool().total_bytes()
    result = lx.solve(problem)
    assert result.engine == "fused" and type(result.x) is type(result.status) is type(problem.c)
    assert {address_of(one) for one in (problem.c, problem.A, result.x, result.row_duals)} <= addresses
    assert len(gpu.launches) <= 30 and len(kernel_launches(gpu)) == 1
    if name == "torch":
        assert {launch[2] for launch in gpu.launches} == set(exported_to) == {STREAMS[name]}
        assert cupy.get_default_memory_pool().total_bytes() == pooled
    else:
        assert set(exported_to) == {LEGACY_STREAM} and set(gpu.orderings) == {STREAMS[name]}
        assert not any(address_of(count) % 256 for count in result.counts.values())
    assert cupy.cuda.get_current_stream().ptr == 0
    assert_right(PROBLEM, result._mapped(np.asarray))


@pytest.mark.parametrize("name", MAIN_CASES)
def test_every_kernel_serves_them(library, name):
    assert (
        selfcheck._fault(None, MAIN_CASES[name], "fused", "float32", library[0].replace("jax", "jax.numpy"))
        == ""
    )


@pytest.mark.parametrize("name", MAIN_CASES)
def test_gradients_take_the_kernels_on_the_librarys_stream(gpu, library, monkeypatch, name):
    monkeypatch.setattr(selfcheck, "_COMPARED_PROBLEMS", 19)
    module = library[0].replace("jax", "jax.numpy")
    assert selfcheck._gradient_fault(None, MAIN_CASES[name], module) == ""
    assert "adjoint" in loaded_kernels()
    assert {stream for _, stream, _ in kernel_launches(gpu)} == {STREAMS[library[0]]}


@pytest.mark.parametrize("shape", [(), (0,), (3, 5)])
def test_batch_shapes_without_rows(library, shape):
    c = np.random.default_rng(0).normal(size=(*shape, 2)).astype(np.float32)
    result = lx.solve(lx.Problem(library[1](c), lower=-1, upper=1), engine="fused")
    np.testing.assert_array_equal(np.asarray(result.x), -np.sign(c))
    assert tuple(result.row_duals.shape) == (*shape, 0)


def test_without_cupy_the_array_engine_serves_and_says_so_once(library, monkeypatch, capsys):
    problem = lx.Problem(library[1](np.ones(2, np.float32)), lower=0)
    # JAX would compile each of the array engine's operations.
    monkeypatch.setattr(array_engine, "solve", lambda kind, request: {"status": library[1]([0])})
    monkeypatch.setitem(sys.modules, "cupy", None)
    for _ in range(2):
        assert lx.solve(problem).engine == "array"
    assert capsys.readouterr().err.count("CuPy is not installed") == 1
    with pytest.raises(ValueError, match="CuPy is not installed"):
        lx.solve(problem, engine="fused")
