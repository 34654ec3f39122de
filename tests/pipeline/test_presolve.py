"""Models as they are written: each reduction against the unreduced solve, and the route round them."""

import math
import tracemalloc
from functools import partial

import array_api_strict
import jobs
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import stress
import stress_quadratic
import stress_shared
import written
import written_models
from routes import always_reducing, following, passing, reducing, through_model, through_reductions
from written import as_written

import lsqlp_xp as lx
from lsqlp_xp import _presolve as reductions
from lsqlp_xp._arrays import compressed
from lsqlp_xp._backends import reuse
from lsqlp_xp._data.problem import stored_arrays
from lsqlp_xp._prepare.skyline import Skyline
from lsqlp_xp._presolve.dual import dual, needs_the_dual
from lsqlp_xp._presolve.fields import form_of
from lsqlp_xp._presolve.form import Solution
from lsqlp_xp._presolve.null_space import null_space
from lsqlp_xp._setup import search
from lsqlp_xp._setup.plan import Plan
from lsqlp_xp._solve import reduced as run

AS_GIVEN, INF = {"presolve": False}, np.inf
MODELS = written_models.MODELS | {
    "long_horizon": partial(written_models.long_horizon, steps=12),
    "tail_risk": partial(written_models.tail_risk, days=40),
    "soft": partial(jobs.soft, m=20),
    "lasso": partial(jobs.lasso, points=20, terms=6),
    "storage": partial(jobs.storage, hours=8),
    "quantile": partial(jobs.quantile, points=30),
    "own_plant": partial(jobs.plant, steps=8, own=True),
}


def reductions_in(ran):
    return {one.__name__ for each in ran if each.attempt.presolve for one in each.attempt.presolve.reductions}


def model(name, batch=24, seed=0):
    given = MODELS[name](np.random.default_rng(seed), batch)
    return lx.Problem(**{"c" if field == "q" else field: array for field, array in given.items()})


def assert_as_given(problem, result, rtol=1e-8, **how):
    expected = lx.solve(problem, options=AS_GIVEN, **how)
    np.testing.assert_array_equal(result.status, expected.status)
    np.testing.assert_allclose(result.fun, expected.fun, rtol=rtol, atol=rtol)
    assert lx.verify(problem, result)


def random_lp(rng, batch=40, n=6, m=5, equalities=0):
    """Some are infeasible and some unbounded, and all have one pattern of bounds."""
    A, centre = rng.normal(size=(m, n)), rng.normal(size=(batch, m))
    widths = np.r_[np.zeros(equalities), rng.choice([0.5, INF], m - equalities)]
    lower = rng.choice([0, -1, -INF], n)
    upper = np.where(rng.random(n) < 0.6, 2.0, INF)
    return lx.Problem(rng.normal(size=(batch, n)), A, centre, centre + widths, lower, upper, 50.0)


def with_free_slacks(draft, rng):
    for i, (entries, low, high) in enumerate(draft.rows):
        if np.isinf(high).all():
            draft.rows[i] = entries | {draft.variable(0.0, 0.0): -2.0}, low, low


def with_residuals(draft, rng):
    residuals = [draft.variable(rng.normal()) for _ in draft.rows]
    for (entries, *_), j in zip(draft.rows[:], residuals, strict=True):
        draft.row(entries | {j: rng.normal()}, *[rng.normal(size=draft.batch)] * 2)
    draft.row(dict.fromkeys(residuals, 1.0), upper=3.0)


def with_soft_rows(draft, rng):
    for i, (entries, low, high) in enumerate(draft.rows[:3]):
        draft.rows[i] = entries | {draft.variable(rng.uniform(0, 3, draft.batch), 1.0): 0.5}, low, high


def with_pairs(draft, rng, least=-INF, tilt=0.0):
    for _ in range(3):
        e = dict(enumerate(rng.normal(size=draft.problem.n)))
        sign, slope = rng.choice([-1.0, 1.0]), rng.uniform(0.3, 3)
        t = draft.variable(sign * rng.uniform(0, 2, draft.batch), *sorted([sign * least, sign * INF]))
        other = {j: -slope * one + tilt * rng.normal() for j, one in e.items()}
        for entries in (e, other):
            draft.row(entries | {t: sign}, rng.normal(size=draft.batch), factor=rng.normal())


