"""Wide, sparse and repeated LPs, on both engines."""

import tracemalloc
from types import SimpleNamespace

import jobs
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_agrees, highs, small_integer_problems
from routes import following, through_side
from stress import KINDS, judge

import lsqlp_xp as lx
from lsqlp_xp import _tuning as tuning
from lsqlp_xp._backends import engines
from lsqlp_xp._fused.build.target import host_target
from lsqlp_xp._fused.run.describe import pattern
from lsqlp_xp._setup.plan import Attempt, Plan

WIDE = ["efficiency", "hull", "transport", "path", "knapsack", "quantile"]


@pytest.fixture(params=["array", "fused"])
def engine(request):
    return request.param


def job(name, count, **sizes):
    return lx.Problem(**getattr(jobs, name)(np.random.default_rng(0), count, **sizes))


@pytest.mark.parametrize("name", WIDE)
def test_the_engines_agree_with_highs_and_take_the_same_few_steps(name):
    problem = job(name, 19)
    fused, array = (lx.solve(problem, engine=engine) for engine in ("fused", "array"))
    for result in (fused, array):
        assert_agrees(result.status[:5], result.fun[:5], highs(problem[:5]))
        assert lx.verify(problem, result) and not result.counts["rescued"].any()
        assert result.counts["dual_side"].all()
    assert np.mean(fused.nit == array.nit) > 0.8 and fused.nit.mean() < 2 * problem.m + 15


@pytest.mark.parametrize("shape", [(12, 5), (9, 0), (4, 7)])
def test_all_three_certificates(engine, shape):
    problem = small_integer_problems(150, *shape, seed=1)
    with through_side("dual"):
        result = lx.solve(problem, engine=engine)
    assert_agrees(result.status, result.fun, highs(problem))
    assert lx.verify(problem, result) and not result.counts["rescued"].any()


def test_on_every_library(backend):
    problem = small_integer_problems(12, 10, 3, seed=2)
    result = lx.solve(backend.problem(problem), options={"vertex": True}, engine="array")
    assert backend.numpy(result.counts["dual_side"]).any()
    assert_agrees(backend.numpy(result.status), backend.numpy(result.fun), highs(problem))


@pytest.mark.parametrize("side", ["primal", "dual"])
def test_the_stress_problems_through_each_side(side):
    with through_side(side):
        for name, kind in KINDS.items():
            problem, *truth = kind(16, 7)
            result = lx.solve(problem, engine="fused", options={"vertex": True})
            assert not np.any(judge(result.status, result.fun, *truth)), name


def test_ten_rows_by_a_hundred_thousand_columns(engine):
    problem = job("knapsack", 1, items=100_000, limits=10)[0]
    result = lx.solve(problem, engine=engine)
    assert result.success and result.nit < 200 and lx.verify(problem, result)


@pytest.mark.parametrize("name", ["transport", "quantile", "tall"])
def test_sparse_storage_changes_no_answer(name, monkeypatch):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(24, 60, 20)) * (rng.random((60, 20)) < 0.12)
    A[-1, 3, 4] = 1.5
    problem = lx.Problem(rng.normal(size=(24, 20)), A, -1, 1, -2, 2) if name == "tall" else job(name, 24)
    request = SimpleNamespace(arrays={"A": problem.A}, batch_shape=(24,), total=24, samples={})
    assert pattern.pattern_of(problem.A, request)[0] == np.count_nonzero(
        problem.A.reshape(-1, problem.m, problem.n).any(0)
    )
    sparse = lx.solve(problem, engine="fused")
    monkeypatch.setattr(tuning, "MOST_DENSITY", -1)
    assert_allclose(sparse.x, lx.solve(problem, engine="fused").x, atol=1e-10)
    assert not sparse.counts["rescued"].any()


@pytest.mark.parametrize("name", ["hull", "support"])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_matrix_shared_along_one_axis(name, axis):
    problem = job(name, 21)
    A = problem.A * np.random.default_rng(1).uniform(0.9, 1.1, (3, 1, problem.n))
    grouped = problem.replace(A=A[:, None]) if axis else problem[:, None].replace(A=A)
    result = lx.solve(grouped, engine="fused")
    for place in range(3):
        alone = lx.solve(problem.replace(A=A[place]), engine="fused")
        assert_array_equal(np.take(result.x, place, 1 - axis), alone.x)


def test_a_shared_matrix_is_stored_once():
    problem = job("support", 16, dim=100, faces=1000)
    # With starts of their own, the problems share nothing else that takes memory.
    how = {"engine": "fused", "threads": 1, "x0": np.zeros((16, 100)) + np.arange(16)[:, None] / 1e4}
    lx.solve(problem, **how)
    tracemalloc.start()
    lx.solve(problem, **how)
    _, shared = tracemalloc.get_traced_memory()
    copies = problem.replace(A=np.tile(problem.A, (16, 1, 1)))
    before, _ = tracemalloc.get_traced_memory()
    tracemalloc.reset_peak()
    lx.solve(copies, **how)
    _, stacked = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert stacked - before - shared == pytest.approx((host_target().lanes - 1) * problem.A.nbytes, rel=0.05)


def repeated(side):
    """Problems with few optimal active sets among them."""
    if side == "dual":
        return job("sweep", 96)
    problem = job("support", 96)
    return problem.replace(c=problem.c[0] + 0.01 * problem.c)


