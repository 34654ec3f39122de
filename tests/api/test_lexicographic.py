"""`lexicographic` against weighted sums, HiGHS, DAQP and enumeration."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import lsqlp_xp as lx
from lsqlp_xp._arrays.compressed import Compressed
from lsqlp_xp._drivers import priorities
from lsqlp_xp._pipeline import route

INF = np.inf
PRECISIONS = pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-8), (np.float32, 1e-3)])


def whole(rng, *shape, density=0.6):
    return rng.integers(-3, 4, shape) * (rng.random(shape) < density) * 1.0


def constraints(rng, count, m, n):
    """Degenerate, bounded and met by a whole point."""
    A, x = whole(rng, count, m, n), whole(rng, count, n)
    (below, above), v = rng.integers(0, 3, (2, count, m + n)), np.c_[(A @ x[..., None])[..., 0], x]
    low, high = v - below, v + above
    return dict(A=A, row_lower=low[:, :m], row_upper=high[:, :m], lower=low[:, m:], upper=high[:, m:])


def values(objective, x):
    if isinstance(objective, tuple):
        return np.linalg.norm((objective[0] @ x[..., None])[..., 0] - objective[1], axis=-1)
    return np.sum(objective * x, axis=-1)


def assert_feasible(given, x, tol):
    v = (given["A"] @ x[..., None])[..., 0]
    assert (v > given["row_lower"] - tol).all() and (v < given["row_upper"] + tol).all()
    assert (x > given["lower"] - tol).all() and (x < given["upper"] + tol).all()


def tasks(rng, count, step, n=12):
    found = [(rng.normal(size=(count, p, n)), step * rng.normal(size=(count, p))) for p in (3, 2, 3)]
    return lx.Problem(np.zeros(n), lower=-1, upper=1), *found, (np.eye(n), rng.normal(size=(count, n)))


@pytest.fixture
def solves(monkeypatch):
    """The arrays of each solve."""
    seen, run = [], route.run
    monkeypatch.setattr(route, "run", lambda *given: seen.append(given[1]) or run(*given))
    return seen


@PRECISIONS
@pytest.mark.parametrize("units", [0, 3])
def test_costs_agree_with_a_cascade_in_highs_in_any_units(dtype, tol, units, engine):
    rng = np.random.default_rng(0)
    given, costs = constraints(rng, 20, 4, 6), whole(rng, 3, 20, 6, density=0.4)
    costs[0, ::2] = given["A"][::2, 0]
    u, w, s = (10 ** rng.uniform(-units, units, size) for size in (6, 4, (3, 1, 1)))
    scales = dict(A=w[:, None] * u, row_lower=w, row_upper=w, lower=1 / u, upper=1 / u)
    first, *later = (costs * u * s).astype(dtype)
    scaled = {name: (one * scales[name]).astype(dtype) for name, one in given.items()}
    levels = lx.lexicographic(lx.Problem(-first, **scaled, offset=7, maximize=True), *later, engine=engine)
    assert all(one.success.all() and one.x.dtype == dtype and one.engine == engine for one in levels)
    assert_feasible(given, levels[-1].x * u, tol)
    np.testing.assert_allclose(levels[0].fun, 7 - values(first, levels[0].x), rtol=tol, atol=tol)
    for k in range(20):
        A, low, high, *bounds = (one[k] for one in given.values())
        for c in costs[:, k]:
            best = scipy.optimize.milp(c, constraints=(A, low, high), bounds=tuple(bounds)).fun
            assert c @ (levels[-1].x[k] * u) == pytest.approx(best, abs=30 * tol)
            A, low, high = np.r_[A, [c]], np.r_[low, -INF], np.r_[high, best]


@pytest.mark.parametrize("integrality", [None, 1])
def test_assignments_agree_with_a_weighted_sum(integrality):
    costs = np.random.default_rng(1).integers(0, 3, (3, 50, 16)) * 1.0
    A = np.r_[np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))]
    problem = lx.Problem(costs[0], A, 1, 1, 0, 1, integrality=integrality)
    levels = lx.lexicographic(problem, *costs[1:])
    weighted = (100 * costs[0] + 10 * costs[1] + costs[2]).reshape(50, 4, 4)
    best = [one[scipy.optimize.linear_sum_assignment(one)].sum() for one in weighted]
    np.testing.assert_allclose(100 * levels[0].fun + 10 * levels[1].fun + levels[2].fun, best)
    assert lx.verify(problem, levels[0]) and levels[2].row_duals.shape == (50, 8)


@pytest.mark.parametrize("step", [0.3, 4])
def test_tasks_agree_with_daqp_or_are_better(step):
    """DAQP gives up a little of a task that the limits stop, so only the first difference counts."""
    daqp = pytest.importorskip("daqp")
    problem, *given = tasks(np.random.default_rng(2), 20, step)
    last, x = lx.lexicographic(problem, *given)[-1], []
    for k in range(20):
        rows, f = np.vstack([*(E[k] for E, _ in given[:-1]), np.eye(12)]), np.hstack([f[k] for _, f in given])
        high, low, points = np.r_[problem.upper, f], np.r_[problem.lower, f], np.intc([12, 15, 17, 20, 32])
        x.append(daqp.solve(None, None, rows, high, low, np.zeros(32, np.intc), break_points=points)[0])
    gains = np.array([values(task, np.array(x)) - values(task, last.x) for task in given])
    differs = abs(gains) > 1e-8
    assert last.success.all() and (step > 1 or abs(gains).max() < 1e-3)
    assert (gains[differs.argmax(0), range(20)] > -1e-8).all()


@PRECISIONS
def test_limits_as_rows_become_bounds_and_get_their_duals_back(dtype, tol, solves):
    rng = np.random.default_rng(9)
    A, limits = dtype(np.r_[2 * np.eye(4), -np.eye(4), np.ones((1, 4))]), dtype(rng.uniform(1, 2, (130, 9)))
    limits[0, :8], (c, later) = -1, dtype(whole(rng, 2, 130, 4))
    problem = lx.Problem(c, A, row_upper=limits, upper=0.9, maximize=True)
    first, second = lx.lexicographic(problem, later)
    assert solves[-1]["A"].shape == (1, 4) and lx.verify(problem, first)
    plain = lx.lexicographic(problem, later, options={"presolve": False})[1]
    assert solves[-1]["A"].shape == (9, 4) and second.status.tolist() == [2] + [0] * 129
    np.testing.assert_allclose(second.fun, plain.fun, atol=tol)
    np.testing.assert_array_equal(second.farkas, first.farkas)
    np.testing.assert_allclose((second.row_duals @ A + second.bound_duals)[1:], later[1:], atol=tol)
    assert abs(second.row_duals * (second.x @ A.T - limits))[1:].max() < tol


@PRECISIONS
@pytest.mark.parametrize("limit", [10, INF])
def test_dependent_and_conflicting_tasks_follow_the_pseudo_inverses(dtype, tol, limit):
    rng = np.random.default_rng(3)
    first, second = rng.normal(size=(30, 4, 2)) @ rng.normal(size=(30, 2, 7)), rng.normal(size=(30, 3, 7))
    second[:, 0] = first[:, 0]
    given = [(E, rng.normal(size=(30, E.shape[-2]))) for E in (first, second, np.eye(7))]
    x, free = np.zeros((30, 7, 1)), np.eye(7)
    for E, f in given:
        inverse = np.linalg.pinv(E @ free, rtol=1e-10)
        x, free = x + inverse @ (f[..., None] - E @ x), free - inverse @ E @ free
    squares = [(E.astype(dtype), f.astype(dtype)) for E, f in given]
    P, c = (first.mT @ first).astype(dtype), -(given[0][1][:, None] @ first)[:, 0].astype(dtype)
    for problem, later in ((lx.Problem(np.zeros(7, dtype)), squares), (lx.Problem(c, P=P), squares[1:])):
        last = lx.lexicographic(problem.replace(lower=-limit, upper=limit), *later)[-1]
        np.testing.assert_allclose(last.x, x[..., 0], atol=tol)


def test_targets_that_are_met_take_no_solve_and_change_no_answer(solves, monkeypatch):
    given = tasks(np.random.default_rng(4), 200, 1.0)
    levels = lx.lexicographic(*given)
    assert sum(one["lower"].shape == (200, 12) and "E" in one for one in solves) == 1
    assert 0 < np.count_nonzero(levels[3].fun > 1e-6) < 60
    monkeypatch.setattr(priorities, "_LEAST_TO_SAMPLE", 10**9)
    for one, plain, task in zip(levels[1:], lx.lexicographic(*given)[1:], given[1:], strict=True):
        assert one.success.all() and one.counts.keys() == plain.counts.keys()
        for fun in (one.fun, values(task, one.x), values(task, levels[-1].x)):
            np.testing.assert_allclose(fun, plain.fun, atol=1e-9)


@PRECISIONS
@pytest.mark.parametrize("form", ["P", "E"])
def test_integers_agree_with_enumeration_despite_ties(form, dtype, tol):
    rng = np.random.default_rng(5)
    given, E, f = constraints(rng, 40, 1, 3), whole(rng, 2, 40, 2, 3), whole(rng, 2, 40, 2) / 2
    objectives = [(E[0], f[0]), whole(rng, 40, 3, density=0.4), (E[1], f[1]), whole(rng, 40, 3)]
    later = [tuple(map(dtype, one)) if isinstance(one, tuple) else dtype(one) for one in objectives]
    own = dict(P=E[0].mT @ E[0], c=-(f[0, :, None] @ E[0])[:, 0]) if form == "P" else dict(c=np.zeros(3))
    problem = lx.Problem(**{name: dtype(one) for name, one in (given | own).items()}, integrality=1)
    last = lx.lexicographic(problem, *later[form == "P" :])[-1]
    assert last.success.all()
    x = given["lower"] + np.array([*itertools.product(range(5), repeat=3)])[:, None]
    v = values(given["A"][:, 0], x)
    left = (x <= given["upper"]).all(-1) & (v >= given["row_lower"][:, 0]) & (v <= given["row_upper"][:, 0])
    for objective in objectives:
        found = np.where(left, values(objective, x), INF)
        np.testing.assert_allclose(values(objective, last.x), found.min(0), atol=tol)
        left = found <= found.min(0) + 1e-9


def test_ties_of_a_mixed_problem_and_their_limit(monkeypatch):
    problem = lx.Problem([0, 0, 0], [[1, 1, -1]], 0, 0, integrality=[1, 1, 0])
    nearest, costs = (np.eye(3)[:2], [0.5, 2.5]), [[0, 0, 1], [0, 0, -1], [1, -1, 0]]
    assert lx.lexicographic(problem, nearest, costs)[-1].x.tolist() == [[0, 2, 2], [1, 3, 4], [0, 3, 3]]
    monkeypatch.setattr(priorities, "_MOST_TIES", 2)
    assert [one.status for one in lx.lexicographic(problem, nearest, costs[0])] == [0, 0, 1]


def test_a_point_that_meets_a_cut_only_by_allowance_is_no_tie():
    P, limits = [[0, 0, 0], [0, 10, 3], [0, 3, 9]], (-6, -5, [1, -1, -2], [3, 1, 1])
    problem = lx.Problem([0, -1.5, 3.5], [[-3, 1, 1]], *limits, P=P, integrality=[1, 1, 0])
    last = lx.lexicographic(problem, [0, 0, 1])[1]
    assert last.status == 0 and last.x.tolist() == [2, 0, 0]


@pytest.mark.parametrize("tiny", [1e-9, 1e-30])
def test_a_tiny_cost_is_held_through_a_chain_of_rows(tiny):
    problem = lx.Problem(
        [1, tiny, 0, 0], [[0, 1, -1, 0], [0, 0, 1, -1]], 0, lower=[0, -INF, -INF, 1], upper=9
    )
    assert lx.lexicographic(problem, [-1, -1, -1, -1])[1].x.tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_cost_that_is_a_rounded_row_leaves_the_face_free(dtype):
    rng = np.random.default_rng(6)
    row, later = rng.uniform(0.1, 1, (2, 100, 5))
    problem = lx.Problem(dtype(0.3 * row), dtype(row[:, None]), row_lower=1, lower=0)
    np.testing.assert_allclose(
        lx.lexicographic(problem, dtype(later))[1].fun, (later / row).min(1), rtol=1e-5
    )


def test_a_multiplier_that_passes_for_rounding_is_noticed_and_held_by_a_row(solves, monkeypatch):
    monkeypatch.setattr(priorities.faces, "_LEAST_MULTIPLIER", {64: 2.0})
    levels = lx.lexicographic(lx.Problem([1, 0], lower=0, upper=[[1, 1], [INF, 1]]), [-1, -1])
    assert levels[1].success.all() and levels[1].x.tolist() == [[0, 1]] * 2
    assert solves[-1]["A"].tolist() == [[1, 0]]


def test_a_failure_keeps_its_status_and_certificate(backend):
    c, later = [[1, 0], [1, 0], [-1, 0], [1, 0], [1, 0]], [[0, 1], [0, 1], [0, 1], [0, -1], [0, np.nan]]
    problem = lx.Problem(c, [[1, 0]], row_upper=[[1], [-1], [INF], [1], [1]], lower=0)
    given = backend.array(later), (backend.array(np.eye(2)), [1, 1])
    levels = lx.lexicographic(backend.problem(problem), *given, check_finite=False)
    status, x, fun, ray, farkas = (
        [backend.numpy(getattr(one, name)) for one in levels]
        for name in ("status", "x", "fun", "ray", "farkas")
    )
    np.testing.assert_array_equal(status, [[0, 2, 3, 0, 0], [0, 2, 3, 3, 6], [0, 2, 3, 3, 6]])
    np.testing.assert_allclose(fun[2], [2**0.5, INF, np.nan, np.nan, np.nan])
    assert (
        x[2][0].tolist() == [0, 0] and farkas[2][1] < 0 and np.sign(ray[2][2:4]).tolist() == [[1, 0], [0, 1]]
    )


def mixed(rng):
    """Each level has its own batch axes."""
    root = whole(rng, 1, 5)
    fields = dict(c=root[0], P=root.T @ root, A=whole(rng, 2, 5), row_upper=rng.uniform(1, 2, (3, 1, 2)))
    return fields, whole(rng, 4, 5, density=0.3), whole(rng, 3, 4, 2, 5), whole(rng, 2), np.eye(5), np.ones(5)


def solved_mixed(convert, **keywords):
    fields, *arrays = mixed(np.random.default_rng(7))
    c, *squares = map(convert, arrays)
    problem = lx.Problem(**{name: convert(one) for name, one in fields.items()}, lower=-2, upper=2)
    return lx.lexicographic(problem, c, tuple(squares[:2]), tuple(squares[2:]), **keywords)


def test_batch_axes_broadcast_and_each_problem_is_as_alone(backend):
    levels, (fields, c, E, f, *last) = solved_mixed(backend.array), mixed(np.random.default_rng(7))
    assert all(one.x.shape == (3, 4, 5) and one.row_duals.shape == (3, 4, 2) for one in levels)
    for i, j in np.ndindex(3, 4):
        alone = lx.lexicographic(
            lx.Problem(**fields, lower=-2, upper=2)[i, 0], c[j], (E[i, j], f), tuple(last)
        )
        assert [one.status for one in alone] == [0] * 4
        np.testing.assert_allclose(backend.numpy(levels[-1].x)[i, j], alone[-1].x, atol=1e-9)
    again = solved_mixed(backend.array, warm_start=levels[0])
    np.testing.assert_allclose(backend.numpy(again[-1].x), backend.numpy(levels[-1].x), atol=1e-9)


def test_dask_is_lazy(solves):
    da = pytest.importorskip("dask.array")
    levels = solved_mixed(lambda array: da.from_array(array, chunks=2))
    assert all(isinstance(one["A"], da.Array) for one in solves)
    for one, expected in zip(levels, solved_mixed(np.asarray), strict=True):
        np.testing.assert_allclose(one.compute().fun, expected.fun, atol=1e-9)
    single = lx.lexicographic(lx.Problem(da.ones(2), [[1, 1]], 1, lower=0), [2, 1])
    assert single[1].status == 0 and single[1].x.tolist() == [0, 1]
    with pytest.raises(ValueError, match="c must be finite"):
        lx.lexicographic(lx.Problem(da.full((3, 2), np.nan), lower=0), [2, 1])[1].compute()


def test_torch_differentiates_through_the_levels():
    torch = pytest.importorskip("torch")
    np.testing.assert_allclose(solved_mixed(torch.asarray)[-1].x, solved_mixed(np.asarray)[-1].x, atol=1e-9)
    problem, (E, f), *_, last = tasks(np.random.default_rng(8), 2, 1.0, n=5)
    given = [torch.tensor(one, requires_grad=True) for one in (E[:, :2], f[:, :2])]
    assert torch.autograd.gradcheck(
        lambda *task: lx.lexicographic(problem, task, last)[-1].x, given, fast_mode=True
    )


def test_jax_compiles_the_levels():
    jax = pytest.importorskip("jax")

    def last(c):
        problem = lx.Problem([1, 1, 0], [[1, 1, 0]], 1, lower=0, upper=2)
        return lx.lexicographic(problem, c, (np.eye(3), [1, 1, 1]))[-1].x

    costs = jax.numpy.asarray([[1.0, 0, 0], [0, 0, -1]])
    np.testing.assert_allclose(jax.jit(jax.vmap(last))(costs), [[0, 1, 1], [0.5, 0.5, 2]], atol=1e-6)


def test_least_total_flux_at_the_best_growth(data_dir):
    growth, A, *bounds = split_fluxes(data_dir, "core")
    best, least = lx.lexicographic(lx.Problem(growth, A, 0, 0, *bounds, maximize=True), np.ones(len(growth)))
    rows = [(A, 0, 0), (growth, best.fun, INF)]
    assert least.fun == pytest.approx(
        scipy.optimize.milp(growth * 0 + 1, constraints=rows, bounds=tuple(bounds)).fun
    )
    assert growth @ least.x == pytest.approx(best.fun, rel=1e-12)


def split_fluxes(data_dir, name):
    """Each reaction as a forward and a backward one: the growth, the matrix and the bounds."""
    model = np.load(data_dir / "metabolism" / f"{name}.npz")
    S = scipy.sparse.coo_array((model["value"], (model["row"], model["column"])))
    bounds = np.r_[model["lower"], -model["upper"]].clip(0), np.r_[model["upper"], -model["lower"]].clip(0)
    return np.r_[model["growth"], -model["growth"]], scipy.sparse.hstack([S, -S], "csr"), *bounds


@PRECISIONS
def test_highs_finds_the_least_total_flux_of_a_genomes_knock_outs(dtype, tol, data_dir, highs):
    growth, A, lower, upper = (one.astype(dtype) for one in split_fluxes(data_dir, "iJO1366"))
    is_off = np.arange(growth.size) % (growth.size // 2) == np.c_[[3, 742, 2077]]
    lower, upper, ones = lower * ~is_off, upper * ~is_off, np.ones_like(growth)
    best, least = lx.lexicographic(lx.Problem(growth, A, 0, 0, lower, upper, maximize=True), ones)
    assert best.engine == least.engine == "highs" and least.success.all() and least.x.dtype == dtype
    np.testing.assert_allclose(least.x @ growth, best.fun, rtol=tol, atol=1e-12)
    for k in range(3):
        rows, bounds = [(A.astype(float), 0, 0)], (lower[k], upper[k])
        rows.append((growth, -scipy.optimize.milp(-growth, constraints=rows, bounds=bounds).fun, INF))
        expected = scipy.optimize.milp(ones, constraints=rows, bounds=bounds).fun
        assert least.fun[k] == pytest.approx(expected, rel=max(tol, 1e-6))


@pytest.mark.parametrize("integrality", [None, 1])
def test_highs_answers_every_level_if_it_is_named(integrality, backend, highs):
    rng = np.random.default_rng(10)
    given, costs = constraints(rng, 6, 4, 6), whole(rng, 3, 6, 6, density=0.4)
    given["row_lower"][0], given["row_upper"][0] = 99, 100
    own = lx.lexicographic(lx.Problem(costs[0], **given, integrality=integrality), *costs[1:], engine="array")
    given, costs = {name: backend.array(one) for name, one in given.items()}, [*map(backend.array, costs)]
    problem = lx.Problem(costs[0], **given, integrality=integrality)
    for one, expected in zip(lx.lexicographic(problem, *costs[1:], engine="highs"), own, strict=True):
        assert one.engine == "highs" and backend.numpy(one.status).tolist() == [2] + [0] * 5
        np.testing.assert_allclose(backend.numpy(one.fun), expected.fun, atol=1e-8)


def pairs(weights):
    """Row i is ``weights[i] * (x[2 i] + x[2 i + 1])``."""
    return scipy.sparse.kron(scipy.sparse.diags(weights), [[1, 1]], "csr").astype(weights.dtype)


def solved_with_a_sparse_batch(convert, dtype=np.float64, **keywords):
    """The first level leaves each pair's sum at 1 / weight, and the second puts it on the cheaper one."""
    rng = np.random.default_rng(11)
    weights, later = dtype(rng.uniform(1, 2, (3, 260))), dtype(rng.uniform(1, 2, (2, 1, 520)))
    problem = lx.Problem(convert(np.ones(520, dtype)), [*map(pairs, weights)], 1, lower=0)
    levels = lx.lexicographic(problem, convert(later), **keywords)
    return levels[1], np.sum(later.reshape(2, 1, 260, 2).min(-1) / weights, axis=-1)


