"""Each problem gets its own answer, however its neighbours end and whichever way the call goes."""

import numpy as np
import pytest
from mixed_batches import CALLS, mixed_batch, one_of
from numpy.testing import assert_allclose, assert_array_equal

import lsqlp_xp as lx

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def batch_of_every_end(seed, count, n, m):
    rng = np.random.default_rng(seed)
    arrays = mixed_batch(rng, count, n, m)
    # These make it a batch for every call, whatever else is shared.
    for name in ("row_lower", "lower"):
        arrays[name] = np.broadcast_to(arrays[name], (count, arrays[name].shape[-1])).copy()
    arrays["lower"][1, 0] = np.inf
    return arrays


def assert_same(status, fun, expected):
    assert_array_equal(status, expected.status)
    assert_allclose(fun, expected.fun, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("seed, n, m", [(0, 2, 3), (1, 4, 6), (2, 10, 3), (3, 12, 1)])
def test_every_way_through_a_call(name, seed, n, m):
    call, arrays = CALLS[name], batch_of_every_end(seed, 20, n, m) | {"check_finite": False}
    expected = call(**arrays, engine="array")
    assert lx.Status.NUMERICAL not in expected.status
    for engine in ("array", "fused"):
        for how in ({}, {"warm_start": expected}, {"warm_start": expected[::-1]}):
            result = call(**arrays, engine=engine, **how)
            assert_same(result.status, result.fun, expected)
    check_finite, loop = arrays.pop("check_finite"), [None]
    for index in range(20):
        loop.append(call(**one_of(arrays, index), check_finite=check_finite, warm_start=loop[-1]))
    assert_same([one.status for one in loop[1:]], [one.fun for one in loop[1:]], expected)


@pytest.mark.parametrize(
    "name, seed", [("lsq", 34), ("lsq", 175), ("lsq", 186), ("qp", 166), ("qp", 422), ("qp", 425)]
)
def test_a_singular_objective_does_not_send_x_far_away(name, seed):
    rng = np.random.default_rng(seed)
    arrays = mixed_batch(rng, 500, int(rng.choice([3, 6, 10, 14])), int(rng.choice([0, 1, 3, 6])))
    array, fused = (CALLS[name](**arrays, check_finite=False, engine=one) for one in ("array", "fused"))
    assert_same(fused.status, fused.fun, array)
    assert max(abs(result.x[result.success]).max() for result in (array, fused)) < 1e6


@pytest.mark.parametrize("engine", ["array", "fused"])
def test_a_start_does_not_hinder_a_fit_of_zeros(engine):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(50, 5, 6))
    start = lx.bvls(A, rng.normal(size=5), -1, 1)
    result = lx.bvls(A, np.zeros(5), -1, 1, warm_start=start, engine=engine)
    assert result.success.all() and not result.fun.any()
