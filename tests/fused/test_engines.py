"""Method "auto" on both engines, against HiGHS and against each other."""

import functools

import numpy as np
import pytest
from reference import assert_agrees, highs, small_integer_problems
from routes import following

import lsqlp_xp as lx
from lsqlp_xp._setup.plan import plain_plan

ENGINES = ["array", "fused"]
BATCHES = {
    "dax_random": lambda: lx.families.dax_random(2000, seed=1),
    "dax_degenerate": lambda: lx.families.dax_degenerate(2000, inequalities=7, seed=2),
    "tall": lambda: lx.families.dax_random(300, 3, 0, 40, seed=3),
    "assignment": lambda: lx.families.assignment(100, 6, seed=4),
    **{
        f"integers_{n}x{m}": functools.partial(small_integer_problems, 600, n, m, seed=n)
        for n, m in [(1, 3), (2, 2), (3, 0), (4, 3), (6, 6), (10, 7)]
    },
}


@functools.cache
def batch_and_truth(name):
    problem = BATCHES[name]()
    return problem, highs(problem)


@pytest.mark.parametrize("name", BATCHES)
def test_both_engines_agree_with_highs_and_take_the_same_path(name):
    problem, truth = batch_and_truth(name)
    with following(plain_plan):
        array, fused = (lx.solve(problem, engine=engine) for engine in ENGINES)
    for engine, result in zip(ENGINES, (array, fused), strict=True):
        assert (result.engine, result.method) == (engine, "auto")
        assert_agrees(result.status, result.fun, truth)
        assert lx.verify(problem, result).passed.all()
    assert fused.counts["rescued"].mean() < 0.001
    assert np.mean(array.nit == fused.nit) > 0.97


@pytest.mark.parametrize("method", ["auto", "dax"])
def test_the_array_engine_runs_on_every_backend(backend, method):
    problem = small_integer_problems(150, 5, 4, seed=9)
    moved = backend.problem(problem)
    result = lx.solve(moved, method, engine="array")
    assert type(result.x) is type(moved.c) and result.x.device == moved.c.device
    assert_agrees(backend.numpy(result.status), backend.numpy(result.fun), highs(problem))
    assert lx.verify(moved, result)
    again = lx.solve(moved, method, engine="array", warm_start=result)
    assert np.median(backend.numpy(again.nit)[backend.numpy(result.success)]) == 0


