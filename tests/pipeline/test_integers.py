"""Branch and bound: against enumeration, on every array library, at its limits, and with bad input."""

import json
import pickle
import signal
import threading
from pathlib import Path

import integer_jobs
import numpy as np
import pytest
import scipy.optimize
import stress
import stress_integer
from numpy.testing import assert_allclose, assert_array_equal
from routes import passing

import lsqlp_xp as lx
from lsqlp_xp._drivers.branching import compiled
from lsqlp_xp._drivers.branching.search import Search
from lsqlp_xp._fused.run import cpu

INF = np.inf
CASES = {
    case["id"]: case for case in json.loads((Path(__file__).parents[1] / "numerics/integer.json").read_text())
}
needs_numba = pytest.mark.parametrize("engine", ["fused"], indirect=True)


def job(name, count=8, **how):
    return lx.Problem(**getattr(integer_jobs, name)(np.random.default_rng(0), count, **how))


def by_highs(problem):
    def optimum(one):
        rows, bounds = (one.A, one.row_lower, one.row_upper), (one.lower, one.upper)
        how = {"integrality": one.integrality, "options": {"mip_rel_gap": 0}}
        return scipy.optimize.milp(one.c, constraints=rows, bounds=bounds, **how).fun

    return [optimum(one) for one in problem]


@pytest.mark.parametrize("name", CASES)
def test_small_hard_cases(name, engine):
    case = CASES[name]
    result = lx.solve(problem := lx.Problem(**case["args"]), engine=engine)
    assert result.status == case["status"] and lx.verify(problem, result)
    assert result.fun == pytest.approx(INF if case["fun"] is None else case["fun"]) == result.bound


@pytest.mark.parametrize("kind", stress_integer.KINDS)
def test_a_sample_against_enumeration(kind, engine):
    for seed, change in enumerate(
        (lambda one: one, stress.in_float32, lambda one: stress_integer.in_units(one, 1))
    ):
        problem, *truth = stress_integer.KINDS[kind](60, seed)
        result = lx.solve(problem := change(problem), engine=engine)
        assert not np.any(stress.judge(result.status, result.fun, *truth)) and lx.verify(problem, result)
        whole = result.x[result.success][:, problem.integrality % 2 == 1]
        assert (whole == whole.round()).all() and result.x.dtype == result.bound.dtype == problem.c.dtype


@needs_numba
@pytest.mark.parametrize("name", integer_jobs.MILP)
def test_the_kernel_and_its_definition_agree_with_highs(name, engine):
    problem = job(name, 3)
    with passing(Search, "_after_the_kernel", lambda left, *_: left.owner.size == 0):
        kernel = lx.solve(problem, engine=engine, options={"mip_rel_gap": 0})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "searched", lambda *_: None)
        definition = lx.solve(problem, engine=engine)
    for result in (kernel, definition):
        assert_allclose([result.fun, result.bound], [by_highs(problem)] * 2, rtol=1e-8)


@needs_numba
@pytest.mark.parametrize("name", integer_jobs.MIQP)
def test_the_kernel_agrees_with_its_definition_on_qps(name, engine):
    problem = job(name, 3)
    with passing(Search, "_after_the_kernel", lambda left, *_: left.owner.size == 0):
        kernel = lx.solve(problem, engine=engine)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "searched", lambda *_: None)
        definition = lx.solve(problem, engine=engine)
    assert kernel.success.all() and definition.success.all()
    assert_allclose([kernel.fun, kernel.bound], [definition.fun] * 2, rtol=1e-8)


@needs_numba
@pytest.mark.parametrize("fault", ["x", "no point", "weak bound"])
def test_a_wrong_proposal_of_the_kernel_only_costs_time(fault, engine, monkeypatch):
    problem, searched = job("knapsack", items=12), compiled.searched
    spoilt = {"x": ("x", lambda x: 1 - x), "no point": ("x", lambda x: x * np.nan)}
    name, spoil = spoilt.get(fault, ("bound", lambda bound: bound - 1))
    monkeypatch.setattr(
        compiled, "searched", lambda *given: (found := searched(*given)) | {name: spoil(found[name])}
    )
    assert_allclose(lx.solve(problem, engine=engine).fun, by_highs(problem), rtol=1e-9)


