"""PyTorch's and JAX's arrays get the kernel."""

import sys
from functools import partial
from importlib import import_module

import cupy
import numpy as np
import pytest
from fake_libraries import STREAMS, pretend
from on_gpu import assert_right, changed, kernel_launches, loaded_kernels

import lsqlp_xp as lx
from lsqlp_xp._arrays import exchange
from lsqlp_xp._backends import array_engine
from lsqlp_xp._backends.outcome import Outcome
from lsqlp_xp._cli import selfcheck
from lsqlp_xp._cli.check_cases import MAIN_CASES
from lsqlp_xp._fused.run.cuda import memory

PROBLEM = changed(lx.families.dax_random(64, 8, 2, 16, seed=0), lambda array: array.astype(np.float32))
LEGACY_STREAM = 1


@pytest.fixture(params=["torch", "jax"])
def library(request, gpu, monkeypatch):
    """Its name, its `asarray` and the streams that it exported to."""
    module = import_module(request.param)
    lx.devices()
    gpu.forget()
    return request.param, *pretend(monkeypatch, module)


def address_of(array):
    return array.data_ptr() if hasattr(array, "data_ptr") else array.unsafe_buffer_pointer()


def test_the_kernel_works_on_their_memory_in_stream_order(gpu, library, monkeypatch):
    name, asarray, exported_to = library
    addresses, describe = set(), memory.batch_words
    monkeypatch.setattr(
        memory, "batch_words", lambda one: addresses.add(describe(one)[0] & ~1) or describe(one)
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
    monkeypatch.setattr(
        array_engine, "solve", lambda kind, request: Outcome({"status": library[1]([0])}, "array")
    )
    monkeypatch.setitem(sys.modules, "cupy", None)
    for _ in range(2):
        assert lx.solve(problem).engine == "array"
    assert capsys.readouterr().err.count("CuPy is not installed") == 1
    with pytest.raises(ValueError, match="CuPy is not installed"):
        lx.solve(problem, engine="fused")


def test_a_stream_that_the_user_chose_stays_chosen(library):
    stream = cupy.cuda.Stream()
    stream.use()
    try:
        solve = partial(lx.solve, changed(PROBLEM, library[1]))
        (solve if library[0] == "torch" else sys.modules["jax"].jit(solve))().x.sum().item()
        with exchange.cupy_on_stream(0, STREAMS["jax"]):
            assert cupy.cuda.get_current_stream().ptr == STREAMS["jax"]
        assert cupy.cuda.get_current_stream() == stream
    finally:
        cupy.cuda.Stream.null.use()


@pytest.mark.parametrize(
    ("count", "shape", "on_gpu"), [(64, (8, 2, 16), True), (4, (8, 2, 16), False), (8, (70, 0, 90), False)]
)
def test_a_transformation_chooses_as_a_plain_call_does(gpu, library, count, shape, on_gpu):
    name, asarray, _ = library
    problem = changed(lx.families.dax_random(count, *shape, seed=0), lambda array: array.astype(np.float32))
    there, expected = changed(problem, asarray), lx.solve(problem, engine="array").fun

    def objective(c):
        return lx.solve(there.replace(c=c)).fun

    module = sys.modules[name]
    compiled = module.jit(objective) if name == "jax" else module.compile(objective, backend="aot_eager")
    for function in (objective, compiled):
        gpu.forget()
        np.testing.assert_allclose(np.asarray(function(there.c)), expected, rtol=1e-4)
        assert bool(kernel_launches(gpu)) == on_gpu
    grad = module.grad if name == "jax" else module.func.grad
    gpu.forget()
    found = grad(lambda c: (lx.solve(there.replace(c=c)).x ** 2).sum())(there.c)
    assert not np.asarray(found).any() and ("lp" in [launch[0] for launch in gpu.launches]) == on_gpu


@pytest.mark.parametrize("library", ["torch"], indirect=True)
@pytest.mark.parametrize("count", [64, 4])
def test_results_are_pytorchs_own_tensors(library, count):
    """`record_stream` ignores memory with a foreign deleter. Only PyTorch's own can be resized."""
    result = lx.solve(changed(PROBLEM[:count], library[1]))
    assert all(one.untyped_storage().resizable() for one in (result.x, result.status, result.counts["minor"]))