CHANGES = [
    ("rows_as_bounds", written.bounds_as_rows),
    ("parallel_rows", written.opposite_rows),
    ("idle_rows", written.fixed_variables),
    ("fixed_variables", written.fixed_variables),
    ("defined_variables", with_residuals),
    ("free_slacks", with_free_slacks),
    ("penalised_slacks", with_soft_rows),
    ("absolute_values", with_pairs),
    ("absolute_values", partial(with_pairs, least=0.2)),
    ("maxima", partial(with_pairs, tilt=1.0)),
    ("null_space", lambda draft, rng: None),
]


@pytest.mark.parametrize("objective", ["linear", "quadratic"])
@pytest.mark.parametrize(("reduction", "change"), CHANGES)
def test_each_reduction_against_the_unreduced_solve(reduction, change, objective, engine):
    redone, taken = [], set()
    for seed in range(6):
        rng = np.random.default_rng(seed)
        problem = random_lp(rng, equalities=4 * (reduction == "null_space"))
        if objective == "quadratic":
            F = rng.normal(size=(40, 8, 6) if seed % 2 else (8, 6))
            problem = problem.replace(P=F.mT @ F)
        if seed % 3 == 0:
            problem = problem.replace(
                c=-problem.c, P=None if problem.P is None else -problem.P, maximize=True
            )
        draft = written.Draft(problem)
        change(draft, rng)
        problem = draft.finished(rng, 0.0)
        with always_reducing() as ran:
            result = lx.solve(problem, engine=engine)
            warm = lx.solve(problem, engine=engine, warm_start=result)
        taken |= reductions_in(ran)
        assert_as_given(problem, result)
        np.testing.assert_allclose(warm.fun, result.fun, rtol=1e-9)
        assert warm.nit[result.success].sum() <= 0.3 * result.nit[result.success].sum() + 10
        redone += list(result.counts["rescued"][result.success])
    assert reduction in taken and np.mean(redone) < 0.02


def test_proofs_come_back_through_the_reductions(engine):
    statuses, redone = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        draft = written.Draft(random_lp(rng, m=2 + seed % 6))
        for change in (
            written.opposite_rows,
            written.states,
            written.bounds_as_rows,
            written.fixed_variables,
        ):
            change(draft, rng)
        problem = draft.finished(rng, 0.0)
        with through_reductions():
            result = lx.solve(problem, engine=engine)
        assert_as_given(problem, result)
        statuses, redone = statuses + list(result.status), redone + list(result.counts["rescued"])
    assert np.bincount(statuses)[[2, 3]].min() > 30 and np.mean(redone) < 0.01


@pytest.mark.parametrize("rows", [[[2, 0], [-1, 0]], [[1, 1], [-3, -3]], [[0, 0], [0, 1]]])
def test_bounds_that_cross_or_exclude_zero_give_a_proof(rows, engine):
    problem = lx.Problem([1.0, 1.0], rows, row_upper=[[-1, 0], [1, 1]], lower=-5.0)
    with through_reductions():
        result = lx.solve(problem, engine=engine)
    assert (
        result.status.tolist() == [2, 0] and not result.counts["rescued"].any() and lx.verify(problem, result)
    )


@pytest.mark.parametrize("name", MODELS)
def test_models(name, engine):
    problem = model(name)
    # Squared slacks are not reduced.
    with always_reducing() if "squared_slacks" in name else through_reductions():
        result = lx.solve(problem, engine=engine)
        warm = lx.solve(problem, engine=engine, warm_start=result)
    assert_as_given(problem, result)
    assert result.success.all() and not result.counts["rescued"].any()
    assert warm.nit.sum() <= 0.3 * result.nit.sum() and lx.verify(problem, warm)


