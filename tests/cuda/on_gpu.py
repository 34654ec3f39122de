"""What the tests here share."""

import itertools

import cupy
import numpy as np

import lsqlp_xp as lx
from lsqlp_xp._data.problem import arrays_of
from lsqlp_xp._fused.run.cuda import driver, launcher, policy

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
    """Those of the solvers' kernels, as (device, stream, threads). That of its check follows each."""
    return [tuple(rest) for name, *rest in gpu.launches if "6launch" in name][::2]


def loaded_kernels():
    return {variants[0].kernel for variants, _ in policy._functions}


def spoil(monkeypatch, change):
    """Call `change(statuses, again)` on a chunk's statuses after each solver's launch."""
    launch, launches = driver.launch, itertools.count()

    def faulty(function, blocks, threads, arguments):
        launch(function, blocks, threads, arguments)
        if next(launches) % 2 == 0:
            change(arguments[4], bool(cupy.asnumpy(arguments[3])[1]))

    monkeypatch.setattr(launcher.driver, "launch", faulty)