@pytest.mark.parametrize("engine", ENGINES)
def test_certificates_mean_what_the_interface_says(engine):
    p = small_integer_problems(900, 4, 4, seed=5)
    r = lx.solve(p, engine=engine)
    lower, upper = np.hstack([p.lower, p.row_lower]), np.hstack([p.upper, p.row_upper])
    optimal, infeasible, unbounded = (r.status == code for code in (0, 2, 3))
    assert min(optimal.sum(), infeasible.sum(), unbounded.sum()) > 100

    def support(multipliers):
        bounds = np.where(multipliers > 1e-12, lower, np.where(multipliers < -1e-12, upper, 0))
        return np.sum(multipliers * bounds, axis=1)

    explained = np.einsum("bij,bi->bj", p.A, r.row_duals) + r.bound_duals
    np.testing.assert_allclose(explained[optimal], p.c[optimal], atol=1e-10)
    np.testing.assert_allclose(
        support(np.hstack([r.bound_duals, r.row_duals]))[optimal], r.fun[optimal], atol=1e-9
    )
    farkas = np.hstack([-np.einsum("bij,bi->bj", p.A, r.farkas), r.farkas])
    assert (support(farkas)[infeasible] > 1e-6).all()
    assert np.isnan(r.x[infeasible]).all() and (r.fun[infeasible] == np.inf).all()
    rates = np.hstack([r.ray, np.einsum("bij,bj->bi", p.A, r.ray)])
    assert not (((rates < -1e-12) & np.isfinite(lower)) | ((rates > 1e-12) & np.isfinite(upper))).any()
    assert (np.sum(p.c * r.ray, axis=1)[unbounded] < -1e-6).all() and (r.fun[unbounded] == -np.inf).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_maximising_mirrors_minimising(engine):
    p = small_integer_problems(300, 4, 3, seed=6)
    bounds = (p.row_lower, p.row_upper, p.lower, p.upper)
    low = lx.solve(lx.Problem(p.c, p.A, *bounds, offset=2.5), engine=engine)
    high = lx.solve(lx.Problem(-p.c, p.A, *bounds, offset=-2.5, maximize=True), engine=engine)
    np.testing.assert_array_equal(high.status, low.status)
    for name, sign in {"fun": -1, "row_duals": -1, "bound_duals": -1, "x": 1, "ray": 1, "farkas": 1}.items():
        np.testing.assert_allclose(getattr(high, name), sign * getattr(low, name), atol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("varying", ["c", "row_lower", "lower"])
@pytest.mark.parametrize("seed", range(4))
def test_a_shared_matrix_gives_what_its_copies_give(engine, varying, seed):
    many = small_integer_problems(50, 6, 4, seed)
    names = ("c", "A", "row_lower", "row_upper", "lower", "upper")
    fields = {name: getattr(many, name) if name == varying else getattr(many, name)[0] for name in names}
    if varying != "c":
        # Some problems get an equality that others lack.
        fields[varying] = np.minimum(fields[varying], fields[varying.replace("lower", "upper")])
    copies = {name: np.broadcast_to(fields[name], getattr(many, name).shape).copy() for name in names}
    shared, stacked = (lx.solve(lx.Problem(**given), engine=engine) for given in (fields, copies))
    assert_agrees(shared.status, shared.fun, highs(lx.Problem(**copies)))
    np.testing.assert_allclose(shared.x, stacked.x, atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_batch_axes_broadcast_whatever_the_memory_layout(engine):
    p = lx.families.dax_random(3, 5, 1, 6, seed=7)
    costs = np.random.default_rng(0).normal(size=(5, 4))[::-1].T
    A = np.asfortranarray(p.A)[:, None]
    grid = lx.Problem(costs, A, p.row_lower[:, None], p.row_upper[:, None], -10, 10, offset=np.arange(4))
    result = lx.solve(grid, engine=engine)
    assert result.x.shape == (3, 4, 5) and result.status.shape == result.counts["phase1"].shape == (3, 4)
    for i in range(3):
        assert_agrees(result.status[i], result.fun[i], highs(grid[i]))


@pytest.mark.parametrize("engine", ENGINES)
def test_one_problem_gives_scalars_and_an_empty_batch_gives_empty_arrays(engine):
    one = lx.solve(lx.Problem([1, 2], [[1, 1]], 1, lower=0), engine=engine)
    assert (one.status, one.success, one.fun, one.x.tolist()) == (lx.Status.OPTIMAL, True, 1.0, [1, 0])
    assert (type(one.fun), type(one.nit), type(one.success)) == (float, int, bool)
    none = lx.solve(lx.Problem(np.zeros((0, 2)), [[1, 1]], 1), engine=engine)
    assert none.x.shape == (0, 2) and none.row_duals.shape == (0, 1) and none.status.shape == (0,)


@pytest.mark.parametrize("engine", ENGINES)
def test_bounds_that_admit_no_number_are_infeasible(engine):
    lower = [[0, 0], [2, 0], [np.inf, 0], [0, -np.inf]]
    upper = [[1, 1], [1, 1], [np.inf, 1], [1, -np.inf]]
    problem = lx.Problem([1, -1], [[1, 1]], row_upper=5, lower=lower, upper=upper)
    result = lx.solve(problem, engine=engine)
    assert result.status.tolist() == [0, 2, 2, 2] and lx.verify(problem, result)


def test_a_problem_without_variables_is_decided_by_its_rows():
    result = lx.solve(lx.Problem(np.zeros(0), np.zeros((1, 0)), row_lower=[[-1], [1]], offset=3))
    assert result.status.tolist() == [0, 2] and result.fun[0] == 3


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("gap, status", [(1.0, 2), (0.0, 0)])
def test_a_gap_of_one_counts_beside_ten_billion(engine, gap, status):
    problem = lx.Problem([1, 1], [[1, 1], [1, 1]], [1e10 + gap, -np.inf], [np.inf, 1e10], lower=0)
    assert lx.solve(problem, engine=engine).status == status


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("far", [1e9, 1e13, 1e18])
def test_huge_bounds_do_not_hide_a_small_contradiction(engine, far):
    problem = lx.Problem([-1, -1], [[1, -1], [1, -1]], [1, -np.inf], [np.inf, 0], far, 10 * far)
    assert lx.solve(problem, engine=engine).status == lx.Status.INFEASIBLE


@pytest.mark.parametrize("engine", ENGINES)
def test_equalities_that_disagree_only_by_printing_are_consistent(engine):
    b = [0.33333333333, 0.33333333333, 0.66666666667]
    problem = lx.Problem([1, 1], [[1, 0], [0, 1], [1, 1]], b, b)
    result = lx.solve(problem, engine=engine)
    assert result.fun == pytest.approx(2 / 3, rel=1e-9) and lx.verify(problem, result)


@pytest.mark.parametrize("engine", ENGINES)
def test_any_start_leads_to_the_same_answer(engine):
    problem, truth = batch_and_truth("integers_6x6")
    x0 = np.random.default_rng(1).normal(scale=100, size=problem.c.shape)
    stale = lx.solve(small_integer_problems(600, 6, 6, seed=99), engine=engine)
    for start in ({"x0": x0}, {"x0": x0[0]}, {"warm_start": stale}):
        result = lx.solve(problem, engine=engine, **start)
        assert_agrees(result.status, result.fun, truth)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_warm_start_after_a_small_change_saves_two_thirds_of_the_iterations(engine):
    p, rng = lx.families.dax_random(300, seed=8), np.random.default_rng(2)
    c, A = (array * (1 + 0.01 * rng.normal(size=array.shape)) for array in (p.c, p.A))
    changed = lx.Problem(c, A, p.row_lower, p.row_upper, p.lower, p.upper)
    cold, warm = (
        lx.solve(changed, engine=engine),
        lx.solve(changed, engine=engine, warm_start=lx.solve(p, engine=engine)),
    )
    np.testing.assert_allclose(warm.fun, cold.fun, rtol=1e-10)
    assert warm.nit.mean() <= cold.nit.mean() / 3


@pytest.mark.parametrize("engine", ENGINES)
def test_limits_give_status_one_and_spare_what_fits_within_them(engine):
    problem = lx.families.dax_random(200, seed=9)
    free = lx.solve(problem, engine=engine, options={"maxiter": 1000})
    limited = lx.solve(problem, engine=engine, options={"maxiter": 18})
    np.testing.assert_array_equal(limited.status, np.where(free.nit > 18, 1, 0))
    assert limited.nit.max() == 18 and np.isfinite(limited.x).all() and 0 < limited.success.mean() < 1
    assert (lx.solve(problem, engine=engine, options={"time_limit": 0}).status == 1).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_float32_comes_back_as_float32(engine):
    p = lx.families.dax_degenerate(300, seed=10)
    single = lx.Problem(
        *(getattr(p, name).astype("f4") for name in ("c", "A", "row_lower", "row_upper")), -10, 10
    )
    result = lx.solve(single, engine=engine)
    assert result.x.dtype == result.fun.dtype == result.row_duals.dtype == np.float32
    np.testing.assert_allclose(result.fun, lx.solve(p, engine=engine).fun, rtol=2e-5)
    assert lx.verify(single, result)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_nan_written_after_the_checks_gets_no_verdict_and_spoils_no_neighbour(engine):
    p = lx.families.dax_random(40, 6, 1, 8, seed=11)
    A = p.A.copy()
    problem = lx.Problem(p.c, A, p.row_lower, p.row_upper, -10, 10)
    A[3, 2, 1] = np.nan
    status = lx.solve(problem, engine=engine, threads=1).status
    assert status[3] == lx.Status.NUMERICAL and not np.delete(status, 3).any()


def test_threads_of_the_array_engine_keep_the_order_of_the_batch():
    problem, truth = batch_and_truth("integers_4x3")
    result = lx.solve(problem, engine="array", threads=3)
    assert_agrees(result.status, result.fun, truth)


def test_the_callback_sees_every_iteration_in_the_users_units():
    problem, seen = lx.families.dax_random(1, seed=12)[0], []
    result = lx.solve(problem, callback=seen.append)
    assert result.engine == "array" and [step.nit for step in seen] == list(range(1, result.nit + 1))
    np.testing.assert_allclose(seen[-1].x, result.x, atol=1e-10)
    assert np.all(np.diff([step.fun for step in seen if step.phase == 2]) < 0)