def test_it_runs_on_every_backend(backend):
    problem, *truth = stress_integer.KINDS["milp_semi"](12, 3)
    moved = backend.problem(problem).replace(integrality=problem.integrality)
    result = lx.solve(moved, engine="array")
    assert type(result.x) is type(result.bound) is type(moved.c)
    assert not np.any(stress.judge(backend.numpy(result.status), backend.numpy(result.fun), *truth))
    assert lx.verify(moved, result)


def test_least_squares_and_qp_against_enumeration(engine):
    rng, points = np.random.default_rng(0), np.array(list(np.ndindex(5, 5, 5)), float) - 2
    E, f = rng.normal(size=(20, 6, 3)), 2 * rng.normal(size=(20, 6))
    norms = np.linalg.norm(points @ E.mT - f[:, None], axis=2)
    how = {"lower": -2, "upper": 2, "integrality": 1, "engine": engine}
    fit, quadratic = lx.lsq(E, f, **how), lx.qp(E.mT @ E, -np.vecdot(E, f[..., None], axis=1), **how)
    assert_allclose([fit.fun, fit.bound], [norms.min(axis=1)] * 2, rtol=1e-8)
    assert_array_equal([fit.x, quadratic.x], [points[norms.argmin(axis=1)]] * 2)


def test_maximising_with_an_offset_in_a_grid(engine):
    problem = job("knapsack", 6, items=10)
    grid = problem.replace(c=-problem.c.reshape(2, 3, 10), offset=[1e9, 0, -50], maximize=True)
    result = lx.solve(grid, engine=engine)
    assert_allclose(np.vecdot(grid.c, result.x).ravel(), np.negative(by_highs(problem)), rtol=1e-12)
    assert_allclose(result.fun, np.vecdot(grid.c, result.x) + grid.offset)
    assert (result.bound >= result.fun - 1e-6).all() and result[1, 2].bound == pytest.approx(result.fun[1, 2])


@pytest.mark.parametrize("options", [{"node_limit": 1}, {"node_limit": 40}, {"time_limit": 0}])
def test_a_limit_gives_the_best_point_and_a_true_bound(options, engine):
    problem = job("full_knapsack", 3)
    result, optima = lx.solve(problem, engine=engine, options=options), by_highs(problem)
    assert (result.status == lx.Status.LIMIT).any() and (result.bound <= np.add(optima, 1e-9)).all()
    assert (result.counts["nodes"] <= options.get("node_limit", 1)).all()
    x, fun = (one[np.isfinite(result.fun)] for one in (result.x, result.fun))
    assert (x == x.round()).all() and (x @ problem.A.T <= problem.row_upper + 1e-9).all()
    assert_allclose(fun, np.vecdot(x, problem.c[np.isfinite(result.fun)]))


def test_a_start_is_the_first_incumbent(engine):
    problem, one_node = job("knapsack", 4, items=14), {"node_limit": 1}
    best = lx.solve(problem, engine=engine)
    for start in ({"x0": best.x + 0.1}, {"warm_start": best}):
        assert_allclose(lx.solve(problem, engine=engine, options=one_node, **start).fun, best.fun)
    assert not np.allclose(lx.solve(problem, engine=engine, options=one_node).fun, best.fun)


def test_a_gap_saves_nodes_and_is_kept(engine):
    problem = job("full_knapsack", 4)
    exact, rough = (lx.solve(problem, engine=engine, options={"mip_rel_gap": gap}) for gap in (1e-3, 0.05))
    assert rough.success.all() and rough.counts["nodes"].sum() < exact.counts["nodes"].sum()
    assert (rough.fun - rough.bound <= 0.05 * abs(rough.fun)).all() and (rough.bound <= exact.fun).all()