@PRECISIONS
def test_a_batch_of_sparse_matrices_stays_one(dtype, tol, backend, solves, highs):
    last, expected = solved_with_a_sparse_batch(backend.array, dtype, engine="highs")
    np.testing.assert_allclose(backend.numpy(last.fun), expected, rtol=tol)
    assert [(type(one["A"]), one["A"].shape[0]) for one in solves] == [(Compressed, 3), (Compressed, 6)]
    assert backend.numpy(last.x).dtype == dtype


def test_our_own_solvers_take_a_batch_of_sparse_matrices():
    last, expected = solved_with_a_sparse_batch(np.asarray)
    np.testing.assert_allclose(last.fun, expected)


@pytest.mark.parametrize("library", ["dask.array", "torch", "jax.numpy"])
def test_other_libraries_take_a_batch_of_sparse_matrices_to_highs(library, highs):
    last, expected = solved_with_a_sparse_batch(pytest.importorskip(library).asarray, engine="highs")
    assert last.engine == "highs" and type(last.fun) is not np.ndarray
    np.testing.assert_allclose(np.asarray(last.fun), expected, rtol=1e-5)


def test_a_batch_of_sparse_hessians_is_held_by_its_symmetric_part():
    """(x0 - t x1)**2 / 2, as a triangle."""
    P = [scipy.sparse.coo_array(([1, -2 * t, t * t], ([0, 0, 1], [0, 1, 1])), (520, 520)) for t in (2.0, 4.0)]
    last = lx.lexicographic(lx.Problem(np.zeros(520), lower=0, upper=1, P=P), -np.ones(520))[1]
    np.testing.assert_allclose(last.x[:, :3], [[1, 0.5, 1], [1, 0.25, 1]])


