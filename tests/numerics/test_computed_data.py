"""Forbidden routes, weights that vanish, and rounding residue. hard.json has the smallest cases."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from routes import on_side
from scipy.optimize import linear_sum_assignment
from stress import KINDS

import lsqlp_xp as lx

CASES = {case["id"]: case for case in json.loads(Path(__file__).with_name("hard.json").read_text())}
LP_CASES = [name for name, case in CASES.items() if case["call"] == "linprog"]
BY_RESIDUE = [name for name in CASES if re.search("^residue|for-residue|by-rounding", name)]


def arguments_of(name):
    case = CASES[name]
    return {
        key: value if key == "bounds" else np.array(value, case.get("dtype", "float64"))
        for key, value in case["args"].items()
    }


def problem_of(name):
    given = arguments_of(name)
    c = given["c"]
    A_ub, A_eq = (given.get(key, np.zeros((0, len(c)), c.dtype)) for key in ("A_ub", "A_eq"))
    b_ub, b_eq = (given.get(key, c[:0]) for key in ("b_ub", "b_eq"))
    lower, upper = np.array(given.get("bounds", (0, None)), c.dtype).T
    rows = np.hstack([b_ub - np.inf, b_eq]), np.hstack([b_ub, b_eq])
    return lx.Problem(c, np.vstack([A_ub, A_eq]), *rows, np.fmax(lower, -np.inf), np.fmin(upper, np.inf))


@pytest.mark.parametrize("name", LP_CASES)
def test_a_hard_case(name, engine):
    # From the third call on, a small problem takes a shorter way.
    for _ in range(3):
        result = lx.linprog(**arguments_of(name), engine=engine)
        assert result.status == CASES[name]["status"]
        assert result.fun == pytest.approx(CASES[name]["fun"])
        assert result.counts["residue"] == (name in BY_RESIDUE)
    assert lx.verify(problem_of(name), result)


@pytest.mark.parametrize("name", BY_RESIDUE)
def test_a_residue_of_zero_takes_the_data_as_exact(name, engine):
    problem = problem_of(name)
    exact, lenient = (
        lx.solve(problem, engine=engine, options={"residue": 0}),
        lx.solve(problem, engine=engine),
    )
    assert exact.counts["residue"] == 0 and exact.fun != pytest.approx(lenient.fun)
    assert not lx.verify(problem, lenient, residue=0)
    assert exact.status == 4 or lx.verify(problem, exact, residue=0)


@pytest.mark.parametrize("method", ["dax", "krogh", "pdnnls", "regularized", "vr", "little-epsilon"])
def test_the_rule_serves_every_method(method):
    result = lx.solve(problem_of("residue-on-an-empty-row"), method)
    assert (result.status, result.method, result.counts["residue"]) == (0, method, 1)


def test_the_rule_serves_every_backend_and_batch_shape(backend):
    bounds = np.array([[-1e-17, 0.0, -1e-9], [-3e-14, -2e-14, 1.0]])
    problem = lx.Problem([-1.0], [[0.0]], row_upper=bounds[..., None], lower=1, maximize=True)
    result = lx.solve(backend.problem(problem), engine="array")
    assert backend.numpy(result.status).tolist() == [[0, 0, 2], [2, 0, 0]]
    assert backend.numpy(result.counts["residue"]).tolist() == [[1, 0, 0], [0, 1, 0]]
    assert lx.verify(backend.problem(problem), result)


def test_a_real_tiny_entry_outlives_the_residue_beside_it(engine):
    given = arguments_of("tiny-coefficient-of-a-huge-variable")
    problem = lx.Problem(given["c"], [*given["A_ub"], [0, 0]], row_upper=[*given["b_ub"], -1e-17], lower=0)
    result = lx.solve(problem, engine=engine)
    assert (result.fun, result.counts["residue"]) == (pytest.approx(-1), 1)
    costs = lx.solve(lx.Problem([-1e-15, 1e-17, 1], lower=[0, -np.inf, 0], upper=1e15), engine=engine)
    assert (costs.fun, costs.counts["residue"]) == (pytest.approx(-1), 1)


def test_residue_times_a_huge_variable_holds_the_optimum_back(engine):
    problem = problem_of("parallel-but-for-residue")
    assert not lx.solve(problem.replace(row_upper=[1e15, 2, 0, 0]), engine=engine).counts["residue"]


def test_harmless_residue_and_plain_infeasibility_stay_in_the_kernel(monkeypatch):
    pytest.importorskip("numba", reason="the fused engine needs Numba")
    monkeypatch.setattr("lsqlp_xp._drivers.residue._screened", None)
    angles = np.arange(16) * np.pi / 8
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    # One vertex is at the origin, so that the objective can be zero or itself residue.
    b = np.array([1, -1])[:, None, None] + normals @ [1, np.tan(np.pi / 16)]
    result = lx.solve(lx.Problem(normals, normals, row_upper=b), engine="fused")
    assert result.status.tolist() == [[0] * 16, [2] * 16] and not result.counts["rescued"].any()


def routes(count):
    return np.vstack([np.repeat(np.eye(count), count, axis=1), np.tile(np.eye(count), count)])


def marginals_from_float32():
    weights = np.random.default_rng(1).random((2, 5), np.float32)
    b = (weights / weights.sum(axis=1, keepdims=True)).astype(float)
    return {"c": np.arange(25.0) % 7, "A_eq": routes(5), "b_eq": b.ravel()}, abs(b[0].sum() - b[1].sum())


def test_a_near_miss_names_its_margin_and_an_option_that_accepts_it(engine):
    given, gap = marginals_from_float32()
    result = lx.linprog(**given, engine=engine)
    margin, option = re.search(r"only (\S+); options=\{'residue': (\S+)\}", result.message).groups()
    assert result.status == 2 and float(margin) == pytest.approx(gap, rel=0.05)
    assert pickle.loads(pickle.dumps(result)).message == result.message
    accepted = lx.linprog(**given, engine=engine, options={"residue": float(option)})
    assert (accepted.status, accepted.counts["residue"]) == (0, 1) and abs(accepted.con).max() < gap
    problem = lx.Problem(given["c"], given["A_eq"], given["b_eq"], given["b_eq"], lower=0)
    assert lx.verify(problem, accepted, residue=float(option)) and not lx.verify(problem, accepted)


def test_a_clear_miss_names_no_option(engine):
    for b in ([1, -1.001, 1], [1, -1 - 1e-8, -1]):
        result = lx.linprog([1, 1], [[1, 0], [-1, 0], [0, 1]], b, engine=engine)
        assert result.status == 2 and "residue" not in result.message


@pytest.mark.parametrize("miss, status", [(5e-6, 0), (5e-5, 2)])
def test_scipys_feasibility_tolerance_is_absolute(miss, status, engine):
    options = {"primal_feasibility_tolerance": 1e-5}
    by_row = lx.linprog([1], [[1]], [-miss], options=options, engine=engine)
    by_bounds = lx.linprog([1], bounds=(miss, 0), options=options, engine=engine)
    assert by_row.status == by_bounds.status == status
    assert lx.linprog([-1e-9, 1], options=options, engine=engine).status == 3


@pytest.mark.parametrize("name", ["residue", "primal_feasibility_tolerance"])
def test_a_bad_size_is_refused(name):
    with pytest.raises(ValueError, match=name):
        lx.linprog([1], options={name: -1.0})


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(
    "huge, dtype", [(1e6, "f8"), (1e11, "f8"), (1e15, "f8"), (1e32, "f8"), (1e8, "f4"), (1e30, "f4")]
)
def test_forbidden_routes_whether_or_not_they_can_be_avoided(huge, dtype, maximize, engine):
    rng, sense = np.random.default_rng(0), -1 if maximize else 1
    costs = np.where(rng.random((60, 4, 4)) < 0.45, huge, rng.uniform(0, 30, (60, 4, 4))).astype(dtype)
    best = [cost[linear_sum_assignment(np.minimum(cost, 1e3))].sum() for cost in costs]
    problem = lx.Problem(sense * costs.reshape(60, 16), routes(4).astype(dtype), 1, 1, 0, maximize=maximize)
    result = lx.solve(problem, engine=engine)
    assert result.success.all() and lx.verify(problem, result) and not result.counts["rescued"].any()
    np.testing.assert_allclose(sense * result.fun, best, rtol=1e-9 if dtype == "f8" else 1e-5)


def test_a_gaussian_keeps_its_tails_down_to_the_smallest_floats(engine):
    grid = np.linspace(0, 1, 7)
    weights = np.exp(-np.array([[740], [300]]) * (grid - [[0], [0.6]]) ** 2)
    b = (weights / weights.sum(axis=1, keepdims=True)).ravel()
    problem = lx.Problem(((grid[:, None] - grid) ** 2).ravel(), routes(7), b, b, lower=0)
    result = lx.solve(problem, engine=engine, options={"residue": 0})
    assert result.success
    np.testing.assert_allclose(problem.A @ result.x, b, rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind.startswith(("forbidden", "vanishing"))])
def test_the_kernel_settles_nearly_all_of_them(kind):
    pytest.importorskip("numba", reason="the fused engine needs Numba")
    rescued = [lx.solve(KINDS[kind](50, seed)[0], engine="fused").counts["rescued"] for seed in range(4)]
    assert np.mean(rescued) < 0.03


@pytest.mark.parametrize("engine", ["array", "fused"])
@pytest.mark.parametrize("side", ["primal", "dual"])
@pytest.mark.parametrize("alone", [False, True])
def test_a_huge_variable_without_a_cost_leaves_the_optimum_its_digits(engine, side, alone):
    rng = np.random.default_rng(0)
    A = rng.integers(-9, 10, (40, 6, 6)).astype(float)
    x = np.c_[rng.integers(1e9, 4e9, 40), rng.integers(1, 9, (40, 5))].astype(float)
    b, c = np.einsum("bij,bj->bi", A, x), np.r_[0.0, np.ones(5)]
    problem = lx.Problem(c, A, b, b, lower=0)
    with on_side(side):
        results = [lx.solve(part, engine=engine) for part in (problem if alone else [problem])]
    np.testing.assert_allclose(np.hstack([result.fun for result in results]), x @ c, rtol=1e-12)
    assert not np.any([result.counts["rescued"] for result in results])


@pytest.mark.parametrize(("need", "growth"), [(2e-6, 0), (1e-6, 0), (6e-8, 1)])
def test_a_vitamin_in_float32_is_no_residue(need, growth, engine):
    """Growth needs food and a trace of a vitamin, whose supply is shut and whose drain is open."""
    A, c = np.float32([[1, 0, 0, -1], [0, 1, -1, -need]]), np.float32([0, 0, 0, 1])
    problem = lx.Problem(c, A, 0, 0, lower=0, upper=[1, 0, 1000, 1000], maximize=True)
    assert lx.solve(problem, engine=engine).fun == growth