@needs_numba
def test_a_search_without_end_stops_and_spares_its_batch(engine):
    b = np.array([[1.0], [2.0]])
    result = lx.solve(lx.Problem([0, 0], [[2, -2]], b, b, integrality=1), engine=engine)
    assert result.status.tolist() == [lx.Status.LIMIT, lx.Status.OPTIMAL]


def test_little_memory_still_finds_the_optimum():
    problem = job("knapsack", 2, items=14)
    assert_allclose(lx.solve(problem, engine="array", options={"max_memory": 1e5}).fun, by_highs(problem))


def test_a_bound_that_misses_a_whole_number_by_rounding(engine):
    assert lx.solve(
        lx.Problem([-1, 1], lower=[0, 1.5], upper=[0.3 / 0.1, 9], integrality=1), engine=engine
    ).x.tolist() == [3, 2]


def test_verify_refuses_what_is_not_whole_and_a_false_infeasibility():
    problem = job("knapsack", 3, items=8)
    assert not lx.verify(problem, lx.solve(problem.replace(integrality=None))).passed.any()
    result = lx.solve(problem)
    result.status[1] = lx.Status.INFEASIBLE
    assert lx.verify(problem, result).passed.tolist() == [True, False, True]


def test_solvers_stacks_pickles_and_dask_keep_the_integers():
    dask, problem = pytest.importorskip("dask.array"), job("knapsack", 6, items=9)
    optima, solver = by_highs(problem), pickle.loads(pickle.dumps(lx.Solver(problem[0])))
    assert_allclose([solver.solve(c=np.array(c)).fun for c in problem.c], optima)
    assert_allclose([lx.solve(one).fun for one in problem], optima)
    assert_allclose(
        lx.solve(lx.stack([*problem, lx.Problem([1], lower=0.5, integrality=1)])).fun, [*optima, 1]
    )
    lazy = lx.solve(lazy_problem := problem.replace(c=dask.from_array(problem.c, (4, -1))))
    assert lx.verify(lazy_problem, lazy).passed.all().compute()
    assert_allclose(pickle.loads(pickle.dumps(lazy.compute())).bound, optima)


def test_no_variables_are_discrete_with_codes_of_zero():
    problem = lx.Problem([1, 1], lower=0.5, integrality=[0, 0])
    assert problem.integrality is lx.solve(problem).bound is None
    assert "1 integer" in repr(problem.replace(integrality=[True, False]))


