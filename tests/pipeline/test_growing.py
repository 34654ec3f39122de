"""Starts from the answer of a model that has since gained rows or columns."""

import numpy as np
import pytest
import scipy.optimize
from client_jobs import hydro_stage
from routes import through_a_stage

import lsqlp_xp as lx

HYDRO = lx.Problem(**hydro_stage(np.random.default_rng(0), 3, cuts=30))


def with_rows(problem, m):
    names = ("row_lower", "row_upper")
    return {"A": problem.A[:m]} | {name: np.array(getattr(problem, name)[..., :m]) for name in names}


def optimum(one):
    rows, bounds = (one.A, one.row_lower, one.row_upper), (one.lower, one.upper)
    return scipy.optimize.milp(one.c, constraints=rows, bounds=bounds).fun


def production(n, seed=0, m=12):
    """The first `n` of 60 products."""
    rng = np.random.default_rng(seed)
    return rng.uniform(1, 2, 60)[:n], rng.uniform(0, 1, (m, 60))[:, :n], rng.uniform(5, 9, m)


@pytest.mark.parametrize("by_solver", [False, True])
def test_cuts_take_few_steps(by_solver, engine):
    one, last, steps = HYDRO[0], None, np.zeros(2)
    solver = lx.Solver(one.replace(**with_rows(one, 9)), engine=engine)
    for m in range(9, one.m + 1):
        problem = one.replace(**with_rows(one, m))
        last = (
            solver.solve(**with_rows(one, m))
            if by_solver
            else lx.solve(problem, engine=engine, warm_start=last)
        )
        assert last.fun == pytest.approx(optimum(problem), rel=1e-9) and lx.verify(problem, last)
        steps += last.nit, lx.solve(problem, engine=engine).nit
    assert steps[0] < 0.3 * steps[1]


def test_a_solvers_batch_starts_from_the_last_one(engine):
    solver, steps = lx.Solver(HYDRO.replace(**with_rows(HYDRO, 9)), engine=engine), np.zeros(2)
    for m in range(9, HYDRO.m + 1):
        warm, cold = solver.solve(**with_rows(HYDRO, m)), lx.solve(HYDRO.replace(**with_rows(HYDRO, m)))
        np.testing.assert_allclose(warm.fun, cold.fun)
        steps += warm.nit.sum(), cold.nit.sum()
    assert steps[0] < 0.3 * steps[1]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("is_quadratic", [False, True])
def test_one_stage_serves_many_sizes(is_quadratic, dtype):
    """The rows keep the model's one lower bound, which rows of zeros would break."""
    pytest.importorskip("numba", reason="the fused engine needs Numba")
    c, A, b = (one.astype(dtype) for one in production(6, m=70))
    model = lx.Problem(
        -c, A[:1], 0.01, b[:1], lower=0, upper=9, P=dtype(np.eye(6) / 9) if is_quadratic else None
    )
    solver = lx.Solver(model, engine="fused")
    with through_a_stage():
        for m in (*range(2, 70), 40, 3):
            result, problem = solver.solve(A=A[:m], row_upper=b[:m]), model.replace(A=A[:m], row_upper=b[:m])
            assert result.row_duals.shape == result.farkas.shape == (m,) and result.x.dtype == dtype
            assert result.success and lx.verify(problem, result)
    rows = {"A": A[:9], "row_upper": np.r_[b[:8], dtype([0])]}
    infeasible = solver.solve(**rows)
    assert infeasible.status == 2 and lx.verify(model.replace(**rows), infeasible)
    with pytest.raises(ValueError, match="row_upper"):
        solver.solve(A=A[:9], row_upper=b[:8])
    with pytest.raises(ValueError, match=r"A\[8, 0\]"):
        solver.solve(A=np.r_[A[:8], np.nan * A[:1]], row_upper=b[:9])


@pytest.mark.parametrize("maximize", [False, True])
def test_columns_take_few_steps(maximize, engine):
    solver, steps = None, np.zeros(2)
    for n in range(30, 61):
        c, A, b = production(n)
        problem = lx.Problem(c if maximize else -c, A, row_upper=b, lower=0, maximize=maximize)
        solver = solver or lx.Solver(problem, engine=engine)
        warm, cold = solver.solve(c=problem.c, A=A), lx.solve(problem, engine=engine)
        assert warm.fun == pytest.approx(cold.fun) and lx.verify(problem, warm)
        steps += warm.nit, cold.nit
    assert steps[0] < 0.3 * steps[1]


