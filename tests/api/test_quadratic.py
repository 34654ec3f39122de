"""`lsq` and `qp`."""

import json

import numpy as np
import pytest
import scipy.io
from conftest import strict_backend
from numpy.testing import assert_allclose, assert_array_equal
from reference import highs, small_integer_problems

import lsqlp_xp as lx
from lsqlp_xp._data.tolerances import tolerances_for
from lsqlp_xp._kinds.chunk import constraints_of
from lsqlp_xp._numerics.fit_certificate import checked_optimum


def constraints(problem):
    return problem.A, problem.row_lower, problem.row_upper, problem.lower, problem.upper


def times(matrix, vector):
    return (matrix @ vector[..., None])[..., 0]


def true_statuses(P, problem):
    """A feasible convex QP is unbounded exactly if some feasible direction d has P d = 0 and q d < 0."""
    A, *bounds = constraints(problem)
    row_lower, row_upper, lower, upper = (np.where(np.isfinite(side), 0, side) for side in bounds)
    row_lower, row_upper = (np.hstack([side, 0 * problem.c]) for side in (row_lower, row_upper))
    cone = highs(lx.Problem(problem.c, np.hstack([A, P]), row_lower, row_upper, lower, upper))[0]
    return np.where(highs(problem)[0] == 2, 2, cone)


def assert_optimal(problem, result, gradient):
    """The Kuhn-Tucker conditions, wherever the status is optimal."""
    x, A, at = result.x, problem.A, result.success
    values = np.hstack([x, times(A, x)])[at]
    lower = np.hstack([problem.lower, problem.row_lower])[at]
    upper = np.hstack([problem.upper, problem.row_upper])[at]
    duals = np.hstack([result.bound_duals, result.row_duals])[at]
    assert ((values >= lower - 1e-7) & (values <= upper + 1e-7)).all()
    assert_allclose(values[duals != 0], np.where(duals > 0, lower, upper)[duals != 0], atol=1e-7)
    assert_allclose(gradient[at], (times(A.mT, result.row_duals) + result.bound_duals)[at], atol=1e-6)


def integer_qps(rank, batch=150):
    E = np.random.default_rng(rank).integers(-2, 3, (batch, rank, 5)).astype(float)
    return E, small_integer_problems(batch, 5, 3, seed=rank)


@pytest.mark.parametrize("rank", [0, 1, 3, 7])
def test_qps_of_every_rank_and_status(rank):
    E, problem = integer_qps(rank)
    P = E.mT @ E
    result = lx.qp(P, problem.c, *constraints(problem))
    assert_array_equal(result.status, true_statuses(P, problem))
    assert_optimal(problem, result, times(P, result.x) + problem.c)
    unbounded = result.status == 3
    assert_allclose(times(P, result.ray)[unbounded], 0, atol=1e-9)
    assert ((problem.c * result.ray).sum(axis=1)[unbounded] < 0).all()
    assert (result.fun[unbounded] == -np.inf).all()
    assert (result.fun[result.status == 2] == np.inf).all()


@pytest.mark.parametrize("rows", [2, 5, 12])
def test_lsq_of_every_shape(rows):
    E, problem = integer_qps(rows)
    f = np.random.default_rng(0).integers(-3, 4, E.shape[:2])
    result = lx.lsq(E, f, *constraints(problem))
    assert_array_equal(result.status == 2, highs(problem)[0] == 2)
    assert set(result.status) == {0, 2}
    residual = times(E, result.x) - f
    assert_optimal(problem, result, times(E.mT, residual))
    assert_allclose(result.fun[result.success], np.linalg.norm(residual, axis=1)[result.success], atol=1e-12)


def test_rescaling_changes_no_answer():
    (E, problem), rng = integer_qps(2, batch=80), np.random.default_rng(0)
    P, (A, row_lower, row_upper, lower, upper) = E.mT @ E, constraints(problem)
    d, w = 10 ** rng.uniform(-3, 3, (80, 5)), 10 ** rng.uniform(-3, 3, (80, 3))
    plain = lx.qp(P, problem.c, *constraints(problem))
    rows = A * d[:, None] * w[..., None], row_lower * w, row_upper * w
    scaled = lx.qp(1e-9 * P * d[:, None] * d[..., None], 1e-9 * problem.c * d, *rows, lower / d, upper / d)
    assert_array_equal(scaled.status, plain.status)
    assert_allclose(1e9 * scaled.fun, plain.fun, rtol=1e-7, atol=1e-7)


def test_float32_rounding_neither_hides_a_ray_nor_breaks_convexity():
    _, problem = integer_qps(2)
    E = np.random.default_rng(0).normal(size=(150, 2, 5))
    data = (E.mT @ E, problem.c, *constraints(problem))
    double, single = lx.qp(*data), lx.qp(*map(np.float32, data))
    assert single.x.dtype == np.float32
    assert 3 in double.status
    assert_array_equal(single.status, double.status)
    assert_allclose(single.fun, double.fun, rtol=1e-3, atol=1e-3)


