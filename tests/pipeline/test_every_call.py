"""What the one route gives every call."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from routes import through_a_stage

import lsqlp_xp as lx

RNG = np.random.default_rng(0)
M, V, H = RNG.normal(size=(6, 5, 3)), RNG.normal(size=(6, 5)), RNG.uniform(0.1, 1, (6, 5))
C, P = RNG.normal(size=(6, 3)), M.mT @ M


def _solve(c, A, b, P=None, check_finite=True, **how):
    return lx.solve(lx.Problem(c, A, None, b, -1, 1, P=P, check_finite=check_finite), **how)


def _linprog(c, A, b, **how):
    return lx.linprog(c, A[..., :4, :], b[..., :4], A[..., 4:, :], 0 * b[..., 4:], (-1, 1), **how)


# Each call, with its batched arguments.
CALLS = {
    "solve": (_solve, C, M, H),
    "solve with P": (_solve, C, M, H, P),
    "linprog": (_linprog, C, M, H),
    "nnls": (lx.nnls, M, V),
    "bvls": (lambda A, b, **how: lx.bvls(A, b, -0.2, 0.2, **how), M, V),
    "lsq_linear": (lambda A, b, **how: lx.lsq_linear(A, b, (-0.2, 0.2), **how), M, V),
    "ldp": (lx.ldp, M[:, :3], V[:, :3]),
    "lsq": (lambda E, f, A, h, **how: lx.lsq(E, f, A, row_upper=h, **how), M, V, M[::-1], H),
    "qp": (lambda P, q, A, h, **how: lx.qp(P, q, A, row_upper=h, **how), P, C, M, H),
    "solve_qp": (lx.solve_qp, P, C, M, H),
}


@pytest.fixture(params=CALLS)
def case(request):
    return CALLS[request.param]


@pytest.fixture
def staged():
    """The test must come to use a stage."""
    pytest.importorskip("numba", reason="a stage needs Numba")
    with through_a_stage():
        yield


def x_of(result):
    return result[0] if isinstance(result, tuple) else getattr(result, "x", result)


def test_dask_arrays_give_lazy_answers(case):
    da = pytest.importorskip("dask.array")
    call, first, *rest = case
    x = x_of(call(da.from_array(first, chunks=4), *rest))
    assert isinstance(x, da.Array)
    assert_allclose(x.compute(), x_of(call(first, *rest)), atol=1e-12)


@pytest.mark.parametrize("engine", ["auto", "array"])
def test_the_common_keywords_and_options(case, engine):
    call, *arrays = case
    options = {"maxiter": 500, "time_limit": 60, "tol": 1e-8, "scale": False, "max_memory": 1e8}
    result = call(*arrays, options=options, engine=engine, device="cpu", threads=2, progress=True)
    assert_allclose(x_of(result), x_of(call(*arrays)), atol=1e-8)
    for bad, message in (({"threads": 0}, "threads"), ({"options": {"max_memory": 1}}, "too large")):
        with pytest.raises(ValueError, match=message):
            call(*arrays, **bad)


@pytest.mark.parametrize("engine", ["auto", "array"])
@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_a_bad_value_raises_or_spoils_only_its_own_problem(case, engine, value):
    call, first, *rest = case
    spoilt = first.copy()
    spoilt[2].flat[1] = value
    with pytest.raises(ValueError, match="batch index 2"):
        call(spoilt, *rest, engine=engine)
    result, good = call(spoilt, *rest, engine=engine, check_finite=False), np.arange(6) != 2
    assert np.isnan(x_of(result)[2]).all() and not np.isfinite(spoilt[2].flat[1])
    assert_allclose(x_of(result)[good], x_of(call(first, *rest))[good], atol=1e-9)
    if isinstance(result, lx.Result):
        assert_array_equal(result.status, np.where(good, 0, lx.Status.INVALID))
        assert "1 invalid" in result.message and np.isnan(result.fun[2])
        assert call(spoilt[2], *(one[2] for one in rest), check_finite=False).status is lx.Status.INVALID


@pytest.mark.parametrize("engine", ["auto", "array"])
def test_a_start_may_have_rows_from_unsolved_problems(case, engine):
    call, first, *rest = case
    spoilt, expected = first.copy(), x_of(call(first, *rest))
    spoilt[2] = np.nan
    earlier = call(spoilt, *rest, check_finite=False)
    name = "x0" if isinstance(earlier, tuple) else "initvals" if type(earlier) is np.ndarray else "warm_start"
    start = {name: earlier if name == "warm_start" else x_of(earlier)}
    assert_allclose(x_of(call(first, *rest, engine=engine, **start)), expected, atol=1e-9)


def test_the_counts_do_not_depend_on_the_engine(case):
    call, *arrays = case
    first, second = call(*arrays), call(*arrays, engine="array")
    assert getattr(first, "counts", {}).keys() == getattr(second, "counts", {}).keys()
    assert_allclose(x_of(first), x_of(second), atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("size", [None, 3])
def test_a_loop_of_small_calls_keeps_its_answers_and_its_checks(case, size, dtype, staged):
    call, *arrays = partial(case[0], engine="fused"), *(one.astype(dtype) for one in case[1:])
    whole = call(*arrays)
    keys = [start if size is None else slice(start, start + size) for start in range(4)]
    answers = [x_of(call(*(one[key] for one in arrays))) for key in keys]
    for key, x in zip(keys, answers, strict=True):
        assert x.dtype == dtype
        assert_allclose(x, x_of(whole)[key], atol=1e-5 if dtype == np.float32 else 1e-10)
    for place in range(len(arrays)):
        for value in (np.nan, *([np.inf, -np.inf] if arrays[place].ndim == 3 or place == 0 else [])):
            spoilt = [one[keys[0]].copy() for one in arrays]
            spoilt[place].flat[-2] = value
            with pytest.raises(ValueError, match="must be finite|must not contain NaN"):
                call(*spoilt)


@pytest.mark.parametrize("size", [None, 2, 12])
def test_a_loop_sees_every_change_of_any_argument(case, size, staged):
    """The first vectors are a batch of `size`, and the rest is shared. Some arrays change in place."""
    call, *arrays = case
    rng, batched = np.random.default_rng(1), [one.ndim for one in arrays].index(2)
    given, steps = [one[0].copy() for one in arrays], []
    given[batched] = given[batched] * (rng.uniform(0.5, 1.5, (size, 1)) if size else 1)
    for step in range(24):
        for place in np.flatnonzero(rng.random(len(arrays)) < 0.4):
            factor = 8.0 ** rng.integers(-1, 2) * (
                rng.uniform(0.5, 1.5, given[place].shape) if place == batched else 1
            )
            given[place][...] = factor * arrays[place][step % 6]
        steps.append(([one.copy() for one in given], x_of(call(*given, engine="fused"))))
    for copies, x in steps:
        assert_allclose(x, x_of(call(*copies, engine="array")), rtol=1e-7, atol=1e-9)


def test_a_loop_does_not_take_one_calls_sharing_or_zeros_for_the_next(staged):
    A, c = np.tile(M, (3, 1, 1)), np.tile(C, (3, 1))
    for _ in range(3):
        _solve(c, np.broadcast_to(np.eye(5, 3), A.shape), H[0], engine="fused")
    assert_allclose(
        _solve(c, A, H[0], engine="fused").fun, _solve(c, A, H[0], engine="array").fun, atol=1e-12
    )


def test_a_p_that_is_not_convex():
    mixed = P.copy()
    mixed[4, 0, 0] = -1
    with pytest.raises(ValueError, match="not convex.*batch index 4"):
        _solve(C, M, H, mixed)
    result = _solve(C, M, H, mixed, check_finite=False)
    assert result.status.tolist() == [0, 0, 0, 0, 6, 0] and np.isnan(result.x[4]).all()


def test_a_quadratic_problem_is_solved_verified_and_maximised():
    problem = lx.Problem(C, M, row_upper=H, offset=2, P=P)
    result, thin = lx.solve(problem), lx.qp(P, C, M, row_upper=H)
    assert_allclose(result.fun, thin.fun + 2)
    assert lx.verify(problem, result) and lx.verify(problem.replace(offset=0), thin)
    assert not lx.verify(problem.replace(P=2 * P), result)
    mirrored = problem.replace(c=-C, P=-P, offset=-2, maximize=True)
    highest = lx.solve(mirrored)
    assert_allclose(highest.fun, -result.fun)
    assert_allclose(highest.row_duals, -result.row_duals, atol=1e-12)
    assert lx.verify(mirrored, highest) and lx.verify(problem[1], result[1])


def test_verify_refuses_a_result_of_another_kind():
    linear = lx.Problem(C, M, row_upper=H, lower=-1, upper=1)
    quadratic = linear.replace(P=P)
    fit = lx.lsq(M, V, M, row_upper=H)
    for problem, result in (
        (linear, lx.solve(quadratic)),
        (quadratic, lx.solve(linear)),
        (linear, fit),
        (quadratic, fit),
    ):
        with pytest.raises(TypeError, match="is the answer to a"):
            lx.verify(problem, result)