@pytest.mark.parametrize("side", ["primal", "dual"])
def test_reuse_and_one_warm_start_save_most_steps(engine, side):
    problem = repeated(side)
    cold = lx.solve(problem, engine=engine)
    assert (cold.counts["dual_side"] == (side == "dual")).all()
    for how in ({"options": {"reuse": True}}, {"warm_start": cold[0]}, {"warm_start": cold}):
        result = lx.solve(problem, engine=engine, threads=1, **how)
        assert_allclose(result.fun, cold.fun, rtol=1e-11)
        assert result.nit.mean() < 0.3 * cold.nit.mean() and lx.verify(problem, result)
    assert not result.nit.any()


@pytest.mark.parametrize("shape", [(12, 5), (4, 7)])
def test_reuse_and_a_stale_start_are_safe_where_bounds_come_and_go(engine, shape):
    problem = small_integer_problems(100, *shape, seed=3)
    problem = problem.replace(A=problem.A[0])
    expected = highs(problem)
    solved = lx.solve(problem[int(np.argmax(expected[0] == 0))])
    for how in ({"options": {"reuse": True}}, {"warm_start": solved}, {"x0": np.ones(shape[0])}):
        result = lx.solve(problem, engine=engine, **how)
        assert_agrees(result.status, result.fun, expected)


@pytest.mark.parametrize("side", ["primal", "dual"])
def test_linprog_gives_whole_vertices_of_networks_with_tied_costs(engine, side):
    rng, A = np.random.default_rng(0), lx.families.assignment(1, 5, seed=0).A
    costs, flows = (
        rng.integers(0, 3, (40, 25)),
        rng.integers(0, 1000, (40, 25)) * (rng.random((40, 25)) < 0.4),
    )
    with through_side(side):
        for b in (np.ones(9), flows @ A.T):
            result = lx.linprog(costs, A_eq=A, b_eq=b, engine=engine)
            assert_array_equal(result.x.astype(int) @ A.T, np.broadcast_to(b, (40, 9)))
            assert_array_equal(result.x.astype(int), result.x)
            assert all(np.linalg.matrix_rank(A[:, x > 0]) == np.count_nonzero(x) for x in result.x)
    assert result.fun[0] == scipy.optimize.linprog(costs[0], A_eq=A, b_eq=b[0]).fun


@pytest.mark.parametrize("side", ["primal", "dual"])
def test_free_and_boxed_variables_without_a_cost_end_at_a_vertex(engine, side):
    rng = np.random.default_rng(0)
    A, upper = rng.normal(size=(30, 8, 5)), np.array([np.inf, np.inf, 1, 1, 2])
    problem = lx.Problem(np.eye(5)[4], A, -1, 1, -upper, upper)
    with through_side(side):
        plain, vertex = (
            lx.solve(problem, engine=engine, options={"vertex": wanted}) for wanted in (False, True)
        )
        flat = lx.solve(problem.replace(c=np.zeros(5)), engine=engine, options={"vertex": True})
    assert_allclose(vertex.fun, plain.fun, atol=1e-12)
    for x in (vertex.x, flat.x):
        tight = np.isclose(abs(x), upper).sum(1) + np.isclose(abs(A @ x[..., None]), 1).sum((1, 2))
        assert (tight >= 5).all()


@pytest.mark.parametrize("engine", ["array", "fused"])
def test_a_bound_that_is_only_a_trace_does_not_put_an_answer_in_doubt(engine, monkeypatch):
    monkeypatch.setattr("lsqlp_xp._methods.lp.sides._on_primal_side", None)
    A = np.zeros((2, 12))
    A[0, :2], A[1, 0] = (1, -1), 1
    result = lx.solve(lx.Problem(np.ones(12), A, [3e-14, 100], [3e-14, np.inf], 0), engine=engine)
    assert result.status == 0 and result.counts["rescued"] == 0 and np.isclose(result.fun, 200)
    assert result.counts["dual_side"]


@pytest.mark.parametrize("count", [1, 11])
@pytest.mark.parametrize("name, sizes", [("knapsack", {"items": 3000}), ("hull", {"points": 9000})])
def test_many_columns_take_the_definitions_steps(name, sizes, count):
    problem = job(name, count, **sizes)
    fused, array = (lx.solve(problem, engine=engine) for engine in ("fused", "array"))
    assert_array_equal(fused.nit, array.nit)
    assert_array_equal(fused.counts["minor"], array.counts["minor"])
    assert_agrees(fused.status[:1], fused.fun[:1], highs(problem[:1]))
    assert not fused.counts["rescued"].any() and fused.counts["dual_side"].all()


@pytest.mark.parametrize("reaction", [3, 687])
def test_a_genome_scale_optimum_of_zero_is_not_lost_to_rounding(data_dir, reaction):
    """Refinement leaves 1e-48 in entries whose error bound is itself that small."""
    model = np.load(data_dir / "metabolism" / "iJO1366.npz")
    A, is_on = (
        scipy.sparse.coo_array((model["value"], (model["row"], model["column"]))),
        np.arange(2583) != reaction,
    )
    problem = lx.Problem(-model["growth"], A, 0, 0, is_on * model["lower"], is_on * model["upper"])
    with following(lambda *_: Plan((Attempt(engines.solve),))) as ran:
        result = lx.solve(problem, engine="fused")
    assert ran[0].outcome.answer["status"] == 0 and result.counts["dual_side"] and result.fun == 0