def test_a_batch_grows_both_ways_in_any_library(backend):
    c, A, b = production(60)
    costs = -c * np.random.default_rng(1).uniform(0.9, 1.1, (4, 60))
    small, large = (
        backend.problem(lx.Problem(costs[:, :n], A[:m, :n], row_upper=b[:m], lower=0))
        for m, n in ((11, 58), (12, 60))
    )
    earlier, cold = lx.solve(small), lx.solve(large)
    for start in (earlier, earlier[0]):
        warm = lx.solve(large, warm_start=start)
        np.testing.assert_allclose(backend.numpy(warm.fun), backend.numpy(cold.fun))
        assert backend.numpy(warm.nit)[0] < backend.numpy(cold.nit)[0]


def test_a_solvers_plain_bounds_grow_with_it_in_any_library(backend):
    c, A, b = production(20)

    def given(m, n):
        return {"c": backend.array(-c[:n]), "A": backend.array(A[:m, :n]), "row_upper": backend.array(b[:m])}

    solver = lx.Solver(lx.Problem(**given(11, 19), lower=0))
    cold, _, warm = (
        solver.solve(**given(12, 20), warm_start=False),
        solver.solve(),
        solver.solve(**given(12, 20)),
    )
    assert warm.fun == pytest.approx(cold.fun) and warm.nit < cold.nit


@pytest.mark.parametrize("added", ["inequality", "equality"])
def test_linprog_keeps_each_block_of_rows_in_place(added, engine):
    c, A, b = production(20)
    given = {"A_ub": A[2:], "b_ub": b[2:], "A_eq": A[:2], "b_eq": 0.6 * b[:2]}
    earlier = lx.linprog(-c, **given, engine=engine)
    matrix, side = ("A_ub", "b_ub") if added == "inequality" else ("A_eq", "b_eq")
    row = np.random.default_rng(2).uniform(1, 2, 20)
    given |= {
        matrix: np.r_[given[matrix], [row]],
        side: np.r_[given[side], row @ earlier.x + (side == "b_ub")],
    }
    warm = lx.linprog(-c, **given, engine=engine, warm_start=earlier)
    assert warm.fun == pytest.approx(earlier.fun) and warm.nit <= (added == "equality") < earlier.nit


def test_a_qp_gains_a_row_that_does_not_bind_and_a_column_that_does_not_pay(engine):
    c, A, b = production(20)
    earlier = lx.qp(np.eye(19), -9 * c[:19], A[:11, :19], row_upper=b[:11], lower=0, engine=engine)
    q, upper = np.r_[-9 * c[:19], 1], np.r_[b[:11], 1e3]
    warm = lx.qp(np.eye(20), q, A, row_upper=upper, lower=0, engine=engine, warm_start=earlier)
    assert warm.fun == pytest.approx(earlier.fun) and warm.nit == 0 < earlier.nit


def test_a_fit_gains_a_column():
    _, A, b = production(6)
    warm = lx.bvls(A, b, 0, 3, warm_start=lx.bvls(A[:, :5], b, 0, 3))
    np.testing.assert_allclose(warm.x, lx.bvls(A, b, 0, 3).x, atol=1e-12)


def test_a_knapsack_gains_a_cut():
    c, A, b = production(14, m=3)
    small, large = (
        lx.Problem(-c, A[:m], row_upper=b[:m] / 3, lower=0, upper=1, integrality=1) for m in (2, 3)
    )
    assert lx.solve(large, warm_start=lx.solve(small)).fun == pytest.approx(lx.solve(large).fun)


def test_highs_takes_the_grown_basis(highs):
    earlier = lx.solve(HYDRO.replace(**with_rows(HYDRO, HYDRO.m - 1)), engine="highs")
    warm, cold = (lx.solve(HYDRO, engine="highs", warm_start=start) for start in (earlier, None))
    np.testing.assert_allclose(warm.fun, cold.fun)
    assert warm.engine == "highs" and warm.nit.sum() < cold.nit.sum()


def test_a_start_from_a_larger_model_is_refused_but_a_solver_starts_cold():
    one = HYDRO[0]
    fewer, solver = with_rows(one, 9), lx.Solver(one)
    with pytest.raises(ValueError, match=r"warm_start\.row_duals must have shape"):
        lx.solve(one.replace(**fewer), warm_start=solver.solve())
    assert solver.solve(**fewer).fun == pytest.approx(optimum(one.replace(**fewer)))
    with pytest.raises(ValueError, match="x0 must have shape"):
        lx.solve(one, x0=np.zeros(one.n - 1))