@pytest.mark.parametrize("name", ["soft", "lasso", "storage", "quantile", "fuel"])
def test_float32_and_batch_axes(name, engine):
    arrays = {field: np.asarray(one, np.float32) for field, one in stored_arrays(model(name)).items()}
    batched = {
        field: one.reshape(4, 6, *one.shape[1:])
        for field, one in arrays.items()
        if one.ndim > 1 + (field in "AP")
    }
    problem = lx.Problem(**arrays | batched)
    with through_reductions():
        result = lx.solve(problem, engine=engine)
    assert (
        result.x.dtype == np.float32 and result.x.shape[:2] == (4, 6) and not result.counts["rescued"].any()
    )
    assert_as_given(problem, result, rtol=1e-5)


@pytest.mark.parametrize("name", ["lasso", "storage", "fuel", "maxima", "own_lasso"])
def test_the_reductions_need_only_the_array_api(name):
    chunk = {
        field: np.array(one[None] if one.ndim <= 1 + (field in "AP") else one)
        for field, one in stored_arrays(model(name)).items()
    }
    found = []
    for xp in (np, array_api_strict):
        form, steps = form_of({field: xp.asarray(one) for field, one in chunk.items()}, False), []
        with np.errstate(all="ignore"):
            while step := next(
                filter(None, (one(form) for one in (*reductions.REDUCTIONS, null_space))), None
            ):
                steps, form = [*steps, step], step.form
            steps += [dual(form)] if needs_the_dual(form) else []
            x, y = (xp.ones((24, size), dtype=xp.float64) / 8 for size in steps[-1].form.A.shape[::-1])
            solution = Solution(xp.zeros(24, dtype=xp.int64), x, 0 * x, y, x)
            for step in reversed(steps):
                solution = step.restore(solution)
        found.append(np.concatenate([np.asarray(one) for one in solution[1:4]], axis=1))
    np.testing.assert_allclose(*found, atol=1e-9)


@pytest.mark.parametrize(
    "kind", [*list(stress.KINDS)[:13], *list(stress_quadratic.KINDS)[:7], "shared_definite"]
)
def test_a_sample_of_the_stress_problems(kind, engine):
    problem, *truth = (stress.KINDS | stress_quadratic.KINDS | stress_shared.KINDS)[kind](16, len(kind))
    # One way of writing a problem may leave nothing to reduce.
    with through_reductions():
        for seed in range(len(kind), len(kind) + 3):
            result = lx.solve(as_written(problem, seed), engine=engine)
            assert not np.any(stress.judge(result.status, result.fun, *truth))


@pytest.mark.parametrize(
    ("kind", "seed"), [("qp_margin_dual_unscaled", 2), ("qp_swamping_singular", 2), ("qp_swamping_free", 4)]
)
def test_the_objective_keeps_its_digits_where_p_swamps_it(kind, seed):
    problem, *truth = stress_quadratic.KINDS[kind](100, seed)
    with through_reductions():
        result = lx.solve(as_written(problem, seed))
    assert not stress.judge(result.status, result.fun, *truth)[0].any()


def test_least_squares(engine):
    rng = np.random.default_rng(0)
    draft = written.Draft(random_lp(rng).replace(row_lower=-rng.random((40, 5)), row_upper=1.0))
    for change in (written.states, written.bounds_as_rows):
        change(draft, rng)
    draft.variable(0.0, 0.5, 0.5)
    rules = [
        getattr(draft.finished(np.random.default_rng(1), 0.0), name)
        for name in ("A", "row_lower", "row_upper", "lower", "upper")
    ]
    E, f = rng.normal(size=(20, rules[0].shape[1])), rng.normal(size=(40, 20))
    with through_reductions() as ran:
        result = lx.lsq(E, f, *rules, engine=engine)
    expected = lx.lsq(E, f, *rules, options=AS_GIVEN)
    assert {"rows_as_bounds", "fixed_variables"} <= reductions_in(ran) and not result.counts["rescued"].any()
    for name in ("x", "fun", "row_duals", "bound_duals"):
        np.testing.assert_allclose(getattr(result, name), getattr(expected, name), atol=1e-9)


