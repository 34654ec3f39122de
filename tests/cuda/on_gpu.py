"""What the tests here share."""

import numpy as np
from build_kernel import KERNELS

import lsqlp_xp as lx
from lsqlp_xp._data.problem import arrays_of
from lsqlp_xp._fused.build.cuda import binaries
from lsqlp_xp._fused.run.cuda import launcher, policy

RTOL = {"float64": 1e-8, "float32": 1e-4}


def changed(problem, change, maximize=False):
    return lx.Problem(
        **{name: change(array) for name, array in arrays_of(problem).items()}, maximize=maximize
    )


def solved(problem, engine="fused", **keywords):
    return lx.solve(problem, engine=engine, device="cuda", **keywords).to("cpu")


def assert_right(problem, result):
    expected, rtol = lx.solve(problem, engine="array"), RTOL[problem.c.dtype.name]
    np.testing.assert_array_equal(result.status, expected.status)
    np.testing.assert_allclose(result.fun, expected.fun, rtol=rtol, atol=rtol)
    assert lx.verify(problem, result)


def kernel_launches(gpu):
    """Those of the solvers' kernels, as (device, stream, threads), without the check that follows each."""
    return [tuple(rest) for name, *rest in gpu.launches if name in KERNELS and name != "check"]


def loaded_kernels():
    return {variants[0].kernel for variants, _ in policy._functions}


def leave_cupy_alone(monkeypatch):
    """No compiler, and none of its kernels in the cache or in memory."""
    monkeypatch.setattr(binaries, "compiler_version", lambda: None)
    monkeypatch.setattr(binaries, "cached", lambda variant: None)
    monkeypatch.setattr(policy, "_functions", {})


def spoil(monkeypatch, change):
    """Call `change(statuses, again)` on a chunk's statuses after each solver's launch."""
    launch = launcher._launch

    def faulty(function, memory, arrays, statuses, settings, stop):
        held = launch(function, memory, arrays, statuses, settings, stop)
        if memory.call.kernel != "check" and (memory.leader is not None or not memory.call.shared_tables):
            change(statuses, stop[1])
        return held

    monkeypatch.setattr(launcher, "_launch", faulty)
