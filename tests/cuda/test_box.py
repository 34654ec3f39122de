"""`nnls` and `bvls` through the CUDA kernel's code, on the stand-in, against the array engine."""

import numpy as np
import pytest
from stand_in import fetched, sent

import lsqlp_xp as lx
from lsqlp_xp._fused.cuda import launcher

TOLERANCE = {"float64": 1e-9, "float32": 1e-4}


def fits(m, n, dtype="float64", shared=False):
    rng = np.random.default_rng(m)
    A, b = rng.normal(size=(m, n) if shared else (71, m, n)), rng.normal(size=(71, m))
    return A.astype(dtype), b.astype(dtype)


@pytest.mark.parametrize("dtype", TOLERANCE)
@pytest.mark.parametrize(("m", "n", "shared"), [(20, 8, False), (12, 5, True), (5, 9, False)])
def test_the_kernel_agrees_with_the_array_engine(gpu, m, n, shared, dtype):
    A, b = fits(m, n, dtype, shared)
    lower = np.full((71, n), -0.2, dtype)
    lower[3, 0] = 1
    expected = lx.bvls(A, b, lower, 0.3, engine="array")
    result = lx.bvls(sent(A), sent(b), sent(lower), 0.3)._mapped(fetched)
    assert (result.engine, result.x.dtype, result.status[3]) == ("fused", dtype, lx.Status.INFEASIBLE)
    assert not result.counts["rescued"].any()
    for name in ("status", "fun", "bound_duals", "ray", "row_duals", *["x"] * (m > n)):
        np.testing.assert_allclose(getattr(result, name), getattr(expected, name), atol=TOLERANCE[dtype])

    x, norm = lx.nnls(sent(A), sent(b), engine="fused")
    _, again = lx.nnls(sent(A), sent(b), x0=x, engine="fused")
    for found in (norm, again):
        np.testing.assert_allclose(fetched(found), lx.nnls(A, b, engine="array")[1], atol=TOLERANCE[dtype])
    assert len(gpu.grids) == 3


@pytest.mark.parametrize(("name", "wrong"), [("x", 0.123), ("status", 2), ("status", 4)])
def test_a_wrong_answer_is_redone_and_counted(gpu, monkeypatch, name, wrong):
    run = launcher.run

    def faulty(*arguments):
        outputs = run(*arguments)
        outputs[name][7, ...] = wrong
        return outputs

    monkeypatch.setattr(launcher, "run", faulty)
    A, b = fits(20, 8)
    expected = lx.nnls(A, b, engine="array")[0]
    result = lx.bvls(sent(A), sent(b), 0, engine="fused")._mapped(fetched)
    assert np.flatnonzero(result.counts["rescued"]).tolist() == [7]
    for x in (result.x, fetched(lx.nnls(sent(A), sent(b), engine="fused")[0])):
        np.testing.assert_allclose(x, expected, atol=1e-9)