def test_nothing_needs_to_be_set():
    for name, batch in {"soft": 512, "lasso": 2048, "storage": 512, "long_quantile": 1}.items():
        given = jobs.MODELS[name][0](np.random.default_rng(0), batch)
        with following() as ran:
            result = lx.qp(**given) if "q" in given else lx.solve(lx.Problem(**given))
        assert reductions_in(ran) and result.success.all() and not result.counts["rescued"].any()


def test_models_with_nothing_to_reduce_are_not_searched(monkeypatch):
    monkeypatch.setattr(search, "form_of", None)
    for name in ("transport", "knapsack", "game", "hull", "portfolio", "control", "dense"):
        given = (jobs.LP | jobs.QP)[name][0](np.random.default_rng(0), 256)
        assert np.mean((lx.qp(**given) if "q" in given else lx.solve(lx.Problem(**given))).success) > 0.99


@pytest.mark.parametrize("fault", ["x", "y"])
def test_what_fails_the_last_check_is_solved_as_given(monkeypatch, engine, fault):
    problem, solution_of = model("soft"), run.solution_of

    def spoilt(form, answer):
        found = solution_of(form, answer)
        # Their refinement is spoilt too.
        getattr(found, fault)[:: 5 if len(found.x) == len(problem) else 1] += 0.01
        return found

    monkeypatch.setattr(run, "solution_of", spoilt)
    with through_reductions():
        result = lx.solve(problem, engine=engine)
    assert np.flatnonzero(result.counts["rescued"]).tolist() == [0, 5, 10, 15, 20]
    assert_as_given(problem, result)


@pytest.mark.parametrize("name", ["soft", "own_plant"])
def test_a_problem_outside_the_pattern_of_the_others(name, engine):
    problem = model(name, 100)
    A, row_upper = problem.A.copy(), problem.row_upper.copy()
    A[97, 0, -1], row_upper[98, 1] = 0.3, INF
    problem = problem.replace(A=A, row_upper=row_upper)
    with through_reductions():
        assert_as_given(problem, lx.solve(problem, engine=engine))


@pytest.mark.parametrize("name", ["soft", "own_plant", "squared_slacks"])
def test_a_skyline_gives_the_general_methods_answer(name):
    pytest.importorskip("numba", reason="the fused engine needs Numba")
    problem = model(name, 100)
    with through_model(Skyline, reducing):
        result = lx.solve(problem, engine="fused")
    expected = lx.solve(problem, options=AS_GIVEN, engine="array")
    assert result.success.all() and not result.counts["rescued"].any() and lx.verify(problem, result)
    np.testing.assert_allclose(result.fun, expected.fun, rtol=1e-8)


def test_curvature_that_a_reduction_would_hide_is_still_refused():
    rules = {"A": [[1.0, 0.0]], "row_lower": 1.0, "row_upper": 1.0}
    for P in ([[-1.0, 0], [0, 1]], [[1.0, 2], [2, 1]]):
        is_noticed = passing(run, "is_convex", lambda is_convex, _: not is_convex)
        with always_reducing(), is_noticed, pytest.raises(ValueError, match="not convex"):
            lx.qp(P, np.ones((3, 2)), **rules)


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("linear", [False, True])
def test_dependent_and_contradictory_equalities(own, linear, engine):
    given = jobs.plant(np.random.default_rng(0), 40, inputs=1, steps=6, own=own)
    A = np.concatenate([given["A"], given["A"][..., :1, :] + given["A"][..., 5:6, :]], axis=-2)
    b = np.c_[given["row_lower"], given["row_lower"][:, 0] + 0.1 * (np.arange(40) % 4 == 0)]
    problem = lx.Problem(
        1 + given["q"], A, b, b, given["lower"], given["upper"], P=None if linear else given["P"]
    )
    with through_reductions():
        result = lx.solve(problem, engine=engine)
    assert (
        result.status.tolist() == [2, 0, 0, 0] * 10 and result.counts["rescued"][result.success].mean() < 0.1
    )
    assert_as_given(problem, result)