def small_qps(backend, dtype):
    P, q = np.diag([2.0, 0]), [[-2, -1], [-2, 1], [0, 0]]
    data = (P, q, [[1, 1]], -np.inf, [[3], [3], [-9]], [[-np.inf] * 2] * 2 + [[0, 0]])
    result = lx.qp(*(backend.array(np.array(part, dtype)) for part in data))
    assert_array_equal(backend.numpy(result.status), [0, 3, 2])
    return backend.numpy(result.x)[0], backend.numpy(result.row_duals)[0]


def test_qp_on_every_library(backend):
    assert_allclose(np.hstack(small_qps(backend, np.float64)), [0.5, 2.5, -1])


def test_qp_without_float64():
    assert_allclose(np.hstack(small_qps(strict_backend("no_float64"), np.float32)), [0.5, 2.5, -1], rtol=1e-4)


def test_lsq_with_a_shared_tall_matrix_on_every_library(backend):
    rng = np.random.default_rng(0)
    E, f = rng.normal(size=(9, 3)), rng.normal(size=(4, 9))
    result = lx.lsq(backend.array(E), backend.array(f), lower=0)
    assert_allclose(backend.numpy(result.x), lx.nnls(E, f)[0], atol=1e-10)


def test_maros_meszaros(data_dir):
    expected = json.loads((data_dir / "qp" / "expected.json").read_text())
    assert len(expected) == 16
    for name, truth in expected.items():
        data = scipy.io.loadmat(data_dir / "qp" / f"{name}.mat")
        result = lx.qp(data["P"], data["q"].ravel(), data["A"], data["l"].ravel(), data["u"].ravel())
        assert result.success, name
        assert result.fun + data["r"].item() == pytest.approx(truth["fun"], rel=1e-6, abs=1e-12), name


@pytest.mark.parametrize(
    "P", [[[-1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 2], [2, 1]], [[1e9, 0], [0, -1]], [[1, 1], [1, 1 - 1e-4]]]
)
def test_a_non_convex_hessian_is_refused(P):
    with pytest.raises(ValueError, match=r"P must be positive semidefinite.*batch index 1"):
        lx.qp([np.eye(2), P], [1, 1], lower=-1, upper=1)


def test_only_the_symmetric_part_counts():
    assert_allclose(lx.qp([[2, 2], [0, 2]], [-3, -3]).x, [1, 1])


def test_limits_crossed_bounds_and_an_empty_batch():
    for method, q in (("vr", [-1, -2, -3]), ("auto", [1, 2, 3])):
        assert lx.qp(np.eye(3), q, lower=0, method=method, options={"maxiter": 1}).status == lx.Status.LIMIT
    assert lx.qp(np.eye(3), [-1, -2, -3], lower=0, options={"time_limit": 0}).status == lx.Status.LIMIT
    assert lx.lsq(np.eye(2), [1, 1], lower=1, upper=0).status == lx.Status.INFEASIBLE
    assert lx.qp(np.eye(2), np.ones((0, 2))).x.shape == (0, 2)


def test_without_polish_the_answer_is_approximate():
    result = lx.lsq(np.eye(1), [2], [[1]], 1, 1, options={"epsilon": 0.5, "polish": False, "scale": False})
    assert result.status == lx.Status.APPROXIMATE
    assert_allclose(result.x, [(1 + 2 * 0.5**2) / (1 + 0.5**2)])


def test_the_check_refuses_wrong_points_and_multipliers():
    x = np.array([[1, 1], [1, 1], [1 + 1e-6, 1 - 1e-6], [0.5, 0.5], [2, 2], [np.nan, 1]])
    y = np.array([[1], [1 + 1e-6], [1], [0.5], [2], [1]])
    model = constraints_of(x, 6, 2, A=np.ones((1, 1, 2)), row_lower=np.array([[2.0]]))
    with np.errstate(all="ignore"):
        optimum = checked_optimum(
            model, lambda x: (x, 1e-9 * abs(x)), x, y, np.ones(6), tolerances_for(64, 64)
        )
    assert_array_equal(optimum.passed, [1, 0, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lx.qp(np.ones((2, 3)), [1, 1]), "P must have shape"),
        (lambda: lx.qp(np.eye(2), [1]), "q must have shape"),
        (lambda: lx.qp(np.eye(2), [1, np.inf]), "q must be finite"),
        (lambda: lx.qp(np.eye(2), [1, 1], [[1]]), "A must have shape"),
        (lambda: lx.qp(np.eye(2), [1, 1], row_upper=1), "A has no rows"),
        (lambda: lx.qp(np.eye(2), [1, 1], options={"z0": 1}), "does not take"),
        (lambda: lx.lsq(np.eye(2), [1, 1, 1]), "f must have shape"),
        (lambda: lx.lsq(np.eye(2), [1, 1], method="vr", engine="fused"), "'auto' only"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