def test_an_empty_batch_and_an_invalid_problem(engine):
    assert lx.solve(lx.Problem(np.ones((0, 2)), integrality=1), engine=engine).bound.shape == (0,)
    problem = lx.Problem([[1, 1], [np.nan, 1]], lower=0.5, integrality=1, check_finite=False)
    assert lx.solve(problem, engine=engine).status.tolist() == [0, lx.Status.INVALID]
    with pytest.raises(ValueError, match="not convex"):
        lx.qp(-np.eye(2), [1, 1], lower=0, upper=1, integrality=1, engine=engine)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lx.Problem([1, 1, 1], integrality=[1, 4, 5]), r"integrality\[1\] must be 0 .* not 4"),
        (lambda: lx.Problem([1, 1], integrality=[1, np.nan]), r"integrality\[1\] .* not nan"),
        (lambda: lx.Problem([1, 1], integrality=0.5), "integrality must be 0 .* not 0.5"),
        (lambda: lx.Problem([1, 1], integrality=[1, 1, 1]), "each of 2 variables, not 3"),
        (lambda: lx.Problem([1, 1], integrality=np.eye(2)), "shared by the batch"),
        (lambda: lx.solve(lx.Problem([1], integrality=1), "dax"), "'dax' takes only continuous variables"),
        (lambda: lx.solve(lx.Problem([1], integrality=1), callback=print), "callback does not work"),
        (lambda: lx.solve(lx.Problem([1], integrality=1), options={"node_limit": 0}), "node_limit"),
        (
            lambda: lx.stack([lx.Problem([1]), lx.Problem([1], integrality=1)]),
            r"problems\[1\] has the code 1",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@needs_numba
@pytest.mark.parametrize("code", [1, 2, 3])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_kernel_takes_least_squares_and_semi_continuous_variables(code, dtype, engine):
    rng = np.random.default_rng(code)
    E, f = rng.normal(size=(30, 12, 6)).astype(dtype), 3 * rng.normal(size=(30, 12)).astype(dtype)
    bounds = {"lower": [2, 2, 2, -5, -5, -1], "upper": [5, 5, 5, -2, -2, 3], "integrality": code}
    with passing(Search, "_after_the_kernel", lambda left, *_: left.owner.size == 0):
        kernel = lx.lsq(E, f, engine=engine, **bounds)
    definition = lx.lsq(E, f, engine="array", **bounds)
    assert kernel.success.all() and definition.success.all()
    assert_allclose(
        [kernel.fun, kernel.bound], [definition.fun] * 2, rtol=1e-8 if dtype is np.float64 else 1e-5
    )


@pytest.mark.parametrize("x0", [None, [0.0, 1.0]])
@pytest.mark.parametrize("P", [None, np.eye(2)])
def test_bounds_that_hold_no_whole_number(P, x0, engine):
    lower, upper = [[0.2, 0], [0, 0], [2, 0], [0, 2]], [[0.8, 1], [1, 1], [1, 1], [1, 1]]
    problem = lx.Problem([1, -1], P=P, lower=lower, upper=upper, integrality=[1, 0])
    result = lx.solve(problem, x0=x0, engine=engine)
    assert_array_equal(result.status, [2, 0, 2, 2])
    assert lx.verify(problem, result)


@needs_numba
@pytest.mark.parametrize("cost", [1, 6])
def test_whole_costs_round_the_bound_up(cost, engine):
    rng = np.random.default_rng(0)
    patterns, demands = rng.integers(0, 4, (6, 20)), rng.integers(10, 60, (16, 6))
    problem = lx.Problem(np.full(20, cost), patterns, row_lower=demands, lower=0, integrality=1)
    whole, other = (lx.solve(one, engine=engine) for one in (problem, problem.replace(c=problem.c * np.pi)))
    assert_allclose([whole.fun, whole.bound, other.fun / np.pi], [by_highs(problem)] * 3, rtol=1e-9)
    assert 3 * whole.counts["nodes"].sum() < other.counts["nodes"].sum()


def with_a_hard_one_first():
    """A market split, which no limit on the nodes would let it finish; then the same without its rows."""
    rng = np.random.default_rng(0)
    A, slack = rng.integers(0, 100, (6, 50)), np.array([[0], [INF], [INF]])
    half = A.sum(axis=1) // 2
    rows = {"row_lower": half - slack, "row_upper": half + slack}
    return lx.Problem(rng.normal(size=50), A, **rows, lower=0, upper=1, integrality=1)


@needs_numba
@pytest.mark.parametrize("threads", [1, 2])
def test_the_time_limit_stops_the_kernel_and_the_easy_problems_are_solved(threads, engine):
    problem, most = with_a_hard_one_first(), 10**8
    lx.solve(problem[1:], engine=engine)
    result = lx.solve(problem, engine=engine, threads=threads, options={"time_limit": 1, "node_limit": most})
    assert_array_equal(result.status, [1, 0, 0])
    assert np.isfinite(result.bound).all() and result.counts["nodes"][0] < most / 10


@needs_numba
def test_ctrl_c_stops_the_kernel(engine, monkeypatch):
    problem, run, seen = with_a_hard_one_first(), cpu._run, []
    lx.solve(problem[1:], engine=engine)

    def interrupted(job, request):
        seen.append(job.outputs[2])
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        run(job, request)

    monkeypatch.setattr(cpu, "_run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        lx.solve(problem[:1], engine=engine, options={"node_limit": 10**8})
    assert 0 < seen[0][0] < 10**7