def peak_megabytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("call", ["Problem", "qp", "solve_qp", "Solver"])
def test_unstable_dynamics_over_200_steps_stay_sparse(call, monkeypatch):
    pytest.importorskip("numba", reason="the fused engine needs Numba")
    given = written_models.long_horizon(np.random.default_rng(0), 2, 200, 24, 12, growth=1.1)
    P, c, A, b, _, lower, upper = given.values()
    solve = {
        "Problem": lambda: lx.solve(lx.Problem(c, A, b, b, lower, upper, P=P), engine="fused").x,
        "Solver": lambda: (
            lx.Solver(lx.Problem(c, A, b[0], b[0], lower, upper, P=P)).solve(row_lower=b, row_upper=b).x
        ),
        "qp": lambda: lx.qp(P, c, A, b, b, lower, upper).x,
        "solve_qp": lambda: lx.solve_qp(P, c, A=A, b=b, lb=lower, ub=upper),
    }[call]
    monkeypatch.setattr(compressed, "DEFAULT_MAX_MEMORY", 2 * math.prod(A.shape))
    x = solve()
    # No bound is active, so the optimum solves one linear system.
    system = scipy.sparse.block_array([[P, A.T], [A, None]], format="csc")
    expected = scipy.sparse.linalg.spsolve(system, np.c_[np.zeros((2, len(c))), b].T).T[:, : len(c)]
    assert (abs(expected) < upper).all()
    np.testing.assert_allclose(x, expected, atol=1e-9)


def test_a_quantile_fit_of_20000_points_stays_sparse(engine):
    given = written_models.quantile_regressor(np.random.default_rng(0), 20_000)
    lx.linprog(**written_models.quantile_regressor(np.random.default_rng(0), 1000), engine=engine)
    result, megabytes = peak_megabytes(lambda: lx.linprog(**given, engine=engine))
    assert result.status == 0 and megabytes < 200 and np.count_nonzero(result.x) == 20_000
    reduced_costs = given["c"] - given["A_eq"].T @ result.eqlin.marginals
    assert reduced_costs.min() > -1e-9 and abs(result.con).max() < 1e-9 and result.x.min() == 0
    assert result.fun == pytest.approx(given["b_eq"] @ result.eqlin.marginals, rel=1e-10)
    with pytest.raises(ValueError, match="too large"):
        lx.linprog(**given, options={"presolve": False})


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_quantile_regressors_form_beside_scipy(dtype):
    given = written_models.quantile_regressor(np.random.default_rng(0), 600)
    given = {name: one.astype(dtype) for name, one in given.items()}
    with passing(run, "solve"):
        result, expected = lx.linprog(**given), scipy.optimize.linprog(**given)
    assert result.x.dtype == result.con.dtype == dtype and not result.counts["rescued"]
    np.testing.assert_allclose(result.x, expected.x, atol=1e-5)
    np.testing.assert_allclose(result.eqlin.marginals, expected.eqlin.marginals, atol=1e-5)


def test_a_vertex_comes_back(engine):
    """The median of an even count may lie anywhere between two points, zero included."""
    y, eye = np.array([[-3.0, -1, 1, 2], [1, 2, 4, 8]]), np.eye(4)
    problem = lx.Problem(np.r_[0, np.ones(8)], np.c_[np.ones(4), eye, -eye], y, y, np.r_[-INF, np.zeros(8)])
    with through_reductions():
        result = lx.solve(problem, engine=engine, options={"vertex": True})
    assert (result.x[:, :1] == y[:, 1:3]).any(axis=1).all()