@pytest.mark.parametrize("count", [(), (2,)])
def test_sparse_matrices_stay_sparse(count, solves):
    """Each row has two variables, whose sum is 1 at the first level's optimum."""
    A, P = (
        scipy.sparse.kron(scipy.sparse.eye(260), [[1, 1]], "csr"),
        scipy.sparse.diags([1.0, 1.0] + [0.0] * 518),
    )
    E, c = np.broadcast_to(np.eye(520)[2:3], (*count, 1, 520)).copy(), np.tile([1.0, 2.0], 260)
    levels = lx.lexicographic(lx.Problem(np.ones(520), A, 1, lower=0, P=P), (E, [0.25]), c)
    np.testing.assert_allclose(levels[-1].fun, 1.5 + 1.75 + 258)
    assert [type(one["A"]) for one in solves] == [Compressed] * 3


def test_keywords_reach_every_level():
    problem, square, seen = lx.Problem([1, 1], [[1, 1]], 1, lower=0), (np.eye(2), [3, 0]), []
    assert [one.method for one in lx.lexicographic(problem, [2, 1], method="krogh")] == ["krogh"] * 2
    levels = lx.lexicographic(
        problem, square, options={"vertex": True, "time_limit": 60}, callback=seen.append
    )
    np.testing.assert_allclose([levels[1].x, seen[-1].x], [[1, 0]] * 2, atol=1e-12)
    assert [one.status for one in lx.lexicographic(problem, square, options={"time_limit": 0})] == [1, 1]
    assert [one.fun for one in lx.lexicographic(problem)] == [pytest.approx(1)]
    assert lx.lexicographic(problem, np.ones((0, 2)), square)[2].x.shape == (0, 2)
    assert lx.lexicographic(problem, np.ones((3, 2)))[0].x.flags.writeable


