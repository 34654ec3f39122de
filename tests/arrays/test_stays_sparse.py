"""Batches of sparse matrices, and all that may stand beside a sparse matrix without making it dense."""

import pickle
import tracemalloc
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import lsqlp_xp as lx
from lsqlp_xp._arrays import compressed
from lsqlp_xp._arrays.compressed import Compressed
from lsqlp_xp._data.problem import stored_arrays
from lsqlp_xp._numerics import sparse_adjoint

INF = np.inf


@contextmanager
def never_dense(entries, count=1):
    """`dense` refuses a matrix of so many entries, and all the memory taken stays below `count` of them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compressed, "DEFAULT_MAX_MEMORY", 4 * entries - 1)
        tracemalloc.start()
        try:
            yield
            assert tracemalloc.get_traced_memory()[1] < 8 * entries * count
        finally:
            tracemalloc.stop()


def coverings(count, m=40, n=4000, dtype=np.float64):
    """Costs, and matrices whose patterns differ in their last columns."""
    rng, matrices = np.random.default_rng(0), []
    rows, columns = rng.integers(m, size=2 * n), np.repeat(np.arange(n), 2)
    for _ in range(count):
        rows = np.r_[rows[:-20], rng.integers(m, size=20)]
        matrices.append(sparse.csr_array((rng.uniform(1, 2, 2 * n).astype(dtype), (rows, columns)), (m, n)))
    return rng.uniform(1, 2, n).astype(dtype), matrices


def as_array(matrices):
    return np.stack([one.toarray() for one in matrices])


def median_fit(count=3, points=3000, dtype=np.float64):
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(points), rng.normal(size=(points, 2))]
    y = (X.sum(axis=1) + rng.normal(size=(count, points))).astype(dtype)
    A = sparse.hstack([X, sparse.eye_array(points), -sparse.eye_array(points)], "csr", dtype)
    c, lower = np.r_[0, 0, 0, np.ones(2 * points)], np.r_[[-INF] * 3, np.zeros(2 * points)]
    return dict(c=c.astype(dtype), A=A, row_lower=y, row_upper=y, lower=lower.astype(dtype))


def controller(steps, growth=0.9, weight=1.0):
    F, G = growth * np.array([[1, 0.2], [-0.1, 1]]), np.array([[0.1], [1]])
    eye = sparse.eye_array
    A = sparse.hstack([eye(2 * steps) - sparse.kron(eye(steps, k=-1), F), -sparse.kron(eye(steps), G)], "csr")
    b, limit = np.r_[4, -3, np.zeros(2 * steps - 2)], np.r_[np.full(2 * steps, 50), np.ones(steps)]
    P = sparse.diags_array(np.r_[np.full(2 * steps, weight), np.full(steps, 0.1)])
    return dict(c=np.full(3 * steps, -0.1), A=A, row_lower=b, row_upper=b, lower=-limit, upper=limit, P=P)


def test_only_dense_makes_an_array_and_it_checks_the_limit():
    A = stored_arrays(lx.Problem(**median_fit(points=20_000)))["A"]
    with pytest.raises(TypeError, match="only through `dense`"):
        np.asarray(A)
    with pytest.raises(ValueError, match=r"too large to be made dense: that needs 6\.4 GB"):
        compressed.dense(A)
    small = coverings(1)[1][0]
    with pytest.raises(ValueError, match=r"the limit is 0\.001 GB"):
        lx.bvls(small, np.ones(40), 0, 1, options={"max_memory": 1e6})


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("form", [list, lambda matrices: sparse.coo_array(as_array(matrices))])
def test_a_batch_of_sparse_matrices_has_the_dense_batchs_answers(engine, form, dtype):
    c, matrices = coverings(3, dtype=dtype)
    problem = lx.Problem(c, form(matrices), 1, lower=0)
    assert type(stored_arrays(problem)["A"]) is Compressed and problem.batch_shape == (3,)
    result, expected = (
        lx.solve(one, engine=engine) for one in (problem, problem.replace(A=as_array(matrices)))
    )
    assert result.x.dtype == dtype and result.success.all() and lx.verify(problem, result)
    assert_allclose(result.x, expected.x, atol=1e-6)
    assert not lx.verify(problem[::-1], result[:]).passed[[0, 2]].any()


def test_a_batch_is_indexed_stacked_and_pickled_as_it_is():
    c, matrices = coverings(4, 200, 10_000)
    grid, costs = [matrices[:2], matrices[2:]], c * np.array([1, 2, 3])[:, None, None, None]
    single = [lx.solve(lx.Problem(c, one, 1, lower=0), engine="fused").fun for one in matrices]
    with never_dense(200 * 10_000, 4):
        problem = pickle.loads(pickle.dumps(lx.Problem(costs, grid, 1, lower=0)))
        assert problem.batch_shape == (3, 2, 2) and "10000" in repr(problem[0, 1, 1]).replace(",", "")
        result = lx.solve(problem, engine="fused")
        joined = lx.stack([problem[0, 1, 0], lx.Problem([1.0], [[2.0]], 1), problem[1, 0, 1]])
        assert_allclose(lx.solve(joined).fun, [single[2], 0.5, 2 * single[1]])
        assert_allclose(lx.solve(problem[[2, 0], 1, ::-1]).fun, result.fun[[2, 0], 1, ::-1])
    assert_allclose(result.fun, np.multiply.outer([1, 2, 3], single).reshape(3, 2, 2))
    assert_array_equal(problem[0, 1].A, as_array(matrices[2:]))


def test_every_call_takes_a_batch():
    c, matrices = coverings(3)
    dense, ones, negated = as_array(matrices), np.ones(40), [-one for one in matrices]
    budget = dict(b_ub=-ones, A_eq=[[1.0] * 4000], b_eq=[30])
    result, expected = lx.linprog(c, negated, **budget), lx.linprog(c, -dense, **budget)
    assert_allclose(np.c_[result.fun, result.slack], np.c_[expected.fun, expected.slack], atol=1e-9)
    expected = lx.solve(lx.Problem(c, dense, 1, lower=0))
    assert_allclose(lx.milp(c, constraints=(matrices, 1, INF)).fun, expected.fun)
    solver = lx.Solver(lx.Problem(c, matrices, 1, lower=0))
    for _ in range(3):
        assert_allclose(solver.solve(c=2 * c).fun, 2 * expected.fun)
        assert_allclose(solver.solve(A=matrices[::-1], warm_start=expected).fun, expected.fun[::-1])
    whole = np.arange(4000) < 400
    found = [lx.solve(lx.Problem(c, A, 1, lower=0, integrality=whole)) for A in (matrices, dense)]
    assert_allclose(found[0].fun, found[1].fun)
    assert lx.verify(lx.Problem(c, matrices, 1, lower=0, integrality=whole), found[0])


def test_many_small_matrices_stay_sparse(engine):
    rng, count = np.random.default_rng(0), 700
    A = rng.normal(size=(count, 50, 30)) * (rng.random((50, 30)) < 0.1)
    P = rng.uniform(1, 2, (count, 30, 1)) * np.eye(30)
    for given in ({}, {"P": P}):
        problem = lx.Problem(rng.normal(size=30), A, -1, 1, -2, 2, **given)
        batch = problem.replace(A=sparse.coo_array(A), **{name: sparse.coo_array(P) for name in given})
        assert (
            type(stored_arrays(batch)["A"]) is Compressed and type(stored_arrays(batch[0])["A"]) is np.ndarray
        )
        result = lx.solve(batch, engine=engine)
        assert_allclose(result.fun, lx.solve(problem, engine=engine).fun)
        assert lx.verify(batch, result)


def test_a_batch_of_sparse_qps_stays_sparse():
    pytest.importorskip("numba", reason="the fused engine needs Numba")
    models = [controller(1000, growth, weight) for growth, weight in ((0.9, 1), (0.8, 2), (0.95, 3))]
    expected = [lx.solve(lx.Problem(**one)).x for one in models]
    given = models[0] | {name: [one[name] for one in models] for name in "AP"}
    with never_dense(2000 * 3000, 3):
        result = lx.solve(problem := lx.Problem(**given), threads=1)
        assert lx.verify(problem, result)
        again = lx.qp(given.pop("P"), given.pop("c"), **given, warm_start=result, threads=1)
    assert_allclose([result.x, again.x], [expected] * 2, atol=1e-7)


def test_bad_batches_are_refused_by_name():
    c, matrices = coverings(3)
    with pytest.raises(ValueError, match=r"A\[1\] has shape \(39, 4000\), but A\[0\] has shape \(40, 4000\)"):
        lx.Problem(c, [matrices[0], matrices[1][1:]], 1)
    with pytest.raises(TypeError, match=r"A\[1\] must hold real numbers"):
        lx.Problem(c, [matrices[0], 1j * matrices[1]], 1)
    with pytest.raises(ValueError, match=r"row_lower has batch shape \(2,\)|A has batch shape \(3,\)"):
        lx.Problem(c, matrices, np.ones((2, 40)))
    matrices[2].data[0] = np.nan
    with pytest.raises(ValueError, match=rf"A\[2, 0, {matrices[2].indices[0]}\] is NaN \(batch index 2\)"):
        lx.Problem(c, matrices, 1)
    assert lx.solve(lx.Problem(c, matrices, 1, lower=0, check_finite=False)).status.tolist() == [0, 0, 6]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("field", ["row_lower", "A"])
def test_a_nan_leaves_the_matrix_sparse(field, dtype):
    given = median_fit(dtype=dtype)
    given["A"] = [given["A"].copy() for _ in range(3)] if field == "A" else given["A"]
    (given["A"][1].data if field == "A" else given[field][1])[5] = np.nan
    with never_dense(3000 * 6003):
        problem = lx.Problem(**given, check_finite=False)
        result = lx.solve(problem)
        assert result.status.tolist() == [0, 6, 0]
        assert lx.verify(problem, result).passed.tolist() == [True, False, True]


@pytest.mark.parametrize("is_batch", [False, True])
@pytest.mark.parametrize("library", ["torch", "jax.numpy", "dask.array"])
def test_another_librarys_right_hand_sides_leave_it_sparse(library, is_batch):
    xp, given = pytest.importorskip(library), median_fit(dtype=np.float32)
    given["A"] = [k * given["A"] for k in (1, 2, 4)] if is_batch else given["A"]
    expected, y = lx.solve(lx.Problem(**given)), xp.asarray(given["row_lower"])
    y = y.rechunk({0: 2}) if library == "dask.array" else y
    with never_dense(3000 * 6003):
        problem = lx.Problem(**given | dict(row_lower=y, row_upper=y))
        result = lx.solve(problem, x0=xp.asarray(expected.x))
        assert type(result.x) is type(y) and lx.verify(problem, result)
        assert_allclose(np.asarray(result.fun), expected.fun, rtol=1e-5)
        assert_allclose(np.asarray(lx.Solver(problem[1]).solve().fun), expected.fun[1], rtol=1e-5)
        found = lx.linprog(
            given["c"], A_eq=given["A"], b_eq=y, bounds=[(low, None) for low in given["lower"]]
        )
        assert abs(np.asarray(found.con)).max() < 1e-4


def test_the_second_look_at_residue_leaves_it_sparse():
    pytest.importorskip("numba", reason="the fused engine needs Numba")
    c, (A,) = coverings(1, 200, 12_000)
    # The first row asks a sum of positive terms to be negative: by residue, and then clearly.
    low, high = (
        np.r_[-INF, np.ones(199)],
        np.r_[0, np.full(199, INF)] - np.array([[1e-17], [1]]) * (np.arange(200) == 0),
    )
    with never_dense(200 * 12_000):
        problem = lx.Problem(c, A, low, high, lower=0)
        result = lx.solve(problem, engine="fused", options={"residue": 1e-9})
        assert result.status.tolist() == [0, 2] and lx.verify(problem, result, residue=1e-9)
        assert lx.solve(problem[1], engine="fused").status == 2


@pytest.mark.parametrize("hessian", ["definite", "banded", "singular", "rounded", "indefinite"])
def test_verify_judges_a_sparse_qp_as_the_dense_one(hessian):
    n, rng = 370, np.random.default_rng(0)
    D = sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1)
    ridge = {"definite": 1, "banded": 1e-3, "singular": 0, "rounded": -1e-7, "indefinite": -0.5}[hessian]
    P = (hessian != "definite") * (D.T @ D) + ridge * sparse.eye_array(n)
    given = dict(c=rng.normal(size=n), A=D, row_lower=-1, row_upper=1, lower=-5, upper=5)
    problem = lx.Problem(**given, P=P)
    result = lx.solve(problem if hessian != "indefinite" else problem.replace(P=D.T @ D), engine="fused")
    assert result.status == 0 and lx.verify(problem, result).passed == (hessian != "indefinite")
    assert not lx.verify(problem, replace(result, x=0.999 * result.x))
    assert not lx.verify(problem, replace(result, fun=result.fun + 1e-2))


@pytest.fixture
def factored(monkeypatch):
    """The sizes of the systems that the sparse LU has solved."""
    sizes, solve = [], sparse_adjoint._least_squares
    monkeypatch.setattr(
        sparse_adjoint, "_least_squares", lambda K, *rest: sizes.append(K.shape) or solve(K, *rest)
    )
    return sizes


def wide_lp(m, seed=0):
    """No reduction shrinks it. Its rows and columns are in their own units."""
    rng, n = np.random.default_rng(seed), 3 * m
    columns = np.repeat(np.arange(n), 3)
    A = sparse.csr_array((rng.uniform(1, 2, 3 * n), ((columns // 3 + np.tile([0, 1, 5], n)) % m, columns)))
    rows, units = 10 ** rng.uniform(-2, 2, m), 10 ** rng.uniform(-2, 2, n)
    A = sparse.diags_array(rows) @ A @ sparse.diags_array(units)
    return rng.uniform(1, 2, n) * units, A, A @ (rng.uniform(0, 1, n) / units), 1 / units


def test_the_derivative_of_a_large_lp_has_no_dense_matrix(factored):
    torch = pytest.importorskip("torch")
    c, A, b, upper = wide_lp(700)
    rng, given = np.random.default_rng(1), torch.tensor(b, requires_grad=True)
    weights, change = rng.normal(size=c.size) / upper, b * rng.normal(size=b.size)
    result = lx.solve(lx.Problem(c, A, given, given, 0, upper))
    with never_dense(700 * 2100):
        (result.x @ torch.tensor(weights)).backward()
    moved = lx.solve(lx.Problem(c, A, *[b + 1e-7 * change] * 2, 0, upper))
    assert len(factored) == 1
    assert_allclose(
        given.grad.numpy() @ change, (moved.x - result.x.detach().numpy()) @ weights / 1e-7, rtol=1e-5
    )


def test_a_degenerate_network_has_the_derivative_along_its_supplies(factored):
    """Its equalities depend on each other, and most arcs of a basis carry nothing."""
    torch, nodes = pytest.importorskip("torch"), 700
    rng, tails = np.random.default_rng(0), np.tile(np.arange(nodes), 3)
    heads, arcs = (tails + np.repeat([1, 2, 7], nodes)) % nodes, np.arange(3 * nodes)
    A = sparse.csr_array((np.repeat([1.0, -1], arcs.size), (np.r_[tails, heads], np.r_[arcs, arcs])))
    size, supply = torch.tensor(2.0, dtype=torch.float64, requires_grad=True), torch.zeros(nodes).double()
    supply[0], supply[300] = 1, -1
    c = torch.tensor(rng.uniform(1, 2, arcs.size), requires_grad=True)
    weights = torch.tensor(rng.normal(size=arcs.size))
    total = lx.solve(lx.Problem(c, A, size * supply, size * supply, 0)).x @ weights
    total.backward()
    assert len(factored) == 1 and abs(c.grad).max() < 1e-6
    assert_allclose(size.grad, total.detach() / 2, rtol=1e-6)


@pytest.mark.parametrize("maximize", [False, True])
def test_the_sparse_derivative_is_the_dense_one_also_by_a_sparse_tensor(factored, maximize):
    torch, sign = pytest.importorskip("torch"), -1 if maximize else 1
    given, found = controller(280), []
    given["row_lower"] = np.stack([given["row_lower"], -given["row_lower"] / 2])
    for convert in (torch.Tensor.to_sparse, torch.Tensor.clone):
        c, b = (torch.tensor(given[name], requires_grad=True) for name in ("c", "row_lower"))
        A, P = (torch.tensor(given[name].toarray(), requires_grad=True) for name in "AP")
        problem = lx.Problem(
            sign * c, convert(A), b, b, given["lower"], given["upper"], 0, maximize, P=convert(sign * P)
        )
        result = lx.solve(problem, options={"presolve": False})
        (result.x.sin().sum() + result.row_duals.cos().sum()).backward()
        found.append([c.grad, b.grad, A.grad * (A != 0), P.grad * (P != 0)])
    assert len(factored) == 2
    for ours, theirs in zip(*found, strict=True):
        assert_allclose(ours, theirs, atol=1e-7)


def test_jax_differentiates_and_maps_beside_a_sparse_matrix():
    jax, given = pytest.importorskip("jax"), median_fit(dtype=np.float32)
    y = jax.numpy.asarray(given["row_lower"])

    def intercept(y):
        return lx.solve(lx.Problem(**given | dict(row_lower=y, row_upper=y))).x[0]

    slopes = jax.jit(jax.vmap(jax.grad(intercept)))
    problem, solve = lx.Problem(**given | dict(row_lower=y, row_upper=y)), jax.jit(lx.solve)
    with never_dense(3000 * 6003):
        # Raising every point raises the intercept by as much.
        assert_allclose(slopes(y).sum(axis=1), 1, rtol=1e-4)
        assert_allclose(solve(problem).fun, lx.solve(problem).fun)


def test_a_layers_batched_parameter_in_its_rows_costs_only_its_entries():
    cp, torch = pytest.importorskip("cvxpy"), pytest.importorskip("torch")
    rng, b, a = np.random.default_rng(0), cp.Variable(3), cp.Parameter(pos=True)
    X = rng.normal(size=(1500, 3))
    model = cp.Problem(cp.Minimize(cp.norm1(X @ b - X.sum(axis=1) - rng.normal(size=1500))), [a * b[0] <= 1])
    values = torch.linspace(2, 3, 8, dtype=torch.float64, requires_grad=True)
    with never_dense(3001 * 1503):
        (found,) = lx.cvxpy.Layer(model, [a], [b])(values)
        found[:, 0].sum().backward()
    assert_allclose(found.detach()[:, 0], 1 / values.detach())
    assert_allclose(values.grad, -1 / values.detach() ** 2)


@pytest.mark.parametrize("is_quadratic", [False, True])
def test_a_layers_long_sums_and_objective_are_not_square(is_quadratic):
    cp, n = pytest.importorskip("cvxpy"), 3000
    x, t, p, gain = cp.Variable(n), cp.Variable(), cp.Parameter(n), cp.Parameter(n)
    rows = [x >= 0, x <= p, cp.sum(x) <= cp.sum(p) / 2, x[0] + x[1] <= cp.sum(p[:40]), t == 1]
    with never_dense(n * n // 2):
        layer = lx.cvxpy.Layer(
            cp.Problem(cp.Maximize(2 * (gain @ x - (t**2 if is_quadratic else t))), rows), [p, gain], [x]
        )
    fields = {name: one([np.arange(n) * 1.0, np.ones(n)]) for name, one in layer._maps.items()}
    assert {n * (n - 1) / 4, 780} <= set(fields["row_upper"]) and fields["c"].sum() == -2 * n + 2 * (
        not is_quadratic
    )