def test_the_option_side(engine):
    wide, tall = (
        lx.Problem(**job(np.random.default_rng(0), 5))
        for job in (jobs.knapsack, partial(jobs.centre, faces=12))
    )
    for problem, default in ((wide, 1), (tall, 0)):
        first = lx.solve(problem, engine=engine)
        assert (first.counts["dual_side"] == default).all()
        for side in ("primal", "dual"):
            result = lx.solve(problem, engine=engine, options={"side": side})
            assert (result.counts["dual_side"] == (side == "dual")).all()
            np.testing.assert_allclose(result.fun, first.fun)
    with through_reductions():
        assert lx.solve(model("quantile"), engine=engine).counts["dual_side"].all()
        assert (
            not lx.solve(model("quantile"), engine=engine, options={"side": "primal"})
            .counts["dual_side"]
            .any()
        )
    assert not lx.solve(tall, "dax").counts["dual_side"].any()
    with pytest.raises(ValueError, match=r"options\['side'\] must be 'auto' or"):
        lx.solve(tall, options={"side": "left"})


def test_the_option_presolve():
    given = written_models.quantile_regressor(np.random.default_rng(0), 300)
    for value in (False, 0):
        with following() as ran:
            assert lx.linprog(**given, method="highs", options={"presolve": value}).success
        assert not reductions_in(ran)
    with following() as ran:
        assert lx.linprog(**given, method="highs").success and reductions_in(ran)
    assert lx.linprog([1.0], method="dax", options={"presolve": True}).success
    with pytest.raises(ValueError, match="presolve"):
        lx.solve(model("quantile"), "dax", options={"presolve": True})


def test_a_starting_point_does_not_keep_a_model_from_its_penalties():
    problem = model("soft")
    start = lx.solve(problem).x
    with through_reductions() as ran:
        np.testing.assert_allclose(lx.solve(problem, x0=start).x, start, atol=1e-9)
    assert all(one.request.has_penalties for one in ran)


def test_a_solver_searches_once_and_a_stale_plan_is_safe(monkeypatch):
    problem = model("soft")
    with through_reductions():
        solver = lx.Solver(problem)
        assert_as_given(problem, solver.solve(c=problem.c))
        monkeypatch.setattr(search, "sample_of", None)
        for changes in ({"c": 2 * problem.c}, {"c": problem.c, "upper": np.full(problem.n, 0.1)}):
            assert_as_given(problem.replace(**changes), solver.solve(**changes))


def test_many_rows_in_float32_are_not_taken_for_huge_multipliers():
    given = written_models.quantile_regressor(np.random.default_rng(0), 20_000, alpha=0)
    assert lx.linprog(**{name: one.astype(np.float32) for name, one in given.items()}).success


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("seed", [7400004, 7400007])
def test_multipliers_of_redundant_rows_do_not_hide_tiny_costs(seed, presolve):
    problem, *truth = stress.KINDS["vanishing_costs"](250, seed)
    with through_reductions() if presolve else always_reducing():
        result = lx.solve(as_written(problem, seed), engine="fused", options={"presolve": presolve})
    assert not np.any(stress.judge(result.status, result.fun, *truth))


@pytest.mark.parametrize("name", MODELS)
def test_the_active_set_comes_back_through_postsolve(name, engine):
    problem = model(name, 8)
    with (
        through_reductions() if "squared_slacks" not in name and name != "long_horizon" else always_reducing()
    ):
        result = lx.solve(problem, engine=engine)
    again = lx.solve(problem, engine=engine, options=AS_GIVEN, warm_start=result)
    assert result.success.all() and again.success.all() and not again.nit.any()


@pytest.mark.parametrize("name", ["soft", "lasso", "quantile", "own_plant"])
def test_a_blurred_optimum_is_refined_where_it_is(name, engine):
    def blurring(kind, request):
        outcome = reuse.solve(kind, request)
        for field in ("x", "row_duals") if "x0" not in request.arrays else ():
            outcome.answer[field][::5] *= 1 + 1e-5
        return outcome

    def planner(kind, request):
        return Plan((reducing(kind, request).attempts[0]._replace(backend=blurring),))

    with following(planner) as ran:
        result = lx.solve(problem := model(name), engine=engine)
    assert [one.request.total for one in ran] == [24, 5] and not result.counts["rescued"].any()
    assert_as_given(problem, result)
