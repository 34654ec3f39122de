"""A CPU may take a batch in another order, which must not show in the answers."""

import jobs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from routes import following, passing, unprepared

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning
from lsqlp_xp._data.fields import fields_of
from lsqlp_xp._fused.run import cpu, order
from lsqlp_xp._setup.plan import plain_plan

REUSE = {"engine": "fused", "options": {"reuse": True}}


def sweep(count, **sizes):
    return lx.Problem(**jobs.sweep(np.random.default_rng(0), count, **sizes))


def order_of(**arrays):
    return order.order_of(fields_of(arrays), (1000,), (), by_likeness=True)


def test_a_sweep_of_one_parameter_is_sorted_by_it():
    parameter = np.random.default_rng(0).random((1000, 1))
    upper = np.c_[parameter * [1, -2, 3], np.full(1000, np.inf)]
    steps = np.diff(parameter[order_of(row_upper=upper, c=5 + 1e-3 * parameter), 0])
    assert abs(steps).max() < 0.02


def test_problems_that_vary_in_many_directions_or_none_keep_their_order():
    assert order_of(c=np.random.default_rng(0).normal(size=(1000, 20))) is None
    assert order_of(c=np.ones((1000, 20))) is None
    assert order_of(c=np.ones(20)) is None


def test_sorting_saves_steps(monkeypatch):
    problem = sweep(2048)
    with following(plain_plan):
        sorted_steps = lx.solve(problem, threads=1, **REUSE).nit.mean()
        monkeypatch.setattr(tuning, "LEAST_SORTED", 10**9)
        assert sorted_steps < 0.5 * lx.solve(problem, threads=1, **REUSE).nit.mean()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("sizes", [{}, {"products": 12, "resources": 40}])
@pytest.mark.parametrize("matrices", [(), (2, 1), (1, 2)])
def test_each_problem_gets_its_own_answer(matrices, sizes, dtype):
    p, rng = sweep(600, **sizes), np.random.default_rng(1)
    supply = p.row_upper.copy()
    supply[::7, 0], supply[::11, 1], supply[::13, 2] = np.inf, -1.0, 1e15
    supply = supply[:, None] if matrices == (1, 2) else supply
    A = p.A * rng.uniform(0.5, 2, (*matrices, 1, p.n))
    problem = lx.Problem(p.c.astype(dtype), A.astype(dtype), None, supply.astype(dtype), 0, 10)
    plain, reused = lx.solve(problem, engine="fused"), lx.solve(problem, **REUSE)
    assert_array_equal(reused.status, plain.status)
    assert_allclose(reused.fun, plain.fun, rtol=1e-5 if dtype == np.float32 else 1e-12)
    assert set(np.unique(plain.status)) == {0, 2} and lx.verify(problem, reused)


def test_a_sorted_batch_of_qps():
    given = jobs.control(np.random.default_rng(0), 4096)
    with following(unprepared), passing(cpu, "order_of"):
        plain, reused = lx.qp(**given, engine="fused"), lx.qp(**given, **REUSE)
    assert_array_equal(reused.status, plain.status)
    assert_allclose(reused.x, plain.x, atol=1e-9)
