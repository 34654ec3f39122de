"""All of a call's work is on the caller's stream, and the caller's choice of stream outlasts the call."""

from importlib import import_module

import cupy
import jobs
import numpy as np
import pytest
from fake_libraries import STREAMS, pretend
from on_gpu import assert_right, changed

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning

LP = changed(lx.families.dax_random(64, 8, 2, 16, seed=0), lambda array: array.astype(np.float32))


@pytest.fixture
def chosen(gpu):
    """A stream on the second GPU, chosen by `use`, while the first GPU is current."""
    lx.devices()
    with cupy.cuda.Device(1):
        stream = cupy.cuda.Stream(non_blocking=True).use()
    yield stream
    with cupy.cuda.Device(1):
        cupy.cuda.Stream.null.use()


def by_column(array):
    return np.asfortranarray(array) if array.ndim > 1 else array


def streams_of(gpu):
    return {stream for _, _, stream, _ in gpu.launches}


@pytest.mark.parametrize("count", [64, 4])
def test_strided_tensors_keep_pytorchs_stream(gpu, monkeypatch, count):
    lx.devices()
    asarray, _ = pretend(monkeypatch, import_module("torch"))
    there = changed(LP[:count], lambda array: asarray(by_column(array.copy())))
    gpu.forget()
    assert_right(LP[:count], lx.solve(there)._mapped(np.asarray))
    assert streams_of(gpu) == {STREAMS["torch"]} and cupy.cuda.get_current_stream().ptr == 0


@pytest.mark.parametrize("how", ["torch", "jax"])
def test_a_reduced_model_keeps_the_librarys_stream(gpu, monkeypatch, how):
    monkeypatch.setattr(tuning, "LEAST_SECONDS_TO_PRESOLVE_ON_GPU", 0)
    module, fields = import_module(how), jobs.MODELS["soft"][0](np.random.default_rng(0), 200)
    problem = changed(lx.Problem(fields.pop("q"), **fields), lambda array: array.astype(np.float32))
    lx.devices()
    asarray, _ = pretend(monkeypatch, module)
    there = changed(problem, lambda array: asarray(array.copy()))
    gpu.forget()
    result = lx.solve(there) if how == "torch" else module.jit(lx.solve)(there)
    assert np.asarray(result.success).all() and "gram" in [launch[0] for launch in gpu.launches]
    assert streams_of(gpu) == {STREAMS[how]}


@pytest.mark.parametrize(("count", "engine"), [(64, "auto"), (4, "auto"), (4, "array")])
def test_cupys_arrays_keep_a_stream_chosen_by_use(gpu, chosen, count, engine):
    with cupy.cuda.Device(1):
        there = changed(LP[:count], lambda array: cupy.asarray(by_column(array)))
    gpu.forget()
    result = lx.solve(there, engine=engine)
    assert lx.verify(there, result) and repr(there[0])
    assert_right(there.to("cpu"), result.to("cpu"))
    assert streams_of(gpu) == {chosen.ptr} and cupy.cuda.get_current_stream(1) == chosen


def test_a_move_between_gpus_waits_for_both(gpu, chosen):
    with cupy.cuda.Device(1):
        there = changed(
            LP, lambda array: (2 * cupy.asarray(array))[..., ::-1] if array.ndim else cupy.asarray(array)
        )
    moved = there.to("cuda:0")
    assert moved.A.device.id == 0 and not gpu.busy
    np.testing.assert_array_equal(moved.A.get(), 2 * LP.A[..., ::-1])
