"""Where CuPy's arithmetic promises less than NumPy's."""

import cupy
import numpy as np
import pytest
from on_gpu import solved
from routes import through_reductions

import lsqlp_xp as lx
from lsqlp_xp._prepare.gram import gram_of, places_of


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_failed_cholesky_factorisation_is_noticed(gpu, is_shared):
    """Once the first variable is fixed, what is left of P is definite."""
    P = np.array([[1.0, 2], [2, 1]]) if is_shared else np.array([[[1, k], [k, 1]] for k in [0.5] * 39 + [2]])
    problem = lx.Problem(np.ones((40, 2)), [[1.0, 0]], 1.0, 1.0, P=P)
    with through_reductions():
        with pytest.raises(ValueError, match="not convex"):
            solved(problem)
        result = solved(problem.replace(P=P + 3 * np.eye(2)))
    assert result.success.all() and not result.counts["rescued"].any()


def test_no_model_is_prepared_from_the_eigenvalues_of_an_overflow(bare_gpu):
    P = cupy.asarray(np.array([[1e-300, 1e100], [1e100, 1e-300]]))
    places = places_of(2, cupy.zeros(0, bool), True)
    assert gram_of(P, False, cupy.zeros((0, 2)), places) is None


@pytest.mark.parametrize("engine", ["fused", "array"])
@pytest.mark.parametrize("size", [1e-18, 1e-20, 1e-21])
def test_a_float32_answer_that_is_flushed_to_zero_still_verifies(gpu, engine, size):
    q = np.float32(size * np.linspace(1, 2, 40)[:, None])
    problem = lx.Problem(q, lower=np.float32(-1), P=np.float32([[1]]))
    result = solved(problem, engine)
    assert result.success.all() and lx.verify(problem, result)
    assert lx.verify(problem.to("cuda"), result.to("cuda"))
    np.testing.assert_allclose(result.x, -q, rtol=1e-6)