@pytest.mark.parametrize(
    ("objective", "keywords", "error", "message"),
    [
        ([1, 2, 3], {}, ValueError, r"objectives\[1\] must have shape \(\.\.\., 2\)"),
        ([1, np.nan], {}, ValueError, r"objectives\[1\] must be finite"),
        (np.ones((4, 2)), {}, ValueError, r"objectives\[1\] has batch shape \(4,\)"),
        (([1, 2], [1]), {}, ValueError, r"objectives\[1\]\[0\] must have shape \(\.\.\., p, 2\)"),
        ((np.eye(2), [1]), {}, ValueError, r"objectives\[1\]\[1\] must have shape \(\.\.\., 2\)"),
        ((np.eye(2), [1, INF]), {}, ValueError, r"objectives\[1\]\[1\] must be finite"),
        ((np.eye(2),), {}, TypeError, "not a tuple of 1"),
        ([np.eye(2), [1, 1]], {}, TypeError, r"a tuple \(E, f\), not a list"),
        (None, {}, TypeError, "not NoneType"),
        ([1, 2], {"options": {"weights": 1}}, ValueError, "options has 'weights'"),
        ((np.eye(2), [1, 1]), {"method": "dax"}, ValueError, "quadratic objective"),
        ((np.eye(2), [1, 1]), {"engine": "highs"}, ValueError, r"objectives\[1\] is least squares"),
    ],
)
def test_bad_input_is_named_before_any_solve(objective, keywords, error, message, solves):
    with pytest.raises(error, match=message):
        lx.lexicographic(lx.Problem(np.ones((3, 2)), lower=0), [1, 1], objective, **keywords)
    assert not solves
