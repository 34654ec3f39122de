import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse

import lsqlp_xp as lx


def covering(m=40, n=4000, seed=0):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(m, size=2 * n), np.repeat(np.arange(n), 2)
    return rng.uniform(1, 2, n), sparse.coo_array((rng.uniform(1, 2, 2 * n), (rows, columns)), (m, n))


def test_a_sparse_matrix_is_not_made_dense():
    c, A = covering(200, 20_000)
    lx.linprog(c, -A, -np.ones(200), engine="fused")
    tracemalloc.start()
    solved = lx.solve(lx.Problem(c, A, 1, lower=0), engine="fused")
    split = lx.linprog(c, -A.tocsr()[1:], -np.ones(199), A.tocsr()[:1].toarray(), [1], engine="fused")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 200 * 20_000 / 2
    assert solved.status == split.status == 0
    assert_allclose(solved.fun, optimize.linprog(c, -A, -np.ones(200)).fun)


@pytest.mark.parametrize("engine", ["array", "fused"])
@pytest.mark.parametrize("form", [sparse.coo_array, sparse.csc_matrix, sparse.lil_array])
def test_the_answers_are_those_of_the_dense_matrix(engine, form):
    c, A = covering()
    c, b = np.stack([c, -c, c]), np.stack([np.ones(40), np.ones(40), -np.ones(40)])
    given = form(A)
    result, expected = (lx.linprog(c, A_eq=one, b_eq=b, engine=engine) for one in (given, A.toarray()))
    assert_array_equal(result.status, [0, 0, 2])
    assert_array_equal(result.x, expected.x)
    assert_allclose(result.con, expected.con, atol=1e-12)
    assert given.nnz == form(A).nnz


def test_such_a_problem_does_all_that_a_dense_one_does():
    c, A = covering()
    problem = lx.Problem(np.stack([c, 2 * c]), A, 1, lower=0)
    result = lx.solve(problem)
    assert lx.verify(problem, result).passed.all()
    for other in (problem, problem[1], problem.replace(lower=-1), pickle.loads(pickle.dumps(problem))):
        assert_array_equal(other.A, A.toarray())
    assert_allclose(lx.solve(problem[1], warm_start=result[1], device="cpu").fun, result.fun[1])
    assert_allclose(lx.solve(lx.stack([problem[0], problem[1]])).fun, result.fun)
    assert problem.replace(c=c.astype(np.float32)).A.shape == (40, 4000) and "4000" in repr(problem)


def test_a_bad_entry_is_still_found():
    c, A = covering()
    A.data[5] = np.nan
    with pytest.raises(ValueError, match="A_ub must be finite"):
        lx.linprog(c, A, np.ones(40))
    assert lx.solve(lx.Problem(c, A, 1, check_finite=False)).status == lx.Status.INVALID


def quadratic_calls(P, **keywords):
    ones = np.ones(P.shape[0], P.dtype)
    return [
        lambda: lx.qp(P, ones, **keywords).x,
        lambda: lx.qp(P, ones, P, -ones, **keywords).x,
        lambda: lx.lsq(P, -ones, **keywords).x,
        lambda: -lx.ldp(P, ones, **keywords).x,
        lambda: lx.solve_qp(P, ones, P, ones, **keywords),
        lambda: lx.solve(lx.Problem(ones, P=P), **keywords).x,
        lambda: lx.solve(lx.Problem(ones, P, -ones, P=P).replace(offset=1), device="cpu", **keywords).x,
    ]


def assert_refused_while_sparse(call, n):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="too large for dense factors"):
            call()
        assert tracemalloc.get_traced_memory()[1] < n * n
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_oversized_qp_is_refused_before_it_is_made_dense(dtype):
    for call in quadratic_calls(sparse.eye_array(16_000, dtype=dtype)):
        assert_refused_while_sparse(call, 16_000)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_limit_on_memory_decides_for_a_sparse_qp(dtype):
    P = sparse.eye_array(370, dtype=dtype)
    for call in quadratic_calls(P, options={"max_memory": 1e6}):
        assert_refused_while_sparse(call, 370)
    for call in quadratic_calls(P, options={"max_memory": 1e9}, engine="fused"):
        assert (x := call()).dtype == dtype
        assert_allclose(x, -1, rtol=1e-6)


def test_a_model_files_hessian_stays_sparse(tmp_path):
    n, path = 3000, tmp_path / "model.lp"
    path.write_text(f"min\nobj: x0 + [ {' + '.join(f'2 x{j}^2' for j in range(n))} ] / 2\nst\nx0 >= 1\nend\n")
    assert_refused_while_sparse(lambda: lx.solve(lx.read(path), options={"max_memory": 1e6}), n)


def test_a_sparse_hessian_does_all_that_a_dense_one_does():
    problem = lx.Problem(np.ones((2, 400)), P=2 * sparse.eye_array(400))
    for one in (problem, problem[0], pickle.loads(pickle.dumps(problem)), problem.replace(lower=-1)):
        assert_array_equal(one.P, 2 * np.eye(400))
    assert problem.replace(P=None).P is None
    assert lx.verify(problem[0], lx.solve(problem[0], engine="fused"))
